"""Elastic up to its strength, and then brittle. The profile is (1 − |x|/2l)²."""

from __future__ import annotations

from fe2frac.materials.cracks.at2 import elastic_share as elastic_share
from fe2frac.materials.laws import Expr

STRENGTH: float | None = (3 / 8) ** 0.5


def density(s: Expr, slope: Expr, length: Expr) -> Expr:
    """γ(s; l)."""
    return 3 / 8 * (s / length + length * slope)


EXCESS: float = density(1.0, 0.0, 1.0)
