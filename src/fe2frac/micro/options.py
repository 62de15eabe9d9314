"""How far, and in which way, an RVE is to be solved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from fe2frac.case.schema import Solver
from fe2frac.kernels.layout import Stability
from fe2frac.support.arrays import Array

MAX_CUTS = 8
"""Halvings of a load step in which an RVE does not converge."""


@dataclass(frozen=True)
class Options:
    """`Options` of `api.h`. Tolerances are on sqrt(Newton decrement / energy)."""

    tolerance: float = 3e-6
    one_step: float = 0.0
    stall: float = 1e-4
    forcing: float = 3e-4
    crack_core: float = 0.5
    """Above this s, the split law is concave in a large stretch. That is the macro crack opening,
    which its own length regularises, and no buckling of the cell."""
    coast: float = 0.0
    drift: float = 0.0
    iterations: int = 300
    linear_iterations: int = 20_000
    frozen: int = 0
    alternate: bool = False
    tangent: bool = True
    stability: Stability = Stability.FOLLOW
    probe: bool = False
    persists: bool = True
    """Not the kernel's: whether an RVE that takes more than `iterations` is tried further."""

    def examines(self, z: Array) -> bool:
        """Whether an equilibrium at this z is to be examined for stability."""
        return not (self.stability == Stability.IGNORE or self.frozen or z[-1] > self.crack_core)


def options_of(settings: Solver, **changes: Any) -> Options:
    """For a case's `[solver]`."""
    return Options(stability=Stability[settings.stability.upper()], **changes)
