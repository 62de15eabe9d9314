"""The force that drives a part, and the size of the steps that follow its path."""

from __future__ import annotations

import logging
import math

import numpy as np

from fe2frac.case.steps import Steps
from fe2frac.driver.ledger import Ledger, Peak
from fe2frac.macro.energy import Trial
from fe2frac.macro.loads import Loads
from fe2frac.macro.problem import Problem
from fe2frac.support.collective import largest, total

log = logging.getLogger("fe2frac")

UNTIL = 0.05
"""The default of `steps.until` under dissipation control."""

FALLEN = 0.9
"""A force that has fallen to this share of its peak is past it. A smaller drop is a pop-in."""

GIVEN, CRACKED = 2.0, 0.1
"""Under applied forces, a part is past its peak once it has become so many times as soft in one
step, by a crack that took this share of its energy."""

RESOLUTION = 40
"""A step dissipates at most the part's energy over this, and loses this share of the peak force.
A path then takes about three times as many steps."""

GROWTH = 0.25
"""Of the load factor in one step, at most."""

LEAST_BUDGET = 1e-4
"""Of a step's dissipation, relative to the part's energy. It finds the onset of damage."""

ENDLESS = 100
"""A part that has moved so many times as far as at its peak will not lose its force."""

SPENT = 1e-3
"""A load factor that has fallen to this share of its highest has come back to 0."""


class Course:
    """Keeps its numbers in the ledger. All methods are collective."""

    def __init__(self, steps: Steps, problem: Problem, loads: Loads) -> None:
        self._problem, self._loads = problem, loads
        self.follows = steps.control == "dissipation"
        self.seeks_peak = steps.until == "peak"
        until = FALLEN if steps.until == "peak" else steps.until
        self._until = until or (UNTIL if self.follows else None)
        self._resolution = max(RESOLUTION, steps.count / 3)
        self.limit = steps.path[0] if "path" in steps.model_fields_set else math.inf
        """Of the load factor, when the path is followed."""

    def force(self, trial: Trial, factor: float | None = None) -> float:
        """The total of the reactions and forces along the loads that grow there, or at `factor`."""
        comm, factor = self._problem.comm, trial.factor if factor is None else factor
        rate = float(np.sign(factor)) * self._loads.rate(factor)
        moved = largest(comm, np.abs(rate.prescribed).max(initial=0)) or 1.0
        applied = self._loads.at(trial.factor).force
        sums = [trial.residual @ rate.prescribed, applied @ rate.force, rate.force @ rate.force]
        reaction, work, square, size = total(comm, [*sums, np.abs(rate.force).sum()]).tolist()
        return reaction / moved + (work / square * size if square else 0.0)

    def gives_way(self, before: Trial, trial: Trial) -> bool:
        """Whether a crack has let applied forces go far, which unlike a reaction cannot fall."""
        if not trial.dissipation - before.dissipation > CRACKED * before.elastic:
            return False
        applied = self._loads.at(trial.factor).force
        old, new = total(self._problem.comm, [applied @ before.x, applied @ trial.x]).tolist()
        grown = abs(trial.factor / before.factor)
        return bool(new > GIVEN * grown * old > 2 * CRACKED * before.elastic)

    def one_stage(self, before: float, after: float) -> bool:
        """Whether the same loads grow at both load factors."""
        return not before or self._loads.akin(self._loads.rate(before), self._loads.rate(after))

    def length_of(self, ledger: Ledger, before: Trial, trial: Trial) -> float:
        """How long a step along the path was, where 1 is what it should be."""
        force = self.force(trial)
        drop = max(ledger.pace.force - force, 0.0) * self.one_stage(before.factor, trial.factor)
        # The first drop is kept small, so that a point lies on the peak.
        share = 0.2 if ledger.pace.force >= ledger.peak.force else 1.0
        fall = drop / max(min(share * ledger.peak.force, 5 * ledger.pace.force), 1e-300)
        energy = max(
            ledger.pace.peak_elastic,
            trial.elastic,
            (trial.dissipation - ledger.balance.initial) / 2,
        )
        return self._resolution * max(fall, (trial.dissipation - before.dissipation) / energy)

    def cap(self, ledger: Ledger) -> float:
        """The highest load factor of the next step."""
        return min(ledger.factor + GROWTH * ledger.factor / 2**ledger.cuts, self.limit)

    def plan(self, ledger: Ledger, dissipated: float, length: float, trial: Trial) -> None:
        """Set the next step's budget, after one of that `length`."""
        budget = dissipated / min(max(length, 0.4), 3)
        if self._only_preload_ahead(ledger) and dissipated > 0:  # do not aim beyond t = 0
            budget = min(budget, 0.7 * dissipated * ledger.factor / -ledger.increment)
        ledger.pace.budget = max(
            budget, LEAST_BUDGET * trial.elastic / (1 + 100 * (dissipated > 0))
        )
        ledger.pace.dissipated = dissipated

    def _only_preload_ahead(self, ledger: Ledger) -> bool:
        """Whether the load factor falls, towards loads that it does not take away."""
        return self.follows and ledger.increment < 0 and self._loads.acts(self._loads.at(0.0))

    def note(self, ledger: Ledger, before: float, trial: Trial) -> None:
        """After a step from the load factor `before`."""
        loads, problem = self._loads, self._problem
        if trial.factor and not self.one_stage(before, trial.factor):
            ledger.peaks = Peak(), Peak()  # another load has taken over
        motion = largest(problem.comm, np.abs(trial.x[~problem.is_phase]).max(initial=0))
        ledger.pace.force = self.force(trial)
        if ledger.pace.force > ledger.peak.force:
            ledger.peak.force, ledger.peak.step = ledger.pace.force, ledger.step + 1
            ledger.peak.motion = motion
        ledger.pace.peak_elastic = max(ledger.pace.peak_elastic, trial.elastic)
        ledger.peak.reach = max(ledger.peak.reach, abs(trial.factor))
        spent = trial.factor < SPENT * ledger.peak.reach
        if self.follows and not loads.acts(loads.rate(trial.factor)):
            self._end(ledger, f"no load grows any more at t = {trial.factor:.4g}")
        elif self.follows and motion > ENDLESS * ledger.peak.motion > 0 < ledger.peak.force:
            share = ledger.pace.force / ledger.peak.force
            self._end(ledger, f"it is {share:.3g} of its peak, at {ENDLESS} times the displacement")
        elif spent and self._only_preload_ahead(ledger) and not self.over(ledger):
            self._end(ledger, "t is back at 0, and the part no longer carries its constant load")

    def _end(self, ledger: Ledger, reason: str) -> None:
        ledger.pace.ended = True
        if self._problem.comm.rank == 0:
            log.warning("The run ends before the force has fallen to steps.until: %s.", reason)

    def past_peak(self, ledger: Ledger, share: float = FALLEN) -> bool:
        """Whether the force has fallen to a share of its peak, other than by unloading."""
        loading = self.follows or abs(ledger.factor) >= ledger.peak.reach
        return loading and ledger.peak.force > 0 and ledger.pace.force <= share * ledger.peak.force

    def over(self, ledger: Ledger) -> bool:
        """Whether the run is to end here, though steps may be left."""
        capped = self.follows and ledger.factor >= self.limit
        fallen = self._until and self.past_peak(ledger, self._until)
        return bool(ledger.pace.ended or capped or fallen)
