"""Settle the crack's neighbourhood first.

What is strongly nonlinear in a part is local: the tips of a crack, and the kinks in its wake. So a
trial state is first minimised in a window around the nodes that are out of balance, at a tenth of
the price. The iterations on the whole mesh then have only to spread the load.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from fe2frac.kernels.constants import BACKTRACKS
from fe2frac.macro.descent import Descent, Diverged
from fe2frac.macro.energy import Trial
from fe2frac.macro.matrix import Matrix
from fe2frac.macro.problem import Problem
from fe2frac.support.arrays import Array
from fe2frac.support.collective import largest, total

SHARE = 0.15
"""Of the nodes that a window may hold."""

LAYERS = 10
"""Of neighbours around the nodes that are out of balance. A mesh without room for a square of
that side is solved as fast without windows."""

HEAVY = 0.03
"""A node is out of balance if its squared residual exceeds this share of the largest."""

CONCENTRATED = 0.8
"""The share of the squared residual that a window must hold, to be worth its price."""

ITERATIONS = 20

CONTRACTION = 0.1
"""A step that cuts the residual to this share needs no window, and one that has is settled."""


class Windows:
    """Finds windows by the graph of the whole matrix, so the partition plays no part."""

    def __init__(self, problem: Problem, matrix: Matrix) -> None:
        self._problem, self._matrix = problem, matrix
        self._room = int(SHARE * problem.halo.count)

    def _open(self, weight: Array) -> Array | None:
        """This rank's own nodes that are inside, or None if the weight is too spread out."""
        comm = self._problem.comm
        inside = weight > HEAVY * largest(comm, weight.max(initial=0))
        if not 0 < total(comm, inside.sum())[0] <= self._room / 3:
            return None
        for _ in range(LAYERS):
            wider = self._matrix.widened(inside)
            if total(comm, wider.sum())[0] > self._room:
                break
            inside = wider
        held, whole = total(comm, [weight @ inside, weight.sum()])
        return inside if held >= CONCENTRATED * whole else None

    def settle(self, outer: Descent, trial: Trial, negligible: float) -> Trial:
        """Lower a trial's energy, unless its squared residual is `negligible`. Collective."""
        problem, bounds = self._problem, outer.bounds
        if self._room < LAYERS**2 or outer.energy.brake:
            return trial
        squares = bounds.scale * bounds.gradient_step(trial) ** 2
        if total(problem.comm, squares.sum())[0] <= negligible:
            return trial
        inside = self._open(squares.reshape(-1, problem.block).sum(axis=1))
        if inside is None:
            return trial

        touched = problem.halo.spread(inside)[problem.whole.mesh.nodes].any(axis=1)
        energy = outer.energy.on(np.flatnonzero(touched))
        bounds = replace(bounds, frozen=bounds.frozen | ~inside.repeat(problem.block))
        request, x, most = replace(outer.request, one_step=0.0), trial.x, 0.0
        with outer.tangent.window(energy, inside) as tangent, contextlib.suppress(Diverged):
            start = energy(x, trial.factor, request)
            local = Descent(energy, tangent, bounds, request, start)
            for _ in range(ITERATIONS if math.isfinite(start.potential) else 0):
                cuts = local.take(step := local.direction())
                x, most = local.state.x, max(most, step.decrement)
                lost = step.decrement < local.noise(local.state)
                if lost or cuts == BACKTRACKS or step.decrement <= CONTRACTION**2 * most:
                    break
        return outer.energy(x, trial.factor, replace(outer.request, continues=True))
