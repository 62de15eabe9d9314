"""Whether a step has been too long for a law that yields."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.kernels.constants import BROKEN
from fe2frac.meshing.tolerances import TOLERATED


def flows_too_far(before: Any, now: Any, damage: Any, longest: float) -> bool:
    """Whether some point outside of cracks has, between two responses."""
    whole = np.maximum(damage, before["max_damage"]) < BROKEN
    return bool(np.any(whole & (now["plastic_strain"] - before["plastic_strain"] > longest)))


def slips_too_far(flow: Any, cubed: Any) -> bool:
    """From the means of a response's `step_flow` and `step_flow_cubed`, over any volume.

    A step flows along one set of axes, while those of slip turn. So slip by a plastic strain a is
    too easy by 1 - 1 / cosh(a √3 / 2), or about 3 a² / 8, of its stress. In a long step, a band
    that is one element thick then costs less than the true flow does, and takes all of the strain.
    """
    return bool(np.any(3 / 8 * cubed > TOLERATED * flow))
