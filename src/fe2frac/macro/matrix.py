"""The part's matrix, of which each rank keeps half of what its own elements give."""

from __future__ import annotations

import copy
import functools
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe2frac import kernels
from fe2frac.macro.halo import Halo
from fe2frac.support.arrays import Array, offsets
from fe2frac.support.collective import first_then_all, joined


def incidence(nodes: Array, count: int) -> sparse.csr_array:
    """Which of `count` columns each row of `nodes` names. It skips negative ones."""
    kept = nodes >= 0
    columns, starts = nodes[kept].astype(np.int32), offsets(kept.sum(axis=1)).astype(np.int32)
    return sparse.csr_array((np.ones(len(columns), bool), columns, starts), (len(nodes), count))


class Matrix:
    """Symmetric, with `block` unknowns at each node; see `kernels/c/blocks.h`.

    Vectors are over the rank's own unknowns. All methods are collective.
    """

    def __init__(self, halo: Halo, block: int, neighbours: sparse.csr_array) -> None:
        """`neighbours` is a symmetric pattern on the rank's nodes."""
        self.halo, self.comm = halo, halo.comm
        graph = sparse.csr_array(neighbours + sparse.eye_array(halo.size, dtype=bool, format="csr"))
        graph.sort_indices()
        rows = np.arange(halo.size, dtype=np.int32).repeat(np.diff(graph.indptr))
        order = np.arange(halo.size, dtype=np.int32) + np.int32(halo.size) * halo.shared
        kept = order[rows] <= order[graph.indices]
        rows, self.column = rows[kept], graph.indices[kept].astype(np.int32)
        self.start = offsets(np.bincount(rows, minlength=halo.size)).astype(np.int32)
        diagonal, first = np.flatnonzero(rows == self.column), self.start[:-1]
        self.column[diagonal], self.column[first] = self.column[first], self.column[diagonal]
        self._allocate(block)

    def _allocate(self, block: int) -> None:
        self.block, self.size = block, self.halo.owned * block
        self.values = np.zeros((len(self.column), block, block))
        self.struct = kernels.Struct(
            "Blocks",
            rows=self.halo.size,
            owned=self.halo.owned,
            start=self.start,
            column=self.column,
            shared=self.halo.shared,
            values=kernels.doubles(self.values, len(self.column), block, block),
        )
        self._library = library(self.comm, ["blocks.c"], 2, NB=block)

    def scalar(self) -> Matrix:
        """A matrix of zeros on the same neighbours, with one unknown at each node."""
        other = copy.copy(self)
        other._allocate(1)
        return other

    def gathered(self) -> Matrix:
        """The whole, for this rank alone. Its nodes are those of all ranks, in their order."""
        halo, rows = self.halo, np.arange(self.halo.size).repeat(np.diff(self.start))
        pairs = halo.numbers[np.column_stack([rows, self.column])]
        upper = np.where(pairs[:, :1, None] > pairs[:, 1:, None], self.values.mT, self.values)
        (i, j), upper = joined(self.comm, pairs).T, joined(self.comm, upper)
        half = sparse.csr_array((np.ones(len(i), bool), (i, j)), (halo.count,) * 2)
        whole = Matrix(Halo(MPI.COMM_SELF, halo.count, np.empty(0, int)), self.block, half + half.T)
        shares = incidence(whole.places(i, j)[:, None], len(whole.values)).T
        whole.values[:] = (shares @ upper.reshape(len(i), -1)).reshape(whole.values.shape)
        return whole

    @functools.cached_property
    def _lookup(self) -> sparse.csr_array:
        size, places = self.halo.size, np.arange(1, len(self.column) + 1, dtype=np.int32)
        half = sparse.csr_array((places, self.column, self.start), (size, size), copy=True)
        half.sort_indices()
        return half

    def places(self, i: Array, j: Array) -> Array:
        """In `values`: of the blocks between these nodes, or of their transposes."""
        return np.maximum(self._lookup[i, j], self._lookup[j, i]) - 1 if len(i) else i

    def graph(self, kept: Any = True) -> sparse.csr_array:
        """The symmetric pattern of this rank's blocks, or of those in a mask."""
        data, size = np.ones(len(self.column), bool) & kept, self.halo.size
        half = sparse.csr_array((data, self.column, self.start), (size, size), copy=True)
        half.sort_indices()
        return sparse.csr_array(half + half.T)

    def multiply(self, x: Array, magnitudes: bool = False) -> Array:
        """Times x; or the entries' `magnitudes`, as each rank has them, times x."""
        size = self.halo.size * self.block
        x, y = self.halo.spread(np.ascontiguousarray(x), self.block), np.empty(size)
        arrays = kernels.doubles(x, size), kernels.doubles(y, size)
        self._library.blocks_multiply(self.struct.pointer, *arrays, magnitudes)
        return self.halo.collect(y, self.block)

    def widened(self, nodes: Array) -> Array:
        """A mask of own nodes, with their neighbours."""
        size, pointer = self.halo.size, kernels.pointer
        given, found = self.halo.spread(nodes.astype(np.int8)), np.zeros(size, np.int32)
        arrays = pointer(given, np.int8, size), pointer(found, np.int32, size)
        self._library.blocks_widen(self.struct.pointer, *arrays)
        return self.halo.collect(found) > 0

    def diagonal_blocks(self) -> Array:
        """(own node, block, block)."""
        blocks = self.halo.collect(self.values.take(self.start[:-1], axis=0), self.block**2)
        return blocks.reshape(-1, self.block, self.block)

    def _diagonal(self) -> tuple[Array, Array, Array]:
        return self.start[:-1, None], np.arange(self.block), np.arange(self.block)

    def diagonal(self) -> Array:
        """Of the whole."""
        return self.halo.collect(self.values[self._diagonal()], self.block)

    def set_diagonal(self, values: Array) -> None:
        """The owners then hold all of it."""
        ghosts = np.zeros((self.halo.size - self.halo.owned) * self.block)
        self.values[self._diagonal()] = np.append(values, ghosts).reshape(-1, self.block)

    def lengths(self) -> Array:
        """The entries in the row of each of the rank's unknowns, ghosts included."""
        blocks = np.diff(self.start) + np.bincount(self.column, minlength=self.halo.size) - 1
        return np.asarray(self.block * blocks.repeat(self.block))

    def expanded(self, free: Array) -> tuple[Array, Array, Array, Array]:
        """This rank's share by rows, with zeros where an unknown is not `free`.

        Gives the rows' starts, the columns, the values and the rows, numbered over all ranks.
        """
        halo, block, pointer = self.halo, self.block, kernels.pointer
        starts, size = offsets(self.lengths()).astype(np.int32), halo.size * block
        columns, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        self._library.blocks_expand(
            self.struct.pointer,
            pointer(halo.spread(free.astype(np.int8), block), np.int8, size),
            pointer(halo.numbers, np.int32, halo.size),
            pointer(starts[:-1].copy(), np.int32, size),
            pointer(columns, np.int32, starts[-1]),
            kernels.doubles(values, starts[-1]),
        )
        rows = halo.numbers[:, None] * block + np.arange(block, dtype=np.int32)
        return starts, columns, values, rows.ravel()


def library(comm: Any, sources: list[str], dim: int, **defines: int) -> Any:
    """Kernels on blocks. Collective."""
    return first_then_all(comm, lambda: kernels.load(sources, dim**2 + 1, defines))
