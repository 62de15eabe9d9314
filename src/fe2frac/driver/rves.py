"""The batched RVE material, for other people's solvers."""

from __future__ import annotations

import functools
import logging
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from fe2frac.case import Case
from fe2frac.case.steps import Steps
from fe2frac.driver.materials import rve_material
from fe2frac.materials.catalogue import temperature_unit
from fe2frac.materials.interface import Request, Status, deformation, response_type
from fe2frac.materials.step_length import slips_too_far
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere, on_first, together, total
from fe2frac.support.errors import ConvergenceError, Error, InputError

log = logging.getLogger("fe2frac")

EXPECTED_STEPS = 100
"""Over which reduction may pay for its learning, in a case that has no `[steps]`."""


@dataclass(frozen=True)
class Responses:
    """RVEs in equilibrium, with one row for each point. Energies are per volume of the box."""

    energy: Array
    """Elastic."""
    stress: Array
    """First Piola–Kirchhoff."""
    driving_force: Array
    tangent: Array
    """The derivative of (P, H) in (F, s), with tensors row by row."""
    max_damage: Array
    dissipation: Array
    severed: Array
    """Whether a micro crack had run right through at the last commit."""
    dissipation_plastic: Array
    """The work of plastic flow so far."""
    plastic_strain: Array
    """The mean of p over the box."""


