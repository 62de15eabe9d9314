"""The four ways to couple scales and fields. All are requests to the same Newton solver."""

from __future__ import annotations

import math
from dataclasses import replace

from fe2frac.case.schema import Solver
from fe2frac.macro.descent import Cause, Diverged
from fe2frac.macro.energy import Trial
from fe2frac.macro.newton import STALL, Newton
from fe2frac.macro.progress import SMOOTH
from fe2frac.materials.interface import MAX_SLACK, Request
from fe2frac.support.arrays import Array

ONE_STEP = 0.1
"""Each RVE takes one Newton step, unless it is so far off that its energy would mislead."""


def plain_request(solver: Solver) -> Request:
    """Converged RVEs, as accurate as the macro tolerance needs."""
    return Request(slack=min(MAX_SLACK, solver.tolerance**0.5))


def _staggered(newton: Newton, x: Array, solver: Solver) -> Trial:
    """Alternate until neither field moves; the coupled residual then has the last word."""
    phase, limit = newton.problem.is_phase, solver.max_iterations
    plain = plain_request(solver)
    tolerance = STALL * solver.tolerance  # alternation stalls long before it converges
    for _ in range(10 * limit):
        before = newton.iterations
        x = newton.minimise(x, replace(plain, freeze_damage=True), tolerance, limit, phase).x
        trial = newton.minimise(
            x, replace(plain, freeze_fluctuation=True), tolerance, limit, ~phase
        )
        x = trial.x
        if newton.iterations == before:
            return newton.minimise(x, plain, solver.tolerance, limit)
    raise Diverged("mechanics and phase field did not settle while alternating", trial, Cause.SLOW)


def equilibrate(newton: Newton, x: Array, solver: Solver) -> Trial:
    """Solve from x by the case's scheme."""
    newton.tangent.shift.value = 0.0
    if solver.scheme == "staggered":
        return _staggered(newton, x, solver)
    if solver.scheme == "monolithic" and solver.max_iterations > SMOOTH:
        try:
            request = replace(plain_request(solver), one_step=ONE_STEP)
            return newton.minimise(x, request, solver.tolerance, SMOOTH)
        except Diverged as stop:
            if math.isinf(stop.trial.potential):
                raise
            x = stop.trial.x
    request = replace(plain_request(solver), alternate=solver.scheme == "staggered_micro")
    return newton.minimise(x, request, solver.tolerance, solver.max_iterations)
