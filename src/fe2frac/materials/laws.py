"""The energies. A law takes the 3×3 elastic deformation gradient and its parameters."""

from __future__ import annotations

from typing import Any

import ufl

Expr = Any
"""A UFL expression."""


def mooney_rivlin(F: Expr, alpha: float, beta: float, lam: float) -> Expr:
    """The paper's compressible Mooney–Rivlin solid."""
    J = ufl.det(F)
    I1, I2 = ufl.inner(F, F), ufl.inner(ufl.cofac(F), ufl.cofac(F))
    volumetric = lam / 2 * (J - 1) ** 2 - 2 * (alpha + 2 * beta) * ufl.ln(J)
    return alpha * (I1 - 3) + beta * (I2 - 3) + volumetric


def neo_hooke(F: Expr, mu: float, lam: float) -> Expr:
    """A compressible neo-Hookean solid with the Lamé constants `mu` and `lam`."""
    J = ufl.det(F)
    return mu / 2 * (ufl.inner(F, F) - 3) + lam / 4 * (J**2 - 1) - (lam / 2 + mu) * ufl.ln(J)


def crack_density(s: Expr, length: Expr) -> Expr:
    """γ(s; l): crack area per volume."""
    return s**2 / (2 * length) + length / 2 * ufl.inner(ufl.grad(s), ufl.grad(s))


BUILT_IN: dict[str, Any] = {"mooney_rivlin": mooney_rivlin, "neo_hooke": neo_hooke}
