"""A material whose points are solved wherever there is time, not where their cells live."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from fe2frac.materials.interface import Request, Wrapper
from fe2frac.micro.material import FullRVEs
from fe2frac.parallel import balance
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import Route, anywhere, largest, together, total


class Scheduler(Wrapper):
    """Answers for the points `ids` of this rank, with an RVE material on every rank.

    Inputs travel from a point's home to its holder, and responses travel back. All methods are
    collective.
    """

    def __init__(self, comm: Any, ids: Array, material: FullRVEs) -> None:
        super().__init__(material)
        self.comm = comm
        self.seconds = self._price = self._waited = 0.0
        self._ids = ids
        self._assign(balance.first_owner(ids, comm.size))
        self._cost = np.zeros(len(ids))
        self._step_cost = np.zeros(len(ids))
        with together(comm):
            material.start(self._held)

    def _assign(self, holders: Array) -> None:
        self._holders, self._route = holders, Route(self.comm, holders)
        arrivals = self._route.send(self._ids)
        self._sort = np.argsort(arrivals)
        self._unsort = np.argsort(self._sort)
        self._held = arrivals[self._sort]

    def _to_holders(self, rows: Array) -> Array:
        return self._route.send(rows).take(self._sort, axis=0)

    def _to_homes(self, rows: Array) -> Array:
        return self._route.answer(rows.take(self._unsort, axis=0))

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """The responses, with `cost` in measured seconds."""
        if at is None:
            response = self._to_homes(self._timed(self._to_holders(z), request, None))
        else:
            route = Route(self.comm, self._holders[at])
            held = np.searchsorted(self._held, route.send(self._ids[at]))
            response = route.answer(self._timed(route.send(z), request, held))
        self._step_cost[slice(None) if at is None else at] += response["cost"]
        return response

    def _timed(self, z: Array, request: Request, at: Array | None) -> Array:
        with together(self.comm):
            start = time.perf_counter()
            response = self.inner.evaluate(z, request, at)
            self.seconds += time.perf_counter() - start
        return response

    def review(self) -> bool:
        """Let the material examine the converged trial."""
        start = time.perf_counter()
        again = self.inner.review()
        self.seconds += time.perf_counter() - start
        return anywhere(self.comm, again)

    def freeze(self, points: Array) -> None:
        """Wherever they are held."""
        self.inner.freeze(self._to_holders(points))

    def switch(self, points: Array) -> None:
        """Wherever they are held."""
        self.inner.switch(self._to_holders(points))

    def commit(self) -> bool:
        """Commit, then even out the cost."""
        with together(self.comm):
            changed = self.inner.commit()
        self._cost = balance.recent_cost(self._cost, self._step_cost)
        self._step_cost[:] = 0
        if self.comm.size > 1:
            self._rebalance()
        return anywhere(self.comm, changed)

    def _rebalance(self) -> None:
        comm, cost = self.comm, self._to_holders(self._cost)
        here, everywhere = cost.sum(), total(comm, cost.sum())[0]
        self._waited = balance.waiting(self._waited, largest(comm, here), everywhere, comm.size)
        if self._waited <= self._price:
            return
        start, self._waited = time.perf_counter(), 0.0
        line = np.argsort(balance.scramble(self._held))
        holders = np.empty(len(line), int)
        holders[line] = balance.new_owner(cost[line], comm.exscan(here) or 0, everywhere, comm.size)
        tables = self.inner.export()
        moved = self._ship(tables, lambda ids: holders[np.searchsorted(self._held, ids)])
        self._assign(self._to_homes(holders))
        self.inner.restore(moved)
        self._price = largest(comm, time.perf_counter() - start)

    def _ship(self, tables: Tables, holder: Any) -> Tables:
        return {
            name: Route(self.comm, holder(rows["id"])).send(rows)
            for name, rows in sorted(tables.items())
        }

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """Take over rows that may be on any rank."""
        self._assign(balance.first_owner(self._ids, self.comm.size))
        moved = self._ship(tables, lambda ids: balance.first_owner(ids, self.comm.size))
        with together(self.comm):
            self.inner.restore(moved, learned)