class RVEs:
    """The cell of a case as the material of `count` points on this rank.

    Each RVE is solved on whichever rank has time. So all ranks of `comm` make every call together,
    also those whose `count` is 0, and all raise the same errors.
    """

    def __init__(
        self,
        case: Case,
        count: int,
        comm: Any = MPI.COMM_WORLD,
        *,
        name: str = "rve",
        dim: int | None = None,
    ) -> None:
        with together(comm):
            if not isinstance(case, Case):
                raise InputError("case: it must be a Case; `fe2frac.load_case` reads a file")
            if not isinstance(count, int | np.integer) or count < 0:
                raise InputError(f"count: it must be a whole number from 0 on, not {count!r}")
        if "steps" not in case.model_fields_set:
            case = case.model_copy(update={"steps": Steps(count=EXPECTED_STEPS)})
        self.comm, self.count, self._case = comm, int(count), case
        cell: Cell = on_first(comm, functools.partial(rig_cell, case, name, dim))
        self._cell = cell
        self.dim, self._unit = cell.dim, temperature_unit(case)
        self._total = int(total(comm, self.count)[0])
        ids = (comm.exscan(self.count) or 0) + np.arange(self.count)
        self._threads = ThreadpoolController()
        with self._threads.limit(limits=1):
            self._material = rve_material(case, cell, ids, comm)
        self._has_trial, self._failed, self._said = False, False, set[str]()

    def _point(self, index: int) -> str:
        return f"point {index}" + f" of rank {self.comm.rank}" * (self.comm.size > 1)

    def _per_point(self, values: Any, key: str, shape: tuple[int, ...] = ()) -> Array:
        """Finite numbers, one row for each point. A single number serves all points."""
        wanted = (self.count, *shape)
        try:
            array = np.asarray(values).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"{key}: it must be an array of real numbers") from None
        if array.shape == shape == ():
            array = np.full(wanted, array)
        if array.shape != wanted and (array.size or self.count):
            where = f" on rank {self.comm.rank}" * (self.comm.size > 1)
            raise InputError(f"{key}: its shape{where} must be {wanted}, not {array.shape}")
        if len(bad := np.argwhere(~np.isfinite(array))):
            raise InputError(f"{key}: it is not finite at {self._point(bad[0, 0])}")
        return array.reshape(wanted)

    def _heat(self, temperature: Any) -> list[Array]:
        """z's column for the temperature, if anything expands."""
        if temperature is None:
            temperature = self._case.temperature.change if self._case.temperature else 0.0
            if isinstance(temperature, str):
                raise InputError("temperature: the case's is a formula, so give each point's value")
        change = self._per_point(temperature, "temperature")
        if change.any() and not self._unit:
            raise InputError("temperature: no material has an `expansion`")
        return [self._unit * change] if self._unit else []

    def _inputs(self, F: Any, damage: Any, temperature: Any) -> Array:
        F, s = self._per_point(F, "F", (self.dim, self.dim)), self._per_point(damage, "damage")
        if len(bad := np.flatnonzero(np.linalg.det(F) <= 0)):
            raise InputError(f"F: its determinant is not positive at {self._point(bad[0])}")
        if len(bad := np.flatnonzero((s < 0) | (s > 1))):
            raise InputError(
                f"damage: it must be from 0 to 1, not {s[bad[0]]} at {self._point(bad[0])}"
            )
        if s.any() and self._cell.cracks:
            raise InputError("damage: a cell with micro fracture has no macro phase field")
        return np.column_stack([F.reshape(-1, self.dim**2), *self._heat(temperature), s])

    def _converged(self, z: Array) -> Array:
        # From the crack of an earlier trial, Newton's method would find another minimum.
        if self._cell.breaks:
            self._material.revert()
        response = self._material.evaluate(z, Request())
        failed = response["status"] != Status.CONVERGED
        failed |= ~np.isfinite(response["tangent"]).all(axis=(1, 2))
        if not (count := int(total(self.comm, failed.sum())[0])):
            return response
        self._material.revert()
        first = [
            f"{self._point(i)}, at F = {deformation(z[i]).round(6).tolist()}"
            for i in np.flatnonzero(failed)[:1]
        ]
        raise ConvergenceError(
            f"no convergence of {count} of {self._total} RVEs. The first is "
            f"{self.comm.allreduce(first)[0]}. Try a smaller step, or a finer mesh."
        )

    def _reviewed(self, z: Array) -> Array:
        if not self._total:
            return np.empty(0, response_type(z.shape[1]))
        response = self._converged(z)
        while self._material.review():
            response = self._converged(z)
        follows = self._case.solver.stability == "follow"
        outcome = "left along its lowest mode" if follows else "kept, so the stress is too high"
        self._warn(
            response["unstable"].any(), f"An RVE's equilibrium is unstable. It is {outcome}."
        )
        self._warn(
            slips_too_far(response["step_flow"], response["step_flow_cubed"]),
            "A step is too long for the slip in an RVE, whose stress may be too low. Take shorter "
            "steps.",
        )
        return response

    def _warn(self, here: bool, text: str) -> None:
        """Once, if it holds on any rank."""
        if text not in self._said and anywhere(self.comm, here):
            self._said.add(text)
            if self.comm.rank == 0:
                log.warning("%s", text)

    def evaluate(self, F: Any, damage: Any = 0.0, *, temperature: Any = None) -> Responses:
        """Try the deformation gradients F, of shape (count, n, n), from the committed state.

        The macro phase field `damage` and the change of `temperature`, by default the case's, are
        one number or one for each point. Raises `ConvergenceError` unless every RVE converges.
        """
        self._has_trial, self._failed = False, True
        with together(self.comm):
            z = self._inputs(F, damage, temperature)
        with self._threads.limit(limits=1):
            response = self._reviewed(z)
        self._has_trial, self._failed = self._total > 0, False
        shown = [*range(self.dim**2), z.shape[1] - 1]
        return Responses(
            energy=response["energy"] - response["plastic_work"],
            stress=deformation(response["flux"]).copy(),
            driving_force=response["flux"][:, -1].copy(),
            tangent=response["tangent"].take(shown, axis=1).take(shown, axis=2),
            max_damage=response["max_damage"].copy(),
            dissipation=response["dissipation"].copy(),
            severed=response["cracked_through"] > 0,
            dissipation_plastic=response["plastic_work"].copy(),
            plastic_strain=response["plastic_strain"].copy(),
        )

    def commit(self) -> None:
        """Make the last trial history, so that its micro damage and plastic strain stay."""
        if self._failed:
            raise Error("commit: the last `evaluate` failed. Evaluate again, or call `revert`")
        if self._has_trial:
            self._material.commit()
        self._has_trial = False

    def revert(self) -> None:
        """Forget all trials since the last commit."""
        self._material.revert()
        self._has_trial = self._failed = False
