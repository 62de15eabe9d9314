"""Which points the audit is to follow next: four, which fill the lanes of a kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.materials.interface import strain
from fe2frac.micro.reduced import indicator
from fe2frac.support.arrays import Array
from fe2frac.support.collective import largest

REACH = 1.0
"""How far a point may be from all that are followed, in units of the largest strain and step."""

STRAINING = 2.0
"""How much more a point may lean on the last modes than any that is followed."""


class Choice:
    """Among the `candidates` of all ranks, but for those `followed`. All methods are collective."""

    def __init__(self, candidates: Array, followed: Array, comm: Any) -> None:
        self._candidates, self._comm = candidates, comm
        self._followed = np.isin(candidates, followed)
        self._open = ~self._followed
        self.ids: list[int] = []
        self.loaded = False
        """Whether a point that was chosen has any strain."""

    def _take(self, score: Array) -> float:
        """The point with the highest score, and that score."""
        best = np.flatnonzero(self._open)[np.argsort(-score[self._open], kind="stable")[:1]]
        offers = self._comm.allreduce([(score[k], -int(self._candidates[k])) for k in best])
        if not offers:
            return 0.0
        value, point = max(offers)
        self.ids.append(-point)
        self._open &= self._candidates != -point
        return float(value)

    def unlike(self, z: Array, last: Array) -> bool:
        """Take the two whose strain and step are least like any known. True if out of reach."""
        comm, parts = self._comm, [strain(z), (z - last)[:, :-1]]
        sizes = [largest(comm, np.linalg.norm(part, axis=1).max(initial=1e-9)) for part in parts]
        features, farthest = np.hstack([*map(np.divide, parts, sizes), 2 * z[:, -1:]]), 0.0
        for _ in range(2):
            known = np.vstack([np.zeros(features.shape[1]), *comm.allgather(features[~self._open])])
            farthest = max(farthest, self._take(indicator.distance_to(known, features)))
        self.loaded = farthest > 0
        return farthest > REACH

    def strained(self, coefficients: Array, stress: Array) -> bool:
        """Take the one that leans most on the last third of the modes. True if that is unusual.

        Those modes hold little of the snapshots, so such a point is likely to lack others.
        """
        floor = indicator.FLOOR * largest(self._comm, stress.max(initial=1e-300))
        last = coefficients[:, 2 * coefficients.shape[1] // 3 :]
        score = np.linalg.norm(last, axis=1) / np.maximum(stress, floor)
        usual = largest(self._comm, score[self._followed].max(initial=0))
        return self._take(score) > STRAINING * usual

    def random(self, seed: int) -> None:
        """Take one, the same on any number of ranks."""
        self._take(indicator.draws(self._candidates, seed))
