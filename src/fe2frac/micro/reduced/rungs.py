"""The pools of a reduced material, and how a point's state moves between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.kernels.layout import Kind
from fe2frac.materials.interface import Request, Status
from fe2frac.micro.options import Options
from fe2frac.micro.reduced import thresholds as at
from fe2frac.micro.reduced.economy import Economy
from fe2frac.micro.reduced.ladder import MAX_MODES, RUNGS, Ladder
from fe2frac.micro.solvers.pool import Pool
from fe2frac.micro.solvers.rows import responses_of, state_type, unsolved
from fe2frac.support.arrays import Array

FULL = RUNGS
"""The rung above the top one: the RVE itself."""


class Rungs:
    """Damage survives every move up unchanged: a rung's modes are among those of the next."""

    def __init__(self, ladder: Ladder, full: Pool, economy: Economy, allowed: float) -> None:
        self.ladder, self.economy, self._damage = ladder, economy, ladder.kind == Kind.DAMAGE
        # The penalty against healing hides errors from the Newton decrement. Below a full RVE's
        # tolerance, Newton's method would only sort out which of its points are active.
        tolerance = float(np.clip(at.SOLVE * allowed, Options.tolerance, Options.stall))
        tolerance = tolerance if ladder.cell.cracks else 2e-5
        self._options = replace(full.options, tolerance=tolerance, iterations=60)
        self._columns = [ladder.columns(k) for k in range(RUNGS)]
        empty = [np.empty(0, self._type(k)) for k in range(RUNGS)]
        self.pools = [*(self._pool(k, rows) for k, rows in enumerate(empty)), full]

    def _type(self, rung: int) -> np.dtype[Any]:
        cell = self.ladder.cell
        size = cell.size if rung == FULL else self.ladder.kernels[rung].size
        return state_type(cell.inputs, size, sensitivities=True)

    def _pool(self, rung: int, rows: Array) -> Pool:
        return Pool(self.ladder.kernels[rung], rows, self._options)

    def wide(self, rung: int, rows: Array) -> Array:
        """The wide coefficients of a rung's rows."""
        if rung == FULL:
            return self.ladder.project(rows["unknowns"])
        wide = np.zeros((len(rows), 2 * MAX_MODES))
        wide[:, self._columns[rung]] = rows["unknowns"]
        return wide

    def rows(self, rung: int, like: Array, wide: Array) -> Array:
        """Unsolved rows of a rung, for the points of the rows `like`, from wide coefficients."""
        rows = unsolved(self._type(rung), like["id"])
        rows["last"] = like["last"]
        for name in ("max_damage", "dissipation", "unstable", "frozen"):
            rows["response"][name] = like["response"][name]
        if rung == FULL:
            unknowns = self.ladder.expand(wide)
            rows["unknowns"] = np.where(self._damage, np.clip(unknowns, 0, 1), unknowns)
        else:
            rows["unknowns"] = wide[:, self.ladder.columns(rung)]
        return rows

    def convert(self, source: int, index: Array, target: int) -> tuple[Array, Array]:
        """The committed and trial states of some rows of one rung, on another."""
        pool = self.pools[source]
        tables = pool.committed.take(index), pool.trial.take(index)
        committed, trial = (self.rows(target, rows, self.wide(source, rows)) for rows in tables)
        return committed, trial

    def probe(self, rung: int, states: tuple[Array, Array], z: Array) -> Array:
        """The responses of a cheap rung to z, from states that belong to no pool."""
        committed, trial = states
        self.ladder.kernels[rung].solve(
            z, np.arange(len(z)), trial, committed, replace(self._options, tangent=False)
        )
        return self._paid(rung, responses_of(trial, np.arange(len(z))))

    def _paid(self, rung: int, responses: Array) -> Array:
        self.economy.note(paid=self.ladder.prices[rung] * responses["cost"].sum())
        return responses

    def move(self, source: int, index: Array, target: int) -> None:
        """Hand some rows of one rung to another."""
        if len(index):
            self.pools[target].add(*self.convert(source, index, target))
            self.pools[source].remove(self.pools[source].ids[index])

    def renew(self, rungs: Iterable[int] = range(RUNGS)) -> None:
        """After these rungs of the ladder have changed."""
        for k in rungs:
            pool = self.pools[k]
            same = np.array_equal(self._columns[k], self.ladder.columns(k))
            tables = pool.committed, pool.trial
            if not same:
                tables = self.convert(k, np.arange(len(pool.ids)), k)
            for rows in tables:
                rows["response"]["status"], rows["anchor"] = Status.PENDING, 0
            pool.solver, self._columns[k] = self.ladder.kernels[k], self.ladder.columns(k)
            pool.hold(*tables)

    def resolve(self, rung: int, index: Array, z: Array) -> Array:
        """The responses of some rows, none of them extrapolated."""
        pool = self.pools[rung]
        before, responses = pool.work, pool.solve(z, Request(), index)
        self.economy.note(paid=self.ladder.prices[rung] * (pool.work - before)[0])
        return responses
