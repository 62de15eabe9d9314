"""One RVE on a virtual test rig."""

from __future__ import annotations

import copy
import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case import Case
from fe2frac.case.formula import value_at
from fe2frac.materials import elasticity
from fe2frac.materials.catalogue import check_built_in, temperature_unit
from fe2frac.materials.cracks.parameters import Given, resolve
from fe2frac.materials.ductile import longest_flow, refuse_under_macro_crack
from fe2frac.materials.interface import (
    Material,
    Request,
    at_rest,
    deformation,
    dimension,
    widest_stretch,
)
from fe2frac.meshing.export import with_units
from fe2frac.meshing.shapes import macro_dimension
from fe2frac.micro.cell.bonded import require_bonds_used
from fe2frac.micro.cell.build import build_cell
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import modulus_of, under_macro_crack
from fe2frac.micro.options import Options, options_of
from fe2frac.micro.rig.grips import Grips
from fe2frac.micro.rig.lone import LoneRVE
from fe2frac.micro.wrapping import for_the_part, seen_in
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError, InputError, require_name

log = logging.getLogger("fe2frac")

ACCURATE = Options(tolerance=1e-8, forcing=1e-4)

_PLASTIC = "dissipation_plastic", "plastic_strain"

_POINT = np.zeros(1, int)


class _Tangent:
    """A field that may be given as a function, which is called when it is first read."""

    def __get__(self, response: Any, owner: Any = None) -> Array:
        if response is None:
            raise AttributeError("tangent")
        if callable(later := vars(response)["tangent"]):
            vars(response)["tangent"] = _without_extras(later())
        return np.asarray(vars(response)["tangent"])

    def __set__(self, response: Any, tangent: Array | Callable[[], Array]) -> None:
        vars(response)["tangent"] = tangent


def _without_extras(tangent: Array) -> Array:
    shown = [*range(dimension(len(tangent)) ** 2), len(tangent) - 1]
    return tangent[np.ix_(shown, shown)]


@dataclass(frozen=True)
class Response:
    """An RVE in equilibrium. Energies are per volume of its box."""

    F: Array
    energy: float
    """Elastic."""
    stress: Array
    """First Piola–Kirchhoff."""
    driving_force: float
    tangent: Array
    """The derivative of (P, H) in (F, s), with tensors row by row. A large cell solves for it when
    it is first read."""
    max_damage: float
    dissipation: float
    severed: bool
    """Whether a micro crack has run right through."""
    temperature: float = 0.0
    dissipation_plastic: float = 0.0
    """The work of plastic flow so far."""
    plastic_strain: float = 0.0
    """The mean of p over the box."""
    dissipation_bond: float = 0.0
    """The share of `dissipation` that is the bonds'."""

    @property
    def cracked_through(self) -> bool:
        """`severed`, by the name that it has in result folders."""
        return self.severed


setattr(Response, "tangent", _Tangent())  # noqa: B010  (in its body it would be a default)


def _with_all_bonds(case: Case, cell: Cell) -> Cell:
    """Where nothing else could have them."""
    if case.macro is None and len(case.rves) + (case.rve is not None) == 1:
        require_bonds_used(case, set(cell.seams.table.tolist() if cell.seams else ()), "the cell")
    return cell


def rig_cell(case: Case, name: str = "rve", dim: int | None = None, thermal: bool = True) -> Cell:
    """A case's cell on its own. A shape is 3D if `dim`, its own keys or the macro shape say so."""
    name, fracture = require_name(name, ["rve", *case.rves], "rves", "RVE"), case.fracture
    check_built_in(case.materials)
    if dim is None and case.macro and case.macro.shape and case.microstructure(name)[1].shape:
        dim = macro_dimension(case.macro)
    thermal &= bool(temperature_unit(case))
    given = Given.of(fracture) if fracture else Given()
    if fracture and fracture.scale in ("micro", "both"):
        if fracture.weibull or any(table.weibull for table in case.materials.values()):
            raise InputError(
                "weibull: it needs a part. Make the cell's picture one, by macro.image"
            )
        return _with_all_bonds(case, build_cell(case, name, dim, given, thermal))
    cell, crack = _with_all_bonds(case, build_cell(case, name, dim, None, thermal)), None
    refuse_under_macro_crack(case, cell.names if fracture and fracture.scale == "macro" else ())
    if fracture and fracture.model == "cohesive" and given.gc:
        crack = resolve(fracture, given, lambda: modulus_of(cell, cell.dim), "fracture")
    return under_macro_crack(cell, case, crack)


def _entries(matrix: Any, dim: int, name: str) -> Array:
    try:
        entries = np.array(matrix, float).ravel()
    except (TypeError, ValueError):
        entries = np.empty(0)
    if len(entries) != dim**2 or np.isinf(entries).any():
        raise InputError(f"{name}: the cell is {dim}D, so {name} needs {dim**2} finite entries")
    return entries


