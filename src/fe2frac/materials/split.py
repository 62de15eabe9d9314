"""The splits: from log stretches x and the phase field s to elastic log stretches."""

from __future__ import annotations

import ufl

from fe2frac.materials.laws import Expr


def _tensile(x: Expr) -> Expr:
    return ufl.conditional(ufl.gt(x, 0), x, 0)


def stretch_split(x: list[Expr], s: Expr, rounding: float) -> list[Expr]:
    """The crack takes the share s of each tensile stretch.

    Where another stretch is compressive, the kink at x = 0 is convex and traps minimisers. There
    it is rounded, over a width proportional to that compression.
    """
    elastic = []
    for a, own in enumerate(x):
        opening = _tensile(own)
        if rounding:
            others = [_tensile(-other) for b, other in enumerate(x) if b != a]
            norm = others[0] if len(others) == 1 else ufl.sqrt(sum(c**2 for c in others))
            delta = rounding * norm
            rounded = (own + delta) ** 2 / (4 * delta)
            opening = ufl.conditional(ufl.lt(abs(own), delta), rounded, opening)
        elastic.append(own - s * opening)
    return elastic


def volumetric_split(x: list[Expr], s: Expr, rounding: float) -> list[Expr]:
    """The crack takes the share s of all distortion, and of expansion. No kink is rounded."""
    mean = sum(x) / len(x)
    return [(1 - s) * (own - mean) + mean - s * _tensile(mean) for own in x]


SPLITS = {"stretch": stretch_split, "volumetric": volumetric_split}
