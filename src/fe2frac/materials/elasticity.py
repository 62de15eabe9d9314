"""Engineering constants, from a material's tangent at rest."""

from __future__ import annotations

import itertools

import numpy as np

from fe2frac.materials.interface import dimension
from fe2frac.support.arrays import Array


def voigt_pairs(dim: int) -> list[tuple[int, int]]:
    """11, 22, (33, 23, 13,) 12."""
    shears = reversed(list(itertools.combinations(range(dim), 2)))
    return [*((i, i) for i in range(dim)), *shears]


def voigt_entries(dim: int) -> list[int]:
    """The places of those in z."""
    return [i * dim + j for i, j in voigt_pairs(dim)]


def stiffness(tangent: Array) -> Array:
    """In Voigt's order."""
    entries = voigt_entries(dimension(len(tangent)))
    return np.asarray(tangent[np.ix_(entries, entries)])


def compliance(matrix: Array) -> Array:
    """The inverse, which is huge in a direction in which a cell carries nothing."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors / np.maximum(values, 1e-16 * values[-1]) @ vectors.T)


def condensed(tangent: Array, entry: int) -> Array:
    """Without one entry of z, whose flux is held at zero."""
    rest = np.delete(
        tangent - np.outer(tangent[entry], tangent[entry]) / tangent[entry, entry], entry, 0
    )
    return np.delete(rest, entry, 1)


def _tensions(dim: int, directions: Array | None = None) -> Array:
    """Unit tensions in Voigt's order, along some directions; by default along many."""
    if directions is None:
        directions = np.array([n for n in itertools.product(range(-8, 9), repeat=dim) if any(n)])
    n = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return np.column_stack([n[:, i] * n[:, j] for i, j in voigt_pairs(dim)])


def youngs_modulus(tangent: Array, directions: Array | None = None) -> float:
    """The lowest of uniaxial stress along some directions; by default along any."""
    stress = _tensions(dimension(len(tangent)), directions)
    return float(1 / np.einsum("pi,ij,pj->p", stress, compliance(stiffness(tangent)), stress).max())


def confined_modulus(tangent: Array) -> float:
    """The lowest of uniaxial strain along any direction: λ + 2μ in an isotropic solid."""
    dim = dimension(len(tangent))
    strain = _tensions(dim) * [1 + (i != j) for i, j in voigt_pairs(dim)]
    return float(np.einsum("pi,ij,pj->p", strain, stiffness(tangent), strain).min())


def crack_modulus(tangent: Array, split: str | None) -> float:
    """What ties a crack's strength to its energy, in the softest direction."""
    return confined_modulus(tangent) if split == "no_tension" else youngs_modulus(tangent)


def lateral_share(tangent: Array) -> float:
    """λ / 2μ of the nearest isotropic solid."""
    dim = dimension(len(tangent))
    C = stiffness(tangent)
    swelling, trace = C[:dim, :dim].sum(), np.trace(C) + np.trace(C[dim:, dim:])
    two_mu = (trace - swelling / dim) / (len(C) - 1)
    return float((swelling / dim / two_mu - 1) / dim)


def free_expansion(tangent: Array) -> Array:
    """The strain tensor that leaves no stress, per unit of z's temperature."""
    dim = dimension(len(tangent))
    values = -compliance(stiffness(tangent)) @ tangent[voigt_entries(dim), -2]
    tensor = np.zeros((dim, dim))
    tensor[tuple(np.transpose(voigt_pairs(dim)))] = values
    return (tensor + tensor.T) / 2
