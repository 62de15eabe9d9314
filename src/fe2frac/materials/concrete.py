"""A closed failure surface through the biaxial tests of Kupfer, Hilsdorf and Rüsch (1969).

It is A q² + B r + C m = 1, with the mean stress m. q is the 7-norm of the differences of the
principal stresses, and r a norm of the deviator's tensile ones. All three are convex. The meridians
are parabolas, so that every stress but pure pressure has a multiple at which it fails.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy
import ufl

from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols

APEX = 0.05
"""Rounds a surface's apex in equal triaxial tension, relative to its slope."""


def _terms(stresses: Sequence[Expr], power: Expr) -> list[Expr]:
    """q², r and m. Norms are taken relative to their largest entry, lest they overflow."""
    x, y, z = stresses
    a, b = x - y + 1e-30, y - z  # a deviator of zero would have no direction
    deviator, mean = [(2 * a + b) / 3, (b - a) / 3, -(a + 2 * b) / 3], (x + y + z) / 3
    top = functools.reduce(ufl.max_value, deviator)
    shear = (sum(abs(d / top) ** 7 for d in (a, b, a + b)) / 2) ** (2 / 7)
    pull = sum(ufl.conditional(ufl.gt(d, 0), (d / top) ** power, 0) for d in deviator)
    square = top**2 * pull ** (2 / power) + (APEX * ufl.max_value(mean, 0)) ** 2
    return [top**2 * shear, ufl.sqrt(square), mean]


@functools.lru_cache(maxsize=64)
def kupfer(ratio: float, modulus: float) -> Program:
    """R of three principal stresses, for a compressive strength of `ratio` times the tensile one.

    A, B, C and the power of r's norm put the surface through both strengths, and through
    1.16 and 1.27 times the compressive one where the second stress is all or half of the first.
    """
    *stresses, exponent = inputs = symbols(4)
    terms = Program.trace(_terms(stresses, exponent), inputs)
    pressed = np.array([[1, 0, 0], [1.16, 1.16, 0], [1.27, 1.27 / 2, 0]])
    tests = np.vstack([[1, 0, 0], -ratio * pressed])

    def fit(power: float) -> tuple[list[float], float]:
        values = evaluate(terms, np.column_stack([tests, np.full(4, power)]))
        factors = np.linalg.solve(values[:3], np.ones(3))
        return factors.tolist(), values[3] @ factors - 1

    power = scipy.optimize.brentq(lambda power: fit(power)[1], 2, 4 * ratio)
    q, r, m = (k * term for k, term in zip(fit(power)[0], _terms(stresses, power), strict=True))
    root = ufl.sqrt((r + m) ** 2 + 4 * q)
    gauge = ufl.conditional(ufl.gt(r + m, 0), (root + r + m) / 2, 2 * q / (root - r - m))
    return Program.trace([gauge**2 / (2 * modulus)], stresses)
