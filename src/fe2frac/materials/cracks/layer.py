"""The strength of a weak layer across a bar, whose phase field spreads into its neighbours.

The bar is meshed with linear elements, as the real layer is. Under a stress σ, its phase
field makes ∫ gc γ dx − Σ σ² h / 2Eḡ a local minimum, where ḡ is an element's mean degradation. The
stress is raised until no such minimum is left.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from fe2frac.materials.cracks import MODELS
from fe2frac.materials.cracks.energy import slope_factor
from fe2frac.materials.cracks.parameters import Crack
from fe2frac.materials.numeric import evaluate
from fe2frac.support.arrays import Array

_S = np.linspace(0, 1, 201) ** 2
"""The values of the phase field that are tabulated, closest where a cohesive crack starts."""

_GAUSS = (np.polynomial.legendre.leggauss(2)[0][:, None] + 1) / 2
_LEVELS, _STRIDE = 40, 0.05
"""The stresses that are tried, and how far s may grow at once, so that it leaps no barrier."""


@dataclass(frozen=True)
class Bar:
    """One material in uniaxial stress at small strain."""

    length: float
    slope: float
    """The factor of s′² in gc γ."""
    curves: Any
    """A spline of s, of gc γ without its gradient and of Eg."""
    strength: float
    """The highest stress of a uniform state."""

    @classmethod
    def of(cls, model: str, crack: Crack, modulus: float) -> Bar:
        """From a crack of this model."""
        opened = evaluate(crack.opening, _S[:, None])[:, 0] if crack.opening else _S
        spent = crack.gc * MODELS[model].density(_S, 0.0, crack.length)
        stiffness = modulus * (1 - opened) ** 2
        strength = np.sqrt(np.max(2 * np.diff(spent[:-1]) / np.diff(1 / stiffness[:-1])))
        curves = scipy.interpolate.CubicSpline(_S, np.column_stack([spent, stiffness]))
        slope = crack.gc * slope_factor(crack.length, model)
        return cls(crack.length, slope, curves, float(strength))

    def energy(self, s: Array, h: Array, stress: float) -> tuple[float, Array]:
        """Of elements of the lengths h, and its derivative in the values s at their nodes."""
        rise = np.diff(s)
        values, rates = (self.curves(s[:-1] + _GAUSS * rise, order) for order in (0, 1))
        spent, stiffness = values.mean(axis=0).T
        energy = self.slope * rise**2 / h + h * (spent - stress**2 / (2 * stiffness))
        drive = h / 2 * (rates[..., 0] + rates[..., 1] * stress**2 / (2 * stiffness**2))
        pull = 2 * self.slope * rise / h
        left, right = ((share * drive).sum(axis=0) for share in (1 - _GAUSS, _GAUSS))
        return float(energy.sum()), np.r_[left - pull, 0] + np.r_[0, right + pull]


def layer_strength(layer: Bar, thickness: float, around: Bar, spacing: float) -> float:
    """The peak stress of the bar, on nodes about `spacing` apart. It lies between the strengths."""
    count = int(np.clip(round(thickness / spacing), 1, 20))
    inner = np.full(count, thickness / count)
    first = max(spacing, inner[0])
    outer = first * 1.3 ** np.arange(np.log1p(2 * around.length / first) / np.log(1.3) + 1)
    unit = layer.strength**2 / layer.curves(0)[1] * thickness

    def energy(s: Array, stress: float) -> tuple[float, Array]:
        """s runs from the middle of the layer outwards. The other half mirrors it."""
        nodes = np.abs(2 * np.arange(count + 1) - count) // 2
        own, slopes = layer.energy(s[nodes], inner, stress)
        beside, more = around.energy(s[nodes[-1] :], outer, stress)
        slopes = np.bincount(nodes, slopes, len(s)) + 2 * np.r_[np.zeros(nodes[-1]), more]
        return (own + 2 * beside) / unit, slopes / unit

    s = np.zeros(count // 2 + 1 + len(outer))
    levels = np.geomspace(layer.strength, min(around.strength, 10 * layer.strength), _LEVELS)
    for below, stress in itertools.pairwise(levels):
        growth = _STRIDE
        while growth > 0.99 * _STRIDE:
            if s.max() + 2 * _STRIDE > 1:  # it is all but broken
                return float(below)
            bounds = scipy.optimize.Bounds(s, s + _STRIDE)
            found = scipy.optimize.minimize(
                energy, s, (stress,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-10
            )
            s, growth = found.x, np.max(found.x - s)
    return float(levels[-1])


def layer_toughness(
    model: str, own: Crack, thickness: float, around: Crack, spacing: float
) -> float:
    """The least energy of a crack that breaks the middle element of a layer in another material."""
    count, side = max(round(thickness / spacing), 1), min(int(4 * around.length / spacing) + 1, 40)
    inside = np.pad(np.ones(count, bool), side)
    gc, length = (
        np.where(inside, *(getattr(c, k) for c in (own, around))) for k in ("gc", "length")
    )
    broken = np.zeros(len(inside) + 1)
    broken[side + count // 2 :][:2] = 1

    def energy(s: Array) -> float:
        density = MODELS[model].density((s[1:] + s[:-1]) / 2, (np.diff(s) / spacing) ** 2, length)
        return float(spacing * gc @ density / own.gc)

    return own.gc * float(
        scipy.optimize.minimize(energy, broken, bounds=[(s, 1) for s in broken]).fun
    )
