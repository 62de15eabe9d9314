"""Which points the audit solves in full. All ranks gather the same few."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.materials.interface import Status, response_type
from fe2frac.micro.reduced import indicator
from fe2frac.micro.reduced import thresholds as at
from fe2frac.micro.reduced.ladder import MAX_MODES
from fe2frac.micro.reduced.rungs import FULL, Rungs
from fe2frac.support.arrays import Array, join

VOIGT = FULL + 1
"""The rung of a point that has no fluctuation."""


@dataclass(frozen=True)
class Survey:
    """The converged trial at the points of this rank."""

    ids: Array
    z: Array
    flux: Array
    features: Array
    typical: Array
    """The least stress and driving force that errors are relative to."""
    damage: Array

    def error(self, answer: Any, truth: Array) -> Array:
        """The error that is controlled: the larger of those in stress and in driving force."""
        worst = indicator.errors(answer["flux"], truth["flux"], self.typical).max(axis=1)
        failed = (answer["status"] == Status.FAILED) | (truth["status"] == Status.FAILED)
        return np.where(failed, np.inf, worst)


class Sampler:
    """Of one survey. All methods are collective."""

    def __init__(self, survey: Survey, rungs: Rungs, comm: Any) -> None:
        self._survey, self._rungs, self._comm = survey, rungs, comm

    def rung_of(self) -> Array:
        """Of each point."""
        rung = np.full(len(self._survey.ids), VOIGT)
        for k, pool in enumerate(self._rungs.pools):
            rung[np.searchsorted(self._survey.ids, pool.ids)] = k
        return rung

    def _gather(self, places: Array, rung: Array, score: Array) -> Array:
        """The chosen points of all ranks."""
        survey, wide = self._survey, (2 * MAX_MODES,)
        size = survey.z.shape[1]
        layout = [
            *(("id", int), ("rung", int), ("score", float), ("damage", float)),
            *(("last", float, size), ("flux", float, size), ("features", float, size + 1)),
            *(("committed", float, wide), ("trial", float, wide)),
            ("response", response_type(size)),
        ]
        rows = np.zeros(len(places), layout)
        rows["id"], rows["rung"], rows["score"] = survey.ids[places], rung[places], score[places]
        rows["last"], rows["flux"] = survey.z[places], survey.flux[places]
        rows["features"], rows["damage"] = survey.features[places], survey.damage[places]
        for k in np.unique(rows["rung"]):
            pool, here = self._rungs.pools[k], rows["rung"] == k
            index = np.searchsorted(pool.ids, rows["id"][here])
            rows["committed"][here] = self._rungs.wide(k, pool.committed.take(index))
            rows["response"]["frozen"][here] = pool.trial["response"]["frozen"][index]
            rows["trial"][here] = self._rungs.wide(k, pool.trial.take(index))
        return join(self._comm.allgather(rows))

    def _best(self, score: Array, count: int) -> Array:
        """The points on cheap rungs with the highest scores."""
        rung = self.rung_of()
        cheap = np.flatnonzero(rung < FULL)
        if len(cheap) > count:
            cheap = cheap[np.argpartition(-score[cheap], count)[:count]]
        rows = self._gather(cheap, rung, score)
        return rows[np.lexsort((rows["id"], -rows["score"]))[:count]]

    def loaded(self) -> Array:
        """The points with the most strain and damage."""
        return self._best(self._survey.features[:, -2:].sum(axis=1), at.LOADED)

    def random(self, seed: int) -> Array:
        """The same on any number of ranks."""
        return self._best(indicator.draws(self._survey.ids, seed), at.RANDOM)

    def novel(self, due: Array, verified: Array, returnable: bool) -> Array:
        """Those `due` that are far from every verified state; full ones too, if `returnable`."""
        rung, features = self.rung_of(), self._survey.features
        candidates = np.flatnonzero(due & (rung < FULL + returnable))
        count = at.LOADED + at.RANDOM
        reach, distance = np.maximum(at.REACH, 1e-9), np.zeros(len(rung))
        distance[candidates] = indicator.distance_to(verified, features[candidates])
        rows = self._gather(
            indicator.farthest(features, distance, reach.take(rung, mode="clip"), count),
            rung,
            distance,
        )
        return rows[indicator.farthest(rows["features"], rows["score"], reach[rows["rung"]], count)]
