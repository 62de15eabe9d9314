"""Why a step failed, and what has been seen to help then."""

from __future__ import annotations

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.descent import Cause, Diverged
from fe2frac.macro.problem import Problem
from fe2frac.macro.progress import LONG
from fe2frac.materials.interface import Status, deformation, strain_size
from fe2frac.meshing.grid import place
from fe2frac.support.errors import ConvergenceError

NEARLY = 1e-4
"""A long solve that is within this residual creeps through a broken region."""


def _where(problem: Problem, failure: Diverged) -> str:
    trial = failure.trial
    with np.errstate(invalid="ignore"):
        inverted, point = problem.worst_point(1.0 * (np.linalg.det(deformation(trial.z)) <= 0))
    if inverted >= 1:
        return f"An element turns inside out at {place(problem.position(point))}"
    strain, failed = strain_size(trial.z), trial.response["status"] == Status.FAILED
    score, point = problem.worst_point(strain / (1 + strain) + failed)
    what = "An RVE or law fails" if score >= 1 else "The strain is largest"
    return f"{what} at {place(problem.position(point))}"


def _advice(case: Case, failure: Diverged) -> list[str]:
    """Each piece belongs to one cause, and a test shows it curing that."""
    advice = []
    loaded = case.traction or case.body_force or case.force or case.pressure
    if loaded and case.steps.control == "load" and case.fracture:
        advice.append('steps.control = "dissipation", if the load is past the limit load')
    creeping = failure.cause == Cause.STALLED or case.solver.max_iterations >= LONG
    if failure.cause == Cause.SLOW and not (creeping and failure.error < NEARLY):
        advice.append("a higher solver.max_iterations")
    elif failure.error < NEARLY:
        advice.append(f"solver.tolerance = {10 ** np.ceil(np.log10(3 * failure.error)):g}")
    sharp = case.fracture and case.fracture.split == "stretch" and not case.fracture.rounding
    if sharp and failure.cause in (Cause.SLOW, Cause.STALLED):
        advice.append("fracture.rounding = 0.02")
    if failure.cause in (Cause.SLOW, Cause.STALLED) and failure.error >= NEARLY and creeping:
        if case.fracture and case.fracture.split == "stretch":
            advice.append('fracture.split = "no_tension"')
        if case.fracture and case.displacement and case.steps.until != "peak":
            advice.append('steps.until = "peak", which stops before the jump')
    return advice


def explain(case: Case, problem: Problem, failure: Diverged, step: int) -> ConvergenceError:
    """The error that ends a run. Collective."""
    advice = _advice(case, failure)
    return ConvergenceError(
        f"no convergence in step {step} at load factor {failure.trial.factor:.6g}, after "
        f"{case.solver.max_cuts} cuts: {failure}. {_where(problem, failure)}."
        + (f" Try {'; '.join(advice)}." if advice else "")
    )