class RVE:
    """The cell of a case, which remembers its damage and its flow from one `load` to the next."""

    def __init__(self, case: Case, name: str = "rve", dim: int | None = None) -> None:
        self.cell = cell = rig_cell(case, name, dim)
        self.dim, self._unit = cell.dim, temperature_unit(case)
        self._settings, self._temperature = case.solver, case.temperature
        self._units = case.output.units.model_dump()
        material = self._mount()
        self._rves.start(_POINT)
        self._inner = self._rves.evaluate(at_rest(cell.inputs)[None], Request())["tangent"][0]
        self._grips = Grips(material, at_rest(cell.inputs - cell.generalised), longest_flow(case))
        self._doubt = cell.resolution(name) if cell.cracks else None
        """Until the cell's mesh has been found too coarse along a tension."""
        self.responses: list[Response] = []
        """One for each step so far."""

    def _mount(self) -> Material:
        options = replace(ACCURATE, stability=options_of(self._settings).stability)
        self._rves = LoneRVE(self.cell, options, weak_form=self._settings.rve == "ufl")
        return for_the_part(self._rves, self.cell, _POINT, MPI.COMM_SELF)

    def __getstate__(self) -> dict[str, Any]:
        grips = vars(self._grips).copy()
        tables = grips.pop("material").export()
        return vars(self) | {"_grips": grips, "_rves": (tables, self._rves.has_tangent)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, responses=list(state["responses"]))
        tables, has_tangent = state["_rves"]
        self._grips = Grips.__new__(Grips)
        vars(self._grips).update(copy.deepcopy(state["_grips"]), material=self._mount())
        self._grips.material.restore(tables)
        self._rves.want_tangent(has_tangent)

    def __deepcopy__(self, memo: dict[int, Any]) -> RVE:
        """Any copy goes its own way. It shares the cell and the responses, which never change."""
        return copy.copy(self)

    def _targets(self, F: Any, stress: Any) -> tuple[Array, Array]:
        """F with NaN where it is free, and the stress there."""
        dim = self.dim
        if stress is None:
            return _entries(np.eye(dim) if F is None else F, dim, "F"), np.zeros(dim**2)
        load = _entries(stress, dim, "stress")
        present = np.where(np.isnan(load), self._grips.z[: dim**2], np.nan)
        target, load = present if F is None else _entries(F, dim, "F"), np.nan_to_num(load)
        if load[~np.isnan(target)].any():
            raise InputError("stress: where it has a value, that entry of F must be free")
        return target, load

    def _heat(self, temperature: float | None, steps: int) -> Array:
        """z's entry in each step, as a column; no column if nothing expands."""
        given, t = self._temperature, np.arange(1, steps + 1) / steps
        if not self._unit:
            if temperature or (given and not self.responses):
                raise InputError("temperature: no material has an `expansion`")
            return np.empty((steps, 0))
        present = self._grips.z[-2] / self._unit
        if temperature is None and given and not self.responses:
            origin = np.zeros((1, self.dim))
            path = np.concatenate(
                [value_at(given.change, origin, x, "temperature.change") for x in t]
            )
        elif temperature is None or math.isfinite(temperature):
            path = present + t * (0 if temperature is None else temperature - present)
        else:
            raise InputError(f"temperature: it must be finite, not {temperature}")
        return np.asarray(self._unit * path[:, None])

    def load(
        self,
        F: Any = None,
        damage: float = 0.0,
        steps: int = 1,
        *,
        stress: Any = None,
        temperature: float | None = None,
        on_step: Callable[[dict[str, float]], None] | None = None,
    ) -> Response:
        """Go from the present F to this one in equal steps, at the macro phase field `damage`.

        An entry of F that is None is free: that component of P goes to its value in `stress`, or
        stays zero. `temperature` is the change to reach; the first call takes the case's.
        `on_step` is called with each row of the table, as soon as its step has converged.
        """
        grips, count = self._grips, self.dim**2
        target, load = self._targets(F, stress)
        if not 0 <= damage <= 1:
            raise InputError(f"damage: it must be from 0 to 1, not {damage}")
        if damage and self.cell.cracks:
            raise InputError("damage: a cell with micro fracture has no macro phase field")
        if not 1 <= steps <= 10**6:
            raise InputError(f"steps: it must be from 1 to 1,000,000, not {steps}")
        path = np.linspace(grips.z[:count], target, steps + 1)[1:]
        path = np.column_stack([path, self._heat(temperature, steps), np.full(steps, damage)])
        if not np.isnan(target).any() and (np.linalg.det(deformation(path)) <= 0).any():
            raise InputError("F: its determinant must be positive, at every step on the way too")
        start = grips.response["flux"][:count] * np.isnan(target) * (stress is not None)
        self._rves.want_tangent(bool(np.isnan(target).any()))
        for z, flux in zip(path, np.linspace(start, load, steps + 1)[1:], strict=True):
            before, step = grips.response, len(self.responses) + 1
            try:
                short = grips.advance(z, np.pad(flux, (0, len(z) - count)))
            except ConvergenceError as error:
                raise ConvergenceError(
                    f"no convergence of the RVE in step {step}, {error}"
                ) from None
            if not short:
                log.warning(
                    "Step %d is too long for the flow in it, even when halved, so the stress may "
                    "be wrong from there on. Take more steps.",
                    step,
                )
            self._record(before, grips.response)
            if on_step:
                on_step(self._row(step))
        return self.responses[-1]

    def _record(self, before: Any, now: Any) -> None:
        step, z = len(self.responses) + 1, self._grips.z
        if now["unstable"] and not before["unstable"]:
            follows = self._settings.stability == "follow"
            outcome = "left along its lowest mode" if follows else "kept, so the stress is too high"
            log.warning("In step %d the cell's equilibrium is unstable. It is %s.", step, outcome)
        if now["cracked_through"] and not before["cracked_through"]:
            log.warning("A crack has run right through the cell in step %d.", step)
        strain, along = widest_stretch(deformation(z))
        if strain and self._doubt and (fault := self._doubt.fault(along)):
            log.warning("%s", fault)
            self._doubt = None
        tangent: Any = self._rves.later_tangent(z) or _without_extras(now["tangent"])
        self.responses.append(
            Response(
                F=deformation(z),
                energy=float(now["energy"] - now["plastic_work"]),
                stress=deformation(now["flux"]),
                driving_force=float(now["flux"][-1]),
                tangent=tangent,
                max_damage=float(now["max_damage"]),
                dissipation=float(now["dissipation"]),
                severed=bool(now["cracked_through"]),
                temperature=float(z[-2] / self._unit) if self._unit else 0.0,
                dissipation_plastic=float(now["plastic_work"]),
                plastic_strain=float(now["plastic_strain"]),
                dissipation_bond=float(now["debonding"]),
            )
        )

    def _row(self, step: int) -> dict[str, float]:
        r = self.responses[step - 1]
        return (
            {"step": step}
            | {
                f"{symbol}{i + 1}{j + 1}": float(value)
                for symbol, tensor in (("F", r.F), ("P", r.stress))
                for (i, j), value in np.ndenumerate(tensor)
            }
            | {key: getattr(r, key) for key in ("energy", "dissipation", "max_damage")}
            | ({"temperature": r.temperature} if self._unit else {})
            | {key: getattr(r, key) for key in _PLASTIC if self.cell.yields}
            | ({"dissipation_bond": r.dissipation_bond} if self.cell.seams else {})
        )

    def rows(self) -> list[dict[str, float]]:
        """The stress–strain table, one dictionary per step."""
        return [self._row(k + 1) for k in range(len(self.responses))]

    @property
    def history(self) -> Any:
        """The stress–strain table as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(self.rows())

    @property
    def stiffness(self) -> Array:
        """Of the undamaged cell at F = I, in Voigt's order: 11, 22, (33, 23, 13,) 12."""
        return elasticity.stiffness(self._grips.at_rest["tangent"])

    @property
    def expansion(self) -> Array:
        """The free cell's strain tensor per degree. In plane strain it is confined along z."""
        if not self._unit:
            return np.zeros((self.dim, self.dim))
        return np.asarray(self._unit * elasticity.free_expansion(self._grips.at_rest["tangent"]))

    @property
    def constants(self) -> dict[str, float]:
        """Engineering constants and expansions. In 2D they are those of the plane state."""
        pairs, entries = elasticity.voigt_pairs(self.dim), elasticity.voigt_entries(self.dim)
        if self.cell.generalised:
            pairs, entries = [*pairs[:2], (2, 2), pairs[2]], [*entries[:2], self.dim**2, entries[2]]
        compliance = elasticity.compliance(self._inner[np.ix_(entries, entries)])
        names, constants, axes = "xyz", {}, range(self.dim + self.cell.generalised)
        for k, (i, j) in enumerate(pairs):
            constants[f"E_{names[i]}" if i == j else f"G_{names[i]}{names[j]}"] = (
                1 / compliance[k, k]
            )
        for i, j in itertools.permutations(axes, 2):
            constants[f"nu_{names[i]}{names[j]}"] = -compliance[i, j] / compliance[i, i]
        if self._unit:
            expansion = -self._unit * compliance @ self._inner[entries, -2]
            constants |= {f"alpha_{names[i]}": expansion[i] for i in axes}
        return {name: float(value) for name, value in constants.items() if math.isfinite(value)}

    def mesh(self) -> Any:
        """The present state as a PyVista mesh."""
        from fe2frac.micro.cell.picture import cell_mesh

        z, unknowns = self._grips.z, self._rves.unknowns(_POINT)[0]
        across, seen = self._grips.response["normal_strain"], seen_in(self._grips.material)
        mesh = cell_mesh(self.cell, z, unknowns, across, seen=seen)
        return with_units(mesh, self._units)
