"""Full solves along whole paths, which check the cheap model and teach it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.materials.interface import Request, Status, at_rest, unit_strains
from fe2frac.micro.options import Options
from fe2frac.micro.reduced.economy import Economy
from fe2frac.micro.reduced.paths.model import FADING, CheapModel
from fe2frac.micro.reduced.paths.witnesses import Cohort
from fe2frac.micro.reduced.records import Records
from fe2frac.micro.reduced.thresholds import SEED_STRAIN
from fe2frac.micro.solvers.attempts import Attempts
from fe2frac.micro.solvers.history import HistoryPool
from fe2frac.micro.solvers.rows import history_of, state_type
from fe2frac.support.arrays import Array, join
from fe2frac.support.collective import on_first, together

COHORTS = 4
"""At a time. A new one takes the place of the oldest."""

RECENT = int(math.log(1 / 2, FADING))
"""A cohort that has just joined is learnt from in the steps that have not faded by half."""


class Audit:
    """All methods are collective, and all ranks come to the same model."""

    def __init__(
        self,
        model: CheapModel,
        solver: Attempts,
        options: Options,
        tolerance: float,
        economy: Economy,
        comm: Any,
    ) -> None:
        self._model, self._solver, self._economy, self._comm = model, solver, economy, comm
        self._cell, self._tolerance = model.cell, tolerance
        self.accuracy = min(3e-3, 0.03 * tolerance**0.5)
        """Of a solve, whose stress is accurate to about its square."""
        self._options = replace(options, tolerance=self.accuracy, forcing=3e-2, tangent=False)
        self.records, self.cohorts = Records(comm), list[Cohort]()
        self._errors, self._inherited, self._learnt = dict[int, float](), dict[int, float](), False

    @property
    def ids(self) -> Array:
        """Of the points that are followed."""
        return np.concatenate([np.empty(0, int), *(cohort.ids for cohort in self.cohorts)])

    def _energy_norm(self, change: Array) -> Array:
        """Of changes of z, in the undeformed cell."""
        tangent = self._solver.at_rest["response"]["tangent"][0, :-1, :-1]
        squares = np.abs(np.einsum("pi,ij,pj->p", change[:, :-1], tangent, change[:, :-1]))
        return np.asarray(
            np.sqrt(squares + 1e-6 * self._cell.stiffness * np.sum(change**2, axis=1))
        )

    def seed(self) -> None:
        """Teach the model the cell's linear response."""
        with together(self._comm):
            rest = self._solver.at_rest[0]
        cell, model = self._cell, self._model
        change = SEED_STRAIN * unit_strains(cell.inputs)
        linear, flux = -change @ rest["sensitivity"].T, change @ rest["response"]["tangent"]

        def learn() -> None:
            model.seed(linear / (1e-3 * self._tolerance**0.5 * self._energy_norm(change))[:, None])
            stresses = model.stresses(
                at_rest(cell.inputs) + change, linear, [None] * len(change), flux
            )
            model.remember(linear[:0], stresses, 0)
            model.fit()

        self._share(learn)

    def _share(self, learn: Callable[[], None]) -> None:
        """Ranks on different processors round differently, so the first one learns for all."""

        def state() -> dict[str, Array]:
            learn()
            return self._model.state

        self._model.state = on_first(self._comm, state)
        self._model.refresh()

    def enlist(self, ids: Array) -> None:
        """Follow these points from now on."""
        serial = self.cohorts[-1].serial + 1 if self.cohorts else 0
        self.cohorts = [*self.cohorts, Cohort(np.sort(ids), serial)][-COHORTS:]

    def growth(self, errors: Array) -> Array:
        """Of the errors of the points `ids`, since the last step in which the model learnt."""
        self._errors = dict(zip(self.ids.tolist(), errors.tolist(), strict=True))
        return errors - [self._inherited.get(point, 0.0) for point in self._errors]

    def end_step(self) -> None:
        """After a step in which the model has learnt, its errors count as inherited."""
        if self._learnt:
            self._inherited, self._learnt = self._errors, False

    def _lessons(self, cohort: Cohort, response: Array, age: int) -> list[tuple[Array, Array]]:
        """Of a cohort's trial, unless it has been seen: its snapshots and its stress fields."""
        assert cohort.pool is not None
        trial, before, z = cohort.pool.trial, cohort.pool.committed, cohort.pool.trial["last"]
        if np.array_equal(z, cohort.shown):
            return []
        cohort.shown, norm = np.array(z), self._energy_norm(z - before["last"])
        kept = np.flatnonzero((response["status"] == Status.CONVERGED) & (norm > 0))
        kept = kept[np.abs(response["flux"][kept]).max(axis=1) > 1e-9 * self._cell.stiffness]
        norm = np.maximum(norm, 0.1 * self._energy_norm(z - at_rest(z.shape[1])))
        snapshots = (trial["unknowns"] - before["unknowns"])[kept] / norm[kept, None]
        histories = [history_of(before[k]) for k in kept]
        stresses = self._model.stresses(
            z[kept], trial["unknowns"][kept], histories, response["flux"][kept]
        )
        return [(FADING**age * snapshots.astype(np.float32), FADING**age * stresses)]

    def _solve(self, cohort: Cohort, samples: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        if cohort.pool is None:
            rows = np.empty(0, state_type(self._cell.inputs, self._cell.size, False))
            cohort.pool = HistoryPool(self._solver, rows, self._options, self._cell.history_shape)
            cohort.pool.start(cohort.ids)
        pool, lessons, before = cohort.pool, [], cohort.pool.work
        for response in cohort.follow(samples["path"]):
            if (age := samples["path"].shape[1] - cohort.taken) <= RECENT:
                lessons += self._lessons(cohort, response, age)
        truth = pool.solve(np.array(samples["z"]), Request())
        lessons += self._lessons(cohort, truth, 0)
        iterations, solves = pool.work - before
        self._economy.note(paid=self._economy.full * iterations)
        self._solves += int(solves)
        return truth, lessons

    def truth(self, samples: Array) -> Array:
        """The full responses of the points `ids`, whose `samples` have their `path` and `z`."""
        found, start, self._solves = {}, 0, 0
        with together(self._comm):
            for k, cohort in enumerate(self.cohorts):
                own, start = samples[start:][: len(cohort.ids)], start + len(cohort.ids)
                if cohort.serial % self._comm.size == self._comm.rank:
                    found[k] = self._solve(cohort, own)
        for part, solves in self._comm.allgather((found, self._solves)):
            found |= part
            self.records.counts["solves"] += solves
        truths, taught = zip(*(found[k] for k in sorted(found)), strict=True)
        if lessons := [lesson for own in taught for lesson in own]:
            steps, counts = samples["path"].shape[1], self.records.counts
            snapshots, stresses = (np.vstack(part) for part in zip(*lessons, strict=True))
            self._model.remember(snapshots, stresses, steps - counts["learnt_at"])
            counts["learnt_at"] = steps
        return join(truths)

    def learn(self, modes: int, used: Array) -> None:
        """From the solutions so far. See `CheapModel.renew` and `fit`."""

        def learn() -> None:
            self._model.renew(modes, used)
            self._model.fit()

        self._share(learn)
        self._learnt = True

    def export(self) -> dict[str, Array]:
        """What a checkpoint keeps. The cohorts' RVEs are solved along their paths again."""
        cohorts = [(cohort.serial, point) for cohort in self.cohorts for point in cohort.ids]
        return self.records.export() | {
            "audit_cohorts": np.reshape(cohorts, (-1, 2)).astype(int),
            "audit_inherited": np.reshape([*self._inherited.items()], (-1, 2)).astype(float),
        }

    def restore(self, stored: dict[str, Array]) -> None:
        """From `export`."""
        self.records.restore(stored)
        self._inherited = {int(point): error for point, error in stored["audit_inherited"]}
        serials, ids = stored["audit_cohorts"].T
        self.cohorts = [Cohort(ids[serials == k], int(k)) for k in np.unique(serials)]
