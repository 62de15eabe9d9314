"""RVEs on one cheap model, with the full RVE as the last resort.

A point's history lives at the model's cubature points, which learning moves. So each point keeps
its path of stretches and coefficients, and the laws alone replay that at the new points.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.materials.interface import Request, Source, Status, at_rest, deformation, strain
from fe2frac.materials.stretch import StretchMap, rotation
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.options import Options
from fe2frac.micro.reduced import economy, indicator
from fe2frac.micro.reduced.paths.audit import COHORTS, Audit
from fe2frac.micro.reduced.paths.choice import Choice
from fe2frac.micro.reduced.paths.model import CANDIDATES, MAX_MODES, STRESS_FIELDS, CheapModel
from fe2frac.micro.reduced.paths.witnesses import Cohort
from fe2frac.micro.reduced.thresholds import PATIENCE, TRUST
from fe2frac.micro.solvers.history import HistoryPool, with_history
from fe2frac.micro.solvers.rows import state_of, state_type, unsolved
from fe2frac.support.arrays import Array, Tables, join, recast
from fe2frac.support.collective import together, total

DRIFT = 0.1
"""Of the tolerance: by how much a point's error must have grown for it to teach."""

MORE_MODES = 4
"""That each lesson adds."""

LONGER = 2.0
"""New points are followed, at the latest, once the path is so much longer."""


