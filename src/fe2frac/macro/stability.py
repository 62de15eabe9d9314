"""Whether an equilibrium of the part is stable, and the way out of one that is not."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fe2frac.kernels.constants import BACKTRACKS
from fe2frac.macro.descent import Descent
from fe2frac.macro.energy import Trial
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total


def unstable_mode(descent: Descent) -> Array | None:
    """A direction in which the energy curves down, without the unknowns on a bound. Collective."""
    tangent = descent.tangent
    tangent.shift.value = 0.0
    tangent.assemble(descent.energy, descent.state)
    return tangent.lowest_mode(descent.active_set()[0])


def follow(descent: Descent, mode: Array) -> tuple[Array, Array] | None:
    """The lowest state along a mode, and the size of the mode's strain at each point. Collective.

    None if neither way leads down, as where a bound bars it. The materials are then back at the
    equilibrium.
    """
    energy, start, comm = descent.energy, descent.state, descent.energy.problem.comm
    strain = np.linalg.norm(energy.patch.inputs(mode) - energy.patch.inputs(0 * mode), axis=1)
    descent.request = replace(descent.request, one_step=0.0)
    # The minimiser measures a mode by the root of the energy.
    mode = mode / math.sqrt(total(comm, descent.bounds.scale @ mode**2)[0])
    if best := descent.way_down(mode, 10 * descent.noise(start)):
        # What is left of the residual gains something too, in proportion to the distance.
        slope = abs(total(comm, (best.x - start.x) @ (start.residual * (mode != 0)))[0])
        if start.potential - best.potential > 10 * (descent.noise(best) + slope):
            descent.evaluate(best.x, BACKTRACKS)
            return best.x, strain
    stay(descent)
    return None


def stay(descent: Descent) -> Trial:
    """Take the materials back to the equilibrium, after `follow`. Collective."""
    descent.state = descent.evaluate(descent.state.x, BACKTRACKS)
    return descent.state
