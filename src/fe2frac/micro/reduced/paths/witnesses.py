"""Full RVEs that follow the paths of a few points, and so have the history that those should."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fe2frac.materials.interface import Request, Status
from fe2frac.micro.options import MAX_CUTS
from fe2frac.micro.solvers.history import HistoryPool
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError


def solve_towards(pool: HistoryPool, z: Array, cuts: int = 0) -> Array:
    """The responses to a committed step. Where it is too long, its first part is committed."""
    response = pool.solve(z, Request())
    if (response["status"] == Status.CONVERGED).all():
        return response
    if cuts == MAX_CUTS:
        raise ConvergenceError(
            'no convergence of a full RVE along a reduced one\'s path. Try solver.rve = "full"'
        )
    pool.revert()
    solve_towards(pool, (pool.committed["last"] + z) / 2, cuts + 1)
    pool.commit()
    return solve_towards(pool, z, cuts + 1)


@dataclass
class Cohort:
    """Points that were drawn together. One rank holds their `pool`, which has `taken` steps."""

    ids: Array
    serial: int
    pool: HistoryPool | None = None
    taken: int = 1
    shown: Array = field(default_factory=lambda: np.empty(0))
    """The z of the last solution that was learnt from."""

    def follow(self, paths: Array) -> Iterator[Array]:
        """Catch up with (point, step, z). Yields each step's responses before it is committed."""
        assert self.pool is not None
        while self.taken < paths.shape[1]:
            yield solve_towards(self.pool, np.array(paths[:, self.taken]))
            self.pool.commit()
            self.taken += 1
