"""Path following: the load factor at which a step dissipates a given energy.

A brake, ½ k (D − D*)², is added to the part's energy. That makes a state on a falling or snapping
branch a minimum again, which the usual descent finds. Newton's method then moves the load factor
until D = D*, where the brake does nothing, and the state is an equilibrium of the part alone.
"""

from __future__ import annotations

import numpy as np

from fe2frac.macro.descent import Cause, Diverged
from fe2frac.macro.energy import Brake, Trial
from fe2frac.macro.newton import NEAR, STALL
from fe2frac.macro.solver import Equilibrium
from fe2frac.materials.interface import at_rest
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

DRAG = 0.5
"""At the start of a step, the brake lowers the fracture energy by this share."""

ITERATIONS = 25

LONGEST = 0.25
"""Of a change of the load factor, relative to that factor."""


def micro_gradient(solver: Equilibrium, state: Trial, growing: Array) -> Array:
    """Of the dissipation in the RVEs whose damage is `growing`, to first order in the strain."""
    response, strain = state.response, state.z - at_rest(state.z.shape[1])
    strain[:, -1] = 0
    flux = response["flux"] - (response["tangent"] @ strain[:, :, None])[:, :, 0]
    flux[:, -1] = 0
    return solver.energy.problem.stress_force(state.x, response, flux * growing[:, None] / 2)


def halt(solver: Equilibrium, state: Trial, iterate: Trial) -> Trial:
    """The minimum near an iterate of a jump, in which a stiff brake holds the crack. Collective.

    The crack's energy is rounded, so the answer does not depend on how the iterates came there.
    """
    share = (iterate.dissipation_macro - state.dissipation_macro) / state.elastic
    budget = state.elastic * 2 ** (round(2 * np.log2(share)) / 2)
    target, none = state.dissipation_macro + budget, np.zeros(len(state.x))
    solver.energy.brake = Brake(1 / (DRAG**2 * budget), target, none, one_sided=True)
    try:
        return solver.solve(iterate.x, iterate.factor)
    finally:
        solver.energy.brake = None


def dissipate(
    solver: Equilibrium,
    state: Trial,
    budget: float,
    micro: Array,
    guess: tuple[Array, float],
    cap: float,
) -> Trial:
    """The equilibrium that has dissipated `budget` more than the state. Collective.

    If the load factor `cap` comes first, the one there. `micro` is from `micro_gradient`.
    """
    energy, comm = solver.energy, solver.energy.problem.comm
    target = state.dissipation_macro + total(comm, micro @ state.x)[0] + budget
    (x, factor), drag = guess, 1.0
    try:
        for _ in range(ITERATIONS):
            energy.brake = Brake(DRAG / budget, target, micro, one_sided=factor >= cap)
            rough = NEAR if drag**2 > NEAR else None  # the factor is still off by more than that
            trial = solver.solve(x, factor, rough)
            x, drag = trial.x, trial.drag
            if abs(drag) <= STALL * solver.tolerance:
                if rough is None:
                    return trial
                continue
            rate, exact = solver.rate(trial)
            slope = energy.brake.stiffness * total(comm, trial.brake_gradient @ rate)[0]
            if not (exact and slope > 0):  # the driving force goes as the square of the load
                slope = 2 * (1 + drag) / factor
            change = min(np.clip(-drag / slope, -LONGEST * factor, LONGEST * factor), cap - factor)
            x, factor = x + change * rate, float(min(factor + change, cap))
    finally:
        energy.brake = None
    raise Diverged("no load factor was found for the step's dissipation", trial, Cause.STALLED)
