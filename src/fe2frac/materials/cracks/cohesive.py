"""Wu's model (2017), whose strength and softening curve do not depend on the length."""

from __future__ import annotations

import math

import ufl

from fe2frac.materials.laws import Expr

STRENGTH: float | None = None

SOFTENING = {
    "linear": (2, -0.5, 0.0),
    "exponential": (2.5, 2 ** (5 / 3) - 3, 0.0),
    "cornelissen": (2, 1.3868, 0.6567),
}
"""p, a₂ and a₃."""

BLUNT = 1e-5
"""Within this distance of s = 1 a fractional power is rounded, since its curvature is infinite."""


def density(s: Expr, slope: Expr, length: Expr) -> Expr:
    """γ(s; l)."""
    return ((2 * s - s**2) / length + length * slope) / math.pi


def elastic_share(s: Expr, ductility: float, softening: str) -> Expr:
    """√g. Between nodes s can dip below 0, where g has a pole, so the tangent goes on there."""
    a1, (p, a2, a3) = 4 / math.pi * ductility, SOFTENING[softening]
    root = (
        1 - s if p == 2 else (1 - s) * (((1 - s) ** 2 + BLUNT**2) / (1 + BLUNT**2)) ** (p / 4 - 0.5)
    )
    share = root / ufl.sqrt(root**2 + a1 * s * (1 + a2 * s + a2 * a3 * s**2))
    return ufl.conditional(ufl.lt(s, 0), 1 - a1 / 2 * s, share)


EXCESS: float = density(1.0, 0.0, 1.0)
