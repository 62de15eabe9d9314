"""Minimise one RVE's energy: Newton's method with bounds, a line search and a diagonal shift.

The line search is on the energy, which, unlike the residual's norm, falls all along a crack's jump.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fe2frac.kernels.layout import Kind, Stability
from fe2frac.materials.interface import Status, undeformed
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.weak.assembly import Assembler, Derivatives
from fe2frac.micro.solvers.weak.linear import Factor, lowest_mode
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array

ROUND_OFF = 1e-15
"""Of an energy, relative to the stiffness."""

AT_REST = 1e-27
"""A decrement that is round-off in a cell without energy, relative to the stiffness."""

MIN_SHIFT, FIRST_SHIFT, RESCUE_SHIFT, MAX_SHIFT = 1e-8, 1e-6, 1e-4, 1e8
"""Shares of the undeformed diagonal: negligible, the first to try on an indefinite matrix, the
least after a line search has failed, and hopeless."""

ARMIJO, SHORTENING, BACKTRACKS = 1e-4, 0.4, 12
"""The share of its promise that a step must keep; else it is shortened so, and so often."""

AMPLITUDES = 1e-4 * 2.0 ** np.arange(30)
"""To try along an unstable mode, relative to the root of the energy."""

STALLS = 4
"""After so many steps that had to be shortened so many times, descent has stopped."""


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
class Step:
    """A Newton step, which is to be subtracted, and what it was found from."""

    change: Array
    decrement: float
    derivatives: Derivatives
    factor: Factor


class Descent:
    """One solve at z, with d within its bounds. `x` are the unknowns, and `energy` is Π."""

    def __init__(
        self,
        assembler: Assembler,
        scales: Scales,
        options: Options,
        z: Array,
        lower: Array,
        ceiling: float,
    ) -> None:
        self._assembler, self._scales, self._options, self._z = assembler, scales, options, z
        bounded = scales.kind == Kind.DAMAGE
        self._bounds = (
            np.where(bounded, lower, -np.inf),
            np.where(bounded, np.maximum(lower, ceiling), np.inf),
        )
        self.movable = (options.frozen | 1 << Kind.HELD) >> scales.kind & 1 == 0
        self.x, self.energy, self.iterations = lower, math.inf, 0
        self._shift = self._shift_needed = 0.0
        self._stalls, self._walled, self._unshifted = 0, False, False
        self.unstable = False
        """Whether it has met an unstable equilibrium."""

    def project(self, x: Array) -> Array:
        """Onto the bounds."""
        return np.asarray(np.clip(x, *self._bounds))

    def start(self, guess: Array) -> bool:
        """Begin here. False if this state has no finite energy."""
        self.x = self.project(guess)
        self.energy = self._assembler.move(self._z, self.x)
        return math.isfinite(self.energy)

    def run(self) -> tuple[Status, Step] | None:
        """Iterate up to the last step, which is left to the caller. None if there is no answer."""
        options, kind = self._options, self._scales.kind
        alternating = options.alternate and not options.frozen and (kind == Kind.DAMAGE).any()
        calm = 0 if alternating else 2  # the fields in a row that have stayed where they were
        while self.iterations < options.iterations:
            interrupts.check()
            turn = kind == (Kind.FLUCTUATION, Kind.DAMAGE)[self.iterations % 2]
            self.iterations += 1
            derivatives = self._assembler.derivatives()
            step = self._step(derivatives, turn if calm < 2 else self.movable)
            # A shift would spoil the tangent, so it stays only if the solution itself is unstable.
            if step and calm == 2 and self._shift and self._small(step) and not self._unshifted:
                self._shift, self._unshifted = 0.0, True
                step = self._step(derivatives, self.movable)
            if step is None:
                return None
            if calm < 2:
                calm = calm + 1 if self._small(step) else 0
            elif (status := self._verdict(step)) is not None:
                if not (self._shift and self._leaves(step)):
                    return status, step
                continue
            self._search(step)
        return None

    def _leaves(self, step: Step) -> bool:
        """Whether an equilibrium that needed a shift has been left along its lowest mode."""
        options, origin, before = self._options, self.x, self.energy
        if (
            options.stability == Stability.IGNORE
            or options.frozen
            or self._z[-1] > options.crack_core
        ):
            return False
        mode = lowest_mode(step.derivatives.M, self._scales.diagonal, step.factor.free)
        noise = ROUND_OFF * (self._scales.stiffness + 10 * abs(before))
        best, lowest = origin, before
        for sign in (1, -1):  # a bound can bar one way
            for amplitude in sign * math.sqrt(abs(before) + noise) * AMPLITUDES:
                if not self.start(origin + amplitude * mode) or self.energy > lowest + noise:
                    break
                best, lowest = self.x, min(self.energy, lowest)
        found = before - lowest > 10 * (noise + self._limit(options.tolerance))
        self.unstable |= found
        follows = found and options.stability == Stability.FOLLOW
        self.start(best if follows else origin)
        if follows:
            self._shift, self._stalls, self._unshifted = 0.0, 0, False
        return follows

    def _limit(self, tolerance: float) -> float:
        """The decrement at this relative error."""
        return tolerance**2 * abs(self.energy) + AT_REST * self._scales.stiffness

    def _small(self, step: Step) -> bool:
        return step.decrement <= self._limit(self._options.tolerance)

    def _verdict(self, step: Step) -> Status | None:
        """What the state is worth after this step; None if the descent must go on."""
        damped = self._shift > 10 * self._shift_needed  # then a short step proves nothing
        if self._small(step):
            return None if damped else Status.CONVERGED
        if self._stalls >= STALLS:
            # A minimum can sit on a kink. A cell that is pressed flat stalls too, out of balance.
            limit = self._limit(self._options.stall) + 4 * ROUND_OFF * self._scales.stiffness
            settled = step.decrement <= limit and not (damped and self._walled)
            return Status.CONVERGED if settled else None
        near = step.decrement <= self._limit(self._options.one_step)
        return Status.PENDING if near and not self._shift and not self._stalls else None

    def _step(self, derivatives: Derivatives, movable: Array) -> Step | None:
        """An unknown that a gradient step would take past a bound goes onto that bound."""
        residual, diagonal = derivatives.residual, self._scales.diagonal
        if not (np.isfinite(residual).all() and np.isfinite(derivatives.M.data).all()):
            return None
        target = self.x - residual / diagonal
        bound = movable & (self.project(target) != target)
        free = movable & ~bound
        while not (factor := Factor(derivatives.M, self._shift * diagonal, free)).definite:
            first = max(self._shift_needed / 10, FIRST_SHIFT)
            self._shift = self._shift_needed = 6 * self._shift or first
            if self._shift > MAX_SHIFT:
                return None
        change = np.where(bound, self.x - self.project(target), factor.solve(residual))
        return Step(change, float(change @ residual), derivatives, factor)

    def _search(self, step: Step) -> None:
        """Go as far as the energy falls. The shift shrinks after a whole step, and grows else."""
        origin, before = self.x, self.energy
        noise = ROUND_OFF * (self._scales.stiffness + 10 * abs(before))
        for cuts in range(BACKTRACKS):
            length = SHORTENING**cuts
            admissible = self.start(origin - length * step.change)
            promise = length * step.decrement
            # A step that promises more than round-off must show some, or two steps could cycle.
            if before - self.energy >= max(ARMIJO * promise, min(promise / 4, 2 * noise)) - noise:
                if cuts == 0:
                    self._shift = self._shift / 3 if self._shift > MIN_SHIFT else 0.0
                elif cuts > 2:
                    self._shift *= 4
                break
            self._walled = not admissible
        else:
            self.start(origin)
            self._shift = max(100 * self._shift, RESCUE_SHIFT)
        self._stalls += cuts >= STALLS or step.decrement < 4 * noise
