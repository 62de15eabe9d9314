"""The weak form's operations for the minimiser."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fe2frac import minimiser
from fe2frac.kernels.constants import EXAMINATIONS
from fe2frac.kernels.layout import Kind, Stability
from fe2frac.materials.interface import Status, undeformed
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.weak.assembly import Assembler, Derivatives
from fe2frac.micro.solvers.weak.linear import Factor, lowest_mode
from fe2frac.support.arrays import Array


class Scales:
    """What all solves of a cell share: the kind of each unknown, and sizes that remove units."""

    def __init__(self, cell: Cell, assembler: Assembler) -> None:
        kind = np.full((len(cell.held), cell.block), Kind.DAMAGE)
        kind[:, : cell.dim] = np.where(cell.held, Kind.HELD, Kind.FLUCTUATION)[:, None]
        self.kind = kind.ravel()
        assembler.move(undeformed(cell.dim, cell.extras), np.zeros(cell.size))
        rest = assembler.derivatives()
        self.stiffness = float(np.abs(rest.A[:-1, :-1]).max())
        self.diagonal = np.where(self.kind == Kind.HELD, 1.0, np.abs(rest.M.diagonal()))


@dataclass(frozen=True)
class State:
    """The unknowns, and Π."""

    x: Array
    potential: float


@dataclass(frozen=True)
class Step(minimiser.Step):
    """With what it was found from."""

    derivatives: Derivatives
    factor: Factor


class Descent(minimiser.Minimiser[State, Step]):
    """One solve at z, with d within its bounds. The assembler stands at the state."""

    def __init__(
        self,
        assembler: Assembler,
        scales: Scales,
        options: Options,
        z: Array,
        lower: Array,
        ceiling: float,
    ) -> None:
        super().__init__(scales.stiffness)
        self._assembler, self._scales, self._options, self._z = assembler, scales, options, z
        bounded = scales.kind == Kind.DAMAGE
        self._bounds = (
            np.where(bounded, lower, -np.inf),
            np.where(bounded, np.maximum(lower, ceiling), np.inf),
        )
        self.movable = (options.frozen | 1 << Kind.HELD) >> scales.kind & 1 == 0
        alternating = options.alternate and not options.frozen and bounded.any()
        self._calm = 0 if alternating else 2  # the fields in a row that have stayed where they were
        self.unstable = False
        """Whether it has met an unstable equilibrium."""

    def project(self, x: Array) -> Array:
        """Onto the bounds."""
        return np.asarray(np.clip(x, *self._bounds))

    def evaluate(self, x: Array, cuts: int) -> State:
        """This moves the assembler."""
        return State(x, self._assembler.move(self._z, x))

    def start(self, guess: Array) -> bool:
        """Begin here. False if this state has no finite energy."""
        self.state = self.evaluate(self.project(guess), 0)
        return math.isfinite(self.state.potential)

    def accept(self, trial: State | None, cuts: int) -> None:
        """Without a trial, the assembler goes back."""
        super().accept(trial or self.evaluate(self.state.x, 0), cuts)

    def direction(self) -> Step | None:
        """An unknown that a gradient step would take past a bound goes onto that bound."""
        turn = self._scales.kind == (Kind.FLUCTUATION, Kind.DAMAGE)[int(self.cost) % 2]
        movable, found = turn if self._calm < 2 else self.movable, self._assembler.derivatives()
        self.cost += 1
        x, residual, diagonal = self.state.x, found.residual, self._scales.diagonal
        if not (np.isfinite(residual).all() and np.isfinite(found.M.data).all()):
            return None
        target = x - residual / diagonal
        bound = movable & (self.project(target) != target)
        free = movable & ~bound
        while not (factor := Factor(found.M, self.shift.value * diagonal, free)).definite:
            if not self.shift.grow():
                return None
        change = np.where(bound, x - self.project(target), factor.solve(residual))
        return Step(change, float(change @ residual), found, factor)

    def conclusive(self, step: Step) -> bool:
        """Not while the fields alternate."""
        if self._calm == 2:
            return True
        self._calm = (self._calm + 1) * (step.decrement <= self.goal(self._options.tolerance))
        return False

    def solve(self) -> tuple[Status, Step] | None:
        """Up to the last step, which is left to the caller. None if there is no answer."""
        o = self._options
        for _ in range(EXAMINATIONS):
            if (step := self.run(o.tolerance, o.stall, o.one_step, o.iterations)) is None:
                return None
            if self.exact or not self._leaves(step):
                goal = self.stall_goal(o.stall) if self.stalls else self.goal(o.tolerance)
                return Status.CONVERGED if step.decrement <= goal else Status.PENDING, step
        return None

    def _leaves(self, step: Step) -> bool:
        """Whether an equilibrium that needed a shift has been left along its lowest mode."""
        options = self._options
        if not options.examines(self._z):
            return False
        mode = lowest_mode(step.derivatives.M, self._scales.diagonal, step.factor.free)
        lower = self.way_down(mode, 10 * (self.noise(self.state) + self.goal(options.tolerance)))
        self.unstable |= lower is not None
        if lower is None or options.stability != Stability.FOLLOW:
            self.start(self.state.x)
            return False
        self.restart()
        return self.start(lower.x)
