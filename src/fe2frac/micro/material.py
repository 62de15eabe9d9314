"""RVEs as a material: one compiled cell, and a state per point."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.kernels.constants import BROKEN
from fe2frac.materials.history import MixtureWithHistory
from fe2frac.materials.interface import Material, Request, Source, Status, response_type
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.percolation import Percolation
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.attempts import Attempts
from fe2frac.micro.solvers.history import HistoryPool
from fe2frac.micro.solvers.pool import Pool
from fe2frac.micro.solvers.rows import predicts, state_of, state_type
from fe2frac.micro.solvers.solver import MeshSolver
from fe2frac.micro.solvers.springs import CellSprings
from fe2frac.support.arrays import Array, Tables, put_rows, recast

SENSITIVITY_BYTES = 200 * 2**20
"""Per rank. With more points than fit, each RVE starts from its last state unpredicted."""

NEARLY = 2e-3
"""The error from which a costly or cracking RVE takes just one Newton step in a macro iteration."""


def keeps_sensitivities(cell: Cell, points_per_rank: float) -> bool:
    """Whether the sensitivities of so many RVEs fit their budget."""
    return points_per_rank * cell.size * cell.inputs * 4 <= SENSITIVITY_BYTES


class FullRVEs(Material):
    """Solves the cell at every point. A point that is in no pool has no fluctuation (Voigt).

    The rows of z belong to the ids given to `start` or `restore`, in ascending order.
    """

    def __init__(
        self,
        cell: Cell,
        voigt_above: float = 1.0,
        sensitivities: bool = True,
        options: Options | None = None,
        weak_form: bool = False,
        lone: bool = False,
    ) -> None:
        self.cell, self.dim, self.options = cell, cell.dim, options or Options()
        self._threshold = (
            voigt_above if voigt_above < 1 and not (cell.yields or cell.seams) else np.inf
        )
        self._voigt = cell.voigt()
        self._has_history = cell.trivial and cell.yields
        """Whether the Voigt average has one. A cell that yields is never switched to it."""
        self.pools: dict[str, Pool] = {}
        if not cell.trivial:
            if weak_form:
                from fe2frac.micro.solvers.weak.solver import WeakSolver

                self.solver: Any = WeakSolver(cell)
            else:
                self.solver = Attempts(MeshSolver(cell, lone), lone=lone)
            rows = np.empty(0, state_type(cell.inputs, cell.size, sensitivities, cell.springs))
            self.pools["full"] = (
                HistoryPool(self.solver, rows, self.options, cell.history_shape, cell.breaks)
                if cell.yields
                else Pool(self.solver, rows, self.options, jump=True)
            )
        self._shares_rest, self._lone = not (weak_form or lone), lone
        self._bonds = CellSprings(cell) if cell.seams and cell.bond_ceiling == 1 else None
        self.ids = np.empty(0, int)
        self._z = np.empty((0, cell.inputs))
        self._places: dict[str, tuple[Array, Array]] = {}

    def prepare(self) -> None:
        """Work that the ranks do together, before `start`."""

    def start(self, ids: Array) -> None:
        """Hold these points, undeformed."""
        self.ids = ids
        if isinstance(self._voigt, MixtureWithHistory) and self._has_history:
            self._voigt.start(ids)
        if full := self.pools.get("full"):
            rest = (
                self._recast(self.solver.at_rest, full.trial.dtype) if self._shares_rest else None
            )
            full.start(ids, rest)

    def places(self, ids: Array) -> Array:
        """The rows of z that belong to these points."""
        return np.searchsorted(self.ids, ids)

    def places_of(self, name: str) -> Array:
        """The rows of z that belong to a pool's points."""
        ids = self.pools[name].ids
        if self._places.get(name, (None,))[0] is not ids:
            self._places[name] = ids, self.places(ids)
        return self._places[name][1]

    def _request(self, pool: str, request: Request) -> Request:
        """A long step without a line search can carry a micro crack into another minimum."""
        if self.cell.breaks:
            return replace(request, one_step=min(request.one_step, NEARLY))
        return request

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """Solve each point in its pool. A lone RVE reviews its bonds itself."""
        response = self._evaluate(z, request, at)
        if self._lone and self._bonds:
            self._bonds.reviews = 0
            while (response["status"] != Status.FAILED).all() and self.review():
                response = self._evaluate(z, replace(request, retry=False, continues=True), at)
        return response

    def review(self) -> bool:
        """Whether some bonds have got another mix of opening and slip."""
        return self._bonds is not None and self._bonds.review(self.pools["full"].trial)

    def _evaluate(self, z: Array, request: Request, at: Array | None) -> Array:
        if self._has_history:
            response = self._voigt.evaluate(z, request, at)
            response["source"] = Source.VOIGT
            return response
        response = np.empty(len(z), response_type(z.shape[1]))
        source, row_of = np.full(len(z), Source.VOIGT), np.full(len(self.ids), -1)
        row_of[slice(None) if at is None else at] = np.arange(len(z))
        if at is None:
            self._z = z
        for name, pool in self.pools.items():
            pool.begin(request, whole=at is None)
            rows = row_of[self.places_of(name)]
            index = np.flatnonzero(rows >= 0)
            if len(rows := rows[index]):
                pool.answer(
                    z.take(rows, axis=0), self._request(name, request), index, response, rows
                )
                source[rows] = Source.FULL if name == "full" else Source.REDUCED
        if len(rest := np.flatnonzero(source == Source.VOIGT)):
            put_rows(response, rest, self._voigt.evaluate(z[rest], request))
        response["source"] = source
        return response

    @functools.cached_property
    def percolation(self) -> Percolation:
        """Of the cell."""
        return Percolation(self.cell)

    def commit(self) -> bool:
        """Commit; then switch points to Voigt, and mark those that have cracked through."""
        changed = self._has_history and self._voigt.commit()
        switched = self.ids[self._z[:, -1] > self._threshold]
        if self._bonds:
            self._bonds.advance(self.pools["full"].trial)
        if self.cell.breaks:
            rows = self.pools["full"].trial
            response = rows["response"]
            broken = (response["max_damage"] > BROKEN) & (response["cracked_through"] == 0)
            for i in np.flatnonzero(broken):
                if self.percolation.cracked_through(rows[i]):
                    response["cracked_through"][i] = changed = True
        for pool in self.pools.values():
            pool.commit()
            if len(switched) and np.isin(switched, pool.ids).any():
                changed = True
                pool.remove(switched)
        return changed

    def revert(self) -> None:
        """Forget all trials since the last commit."""
        self._voigt.revert()
        if self._bonds:
            self._bonds.reviews = 0
        for pool in self.pools.values():
            pool.revert()

    def freeze(self, points: Array) -> None:
        """The solvers put such a point's damage back."""
        for name, pool in self.pools.items():
            index, rows = np.flatnonzero(points[self.places_of(name)]), pool.trial
            rows["response"]["frozen"][index], rows["anchor"][index] = 1, 0
            rows["response"]["status"][index] = Status.PENDING

    def switch(self, points: Array) -> None:
        """They leave their pools."""
        for pool in self.pools.values() if self._threshold < 1 else ():
            pool.remove(self.ids[points])

    def export(self) -> Tables:
        """A table per pool, and the ids of all points."""
        tables = {name: pool.committed for name, pool in self.pools.items()}
        tables |= self._voigt.export() if self._has_history else {}
        return tables | {"points": self.ids.astype([("id", np.int64)])}

    @staticmethod
    def _recast(stored: Array, dtype: np.dtype[Any]) -> Array:
        rows = recast(stored, dtype)
        if predicts(rows) and not predicts(stored):
            rows["anchor"] = 0
        return rows

    def restore(self, tables: Tables, learned: dict[str, Any] | None = None) -> None:
        """Hold exactly the points of these tables."""
        self.ids = np.sort(tables["points"]["id"])
        for name, pool in self.pools.items():
            pool.hold(self._recast(tables[name], pool.stored_type))
        if self._has_history:
            self._voigt.restore(tables)

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """(w, d) at the independent nodes; then all else that the cell remembers."""
        found = {int(i): np.zeros(self.cell.size) for i in np.intersect1d(ids, self.ids)}
        if full := self.pools.get("full"):
            rows = full.committed[np.isin(full.ids, ids)]
            found.update(zip(rows["id"].tolist(), map(state_of, rows), strict=True))
        elif isinstance(self._voigt, MixtureWithHistory):
            for point, by_phase in self._voigt.histories(ids).items():
                history = np.broadcast_to(by_phase[self.cell.phase, None], self.cell.history_shape)
                found[point] = np.append(found[point], history)
        return found
