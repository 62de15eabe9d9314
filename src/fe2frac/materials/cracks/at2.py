"""The paper's model. Damage grows from the first load on, and the profile is exp(−|x|/l)."""

from __future__ import annotations

from fe2frac.materials.laws import Expr

STRENGTH: float | None = 9 / 16 / 3**0.5


def density(s: Expr, slope: Expr, length: Expr) -> Expr:
    """γ(s; l)."""
    return s**2 / (2 * length) + length / 2 * slope


def elastic_share(s: Expr, ductility: float, softening: str) -> Expr:
    """√g."""
    return 1 - s


EXCESS: float = density(1.0, 0.0, 1.0)
