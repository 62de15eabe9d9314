"""Full solves that check the cheap models, and teach them where they are wrong."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe2frac.kernels.constants import BROKEN, ROUND_OFF
from fe2frac.materials.interface import Status, at_rest, unit_strains
from fe2frac.micro.options import Options
from fe2frac.micro.reduced import economy, indicator
from fe2frac.micro.reduced import thresholds as at
from fe2frac.micro.reduced.ladder import TOP
from fe2frac.micro.reduced.records import Records
from fe2frac.micro.reduced.rungs import FULL, Rungs
from fe2frac.micro.reduced.sampling import Sampler, Survey
from fe2frac.micro.solvers.attempts import Attempts, stretch_size
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array, join
from fe2frac.support.collective import anywhere, together, total


@dataclass(frozen=True)
class Finding:
    """Some samples against their full solutions. Errors are in units of the tolerance."""

    samples: Array
    truth: Array
    unknowns: Array
    used: Array
    """The error of the answer that the step was solved with; zero if that was a full one."""
    top: Array
    """The top rung's error."""
    learnable: Array

    @property
    def cheap(self) -> Array:
        """Those that stood on a cheap rung."""
        return np.asarray(self.samples["rung"] < FULL)

    @property
    def teaches(self) -> Array:
        """Those from which the top rung has something to learn."""
        return np.asarray(self.learnable & (self.top > at.LEARN))

    @property
    def untrusted(self) -> bool:
        """Whether even the top rung would not do for a point on a cheap one."""
        return bool((self.teaches & self.cheap & (self.top > at.TRUST)).any())


