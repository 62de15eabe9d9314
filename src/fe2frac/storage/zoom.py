"""Find one RVE in a result folder, and recover its fields.

An RVE that neither cracks nor yields has no history, so it is solved again from the stored (F, s).
Otherwise its state must have been kept: in a step's file if it was watched, or in a checkpoint.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.macro.places import vector
from fe2frac.materials.interface import Request, Status, at_rest, strain_size
from fe2frac.materials.turned import about_z, into_own_frame
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.picture import cell_mesh
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.reduced.choice import reduced_rves
from fe2frac.micro.rig.relieved import at_the_parts_stress
from fe2frac.micro.solvers.rows import state_of
from fe2frac.parallel.zones import of_zone
from fe2frac.storage import hdf, migration
from fe2frac.storage.cells import unpack_cell, unpack_grid
from fe2frac.storage.folder import Folder, spans
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError, InputError, choices


class Zoom:
    """Reads one step's point data, and one RVE's state."""

    def __init__(self, folder: Folder, mesh: int, steps: list[int]) -> None:
        """For some steps that lie on the mesh of this number."""
        self._folder, self._mesh, self._steps = folder, mesh, steps
        with hdf.read(folder.model_file(mesh)) as stored:
            grid = self._grid = unpack_grid(stored, "macro")
            positions = grid.positions(stored["quadrature"])
            self._zone = np.repeat(stored["zone"], positions.shape[1])
            self._angles = stored["angles"] if "angles" in stored else 0.0 * self._zone
            zones = [i for i in np.unique(self._zone) if f"zone{i}" in stored.meta]
            self._cells = {i: unpack_cell(stored, f"zone{i}") for i in zones}
        self._positions = positions.reshape(len(self._zone), -1)
        if not (self._cells or mesh):
            raise InputError(f"{folder.path}: this single-scale run has no RVE")

    def _pick(self, at: Any, step: int, voigt: bool | None) -> tuple[int, Array, bool]:
        """A point, its z, and whether it has no fluctuation."""
        with hdf.read(self._folder.step_file(step)) as stored:
            z = stored["points.strain"].reshape(len(self._zone), -1)
            z = z + at_rest(z.shape[1])
            switched, damage = (
                stored["points.voigt"].ravel() > 0,
                stored["points.micro_damage"].ravel(),
            )
            watched = [
                stored.file[name]["id"] for name in stored.spread if name.endswith(".watched")
            ]
        allowed = np.isin(self._zone, list(self._cells)) & (voigt is None or switched == voigt)
        if not allowed.any():
            raise InputError(
                f"no RVE is {'above' if voigt else 'below'} the Voigt threshold in step {step}"
            )
        if isinstance(at, str):
            scores = {"strained": strain_size(z), "damaged": damage + z[:, -1]}
            if at not in scores:
                raise InputError(f"at: expected a position, not {at!r}. {choices(at, scores)}")
            score = scores[at].astype(float)
            for ids in watched:  # of points that tie, one that was kept
                score[ids] *= 1 + 1e-6
                score[ids] += 1e-30
        else:
            score = -np.linalg.norm(self._positions - vector(tuple(at), self._grid, "at"), axis=1)
        point = int(np.argmax(np.where(allowed, score, -np.inf)))
        return point, z[point], bool(switched[point])

    def _watched(self, point: int, step: int) -> Array | None:
        with hdf.read(self._folder.step_file(step)) as stored:
            rows = stored[f"zone{self._zone[point]}.watched"]
        return next((row["unknowns"].astype(float) for row in rows if row["id"] == point), None)

    def _checkpoints(self) -> dict[int, Any]:
        """By step, those that were written at its end."""
        found = {}
        for path in map(self._folder.checkpoint_file, self._folder.checkpoints()):
            with contextlib.suppress(hdf.Damaged), hdf.read(path) as stored:
                ledger, history = stored.meta["ledger"], stored.meta["history"]
                at_end = history and history[-1]["load_factor"] == ledger["factor"]
                if at_end and ledger.get("mesh", 0) == self._mesh:
                    found[ledger["step"]] = path
        return found

    def _from_checkpoint(self, point: int, path: Any) -> Array:
        zone = self._zone[point]
        with hdf.read(path) as stored:
            tables = {}
            for key, name in of_zone({name: name for name in stored.spread}, zone).items():
                index = np.flatnonzero(stored.file[name]["id"] == point)
                rows = stored.file[name][index.sum() : index.sum() + len(index)]
                tables[key] = migration.table(rows, stored.version)
            learned = {
                k: stored[name] for k, name in of_zone({n: n for n in stored.shared}, zone).items()
            }
        if not learned and len(rows := tables.get("full", ())):
            return state_of(rows[0])
        cell = self._cells[zone]
        material = reduced_rves(cell, 1.0, 1.0, MPI.COMM_SELF) if learned else FullRVEs(cell)
        material.restore(tables, learned)
        return material.unknowns(np.array([point]))[point]

    def steps(self, at: Any) -> list[int]:
        """Where `mesh` will succeed."""
        steps = self._steps if self._cells else []
        if isinstance(at, str) or not steps:
            return steps
        point = self._pick(at, steps[-1], None)[0]
        if not self._cells[self._zone[point]].remembers:
            return steps
        saved = self._checkpoints()
        return [step for step in steps if step in saved or self._watched(point, step) is not None]

    def mesh(self, at: Any, step: int, voigt: bool | None, shown: Callable[[], list[int]]) -> Any:
        """See `Results.rve`. `shown` gives the steps that would serve, for a message."""
        if not self._cells:
            raise InputError(f"{self._folder.path}: step {step} has no RVE")
        point, z, switched = self._pick(at, step, voigt)
        cell = self._cells[self._zone[point]]
        Q, across = about_z(self._angles[point], cell.dim), 0.0
        z = into_own_frame(Q[None], len(z))[0] @ z
        if cell.generalised:
            with hdf.read(self._folder.step_file(step)) as stored:
                across = float(stored["points.across"].ravel()[point])
        if (cracked := bool(cell.average and z[-1] > 0)) and not cell.remembers:
            unknowns = np.zeros(cell.size)
        elif not cell.remembers:
            weak = self._folder.read_summary()["physics"].get("solver.rve") == "ufl"
            unknowns = np.zeros(cell.size) if switched else _solve(cell, cell.sees(z, across), weak)
        elif (kept := self._watched(point, step)) is not None:
            unknowns = kept
        elif path := self._checkpoints().get(step):
            unknowns = self._from_checkpoint(point, path)
        else:
            raise InputError(
                f"this RVE's state was not kept at step {step}. It can be shown at the "
                "steps "
                f"{spans(shown())}; output.watch keeps it at every step"
            )
        seen = None
        if cracked:
            seen, unknowns, across = at_the_parts_stress(cell, z, unknowns, across)
        mesh = cell_mesh(cell, z, unknowns, across, Q, seen)
        mesh.field_data["step"], mesh.field_data["position"] = [step], self._positions[point]
        return mesh


def _solve(cell: Cell, z: Array, weak_form: bool) -> Array:
    material, point = (
        FullRVEs(cell, sensitivities=False, weak_form=weak_form, lone=True),
        np.zeros(1, int),
    )
    material.start(point)
    if material.evaluate(z[None], Request())["status"][0] == Status.FAILED:
        raise ConvergenceError("the RVE could not be solved again at its stored deformation")
    material.commit()
    return material.unknowns(point)[0]
