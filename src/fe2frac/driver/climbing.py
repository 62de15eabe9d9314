"""Steps that close in on the highest force. A guess sizes each, and only a check accepts it.

A step stands if no force within it can exceed the highest known by more than the accuracy. One of
two bounds must show that:

- Damage and yielding only soften, so the force stays below the line that the part's stiffness
  draws from the step's start. A step that this clears is *safe*, whatever happens in it.
- If nothing jumps, the change of energy gives the step's mean force. A curve that bends one way
  rises above its chord by at most twice what its mean does.

Any other step is taken back, as soon as its iterates show that it will not stand.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from fe2frac.adapt.adaptation import Outgrown
from fe2frac.driver.course import Course
from fe2frac.driver.state import ABRUPT, Committed
from fe2frac.driver.stepping import Abandoned, Stepper
from fe2frac.macro.energy import Trial
from fe2frac.meshing.tolerances import NEGLIGIBLE
from fe2frac.support.errors import ConvergenceError

SURE = 3
"""Iterates in a row that must agree. One alone can be an overshoot."""


class _Step:
    """Judges the trials of one step from the committed state."""

    def __init__(self, state: Committed, course: Course, factor: float) -> None:
        ledger, drive = state.ledger, course.drive
        self._state, self._course, self.factor = state, course, factor
        self.stage = stage = drive.staged(ledger.stage, ledger.factor, factor)
        self.size = drive.distance(ledger.factor, factor)
        self.force = drive.force(state.trial, stage)
        self.highest = max(course.peak_in(ledger, stage).force, self.force)
        self.behind = drive.distance(stage.origin, ledger.factor)
        """How far the loads have come."""
        self.room = 0.0
        """The size up to which a step is safe."""
        if self.behind and self.force > 0:
            secant = max(self.force, self.force - stage.force) / self.behind
            # Under a temperature, half is left to the damage's dependence on its steps.
            rise = (1 + course.accuracy / (1 + course.heats(stage))) * self.highest - self.force
            self.room = rise / max(secant, ledger.pace.slope)
        self.safe = self.size <= self.room * (1 + 1e-6)
        self.leaps = False
        """Whether it cannot be shorter, as where a load jumps."""
        self.excess = math.inf
        """What a converged trial may hide by the second bound, over what is allowed."""
        self.last = self.shown = state.trial
        """The last iterate; and the last with a crack that has not let an applied force go."""
        self.solved, self._count = False, 0

    def jumps(self, trial: Trial) -> bool:
        """Whether a crack has grown abruptly, and by enough to matter."""
        before = self._state.trial
        spent = trial.dissipation - before.dissipation > self._course.accuracy * before.elastic
        return self._state.abruptness(trial) > 1 and (spent or self._course.heats(self.stage))

    def descends(self, trial: Trial) -> bool:
        """Whether an iterate of a safe step can be on its way to a failure, which frees energy.

        One with twice the energy of the step's start only comes from a bad guess.
        """
        before = self._state.trial
        exempt = self.leaps or not self.room or self._course.heats(self.stage)
        return exempt or trial.potential - before.potential < before.elastic + before.plastic

    def fails(self, trial: Trial) -> bool:
        """Whether the part no longer carries its load."""
        return self._course.fails(self.stage, self.highest, self._state.trial, trial)

    def _excess(self, trial: Trial) -> float:
        state, drive = self._state, self._course.drive
        accuracy = self._course.accuracy
        # A temperature hides no force. But damage depends on its steps: the load at which a slow
        # crack shows moves by up to half of what it grows in one.
        if self._course.heats(self.stage):
            return (ABRUPT * state.abruptness(trial) / (2 * accuracy)) ** 2
        end = max(self.force, drive.force(trial, self.stage))
        # A force that passes through zero, as a crack opens, is measured by those before it.
        before = max(abs(self.stage.force), *(peak.force for peak in state.ledger.peaks))
        allowed = (1 + accuracy) * max(self.highest, end, accuracy * before) - end
        bulge = 2 * abs(state.beyond_chord(trial)) / (drive.travel(state.trial, trial) or math.inf)
        return bulge / allowed if allowed > 0 else 0.0

    def __call__(self, trial: Trial, converged: bool) -> None:
        """Raises `Abandoned` if a long step cannot stand, or a safe one has ended the search."""
        course, self.last, self.solved = self._course, trial, converged
        if self.safe:
            shows = not converged and self.descends(trial) and course.shows(trial, macro=True)
            lost = shows and (self.jumps if course.heats(self.stage) else self.fails)(trial)
            fallen = course.drive.force(trial, self.stage) < self.force
            if shows and (fallen or not lost or self.shown is self._state.trial):
                self.shown = trial
        else:
            lost = self.jumps(trial) or (course.shows(trial) and self.fails(trial))
        self._count = (self._count + 1) * lost
        if converged and not lost:
            self.excess = self._excess(trial)
        if self._count >= SURE or (converged and not self.safe and self.excess > 1):
            raise Abandoned


class Climb:
    """The search on one mesh. It keeps its numbers in the ledger. All methods are collective."""

    def __init__(
        self, stepper: Stepper, state: Committed, course: Course, onset: Callable[[], float]
    ) -> None:
        """`onset` gives a strain below which little happens."""
        self._stepper, self._state, self._course, self._onset = stepper, state, course, onset

    def toward(self, planned: tuple[float, float], last: float) -> Trial | None:
        """One step within a planned one, on a path that ends at the load factor `last`.

        None if the search has ended without a further state.
        """
        ledger, way = self._state.ledger, planned[1] - planned[0]
        turns = self._course.drive.turns(*planned)
        target = next((t for t in turns if (t - ledger.factor) * way > 0), planned[1])
        try:
            while not ledger.pace.found:
                if trial := self._try(target, last):
                    return trial
        except ConvergenceError:
            if not self._course.past_peak(ledger):
                raise
            return self._end(self._state.trial)
        return None

    def _guess(self, target: float) -> _Step:
        state, course, drive = self._state, self._course, self._course.drive
        ledger, pace, start = state.ledger, state.ledger.pace, state.ledger.factor
        if ledger.attempt is not None and 0 < (ledger.attempt - start) / (target - start) <= 1:
            return _Step(state, course, ledger.attempt)
        whole = _Step(state, course, target)
        if not pace.stride:
            strain = self._stepper.strain_between(start, target)
            pace.stride = whole.size * self._onset() / max(strain, self._onset())
        size = min(pace.stride, pace.barrier / 2 or math.inf)
        size = min(max(size, whole.room), pace.barrier or math.inf) / 2**ledger.cuts
        least = max(course.accuracy**2 * whole.behind, NEGLIGIBLE * whole.size) / 2**ledger.cuts
        step = _Step(state, course, drive.toward(start, target, max(size, least)))
        step.leaps = step.size > 1.002 * size
        return step

    def _try(self, target: float, last: float) -> Trial | None:
        stepper, course, drive = self._stepper, self._course, self._course.drive
        ledger, pace, start = self._state.ledger, self._state.ledger.pace, self._state.ledger.factor
        stage = drive.staged(ledger.stage, start, target)
        if stage.origin != ledger.stage.origin:
            if course.heats(ledger.stage) and course.shows(self._state.trial):
                pace.doubt = "preload"
            course.begin(ledger, stage, self._state.trial)
        unloads = drive.distance(stage.origin, target) <= drive.distance(stage.origin, start)
        if (unloads and stage.side == ledger.stage.side) or (
            course.heats(stage) and drive.pushes(start, last)
        ):
            return stepper.reach(start, target)  # this hides no peak

        step = self._guess(target)
        if not step.safe and step.leaps and pace.barrier:
            pace.doubt, step.safe = pace.doubt or "leap", True
        try:
            found = stepper.attempt(step.factor, step)
        except Abandoned:
            if step.safe:
                return self._end(step.shown)
            if math.isinf(step.excess) or step.leaps:
                pace.barrier = step.size
            else:
                pace.stride = step.size / min(1.4 * math.sqrt(step.excess), 4)
            return None
        except Outgrown as outgrown:  # a long step in which a crack runs is not worth a new mesh
            dear = outgrown.need.too_dear
            if step.safe and dear:
                return self._end(step.shown, dear)
            if outgrown.converged and not dear:
                pace.barrier = 0.0  # it was met on a mesh that is too coarse
                raise
            if step.safe:
                raise
            pace.barrier = step.size
            return None
        if found:
            self._stand(step, found)
            return found
        stuck = step.safe and not step.solved and step.last is not self._state.trial
        return self._end(step.shown, "unsolved") if stuck and step.fails(step.last) else None

    def _stand(self, step: _Step, trial: Trial) -> None:
        ledger, course = self._state.ledger, self._course
        pace, force = ledger.pace, course.drive.force(trial, step.stage)
        ran = course.heats(step.stage) and step.jumps(trial)
        if ran or (force > step.highest and course.shows(trial) and step.fails(trial)):
            ledger.peak.final = True
        self._stepper.commit(trial)
        longest = min(2 * max(step.size, pace.stride), step.behind + step.size)
        fitting = step.size / (1.3 * math.sqrt(step.excess)) if step.excess else longest
        pace.stride = max(min(fitting, longest), step.size / 2) or pace.stride
        pace.slope = (force - step.force) / (step.size or math.inf)
        pace.barrier = max(pace.barrier - step.size * 1.002, 0.0)

    def _end(self, iterate: Trial, doubt: str = "") -> Trial | None:
        """The part has failed. To save the rest of the jump, its crack is halted and unloaded."""
        state, ledger, trial = self._state, self._state.ledger, None
        drive, origin = self._course.drive, ledger.stage.origin
        half = drive.toward(origin, ledger.factor, drive.distance(origin, ledger.factor) / 2)
        iterate = self._stepper.halted(iterate)
        ways = [(iterate, half), (iterate, origin)] * (iterate is not state.trial)
        ways += [(state.trial, half)] * (ledger.stepped < ledger.mesh)  # the last mesh needs a step
        for start, factor in ways:
            trial = trial or self._stepper.unload(start, factor)
        ledger.peak.sought |= ledger.peak.step == ledger.step
        ledger.peak.final = ledger.pace.found = True
        ledger.pace.doubt = ledger.pace.doubt or doubt
        return trial