class ReducedPaths(FullRVEs):
    """Takes the place of `ReducedRVEs` for a cell that yields or has a mean dilatation."""

    def __init__(
        self,
        cell: Cell,
        tolerance: float,
        comm: Any,
        steps: int,
        options: Options | None,
        sensitivities: bool,
    ) -> None:
        super().__init__(cell, options=options)
        self._comm, self._tolerance, self._sensitivities = comm, tolerance, sensitivities
        self._model, self._economy = (
            CheapModel(self.solver.mesh),
            economy.Economy(cell, steps, comm),
        )
        self.audit = Audit(self._model, self.solver, self.options, tolerance, self._economy, comm)
        self._unrotated = StretchMap(cell.inputs)
        self.pools["full"] = self._full_pool()
        self._points: Array
        self._epochs = np.zeros(1, int)
        """Per step of the paths, the basis that it is written in."""

    @property
    def _given_up(self) -> bool:
        return bool(self.audit.records.counts["given_up"])

    def _full_pool(self) -> HistoryPool:
        rows = np.empty(0, state_type(self.cell.inputs, self.cell.size, self._sensitivities))
        return HistoryPool(self.solver, rows, self.options, self.cell.history_shape)

    def _cheap_pool(self) -> HistoryPool:
        model, options = (
            self._model,
            replace(self.options, tolerance=self.audit.accuracy, iterations=60),
        )
        rows = np.empty(0, state_type(self.cell.inputs, model.kernel.size, sensitivities=True))
        return HistoryPool(model.kernel, rows, options, model.history_shape)

    def _points_type(self, steps: int) -> np.dtype[Any]:
        """Each point's highest stress, its input with its rotation, and its path from rest on."""
        size, modes = self.cell.inputs, max(np.diff(self._model.state["starts"]).max(), 1)
        layout: list[Any] = [("id", np.int64), ("peak", float), ("input", float, size)]
        return np.dtype([*layout, ("path", float, (steps, size)), ("x", "f4", (steps, modes))])

    def _grow_points(self, more_steps: int) -> None:
        old, (steps, modes) = self._points, self._points["x"].shape[1:]
        self._points = np.zeros(len(old), self._points_type(steps + more_steps))
        modes = min(modes, self._points["x"].shape[2])
        for name in ("id", "peak", "input"):
            self._points[name] = old[name]
        self._points["path"][:, :steps], self._points["x"][:, :steps, :modes] = (
            old["path"],
            old["x"][..., :modes],
        )

    def prepare(self) -> None:
        """Learn the linear response."""
        self.audit.seed()

    def start(self, ids: Array) -> None:
        """All points begin on the cheap model."""
        self.ids, self.pools["cheap"] = ids, self._cheap_pool()
        self.pools["cheap"].start(ids)
        self._points = np.zeros(len(ids), self._points_type(1))
        self._points["id"] = ids
        self._points["input"] = self._points["path"] = at_rest(self.cell.inputs)
        self._turned = self._z = np.array(self._points["input"])
        self._used = np.zeros(self._z.shape)

    def _request(self, pool: str, request: Request) -> Request:
        """A macro iteration costs more than converging the cheap model does."""
        return request if pool == "full" else replace(request, one_step=0.0)

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """Solve at the stretch, so that no mode is spent on rotation, and turn the answer back."""
        pool, ledger = self.pools["cheap"], self._economy
        before = pool.work
        response = super().evaluate(self._unrotated(z), request, at)
        iterations = (pool.work - before)[0]
        spared = iterations * ledger.full * (not self.audit.records.counts["repeats"])
        ledger.note(paid=iterations * self._model.price, saved=spared)
        if at is None:
            self._turned, self._used = z.copy(), response["flux"].copy()
        counts = np.bincount(response["source"].astype(int), minlength=len(Source))
        self.audit.records.count(counts[Source.FULL], counts[Source.REDUCED])
        self._unrotated.chain(z, response)
        return response

    def _replay(self, committed: Array) -> None:
        """Fill in the history of some unsolved rows of the cheap model."""
        points, epochs = self._points[self.places(committed["id"])], self._epochs
        for epoch in np.unique(epochs[1:]):
            kernel = self._model.kernel_of(epoch)
            trial = unsolved(state_type(self.cell.inputs, kernel.size, False), committed["id"])
            for k in 1 + np.flatnonzero(epochs[1:] == epoch):
                trial["last"] = points["path"][:, k]
                trial["unknowns"] = points["x"][:, k, : kernel.size]
                kernel.advance(trial, committed)
        self._economy.note(paid=len(points) * len(epochs) * self._model.replay_price)

    def _learn(self, count: int) -> None:
        """Renew the model with so many modes, and put the cheap points on it."""
        model, old = self._model, self.pools["cheap"]
        modes = model.modes(model.epoch)
        self.audit.learn(count, self._epochs)
        price = economy.training_price(self.cell, STRESS_FIELDS, CANDIDATES, count)
        self._economy.note(paid=price / self._comm.size)
        self._grow_points(0)
        self.pools["cheap"] = pool = self._cheap_pool()
        trial = unsolved(pool.trial.dtype, old.ids)
        committed, change = recast(trial, pool.stored_type), model.project(modes)
        self._replay(committed)
        for new, rows in ((committed, old.committed), (trial, old.trial)):
            new["last"], new["response"]["unstable"] = rows["last"], rows["response"]["unstable"]
            new["sensitivity"] = change.T @ rows["sensitivity"][:, : len(modes)]
        trial["unknowns"] = old.trial["unknowns"][:, : len(modes)] @ change
        pool.hold(committed, trial)

    def _go_full(self, ids: Array) -> None:
        """Those of these points that are cheap here. They are solved along their paths."""
        cheap = self.pools["cheap"]
        if len(ids := np.intersect1d(ids, cheap.ids)):
            cohort = Cohort(ids, 0, pool := self._full_pool())
            pool.start(ids)
            for _ in cohort.follow(self._points["path"][self.places(ids)]):
                pass
            self.pools["full"].add(pool.committed, pool.trial)
            cheap.remove(ids)

    def _samples(self, ids: Array) -> Array:
        """Of these points, in their order, on all ranks."""
        places, size = self.places(np.intersect1d(ids, self.ids)), self.cell.inputs
        layout = [("id", np.int64), ("peak", float), ("path", self._points.dtype["path"])]
        rows = np.empty(
            len(places), [*layout, ("z", float, size), ("flux", float, size), ("cheap", bool)]
        )
        for name, _ in layout:
            rows[name] = self._points[name][places]
        rows["z"], rows["flux"] = self._z[places], self._used[places]
        rows["cheap"] = np.isin(rows["id"], self.pools["cheap"].ids)
        rows = join(self._comm.allgather(rows))
        rows = rows[np.argsort(rows["id"])]
        return rows[np.searchsorted(rows["id"], ids)]

    def _errors(self, samples: Array, truth: Array) -> Array:
        """(point, 2): in stress and driving force, relative to the highest stress on the path."""
        peaks = np.maximum(self._points["peak"], np.linalg.norm(self._used[:, :-1], axis=1))
        squares = [np.sum(a**2) for a in (peaks, self._used[:, -1], strain(self._z))]
        *sums, count = total(self._comm, [*squares, len(peaks)])
        stress, force, size = np.sqrt(np.array(sums) / count)
        stress += 1e-9 * self.cell.stiffness  # an unloaded part has only round-off
        typical = np.full((len(samples), 2), force + stress * (size + 1e-9))
        typical[:, 0] = np.maximum(samples["peak"], indicator.FLOOR * stress)
        errors = indicator.errors(samples["flux"], truth["flux"], typical)
        return np.asarray(self._comm.bcast(errors))  # ranks can round differently

    def _recruit(self) -> None:
        """Follow more points, if those so far no longer stand for all."""
        audit, counts, steps = self.audit, self.audit.records.counts, len(self._epochs)
        present = np.concatenate(self._comm.allgather(np.intersect1d(audit.ids, self.ids)))
        audit.cohorts = [own for own in audit.cohorts if np.isin(own.ids, present).all()]
        rows, cheap = self.places_of("cheap"), self.pools["cheap"]
        stress = np.maximum(self._points["peak"], np.linalg.norm(self._used[:, :-1], axis=1))[rows]
        for _ in range(1 if audit.cohorts else COHORTS):
            choice = Choice(cheap.ids, audit.ids, self._comm)
            novel = choice.unlike(self._z[rows], self._points["path"][rows, -1])
            novel |= choice.strained(cheap.trial["unknowns"], stress)
            choice.random(counts["reviews"])
            due = novel or steps >= LONGER * counts["drawn_at"] or len(audit.cohorts) < COHORTS
            if due and choice.loaded:
                audit.enlist(np.array(choice.ids))
                counts["drawn_at"] = steps

    def _examine(self) -> bool:
        """Audit the trial, and learn from it. True if it was not within the tolerance."""
        audit, counts = self.audit, self.audit.records.counts
        counts["reviews"] += 1
        if not (counts["repeats"] and counts["drawn_at"]):
            self._recruit()
        if not audit.cohorts:
            return False
        truth = audit.truth(samples := self._samples(audit.ids))
        cheap, solved = samples["cheap"], truth["status"] == Status.CONVERGED
        errors = self._errors(samples, truth)[cheap & solved]
        audit.records.note(errors, len(errors))
        error = np.zeros(len(samples))
        error[cheap & solved] = errors.max(axis=1) / self._tolerance
        # What earlier steps have left cannot be learnt away, so only a growing error teaches.
        growth = audit.growth(error)
        lessons = PATIENCE if self._model.kernel.size < MAX_MODES else 1
        teaches = ((error > TRUST) & (growth > DRIFT)).any() and counts["repeats"] < lessons
        wrong = error > 1
        if teaches:
            self._learn(self._model.kernel.size + MORE_MODES)
        if teaches and wrong.sum() > len(errors) / 2:  # points that have taught judge too kindly
            counts["drawn_at"] = 0
        # Giving up solves all paths again, so it must come as soon as lessons fall behind.
        if wrong.sum() > max(len(errors) / 4, 2) and not teaches:
            return self._give_up()
        lost = cheap & (~solved | (truth["unstable"] > 0) | (wrong & (not teaches)))
        with together(self._comm):
            self._go_full(samples["id"][lost])
        return bool(wrong.any() or lost.any())

    def _give_up(self) -> bool:
        """Solve every point in full from now on."""
        with together(self._comm):
            self._go_full(self.ids)
        self.audit.records.counts["given_up"], self.audit.cohorts = 1, []
        return True

    def review(self) -> bool:
        """Adapt the model to the converged trial. True if it was not within the tolerance."""
        records, again = self.audit.records, False
        if not self._given_up:
            again = self._examine() if self._economy.pays(len(self.ids)) else self._give_up()
        records.close(again)
        return again

    def commit(self) -> bool:
        """Add the step to each point's path."""
        self._grow_points(1)
        points, cheap = self._points, self.pools["cheap"]
        points["input"], points["path"][:, -1] = self._turned, self._z
        points["x"][self.places_of("cheap"), -1, : self._model.kernel.size] = cheap.trial[
            "unknowns"
        ]
        self._epochs = np.append(self._epochs, self._model.epoch)
        points["peak"] = np.maximum(points["peak"], np.linalg.norm(self._used[:, :-1], axis=1))
        self._economy.end_step()
        self.audit.end_step()
        super().commit()
        cheap.trial["unknowns"] = cheap.committed["unknowns"] = 0  # the history now holds the step
        return False

    def revert(self) -> None:
        """A point that the cheap model could not solve goes full."""
        cheap = self.pools["cheap"]
        failed = cheap.ids[cheap.trial["response"]["status"] == Status.FAILED]
        super().revert()
        self._go_full(failed[np.linalg.det(deformation(self._z[self.places(failed)])) > 0])

    def summary(self) -> dict[str, Any]:
        """For `summary.json`."""
        points = total(self._comm, [len(self.pools[name].ids) for name in ("cheap", "full")])
        return {
            "tolerance": self._tolerance,
            "modes": [len(self._model.modes(self._model.epoch)), 0],
            "points_by_rung": points.astype(int).tolist(),
            **self.audit.records.summary(),
        }

    def export(self) -> Tables:
        """Also each point's path."""
        return super().export() | {"points": self._points}

    def learned(self) -> dict[str, Array]:
        """The model, the audit's records, and what they have cost."""
        model = {f"model_{name}": array for name, array in self._model.state.items()}
        return model | {"epochs": self._epochs} | self.audit.export() | self._economy.export()

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """Hold exactly the points of these tables."""
        if learned:
            names = [name for name in learned if name.startswith("model_")]
            self._model.state = {name.removeprefix("model_"): learned[name] for name in names}
            self._model.refresh()
            self._epochs = learned["epochs"]
            self.pools["cheap"] = self._cheap_pool()
            self.audit.restore(learned)
            self._economy.restore(learned)
        super().restore(tables)
        self._points = tables["points"][np.argsort(tables["points"]["id"])]
        self._turned, self._z = self._points["input"].copy(), self._points["path"][:, -1].copy()
        self._used = np.zeros(self._z.shape)

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """On the whole mesh, rotated into the part's frame. The laws alone replay the history."""
        found, cell = super().unknowns(ids), self.cell
        for point in np.intersect1d(ids, self.pools["cheap"].ids).tolist():
            own = self._points[self.places(np.array(point))]
            trial = unsolved(state_type(cell.inputs, cell.size, False), np.zeros(1))
            row = recast(trial, with_history(trial.dtype, cell.history_shape, trend=False))
            for z, x, epoch in zip(own["path"], own["x"], self._epochs, strict=True):
                trial["last"] = z
                trial["unknowns"] += self._model.expand(x, epoch)
                if cell.yields:
                    self.solver.advance(trial, row)
            row["unknowns"] = trial["unknowns"]
            found[point] = state_of(row[0])
        for point, state in found.items():
            w = state[: cell.size].reshape(-1, self.dim)
            w[:] = w @ rotation(self._points["input"][self.places(np.array(point))]).T
        return found
