"""The second derivatives of a voxel cell's energy."""

from __future__ import annotations

import functools
from typing import Any, Protocol

import numpy as np

from fe2frac.kernels import doubles, pointer
from fe2frac.micro.solvers.voxels.fields import Fields
from fe2frac.support.arrays import Array

CACHE_LINE = 64

OVERREAD = CACHE_LINE // np.dtype(float).itemsize
"""Numbers that the kernel may read beyond the last element matrix: the widest pack, which fills
a line of the cache."""


class Matrix(Protocol):
    """The Hessian in the unknowns, and their coupling to z."""

    def multiply(self, x: Array, y: Array) -> None:
        """Add the Hessian times x to y."""

    def load(self, change: Array) -> Array:
        """The change of the residual for this change of z."""

    def work(self, x: Array) -> Array:
        """The change of the flux for this change of the unknowns: the transpose of `load`."""


def _aligned(count: int, dtype: type) -> Array:
    raw = np.zeros(count * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][: len(raw) - CACHE_LINE].view(dtype)


def _by_phase(fields: Fields, vectors: Array) -> Any:
    return doubles(vectors, len(fields.cell.laws), 2**fields.cell.dim * fields.cell.block)


def strains(fields: Fields) -> Array:
    """(point, entry of z, value of an element), with the values in the kernels' order."""
    dim, table = fields.cell.dim, fields.table
    B = np.zeros((len(table), fields.cell.inputs, table.shape[1], fields.cell.block))
    for i, j in np.ndindex(dim, dim):
        B[:, i * dim + j, :, i] = table[..., j]
    B[:, -1, :, dim:] = table[..., -1:]
    by_ends = np.concatenate([B[:, :, ::2], B[:, :, 1::2]], axis=2)
    return by_ends.reshape(*B.shape[:2], -1)


def crack_elements(fields: Fields, weights: Array) -> Array:
    """Per phase: the element matrix of the crack area's quadratic part, times a weight."""
    table = np.concatenate([fields.table[:, ::2], fields.table[:, 1::2]], axis=1)
    factors = 2 * weights[:, None] * fields.crack[:, [1] * fields.cell.dim + [2]]
    scalar = np.einsum("qaj,kj,qbj->kab", table, factors, table) / len(table)
    last = np.diag(np.arange(fields.cell.block) == fields.cell.dim)
    return np.asarray(np.kron(scalar, last) / fields.cell.stiffness)


class ByPhase:
    """Without a fluctuation, all voxels of a phase have one matrix, and nothing else is stored."""

    def __init__(self, fields: Fields, tangents: Array, more: Array | float = 0.0) -> None:
        """From each phase's tangent, and `more` element matrices."""
        self._fields, B = fields, strains(fields)
        stresses = tangents[:, None] @ B / (len(B) * fields.cell.stiffness)
        self._coupling = stresses.sum(axis=1)
        matrices = (B.mT @ stresses).sum(axis=1) + more
        padded = _aligned(matrices.size + OVERREAD, np.float64)
        padded[: matrices.size] = matrices.ravel()
        self._matrices = doubles(padded, len(fields.cell.laws) * B.shape[2] ** 2 + OVERREAD)

    def multiply(self, x: Array, y: Array) -> None:
        """See `Matrix`."""
        self._fields.call("multiply_phases", self._matrices, x, y)

    def load(self, change: Array) -> Array:
        """See `Matrix`."""
        return spread(self._fields, change @ self._coupling)

    def work(self, x: Array) -> Array:
        """See `Matrix`."""
        sums = np.zeros(self._coupling.shape[::2])
        self._fields.call("collect", x, _by_phase(self._fields, sums))
        return np.asarray(np.einsum("kme,ke->m", self._coupling, sums))


def spread(fields: Fields, vectors: Array) -> Array:
    """The field that is assembled from one element vector for each phase."""
    field = np.zeros(fields.shape)
    if vectors.any():
        fields.call("spread", _by_phase(fields, vectors), field)
    return field


class Stencil:
    """Each node's blocks with its later neighbours, in single precision. See `voxels.h`."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields

    @functools.cached_property
    def blocks(self) -> Any:
        """A pointer to them. They are allocated at the first assembly."""
        count = self._fields.call("stencil_bytes") // 4
        return pointer(_aligned(count, np.float32), np.float32, count)

    @functools.cached_property
    def coupling(self) -> Array:
        """One field for each entry of z."""
        return np.zeros((self._fields.cell.inputs, *self._fields.shape), np.float32)

    def multiply(self, x: Array, y: Array) -> None:
        """See `Matrix`."""
        self._fields.call("multiply", self.blocks, x, y)

    def diagonal(self) -> Array:
        """Of the Hessian, as a field."""
        field = np.zeros(self._fields.shape)
        self._fields.call("diagonal", self.blocks, field)
        return field

    def load(self, change: Array) -> Array:
        """See `Matrix`."""
        return np.tensordot(change.astype(np.float32), self.coupling, 1).astype(float)

    def work(self, x: Array) -> Array:
        """See `Matrix`."""
        return np.array([self._fields.dot(field, x) for field in self.coupling])
