"""A strength surface, and the stresses that span one. Stresses are in Mandel's form."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe2frac.materials.gauges import mandel_basis
from fe2frac.materials.series import POWER
from fe2frac.support.arrays import Array


@dataclass(frozen=True)
class Surface:
    """The gauge is 1 where the cell fails. Stresses are in Mandel's form, in the cell's frame."""

    facets: Array
    stresses: Array = field(default_factory=lambda: np.empty((0, 3)))
    """Those tested, each of which failed at its multiple `strengths`, or has infinity there."""
    strengths: Array = field(default_factory=lambda: np.empty(0))
    ceiling: float = 0.0
    """The micro damage that is safe under a macro crack."""
    secant: float = 1.0
    """The share of its stiffness that the cell has near its strength."""
    units: dict[str, str | None] = field(default_factory=dict, repr=False)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return 2 if self.facets.shape[1] == 3 else 3

    def gauge(self, stress: Array) -> Array:
        """Of stresses in the last axis."""
        return np.asarray(np.linalg.norm(np.maximum(stress @ self.facets.T, 0), POWER, axis=-1))

    def tensile(self, normals: Array) -> Array:
        """The strengths along unit vectors."""
        return 1 / np.maximum(self.gauge(tension(normals)), 1e-300)

    def misfit(self, pressed: bool = False) -> float:
        """The largest relative error at the tests with some tension, or at those without."""
        chosen = (pulls(self.stresses) != pressed) & np.isfinite(self.strengths)
        errors = self.gauge(self.stresses[chosen]) * self.strengths[chosen] - 1
        return float(np.abs(errors).max(initial=0))


def tension(normals: Array) -> Array:
    """Unit uniaxial stresses along unit vectors."""
    return np.einsum("mij,...i,...j->...m", mandel_basis(normals.shape[-1]), normals, normals)


def in_plane(degrees: Any, dim: int) -> Array:
    """Unit vectors at so many degrees from x."""
    angle = np.radians(degrees)
    return np.stack([np.cos(angle), np.sin(angle), 0 * angle][:dim], axis=-1)


def directions(dim: int) -> Array:
    """Many unit vectors, with the axes and the diagonals among them."""
    if dim == 2:
        return in_plane(np.arange(0, 180, 7.5), 2)
    n = np.array([n for n in itertools.product(range(-2, 3), repeat=3) if n > (0, 0, 0)])
    return np.unique((n / np.linalg.norm(n, axis=1, keepdims=True)).round(12), axis=0)


def principal(stresses: Array) -> Array:
    """In ascending order."""
    basis = mandel_basis(2 if stresses.shape[-1] == 3 else 3)
    return np.linalg.eigvalsh(np.tensordot(stresses, basis, 1))


def pulls(stresses: Array) -> Array:
    """Whether the tension is more than a tenth of the compression."""
    values = principal(stresses)
    return np.asarray(values[..., -1] > 0.1 * np.abs(values[..., 0]))
