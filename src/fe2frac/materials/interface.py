"""The one call that the macro solver knows: z = (F, s) in; energy, flux and tangent out."""

from __future__ import annotations

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.kernels.layout import Status as Status
from fe2frac.kernels.layout import response_type as response_type
from fe2frac.support.arrays import Array, Tables

MAX_SLACK = 1e-4
"""Of `Request.slack`. The error of leaving an RVE alone is about its square."""


class Source(enum.IntEnum):
    """What answered for a point."""

    LAW = 0
    FULL = 1
    REDUCED = 2
    VOIGT = 3


def undeformed(dim: int, extras: int = 0) -> Array:
    """z at F = I and s = 0. `extras` are uniform strains between the two; see `Solid`."""
    return np.append(np.eye(dim).ravel(), np.zeros(extras + 1))


def at_rest(size: int) -> Array:
    """The same, by its size."""
    dim = dimension(size)
    return undeformed(dim, size - dim**2 - 1)


def dimension(size: int) -> int:
    """Of a z with so many entries."""
    return math.isqrt(size - 1)


def strain(z: Array) -> Array:
    """F − I, row by row, and the further strains."""
    return np.asarray((z - at_rest(z.shape[-1]))[..., :-1])


def unit_strains(size: int) -> Array:
    """Changes of z that span all its symmetric strains, each with magnitudes that add up to 1."""
    dim, units = dimension(size), np.eye(size)
    pairs = zip(*np.triu_indices(dim), strict=True)
    symmetric = [(units[i * dim + j] + units[j * dim + i]) / 2 for i, j in pairs]
    return np.array([*symmetric, *units[dim**2 : -1]])


def strain_size(z: Array) -> Array:
    """‖F − I‖, by which the paper picks the most strained RVE."""
    return np.asarray(np.linalg.norm(strain(z), axis=-1))


def deformation(z: Array) -> Array:
    """The matrices in the first entries of z, or of a flux."""
    dim = dimension(z.shape[-1])
    return z[..., : dim**2].reshape(*z.shape[:-1], dim, dim)


def widest_stretch(F: Array) -> tuple[Array, Array]:
    """The largest tensile strain of each F, or 0; and its direction in the undeformed body."""
    values, vectors = np.linalg.eigh(F.mT @ F)
    strain = np.sqrt(values[..., -1]) - 1
    return np.where(strain > 1e-12, strain, 0), vectors[..., -1]


@dataclass(frozen=True)
class Request:
    """How the unknowns inside a material are to be solved."""

    freeze_fluctuation: bool = False
    freeze_damage: bool = False
    alternate: bool = False
    """Alternate between fluctuation and damage."""
    one_step: float = 0.0
    """Below this relative error, take one Newton step and answer `PENDING`."""
    retry: bool = False
    """The previous call was a trial that the line search rejected."""
    continues: bool = False
    """This call and those for some points before it are one trial with the last call for all."""
    slack: float = 0.0
    """An RVE that has moved less than this, relative to its strain, may answer from its tangent."""
    coast: float = 0.0
    """The same for a cheap model that has moved along its strain, and only by `slack` across it."""


class Material(ABC):
    """The material of a set of points. Trials become history only through `commit`."""

    dim: int

    @abstractmethod
    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """The responses to z, which has one row per point, or per point of those numbered `at`."""

    def laws(self, count: int) -> tuple[list[Any], Array] | None:
        """If some of its `count` points have one `Law` each, and no history: those, and each
        point's. The other points have None as their law."""
        return None

    def evaluate_others(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """As `evaluate`, where z has only the points that have None among the `laws`."""
        return self.evaluate(z, request, at)

    def review(self) -> bool:
        """Examine the last trial, which has converged. True means it must be solved again."""
        return False

    def commit(self) -> bool:
        """Accept the last trial. True means that this changed the response to it."""
        return False

    def revert(self) -> None:  # noqa: B027
        """Forget all trials since the last commit."""

    def freeze(self, points: Array) -> None:  # noqa: B027
        """From this trial on, keep the micro damage of a mask of points as it was committed."""

    def switch(self, points: Array) -> None:  # noqa: B027
        """Between steps: switch a mask of points to Voigt, if the material has that switch."""

    def export(self) -> Tables:
        """The committed state of the points held here."""
        return {}

    def learned(self) -> dict[str, Array]:
        """The state that belongs to no point, and is the same on all ranks."""
        return {}

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:  # noqa: B027
        """Hold exactly the points of these tables, in their exported state."""

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """The committed RVE fields of those among `ids` that are held here."""
        return {}


class Wrapper(Material):
    """A material around another. All that it does not change goes to that one."""

    def __init__(self, inner: Material) -> None:
        self.inner, self.dim = inner, inner.dim

    def review(self) -> bool:
        """The inner material's."""
        return self.inner.review()

    def commit(self) -> bool:
        """The inner material's."""
        return self.inner.commit()

    def revert(self) -> None:
        """The inner material's."""
        self.inner.revert()

    def freeze(self, points: Array) -> None:
        """The inner material's."""
        self.inner.freeze(points)

    def switch(self, points: Array) -> None:
        """The inner material's."""
        self.inner.switch(points)

    def export(self) -> Tables:
        """The inner material's."""
        return self.inner.export()

    def learned(self) -> dict[str, Array]:
        """The inner material's."""
        return self.inner.learned()

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """The inner material's."""
        self.inner.restore(tables, learned)

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """The inner material's."""
        return self.inner.unknowns(ids)


def layers(material: Material) -> Iterator[Material]:
    """A material, and all that it wraps."""
    yield material
    if isinstance(material, Wrapper):
        yield from layers(material.inner)
