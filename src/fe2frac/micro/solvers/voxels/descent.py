"""A voxel cell's operations for the minimiser.

Newton's method serves while the energy is smooth and convex. A split's concave kinks and a running
crack are neither: there limited-memory BFGS takes over, on top of a convex matrix. In a
cell that cracks, Newton's method is tried again whenever that matrix is due to be renewed.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from fe2frac import minimiser
from fe2frac.kernels.constants import MANY_CUTS
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.voxels.energy import Energy, State
from fe2frac.micro.solvers.voxels.krylov import ROUGH_ITERATIONS, Krylov, Solution
from fe2frac.support.arrays import Array

ROUGHEST = 0.1
"""The relative error of a linear solve far from the answer."""


MEMORY = 8
"""Pairs that BFGS keeps. After so many steps its matrix is assembled anew."""

SECANT_COST = 0.25
"""Of a BFGS step, in Newton iterations."""


INNER = 0.3
"""The relative error of a solve with that matrix, which is only a model."""


@dataclass(frozen=True)
class Step(minimiser.Step):
    """With the unknowns that were free."""

    free: Array


class Descent(minimiser.Minimiser[State, Step]):
    """One solve at z. The `convex` matrix takes the place of a shift."""

    def __init__(
        self,
        energy: Energy,
        krylov: Krylov,
        z: Array,
        lower: Array | None,
        ceiling: float,
        options: Options,
    ) -> None:
        """`lower` is the committed damage."""
        super().__init__(energy.fields.shape[1])
        self._energy, self._krylov, self._fields = energy, krylov, energy.fields
        self._z, self._lower, self._options = z, lower, options
        self._upper = None if lower is None else np.maximum(lower, ceiling)
        self._movable = self._fields.movable(options.frozen)
        if lower is not None:
            self._movable[-1] &= lower < ceiling
        self._kinked = lower is not None or z[-1] > 0
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self.convex, self._renew, self.secants = False, True, 0
        self._last = np.inf
        """The gain of the last Newton step."""

    def project(self, x: Array) -> Array:
        """Into the bounds, in place."""
        if self._lower is not None:
            np.clip(x[-1], self._lower, self._upper, out=x[-1])
        return x

    def start(self, x: Array, convex: bool = False) -> bool:
        """From these unknowns. False if their energy is not finite."""
        self.convex = convex
        self._pairs.clear()
        self.state = self._energy.at(self._z, self.project(x), True, convex)
        if finite := bool(np.isfinite(self.state.potential)):
            self._krylov.green.fit(self.state.means["tangent"])
        return finite

    def _bounds(self) -> tuple[Array, Array | None]:
        """The free unknowns, and the step of the damage that its residual puts on a bound."""
        if self._lower is None:
            return self._movable, None
        d, force, crack = self.state.x[-1], self.state.residual[-1], self._fields.crack
        diagonal = (2 * crack[:, 0] * (crack[:, 1:] @ [2 * self._fields.cell.dim, 1])).max()
        diagonal = diagonal / self._fields.cell.stiffness
        target = d - force / (diagonal + np.abs(self._energy.stencil.coupling[-1, -1]))
        allowed, free = np.clip(target, self._lower, self._upper), self._movable.copy()
        free[-1] &= allowed == target
        return free, (d - allowed) * (self._movable[-1] & ~free[-1])

    def _newton(self, free: Array) -> Solution:
        state, options = self.state, self._options
        assert state.matrix is not None
        # The last step, which is within the tolerance already, is solved to two digits.
        finest, whole = self.goal(ROUGHEST**2 * options.tolerance), self.goal(1)

        def goal(gain: float) -> float:
            # While bounds and kinks are sorted out, Newton's method gains less than it could, and
            # a closer solve would be wasted (Eisenstat and Walker's second choice).
            share = max(gain / whole, self._kinked * (gain / self._last) ** 2, options.forcing**2)
            return max(min(share, ROUGHEST**2) * gain, finest)

        load = state.residual.copy()
        found = self._krylov.solve(state.matrix, load, free, goal, options.linear_iterations)
        self._last = found.gain or np.inf
        return found

    def _secant(self, free: Array) -> Solution:
        """The two loops of BFGS, in the free unknowns."""
        dot, load, used = self._fields.dot, self.state.residual * free, []
        assert self.state.matrix is not None
        for s, y in reversed(self._pairs):
            if self._lower is not None:
                s, y = s * free, y * free
            if (curvature := dot(s, y)) > 0:
                weight = dot(s, load) / curvature
                load -= weight * y
                used.append((s, y, curvature, weight))
        found = self._krylov.solve(
            self.state.matrix, load, free, lambda gain: INNER**2 * gain, ROUGH_ITERATIONS
        )
        x = found.x if found.gain or found.downhill is None else found.downhill
        for s, y, curvature, weight in reversed(used):
            x += (weight - dot(y, x) / curvature) * s
        return replace(found, x=x, gain=dot(x, self.state.residual), solved=True, downhill=None)

    def direction(self) -> Step | None:
        """None if Newton's matrix is beyond conjugate gradients."""
        self.cost += SECANT_COST if self.convex else 1
        free, lift = self._bounds()
        found = (self._secant if self.convex else self._newton)(free)
        if found.downhill is not None:
            self.start(self.state.x, convex=True)
            return self.direction()
        if not found.solved:
            return None
        change, decrement = found.x, found.gain
        if lift is not None:
            change[-1] += lift
            decrement += float(lift @ self.state.residual[-1])
        self.secants += self.convex
        if self.convex:
            self._renew = self.secants % MEMORY == 0
        else:
            # After a step that is as small as a stall, a smooth law's matrix is as good as new.
            moves = decrement > self.goal(Options.stall)
            self._renew = self._kinked or self._options.tangent or moves
        return Step(change, decrement, free)

    @property
    def exact(self) -> bool:
        """Whether the last direction was Newton's own."""
        return not self.convex

    def evaluate(self, x: Array, cuts: int) -> State:
        """A whole step is likely to be taken, so its matrix is assembled at once."""
        matrix = self._renew and not (cuts or self._returns)
        return self._energy.at(self._z, x, matrix, self.convex)

    @property
    def _returns(self) -> bool:
        """To Newton's method, after this step."""
        cracks = self._lower is not None and not self._options.alternate
        return self.convex and self._renew and cracks

    def accept(self, trial: State | None, cuts: int) -> None:
        """Keep the pair of BFGS, and see to the matrix."""
        before, found = self.state, trial or self.state
        if trial is None:
            self._pairs.clear()
        elif self.convex:
            self._pairs.append((found.x - before.x, found.residual - before.residual))
        if not self.convex and cuts >= (1 if self._kinked else MANY_CUTS):
            self.start(found.x, convex=True)
        elif self._returns:
            self.start(found.x)
        elif self._renew:
            self.state = self._energy.at(self._z, found.x, True, self.convex) if cuts else found
        else:
            found.means["tangent"] = before.means["tangent"]
            self.state = replace(found, matrix=before.matrix)
