"""Laws that yield. Both have Hencky's energy, associated flow, and isotropic hardening.

Stresses are Kirchhoff's, and p is the plastic log strain of the tensile test that does equal work.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import ufl

from fe2frac.materials.hardening import YieldStress, first_yield, plastic_work
from fe2frac.materials.laws import Expr
from fe2frac.materials.state import Update, with_state
from fe2frac.support.errors import InputError


def hencky(stretches: Sequence[Expr], E: float, nu: float) -> Expr:
    """Hooke's energy of the log stretches."""
    x = [ufl.ln(stretch) for stretch in stretches]
    return E / (2 * (1 + nu)) * (sum(e**2 for e in x) + nu / (1 - 2 * nu) * sum(x) ** 2)


def _deviator(a: Expr, b: Expr) -> list[Expr]:
    """Principal strains without a trace, whose equivalent strain is √(a² + b²)."""
    return [a, (3**0.5 * b - a) / 2, (-(3**0.5) * b - a) / 2]


@with_state("p", directions=1)
def j2(
    stretches: Sequence[Expr],
    step: Any,
    E: float,
    nu: float,
    yield_stress: YieldStress,
    hardening: float = 0.0,
) -> Update:
    """Von Mises' flow. It follows the trial's deviator, unless a crack's split turns it away."""
    x, y, z = step.trial
    a, b = (x - y) + (x - z), 3**0.5 * (y - z)
    (t,) = step.direction  # the tangent of half that turn
    cos, sin = 1 - t**2, 2 * t
    size = step.amount / ((1 + t**2) * ufl.sqrt(a**2 + b**2 + 1e-40))
    flow = _deviator(size * (cos * a - sin * b), size * (sin * a + cos * b))
    work = plastic_work(yield_stress, hardening, step.p, step.amount)
    return Update(hencky(stretches, E, nu), flow, work, p=step.p + step.amount)


@with_state("p", directions=2)
def paraboloid(
    stretches: Sequence[Expr],
    step: Any,
    E: float,
    nu: float,
    yield_stress: YieldStress,
    compressive_yield_stress: float,
    hardening: float = 0.0,
) -> Update:
    """Yields where q² + 3 (σc − σt) m = σc σt. As it hardens, σc grows in proportion to σt."""
    if compressive_yield_stress <= 0:
        raise InputError("compressive_yield_stress must be positive")
    ratio = compressive_yield_stress / first_yield(yield_stress)
    a, b = step.direction  # the deviatoric stress over σt, which picks a point of the surface
    flow = [step.amount * (2 * e + ratio - 1) for e in _deviator(a, b)]
    growth = step.amount * (ratio + a**2 + b**2)
    work = plastic_work(yield_stress, hardening, step.p, growth)
    return Update(hencky(stretches, E, nu), flow, work, p=step.p + growth)
