"""One RVE on its own, whose tangent is solved for only when it is wanted."""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.kernels.layout import Stability, Status
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.attempts import Attempts
from fe2frac.micro.solvers.history import Past
from fe2frac.micro.solvers.rows import responses_of
from fe2frac.micro.solvers.solver import MeshSolver
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError

MEMORY_SHARE = 1 / 16
"""Of the machine's, for states whose tangent may yet be wanted. Later ones get it at once."""

FLOWING: dict[str, Any] = {"tolerance": Options.tolerance, "forcing": 1e-2}
"""For a stress alone, in a cell that yields. Points that enter and leave the yield surface keep
Newton's method from gaining more than two digits a step. The stress is still right to 1e-7."""

_POINT = np.zeros(1, int)


class LaterTangent:
    """Holds a state until its tangent is asked for, in the part's z."""

    def __init__(
        self, solver: Attempts, options: Options, z: Array, before: Past, row: Array
    ) -> None:
        self._cell, self._options, self._z = solver.mesh.cell, options, z
        self._before, self._row = before, row
        self._solver: Any = weakref.ref(solver)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": None}

    def __call__(self) -> Array:
        """Solve for it."""
        solver = (self._solver and self._solver()) or Attempts(
            MeshSolver(self._cell, lone=True), lone=True
        )
        before, row = self._before.committed(solver), self._row.copy()
        row["response"]["status"] = Status.PENDING
        solver.solve(np.array(row["last"]), _POINT, row, before, self._options)
        response = responses_of(row, _POINT)
        if response["status"][0] == Status.FAILED:
            raise ConvergenceError("no convergence of the RVE's tangent.")
        if self._cell.average:
            self._cell.stretch_map().chain(self._z[None], response)
        return np.asarray(response["tangent"][0])


class LoneRVE(FullRVEs):
    """It is not predicted. Of the close minima near the law's concave kink, a prediction would
    reach another than plain continuation from the last step does."""

    def __init__(self, cell: Cell, options: Options, weak_form: bool) -> None:
        super().__init__(cell, 1.0, False, options, weak_form=weak_form, lone=True)
        # A factor gives the tangent for nothing, and the stretch across the plane needs it.
        self._costly = not (cell.trivial or weak_form or cell.generalised)
        self._costly = self._costly and not self.solver.mesh.prefers_direct
        self._costly &= not (cell.average and cell.average.gauge)  # so does a crack in series
        self._before: Past | None = None
        self._last: Array | None = None
        self._held = 0

    @property
    def has_tangent(self) -> bool:
        """Whether the trials are solved for it."""
        return not self._costly or self.pools["full"].options.tangent

    def want_tangent(self, wanted: bool) -> None:
        """For the trials that follow."""
        if self._costly:
            pool, wanted = self.pools["full"], wanted or self._held > MEMORY_SHARE * limits.memory()
            if wanted and not self.has_tangent:
                for rows in (pool.trial, pool.committed):
                    rows["response"]["status"] = Status.PENDING
            flows = FLOWING if self.cell.yields and not wanted else {}
            pool.options = replace(self.options, tangent=wanted, **flows)

    def commit(self) -> bool:
        """The damage and the history before it are what the state's tangent rests on."""
        if self.has_tangent:
            self._before = self._last = None
            return super().commit()
        pool = self.pools["full"]
        if self._before is None or self._last is None:
            self._before = Past.of(pool.committed, pool.trial.dtype)
        else:
            self._before = self._before.then(self._last)
        self._last = pool.trial.copy()
        self._held += self._last.nbytes
        return super().commit()

    def later_tangent(self, z: Array) -> LaterTangent | None:
        """Of the committed state, which belongs to the part's z. None if its response has it."""
        if self._before is None or self._last is None:
            return None
        pool = self.pools["full"]
        if np.array_equal(pool.committed["anchor"], pool.committed["last"]):
            return None
        options = replace(self.options, stability=Stability.IGNORE)
        return LaterTangent(self.solver, options, z, self._before, self._last)
