"""When a part has failed and a run ends, and the size of the steps that follow a path."""

from __future__ import annotations

import functools
import itertools
import logging
import math
from dataclasses import replace

import numpy as np

from fe2frac.case.steps import Steps
from fe2frac.driver.drive import Drive
from fe2frac.driver.ledger import Ledger, Peak, Stage
from fe2frac.macro.energy import Trial
from fe2frac.macro.loads import Loads
from fe2frac.macro.path import LONGEST
from fe2frac.macro.problem import Problem
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.problem.model import CRACKED, Model
from fe2frac.support.collective import anywhere, largest, total

log = logging.getLogger("fe2frac")

UNTIL = 0.05
"""The default of `steps.until` under dissipation control."""

FALLEN = 0.9
"""A force that has fallen to this share of its peak is past it. A smaller drop is a pop-in."""

LOST = 0.5
"""The same where a part yields and cannot crack, since hardening may bring the force back."""

RESOLUTION = 40
"""A step dissipates at most the part's energy over this, and loses this share of the peak force.
A path then takes about three times as many steps."""


LEAST_BUDGET = 1e-4
"""Of a step's dissipation, relative to the part's energy. It finds the onset of damage."""

ENDLESS = 100
"""A part that has moved so many times as far as at its peak will not lose its force."""

SPENT = 1e-3
"""A load factor that has fallen to this share of its highest has come back to 0."""


class Course:
    """Keeps its numbers in the ledger. All methods are collective."""

    def __init__(self, steps: Steps, model: Model, problem: Problem, loads: Loads) -> None:
        self._problem, self._loads, part = problem, loads, model.part
        values = (value for load in part.loads for value in load.values.values())
        self.drive = Drive(problem, loads, any(isinstance(value, str) for value in values))
        self.follows = steps.control == "dissipation"
        self.seeks_peak = steps.until == "peak"
        self.accuracy = 0.7 * (steps.peak_tolerance or TOLERATED)
        """Of the search for the peak. The rest is left to the solver's own errors."""
        until = UNTIL if model.cracks else LOST if any(z.yields for z in model.zones) else FALLEN
        self._until = until if steps.until == "peak" else steps.until or self.follows * UNTIL
        self._resolution = max(RESOLUTION, steps.count / 3)
        self.limit = steps.path[0] if "path" in steps.model_fields_set else math.inf
        """Of the load factor, when the path is followed."""
        near = part.grid.touching(part.grid.nodes_in(part.cracked))
        away = ~part.grid.nodes_in(near)[problem.nodes]
        self._fresh = problem.is_phase & away.repeat(problem.block)
        """The phase field away from the cracks that were there from the start."""

    def heats(self, stage: Stage) -> bool:
        """Whether only the temperature changes."""
        return not self.drive.pushes(*stage.leg) and bool(self.drive.distance(*stage.leg))

    def shows(self, trial: Trial, macro: bool = False) -> bool:
        """Whether a new crack can be seen: in the part, or if that has none, in its RVEs."""
        in_part = macro or self._problem.cracks
        damage = trial.x[self._fresh] if in_part else trial.response["max_damage"]
        damage = np.append(damage, trial.debonds * trial.bonds["damage"])
        return anywhere(self._problem.comm, (damage > CRACKED).any())

    def fails(self, stage: Stage, highest: float, before: Trial, trial: Trial) -> bool:
        """Whether the force has fallen. An applied force cannot, but it moves far: in one step, it
        does the work that would make a linear part twice as soft. Any crack fails a heated part.
        """
        if self.heats(stage) or self.drive.force(trial, stage) < FALLEN * highest > 0:
            return True
        work = total(self._problem.comm, self._loads.at(before.factor).force @ (trial.x - before.x))
        return bool(work[0] > 2 * (before.elastic + before.plastic) > 0)

    def peak_in(self, ledger: Ledger, stage: Stage) -> Peak:
        """So far."""
        return ledger.peaks[stage.side] if stage.origin == ledger.stage.origin else Peak()

    def length_of(self, ledger: Ledger, before: Trial, trial: Trial) -> float:
        """How long a step along the path was, where 1 is what it should be."""
        stage = self.drive.staged(ledger.stage, before.factor, trial.factor)
        drop = max(ledger.pace.force - self.drive.force(trial, stage), 0.0)
        drop *= stage.origin == ledger.stage.origin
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
        return min(ledger.factor + LONGEST * ledger.factor / 2**ledger.cuts, self.limit)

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

    def begin(self, ledger: Ledger, stage: Stage, state: Trial) -> None:
        """Other loads take over from this state on."""
        ledger.stage = replace(stage, force=self.drive.force(state, stage))
        ledger.peaks, ledger.pace.force = (Peak(), Peak()), ledger.stage.force
        ledger.pace.slope = ledger.pace.stride = ledger.pace.barrier = 0.0

    def replay(self, ledger: Ledger, factors: list[float]) -> None:
        """Find the stage after these steps, for a checkpoint that is too old to hold it."""
        negative = ledger.factor < 0
        for start, end in itertools.pairwise([0.0, *factors]):
            ledger.stage = self.drive.staged(ledger.stage, start, end)
        if negative != ledger.stage.side:
            ledger.peaks = ledger.peaks[1], ledger.peaks[0]

    def note(self, ledger: Ledger, before: Trial, trial: Trial) -> None:
        """After a step between these states."""
        loads, problem = self._loads, self._problem
        stage = self.drive.staged(ledger.stage, before.factor, trial.factor)
        if stage.origin != ledger.stage.origin or not any(ledger.stage.leg):
            self.begin(ledger, stage, before)
        ledger.stage = replace(ledger.stage, leg=stage.leg, side=stage.side)
        peak, ledger.pace.force = ledger.peak, self.drive.force(trial, stage)
        motion = largest(problem.comm, np.abs(trial.x[~problem.is_phase]).max(initial=0))
        if ledger.pace.force > peak.force and not (
            peak.final and self.seeks_peak | self.heats(stage)
        ):
            peak.force, peak.step, peak.motion = ledger.pace.force, ledger.step + 1, motion
            peak.damage = largest(problem.comm, trial.x[problem.phase].max(initial=0))
            peak.sought = self.seeks_peak or self.follows
            peak.final = self.heats(stage) and not self.seeks_peak and self.shows(trial)
        away = functools.partial(self.drive.distance, stage.origin)
        ledger.pace.farthest = peak.reach is None or away(trial.factor) >= away(peak.reach)
        if ledger.pace.farthest:
            peak.reach = trial.factor
        if self.seeks_peak and self.past_peak(ledger) and (peak.final or self.shows(trial)):
            ledger.pace.found = True
        ledger.pace.peak_elastic = max(ledger.pace.peak_elastic, trial.elastic)
        spent = trial.factor < SPENT * (peak.reach or 0)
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

    def _fallen(self, ledger: Ledger, share: float) -> bool:
        """Whether the force has fallen to a share of its peak, other than by unloading."""
        low = ledger.pace.force <= share * ledger.peak.force > 0
        return low and (self.follows or ledger.pace.farthest)

    def past_peak(self, ledger: Ledger) -> bool:
        """Whether the part has surely failed."""
        return ledger.peak.final or self._fallen(ledger, FALLEN)

    def over(self, ledger: Ledger) -> bool:
        """Whether the run is to end here, though steps may be left."""
        capped = self.follows and ledger.factor >= self.limit
        found = self.seeks_peak and ledger.pace.found
        return ledger.pace.ended or capped or found or self._fallen(ledger, self._until)
