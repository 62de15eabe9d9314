"""The part's operations for the minimiser, on the whole mesh or in a window."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fe2frac.kernels.constants import MANY_CUTS, ROUND_OFF, SETTLED_TRIALS
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.tangent import Tangent
from fe2frac.materials.interface import Request
from fe2frac.minimiser import Minimiser, Step
from fe2frac.support.arrays import Array
from fe2frac.support.collective import largest, total

MAX_PHASE_STEP = 0.5

ROUGHEST = 0.03
"""The relative accuracy of an iterative linear solve far from equilibrium."""

SWEEPS = 10
"""Of the projections that predict the active set. More gain nothing."""


class Cause(enum.Enum):
    """Of a solve's failure."""

    MATERIAL = enum.auto()
    RUNAWAY = enum.auto()
    STALLED = enum.auto()
    SLOW = enum.auto()
    UNSTABLE = enum.auto()


class Diverged(Exception):
    """A solve failed. `trial` is where it stood, with the relative residual `error`."""

    def __init__(
        self, reason: str, trial: Trial, cause: Cause = Cause.MATERIAL, error: float = math.inf
    ) -> None:
        super().__init__(reason)
        self.trial, self.cause, self.error = trial, cause, error


@dataclass(frozen=True)
class Bounds:
    """The phase field stays between `lower` and `upper`, and `frozen` unknowns do not move."""

    phase: slice
    """Its place among the unknowns."""
    lower: Array
    upper: Array
    frozen: Array
    scale: Array
    """The undeformed matrix's diagonal, which removes all units."""

    def project(self, x: Array) -> Array:
        """Onto the bounds."""
        x, phase = x.copy(), self.phase
        x[phase] = np.minimum(np.maximum(x[phase], self.lower[phase]), self.upper[phase])
        return x

    def limited(self, x: Array, step: Array) -> Array:
        """Of a step that is subtracted from x: what the bounds leave of it in the phase field."""
        s, phase = x[self.phase], self.phase
        return np.asarray(np.clip(step[phase], s - self.upper[phase], s - self.lower[phase]))

    def gradient_step(self, trial: Trial) -> Array:
        """The step of a scaled gradient method; zero where a bound carries the residual."""
        step = trial.residual / self.scale
        step[self.phase] = self.limited(trial.x, step)
        step[self.frozen] = 0
        return np.asarray(step)


class Descent(Minimiser[Trial, Step]):
    """Lowers one energy from a trial on, a step at a time. All methods are collective."""

    def __init__(
        self, energy: Energy, tangent: Tangent, bounds: Bounds, request: Request, trial: Trial
    ) -> None:
        super().__init__(energy.stiffness, tangent.shift)
        self.energy, self.tangent = energy, tangent
        self.bounds, self.request, self.state = bounds, request, trial
        self.accuracy = ROUGHEST
        """Of an iterative linear solve."""
        self.last = False
        """Whether the next step is expected to reach the equilibrium."""
        self.settle: Callable[[Trial], Trial] | None = None
        """Improves a trial before it is judged."""
        self._comm = energy.problem.comm

    def active_set(self) -> tuple[Array, Array]:
        """The unknowns that will end on a bound or are frozen, and their step.

        The residual's sign cannot tell: wherever a part has unloaded, the phase field sits on its
        bound with next to no residual, and a step that is clipped there barely descends. So the
        quadratic model is first minimised in the phase field alone, by accelerated projections.
        """
        block, bounds, trial = self.tangent.phase, self.bounds, self.state
        fixed, step = bounds.frozen.copy(), np.zeros(len(trial.x))
        if block is None:
            return fixed, step
        rows = self.tangent.phase_rows
        x, residual, frozen = trial.x[rows], trial.residual[rows], fixed[rows]
        least, most = (~frozen * (x - own[rows]) for own in (bounds.upper, bounds.lower))
        # Scaled by the sums of its magnitudes, the block has no eigenvalue above 1.
        sums = block.multiply(np.ones(len(x)), magnitudes=True)
        scale = np.maximum(sums, 1e-12 * bounds.scale[rows])
        ahead = own = np.zeros(len(x))
        for k in range(SWEEPS):
            target = ahead + (residual - block.multiply(ahead)) / scale
            before, own = own, np.minimum(np.maximum(target, least), most)
            ahead = own + k / (k + 3) * (own - before)
        fixed[rows] |= target != own
        step[rows] = own * (target != own)
        return fixed, step

    def linearise(self) -> Array:
        """Prepare the linear solver at the state, and return the right-hand side."""
        linear, rows = self.tangent.linear, self.tangent.rows
        self.tangent.assemble(self.energy, self.state)
        self._fixed, self._lift = self.active_set()
        if self.shift.value or not linear.reuse(self._fixed[rows]):
            self.tangent.prepare(self.energy, self.state, self._fixed)
        self._load = np.where(self._fixed, 0.0, self.state.residual)[rows]
        self._lift[rows] += linear.random_start(self._load, self.last)
        self._load -= linear.multiply(self._lift[rows])
        return self._load

    def completed(self, first: Array | None = None) -> Step:
        """The Newton step, or the gradient's if that leads up. `first` is what SNES has solved."""
        state, tangent, change = self.state, self.tangent, self._lift.copy()
        change[tangent.rows] += tangent.solve(
            self.energy, state, self._fixed, self._load, self.accuracy, first
        )
        with np.errstate(invalid="ignore"):
            decrement = total(self._comm, change @ state.residual)[0]
        if not 0 <= decrement < math.inf:
            self.shift.grow()  # the matrix is indefinite, and the user's own solver has not told
            change = self.bounds.gradient_step(state)
            decrement = total(self._comm, change @ state.residual)[0]
        return Step(change, decrement)

    def direction(self) -> Step:
        """Where SNES does not do the linear solve."""
        self.linearise()
        return self.completed()

    def project(self, x: Array) -> Array:
        """Onto the bounds."""
        return self.bounds.project(x)

    def evaluate(self, x: Array, cuts: int) -> Trial:
        """Materials are told when the trial before this one was refused."""
        trial = self.energy(x, self.state.factor, replace(self.request, retry=cuts > 0))
        settles = cuts < SETTLED_TRIALS and math.isfinite(trial.potential)
        return self.settle(trial) if self.settle and settles else trial

    def noise(self, state: Trial) -> float:
        """With the materials' own error."""
        return ROUND_OFF * (self.stiffness + 100 * abs(state.stored)) + state.uncertainty

    def gain(self, trial: Trial, cuts: int) -> tuple[float, float]:
        """Within the energy's round-off the forces tell it better, unless there is a kink."""
        start, noise = self.state, self.noise(self.state) + trial.uncertainty
        gain = start.potential - trial.potential
        if abs(gain) > noise:
            return gain, 0.0
        if cuts >= MANY_CUTS or not (start.settled and trial.settled):
            return noise, noise
        work = (start.x - trial.x) @ (start.residual + trial.residual)
        return float(total(self._comm, work)[0] / 2), 0.0

    def accept(self, trial: Trial | None, cuts: int) -> None:
        """Without a trial, the materials go back to the state."""
        trial = trial or self.evaluate(self.state.x, cuts)
        if math.isinf(trial.potential):
            raise Diverged("a material found no answer", trial)
        super().accept(trial, cuts)

    def take(self, step: Step) -> int:
        """Search along a step, from where it moves no phase field by more than a half."""
        reach = np.abs(self.bounds.limited(self.state.x, step.change)).max(initial=0)
        return self.search(step, MAX_PHASE_STEP / max(largest(self._comm, reach), MAX_PHASE_STEP))
