"""The splits: from log stretches x and the phase field s to elastic log stretches."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import ufl

from fe2frac.case import Case
from fe2frac.case.fracture import Fracture
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program
from fe2frac.support.arrays import Array


def _tensile(x: Expr) -> Expr:
    return ufl.conditional(ufl.gt(x, 0), x, 0)


def _rounded_tensile(x: Expr, others: list[Expr], rounding: float) -> Expr:
    """Where another stretch is compressive, the kink at x = 0 is convex and traps minimisers.

    There it is rounded, over a width proportional to that compression.
    """
    if not (rounding and others):
        return _tensile(x)
    pressed = [_tensile(-other) for other in others]
    delta = rounding * (pressed[0] if len(others) == 1 else ufl.sqrt(sum(c**2 for c in pressed)))
    return ufl.conditional(ufl.lt(abs(x), delta), (x + delta) ** 2 / (4 * delta), _tensile(x))


def stretch_split(x: list[Expr], s: Expr, rounding: float, pressed: list[Expr]) -> list[Expr]:
    """The crack takes the share s of each tensile stretch. `pressed` only rounds the kinks."""
    return [
        own - s * _rounded_tensile(own, [*x[:a], *x[a + 1 :], *pressed], rounding)
        for a, own in enumerate(x)
    ]


def volumetric_split(x: list[Expr], s: Expr, rounding: float, pressed: list[Expr]) -> list[Expr]:
    """The crack takes the share s of all distortion, and of expansion."""
    mean = sum(x) / len(x)
    opening = _rounded_tensile(mean, pressed, rounding)
    return [(1 - s) * (own - mean) + mean - s * opening for own in x]


def no_split(x: list[Expr], s: Expr, rounding: float, pressed: list[Expr]) -> list[Expr]:
    """The crack takes the share s of every stretch, so it opens under compression too."""
    return [(1 - s) * own for own in x]


def crack_strains(x: list[Expr], lateral: float, held: Expr = 0) -> list[Expr]:
    """The least openings that leave an isotropic solid without tension. `lateral` is λ / 2μ.

    An open axis keeps the strain t at which its stress is zero. Each set of closed axes gives one
    t, and the stress is concave in t, so the right one is the highest; the lowest if λ < 0.
    `held` is a strain across the plane, where no crack opens.
    """
    n = len(x)
    closed = (axes for count in range(n) for axes in itertools.combinations(x, count))
    levels = [-lateral * (sum(axes) + held) / (1 + lateral * (n - len(axes))) for axes in closed]
    t = functools.reduce(ufl.max_value if lateral >= 0 else ufl.min_value, levels)
    return [_tensile(own - t) for own in x]


SPLITS = {"stretch": stretch_split, "volumetric": volumetric_split, "none": no_split}


type Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Gauge:
    """The criterion of a crack in series, in the numbers that `kernels/c/gauges.h` takes."""

    kind: str
    rest: Rows
    """The material's tangent at rest."""
    facets: Rows = ()
    matrix: Rows = ()
    each: float = 0.0
    trace: float = 0.0
    across: bool = False
    """Whether the stress across the plane counts, whose strain is then an entry of z."""
    surface: Program | None = None
    """R of the three principal stresses."""


@dataclass(frozen=True)
class Splitting:
    """How a phase field degrades a law. Without a `split` it does not."""

    split: str | None
    rounding: float = 0.0
    opening: Program | None = None
    """1 − √g(s), where a crack model makes that differ from s."""
    across: str = "free"
    """In 2D, of the strain across the plane: "presses" rounds the kinks, as a third stretch would.
    "splits" also degrades it, where it is a thermal strain that plane strain confines."""
    overshoots: bool = False
    """Whether s can pass 1, as it does between the nodes of a quadratic element. That turns tension
    into compression, which must round the kinks too."""
    anisotropic: bool = False
    """Distortion then makes pressure, and so a kink in the change of volume. It rounds that too."""
    lateral: float = 0.0
    """λ / 2μ in the plane state, for `no_tension`."""
    gauge: Gauge | None = None
    """With one, the crack is in series with the material, which takes the place of the split."""

    def elastic(self, logarithms: list[Expr], s: Expr, across: Expr = 0) -> list[Expr]:
        """The elastic log stretches."""
        if self.split is None:
            return logarithms
        share = self.opening.rebuild([s])[0] if self.opening else s
        pressed = [] if self.across == "free" else [across]
        if self.split == "no_tension":
            openings = crack_strains(logarithms, self.lateral, sum(pressed))
            return [x - share * c for x, c in zip(logarithms, openings, strict=True)]
        if self.overshoots:
            pressed.append(-_tensile(share - 1) * sum(map(_tensile, logarithms)))
        if self.anisotropic and self.split == "volumetric":
            pressed += [own - sum(logarithms) / len(logarithms) for own in logarithms]
        rounding = self.rounding if len(logarithms) > 1 else 0.0
        return SPLITS[self.split](logarithms, share, rounding, pressed)

    def lost(self, s: Array) -> Array:
        """1 − g at these phase fields."""
        s = np.clip(s, 0, 1)
        share = evaluate(self.opening, s[..., None])[..., 0] if self.opening else s
        return np.asarray(share * (2 - share))

    def elastic_across(self, logarithm: Expr, s: Expr) -> Expr:
        """In 2D: the elastic log stretch across the plane."""
        splits = self.across == "splits" and self.split != "no_tension"
        return self.elastic([logarithm], s)[0] if splits else logarithm


UNSPLIT = Splitting(None)


def splitting_of(
    case: Case, opening: Program | None = None, anisotropic: bool = False
) -> Splitting:
    """The case's. Without `[fracture]` it is the default of that table, for `--damage`."""
    fracture = case.fracture or Fracture(scale="none")
    quadratic = bool(case.macro and case.macro.degree == 2)
    return Splitting(
        fracture.split, fracture.rounding, opening, overshoots=quadratic, anisotropic=anisotropic
    )
