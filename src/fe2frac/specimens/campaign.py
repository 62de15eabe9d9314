"""Many failure tests of one cell: shared among the ranks, announced, and saved one by one."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.rig.radial import HIDDEN
from fe2frac.support import cache
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together

METHOD = "6"
"""Part of the cache's key. It changes whenever the tests would give other numbers."""

type Found = dict[str, Array]
type Say = Callable[[str], None]


def silent(text: str) -> None:
    """Says nothing."""


class Campaign:
    """A test is known by its name, which must tell it from all others of this cell and `heat`."""

    def __init__(
        self, cell: Cell, heat: float, comm: Any, say: Say = silent, hidden: float = HIDDEN
    ) -> None:
        self.cell, self.heat, self.comm, self.say, self.hidden = cell, heat, comm, say, hidden
        arrays: tuple[Array, ...] = (cell.grid.points, cell.grid.cells, cell.phase, cell.lattice)
        if cell.seams:
            arrays = (*arrays, cell.seams.pairs, cell.seams.numbers)
        digest = hashlib.sha256(b"".join(np.ascontiguousarray(a).tobytes() for a in arrays))
        physics = (cell.solids, cell.gc, cell.lengths, cell.model, cell.boundary, heat)
        self._key = ["failure", METHOD, digest.hexdigest(), repr(physics)]
        self._key += [repr(hidden)] * (hidden != HIDDEN)

    def stored(self, name: str) -> Found | None:
        """From the cache. Not collective."""
        if folder := cache.built_by_any([*self._key, name]):
            with np.load(folder / "found.npz") as stored:
                return dict(stored)
        return None

    def _save(self, name: str, found: Mapping[str, Any]) -> Found:
        arrays: Any = {key: np.asarray(value) for key, value in found.items()}
        cache.cached([*self._key, name], lambda to: np.savez(to / "found.npz", **arrays))
        return dict(arrays)

    def alone(self, tests: Mapping[str, Callable[[], Mapping[str, Any]]]) -> dict[str, Found]:
        """Tests that take one rank each. Collective."""
        comm = self.comm
        known = on_first(comm, lambda: {name: self.stored(name) for name in tests})
        left, mine = [name for name in tests if known[name] is None], {}
        with together(comm):
            for number in range(comm.rank, len(left), comm.size):
                start, name = time.monotonic(), left[number]
                mine[name] = self._save(name, tests[name]())
                count = f"{len(tests) - len(left) + number + 1}/{len(tests)}"
                if (seconds := time.monotonic() - start) > 0.1 or number + comm.size >= len(left):
                    self.say(f"failure test {count}  {name}  took {seconds:.1f} s")
        found = {name: own for part in comm.allgather(mine) for name, own in part.items()}
        return {name: known[name] or found[name] for name in tests}

    def one(self, name: str, test: Callable[[], Mapping[str, Any]]) -> Found:
        """A single test of that kind."""
        return self.alone({name: test})[name]

    def shared(self, name: str, test: Callable[[], Mapping[str, Any]]) -> Found:
        """A test that all ranks make together."""
        if (found := on_first(self.comm, lambda: self.stored(name))) is not None:
            return found
        measured = test()
        return on_first(self.comm, lambda: self._save(name, measured))