class Audit:
    """All ranks share out the samples' full solves, and come to the same verdict."""

    def __init__(
        self, rungs: Rungs, solver: Attempts, options: Options, tolerance: float, comm: Any
    ) -> None:
        self._rungs, self._solver, self._tolerance, self._comm = rungs, solver, tolerance, comm
        self._cell = cell = solver.mesh.cell
        self._options = replace(
            options,
            tolerance=min(1e-3, 0.03 * tolerance**0.5),  # the stress is accurate to its square
            stall=3e-3,
            forcing=3e-2,
            tangent=False,
            iterations=12 if cell.cracks else 60,  # a micro crack that takes more is localising
            persists=not cell.cracks,
        )
        self.records = Records(comm)
        self.margin = np.full(FULL, at.CLIMB)
        """Per rung, the share of the tolerance at which a point climbs."""
        self.stale = FULL
        """The lowest rung whose points the last `run` wants compared again."""
        self._verified = np.empty((0, cell.inputs + 1))
        self._hottest = np.full(cell.inputs + 1, np.inf)

    def seed(self) -> None:
        """Teach the ladder the cell's linear response, which is most of what stiff parts need."""
        size, sensitivity = self._cell.inputs, self._solver.at_rest["sensitivity"][0]
        change = at.SEED_STRAIN * unit_strains(size)
        tangent = self._solver.at_rest["response"]["tangent"][0]
        energy = np.einsum("pi,ij,pj->p", change, tangent, change) / 2
        unknowns, ladder = self._comm.bcast(-change @ sensitivity.T), self._rungs.ladder
        floor = ROUND_OFF * self._cell.stiffness
        ladder.enrich(unknowns, self._allowed(np.maximum(energy, floor), 1e-3), self._comm)
        ladder.remember(at_rest(size) + change, unknowns)
        self._train()

    def _allowed(self, energy: Array, share: Any) -> Array:
        """The error in stress goes as the square of the error in the energy norm."""
        return np.asarray(share * np.sqrt(2 * self._tolerance * np.abs(energy)))

    def _train(self) -> None:
        ladder = self._rungs.ladder
        trained, self.records.counts["fresh"] = ladder.train(self._comm), 0
        self._rungs.renew(trained)
        self._rungs.economy.note(paid=ladder.training_price)
        self.stale = min(self.stale, *trained)

    def _scheduled(self, sampler: Sampler) -> Array:
        """The most loaded points and random ones, or nothing if no audit is due."""
        counts, loaded = self.records.counts, sampler.loaded()
        if not len(loaded):
            return loaded
        hottest = loaded["features"][0]
        due = np.linalg.norm(hottest - self._hottest) > at.NEAR
        if not due and hottest[-2] > at.BUCKLING_GROWTH * self._hottest[-2]:
            with together(self._comm):
                doubt = self._solver.may_buckle(stretch_size(loaded["last"][:1])).any()
            due = anywhere(self._comm, doubt)
        if not (due or counts["repeats"] or counts["since"] >= at.INTERVAL):
            return loaded[:0]
        self._hottest, counts["since"] = hottest, 0
        # Repeats draw anew, since the last sample has been learnt; at last they must not, to end.
        seed = counts["reviews"] - max(counts["repeats"] - at.PATIENCE, 0)
        return join([loaded, sampler.random(seed)])

    def _states(self, rung: int, samples: Array) -> tuple[Array, Array]:
        rows = self._rungs.rows
        return rows(rung, samples, samples["committed"]), rows(rung, samples, samples["trial"])

    def _own(self, samples: Array) -> Array:
        return np.array_split(samples, self._comm.size)[self._comm.rank]

    def _on_top(self, samples: Array) -> Array:
        """The top rung's responses; its solutions become the samples' first guesses."""
        with together(self._comm):
            mine = self._own(samples)
            states = self._states(TOP, mine)
            response = self._rungs.probe(TOP, states, np.array(mine["last"]))
            if self._cell.gives_way:
                response["max_damage"] = self._rungs.ladder.peak_damage(TOP, states[1]["unknowns"])
        parts = self._comm.allgather((response, self._rungs.wide(TOP, states[1])))
        samples["trial"] = np.concatenate([part[1] for part in parts])
        return join([part[0] for part in parts])

    def _in_full(self, samples: Array) -> tuple[Array, Array]:
        """The responses and unknowns of the RVE itself."""
        with together(self._comm):
            interrupts.check()
            mine = self._own(samples)
            committed, trial = self._states(FULL, mine)
            z, index = np.array(mine["last"]), np.arange(len(mine))
            self._solver.solve(z, index, trial, committed, self._options)
        self.records.counts["solves"] += len(samples)
        ledger = self._rungs.economy
        ledger.note(paid=ledger.full * trial["response"]["cost"].sum() + economy.ROUND)
        parts = self._comm.allgather((trial["response"].copy(), trial["unknowns"].copy()))
        return join([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _error(self, survey: Survey, answer: Any, truth: Array) -> Array:
        """Ranks on different processors round differently, so rank 0's errors decide."""
        error, cell = survey.error(answer, truth) / self._tolerance, self._cell
        if cell.gives_way:
            worst = np.argmax(truth["max_damage"].round(9))
            missed = truth["max_damage"][worst] - answer["max_damage"].max()
            error[worst] = max(error[worst], missed / (at.DAMAGE * cell.ceiling))
        return np.asarray(self._comm.bcast(error))

    def _measure(self, survey: Survey, samples: Array) -> Finding:
        top = self._on_top(samples)
        truth, unknowns = self._in_full(samples)
        answer = {"flux": samples["flux"], "status": 0, "max_damage": samples["damage"]}
        used = self._error(survey, answer, truth)
        learnable = truth["status"] != Status.FAILED
        learnable &= truth["energy"] + truth["dissipation"] > ROUND_OFF * self._cell.stiffness
        learnable &= truth["max_damage"] < BROKEN  # a crack would spoil a smooth basis
        used = np.where(samples["rung"] < FULL, used, 0)
        return Finding(samples, truth, unknowns, used, self._error(survey, top, truth), learnable)

    def _learn(self, survey: Survey, found: Finding) -> Array:
        """Add modes and fit the cubature where that is called for. Returns the top rung's error."""
        ladder, useful = self._rungs.ladder, found.learnable
        enriched = False
        if found.teaches.any():
            energy = found.truth["energy"] + found.truth["dissipation"]
            allowed = self._allowed(energy, np.where(found.teaches, at.POOR_FIT, at.GOOD_FIT))
            shown = found.truth["max_damage"] > at.LEARN * at.DAMAGE * self._cell.ceiling
            shares = np.where(found.teaches & shown & self._cell.gives_way, at.DAMAGE_FIT, np.inf)
            enriched = ladder.enrich(
                found.unknowns[useful], allowed[useful], self._comm, shares[useful]
            )
        ladder.remember(found.samples["last"][useful], found.unknowns[useful])
        self.records.counts["fresh"] += int((useful & (found.samples["rung"] == TOP)).sum())
        if not ((crowded := self._crowded()) or enriched or found.untrusted):
            return found.top

        def errors() -> Array:
            found.samples["trial"] = ladder.project(found.unknowns)
            return self._error(survey, self._on_top(found.samples), found.truth)

        if enriched and not (crowded or ladder.outgrown()):  # the old rule often serves new modes
            ladder.refresh()
            self._rungs.renew([TOP])
            self.stale = min(self.stale, TOP)
            if not replace(found, top=(top := errors())).teaches.any():
                return top
        self._train()
        return errors()

    def _crowded(self) -> bool:
        """Whether the top rung costs more than teaching its states to the one below would."""
        ladder, points = self._rungs.ladder, total(self._comm, len(self._rungs.pools[TOP].ids))[0]
        dear = (
            at.PAYBACK * points * (ladder.prices[TOP] - ladder.prices[TOP - 1])
            > ladder.training_price
        )
        return bool(dear and self.records.counts["fresh"] >= at.LOADED)

    def _place(self, found: Finding, top: Array) -> None:
        """Move each sample to the rung that it needs, now that the top rung's error is `top`."""
        samples, rung = found.samples, found.samples["rung"]
        wrong, trusted = found.used > 1, top <= at.TRUST
        stood_too_low = wrong & ~found.teaches & trusted
        target = np.where(trusted, np.minimum(rung + stood_too_low, TOP), FULL)
        target[~found.cheap & (top > at.LEARN)] = FULL
        if self.records.counts["repeats"] > at.PATIENCE:
            target[wrong] = np.maximum(target, rung + 1)[wrong]
        buckled = samples["id"][found.truth["unstable"] > 0]
        for k, pool in enumerate(self._rungs.pools):
            if len(buckled):
                pool.trial["response"]["unstable"][np.isin(pool.ids, buckled)] = 1
            for other in set(target[rung == k].tolist()) - {k}:
                ids = samples["id"][(rung == k) & (target == other)]
                self._rungs.move(k, np.flatnonzero(np.isin(pool.ids, ids)), other)
        self._verified = np.concatenate([self._verified, samples["features"][trusted]])
        for k in np.unique(rung[stood_too_low]):
            if self.margin[k] > at.CLIMB_SOONEST:
                self.margin[k], self.stale = at.LOWER * self.margin[k], min(self.stale, k)

    def run(self, survey: Survey, due: Array, repeating: bool) -> bool:
        """Whether the trial failed the audit. One that is `repeating` anyway only teaches."""
        self.records.counts["reviews"] += 1
        failed, self.stale, sampler = False, FULL, Sampler(survey, self._rungs, self._comm)
        samples = sampler.loaded()[:0] if repeating else self._scheduled(sampler)
        for _ in range(at.PATIENCE):
            audited = len(samples)
            novel = sampler.novel(due, self._verified, returnable=not self._cell.cracks)
            samples = join([samples, novel[~np.isin(novel["id"], samples["id"])]])
            if not len(samples):
                break
            found = self._measure(survey, samples)
            errors = indicator.errors(samples["flux"], found.truth["flux"], survey.typical)
            solved = found.truth["status"] != Status.FAILED
            self.records.note(errors[:audited][solved[:audited]], audited)
            self._place(found, self._learn(survey, found))
            failed, samples = failed or bool((found.used > 1).any()), samples[:0]
            if not (found.untrusted and self._rungs.economy.pays(len(survey.ids))):
                break
        return failed

    def export(self) -> dict[str, Array]:
        """What a checkpoint keeps."""
        own = {"margin": self.margin, "verified": self._verified, "hottest": self._hottest}
        return self.records.export() | {f"audit_{k}": np.atleast_1d(v) for k, v in own.items()}

    def restore(self, stored: dict[str, Array]) -> None:
        """From `export`."""
        self.records.restore(stored)
        self.margin = np.resize(stored["audit_margin"], FULL)
        self._verified, self._hottest = stored["audit_verified"], stored["audit_hottest"]
