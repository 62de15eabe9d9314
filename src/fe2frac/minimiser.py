"""Newton's method with bounds and a line search, to which each problem gives its operations.

The line search is on the energy, which, unlike the residual's norm, falls all along a crack's jump.
The part, its windows, the voxel solver and the weak form use it. `kernels/c/descent.c` is the same
method in SIMD lanes.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

from fe2frac.kernels import constants as c
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array


class State(Protocol):
    """A problem at some unknowns."""

    @property
    def x(self) -> Array:
        """The unknowns."""

    @property
    def potential(self) -> float:
        """What is minimised; infinite where the state is not admissible."""


@dataclass(frozen=True)
class Step:
    """To be subtracted from the unknowns."""

    change: Array
    decrement: float
    """The change times the residual: twice what a Newton step promises."""


@dataclass
class Shift:
    """How much of a damping matrix is added to one that is indefinite, or not to be trusted."""

    first: float = c.FIRST_SHIFT
    negligible: float = 0.0
    """A shift below this share of the one that was `needed` is dropped."""
    value: float = 0.0
    needed: float = 0.0
    """The last that definiteness called for."""

    def grow(self) -> bool:
        """After a matrix that was indefinite. False once that is hopeless."""
        self.value = self.needed = c.SHIFT_UP * self.value or max(self.needed / 10, self.first)
        return self.value <= c.MAX_SHIFT

    def adapt(self, cuts: int) -> None:
        """After a step that was cut so often."""
        if cuts > 2:
            self.value = max((100 if cuts == c.BACKTRACKS else 4) * self.value, c.RESCUE_SHIFT)
        elif cuts == 0:
            matters = self.value > max(c.MIN_SHIFT, self.negligible * self.needed)
            self.value = matters * self.value / c.SHIFT_DOWN


class Minimiser[S: State, D: Step](ABC):
    """`state` is where it has got to. A subclass gives the abstract operations."""

    state: S

    def __init__(self, stiffness: float, shift: Shift | None = None) -> None:
        """`stiffness` is modulus times volume, which sets the size of round-off."""
        self.stiffness, self.shift = stiffness, shift or Shift()
        self.cost = 0.0
        """In Newton iterations."""
        self.stalls = self.failures = 0
        """Steps that gained next to nothing; and searches in a row that found no way down."""
        self._walled = self._unshifted = False

    @abstractmethod
    def project(self, x: Array) -> Array:
        """Onto the bounds."""

    @abstractmethod
    def evaluate(self, x: Array, cuts: int) -> S:
        """At an x within the bounds, in a line search that has cut its step so often."""

    @abstractmethod
    def direction(self) -> D | None:
        """From the state, with the shift raised as far as is needed. None if there is none."""

    def noise(self, state: S) -> float:
        """How well a potential is known."""
        return c.ROUND_OFF * self.stiffness + c.OWN_ROUND_OFF * abs(state.potential)

    def goal(self, tolerance: float) -> float:
        """The decrement at a relative error."""
        return tolerance**2 * abs(self.state.potential) + c.AT_REST * self.stiffness

    def stall_goal(self, tolerance: float) -> float:
        """Descent that has stopped below this decrement is at a kink, or in round-off."""
        return self.goal(tolerance) + 4 * self.noise(self.state)

    def gain(self, trial: S, cuts: int) -> tuple[float, float]:
        """How far the energy has fallen, and the error of that."""
        return self.state.potential - trial.potential, self.noise(self.state)

    def accept(self, trial: S | None, cuts: int) -> None:
        """End a line search; without a trial if it has found no way down."""
        self.state = self.state if trial is None else trial
        self.shift.adapt(cuts)

    def search(self, step: Step, length: float = 1.0) -> int:
        """Go along a step as far as the energy falls. Returns how often it was cut."""
        for cuts in range(c.BACKTRACKS):
            trial = self.evaluate(self.project(self.state.x - length * step.change), cuts)
            promise = length * step.decrement
            if admissible := math.isfinite(trial.potential):
                gain, noise = self.gain(trial, cuts)
                # A step that promises more than round-off must show some, or two steps could cycle.
                if gain >= max(c.ARMIJO * promise, min(promise / 4, 2 * noise)) - noise:
                    self.failures = 0
                    self.accept(trial, cuts)
                    return cuts
            self._walled, length = not admissible, length * c.SHORTER
        self.failures += 1
        self.accept(None, c.BACKTRACKS)
        return c.BACKTRACKS

    @property
    def exact(self) -> bool:
        """Whether the last direction was Newton's own."""
        return not self.shift.value

    def conclusive(self, step: D) -> bool:
        """Whether this step speaks for all unknowns, so that it can show convergence."""
        return True

    def run(self, tolerance: float, stall: float, one_step: float, limit: float) -> D | None:
        """Descend to the last step, which is not taken. None if that cannot be reached.

        The first three are relative errors: of an answer, of one at which descent has stopped, and
        of a state from which one Newton step will do.
        """
        while self.cost < limit:
            interrupts.check()
            if (step := self.direction()) is None:
                return None
            small = step.decrement <= self.goal(tolerance)
            nearly = step.decrement <= self.stall_goal(stall)
            if self.conclusive(step):
                # A shift would spoil the tangent, so it stays only if the answer is unstable.
                if small and self.shift.value and not self._unshifted:
                    self.shift.value, self._unshifted = 0.0, True
                    continue
                damped = self.shift.value > 10 * self.shift.needed  # a short step proves nothing
                # A minimum can sit on a kink. A flattened element stalls too, out of balance.
                stopped = self.stalls >= c.STALLS and nearly and not (damped and self._walled)
                near = self.exact and not self.stalls and step.decrement <= self.goal(one_step)
                if (small and not damped) or stopped or near:
                    return step
            cuts = self.search(step)
            lost = step.decrement < 4 * self.noise(self.state)
            self.stalls += lost or (nearly and cuts >= c.MANY_CUTS)
            if self.failures >= c.STALLS and not nearly:
                return None
        return None

    def way_down(self, mode: Array, enough: float, first: float = 0.0) -> S | None:
        """The lowest state along a mode, if it is lower by `enough`. A bound can bar one way."""
        start, noise = self.state, self.noise(self.state)
        first = max(first, c.FIRST_AMPLITUDE * math.sqrt(abs(start.potential) + noise))
        for amplitude in (first, -first):
            lowest = start
            for doubling in range(c.DOUBLINGS):
                x = self.project(start.x + amplitude * 2**doubling * mode)
                found = self.evaluate(x, c.BACKTRACKS)
                if not found.potential <= lowest.potential + self.noise(found):
                    break
                lowest = found if found.potential < lowest.potential else lowest
            if start.potential - lowest.potential > enough:
                return lowest
        return None

    def restart(self) -> None:
        """After the state has been moved away from an equilibrium."""
        self.shift.value, self.stalls, self._unshifted = 0.0, 0, False
