"""Steps that close in on the highest force, without going through the jump behind it.

Up to a peak the force curve bends down, so its last slope bounds the force within the next step.
A step stands if no force within it can exceed the highest known by more than `ACCURACY`, or if the
force rose smoothly by half of that bound, so that a parabola still rises at its end. Any other step
is taken back as soon as its iterates show that, and halved.
"""

from __future__ import annotations

import math

from fe2frac.driver.course import FALLEN, Course
from fe2frac.driver.state import Committed
from fe2frac.driver.stepping import Abandoned, Stepper
from fe2frac.macro.descent import Interrupted
from fe2frac.macro.energy import Trial

ACCURACY = 0.007
"""Of the peak. With what the slope misses, it stays below 1 %."""

PROBE = 1e-2
"""The share of a planned step that finds the slope, when a load begins to grow."""

SURE = 3
"""Iterates in a row whose force is low. One alone can be an overshoot."""


RUNS_ON = (
    "The peak is the load at which a crack has run a long way without stopping. It was "
    "not followed until the force fell. If the part's shape can arrest it, set steps.until = 0.9."
)


class _Fall:
    """Watches a solve, and ends it once the force is surely below a `floor`, or cannot be held."""

    def __init__(self, course: Course, floor: float, state: Trial) -> None:
        self._course, self._floor, self._state, self._count = course, floor, state, 0

    def __call__(self, trial: Trial) -> None:
        low = self._course.force(trial) < self._floor or self._course.gives_way(self._state, trial)
        self._count = (self._count + 1) * low
        if self._count >= SURE:
            raise Abandoned


def climb(stepper: Stepper, state: Committed, course: Course, target: float) -> Trial | None:
    """One step towards a planned load factor. None if the force falls instead. Collective."""
    ledger, pace = state.ledger, state.ledger.pace
    start, left = ledger.factor, abs(target - ledger.factor)
    if abs(target) <= abs(start) and start * target >= 0:  # unloading hides no peak
        pace.stride = 0.0
        return stepper.reach(start, target)
    if start * target < 0:
        return stepper.reach(start, 0.0)
    if not (start and pace.stride and course.one_stage(start, start + PROBE * (target - start))):
        factor = start + PROBE * (target - start)
        before, trial = course.force(state.trial, factor), stepper.reach(start, factor)
        pace.slope = max(course.force(trial) - before, 0.0) / (PROBE * left)
        pace.stride, pace.barrier = left, 0.0
        return trial

    highest = max(ledger.peak.force, pace.force)
    room = (1 + ACCURACY) * highest - pace.force
    safe = room / pace.slope if pace.slope else math.inf
    while True:
        size = min(left, 2 * pace.stride, max(pace.barrier / 2, safe) if pace.barrier else left)
        size = min(size, pace.barrier or left) / 2**ledger.cuts
        size = left if size > 0.999 * left else size
        factor = target if size >= left else start + math.copysign(size, target)
        bound, fine = pace.force + pace.slope * size, size <= safe
        enough, rising = bound / (1 + ACCURACY), (pace.force + bound) / 2
        floor = FALLEN * highest if fine else min(enough, rising)
        try:
            found = stepper.attempt(factor, _Fall(course, floor, state.trial))
        except Abandoned:
            if fine:
                return None
        except Interrupted as other:  # a long step in which a crack runs is not worth a new mesh
            if fine and other.runs_on:
                stepper.warn("runs_on", RUNS_ON)
                return None
            if fine or other.converged:
                raise
        else:
            if found is None:
                continue
            force = course.force(found)
            if fine or force >= enough or (force >= rising and stepper.went_smoothly(found)):
                break
            stepper.take_back()
        pace.barrier = size

    stepper.commit(found)
    # After a pop-in the part is elastic again, and its force rises along the secant.
    pace.slope = max((force - pace.force) / size, 0.0 if ledger.increment else force / abs(factor))
    pace.stride, pace.barrier = max(size, pace.stride / 2), max(pace.barrier - size * 1.000001, 0.0)
    return found
