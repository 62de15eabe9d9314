"""A crack model's energy: as a weak form's integrand, and in the kernels' two parts."""

from __future__ import annotations

import functools

import numpy as np
import ufl

from fe2frac.materials.cracks import MODELS
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols


def crack_density(s: Expr, length: Expr, model: str = "AT2", A: Expr = 1) -> Expr:
    """γ of a field s. With a matrix A, a crack of the normal n counts √(n·A n) times its area."""
    return MODELS[model].density(s, ufl.inner(ufl.grad(s), A * ufl.grad(s)), length)


def slope_factor(length: Expr, model: str) -> Expr:
    """Of |∇s|² in γ."""
    density = MODELS[model].density
    return density(0.0, 1.0, length) - density(0.0, 0.0, length)


def _quadratic(s: Expr, slope: Expr, length: Expr, model: str) -> Expr:
    return slope_factor(length, model) * (slope + (s / length) ** 2)


def quadratic_density(s: Expr, length: Expr, model: str) -> Expr:
    """The gradient term of γ, with the s² that makes it a norm. Its matrix is constant."""
    return _quadratic(s, ufl.inner(ufl.grad(s), ufl.grad(s)), length, model)


@functools.lru_cache(maxsize=64)
def remainder(model: str, gc: float, length: float) -> Program | None:
    """gc γ less its quadratic part, as a program of s. None if nothing remains."""
    (s,) = symbols(1)
    rest = gc * (MODELS[model].density(s, 0.0, length) - _quadratic(s, 0.0, length, model))
    program = Program.trace([rest], [s])
    samples = evaluate(program, np.linspace(0, 1, 17)[:, None])
    return program if np.abs(samples).max() > 1e-13 * gc / length else None


def opening(model: str, ductility: float, softening: str) -> Program | None:
    """1 − √g, which a split takes in place of s. None where that is s itself."""
    (s,) = symbols(1)
    program = Program.trace([1 - MODELS[model].elastic_share(s, ductility, softening)], [s])
    samples = np.linspace(0, 1, 17)[:, None]
    return None if np.allclose(evaluate(program, samples), samples, 0, 1e-14) else program


def weakened(s: Expr, weakening: Expr) -> Expr:
    """The phase field that a material sees, where it is weaker than its law says.

    It multiplies by `weakening` the compliance 1 / (1 − s)² − 1 that damage adds. So the strength
    goes as one over its root, under every model, while gc and the length stay. Between nodes s can
    dip below 0, where the tangent goes on.
    """
    intact = (1 - s) ** 2
    seen = 1 - (1 - s) / ufl.sqrt(intact + weakening * (1 - intact))
    return ufl.conditional(ufl.lt(s, 0), weakening * s, seen)
