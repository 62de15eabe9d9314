"""The layout of the Cholesky factor that all RVEs of a cell share."""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe2frac.kernels import Struct
from fe2frac.support import stack
from fe2frac.support.arrays import Array, offsets

MAX_WIDTH = 36
"""Columns of a supernode in lanes, of which a few rows must fit the cache."""

LEAF = 16
"""A subtree of at most so many nodes becomes one front."""

PADDING, FRONT_PADDING = 6, 150
"""Blocks of zeros that a supernode accepts in order to grow by a node: in lanes, and alone."""


def dissection_order(graph: sparse.csr_array) -> Array:
    """A fill-reducing order of a symmetric graph's nodes."""
    if graph.shape[0] < 8 or graph.nnz == graph.shape[0] ** 2:
        return np.arange(graph.shape[0])
    stack.start_petsc()
    from petsc4py import PETSc

    indptr, indices = (a.astype(PETSc.IntType) for a in (graph.indptr, graph.indices))
    matrix = PETSc.Mat().createAIJ(
        graph.shape, csr=(indptr, indices, np.ones(graph.nnz)), comm=MPI.COMM_SELF
    )
    rows, columns = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    order = np.array(rows.indices, int)
    for item in (matrix, rows, columns):
        item.destroy()
    return order


def _supernodes(
    graph: sparse.csr_array, joins: Callable[[int, int, int], bool]
) -> list[tuple[int, list[int]]]:
    """Each supernode's width, and its nodes followed by those below it in the factor.

    Node j enters the supernode before it if `joins(j, nodes so far, zeros that this adds)`.
    """
    upper = sparse.triu(graph, 1, format="csr")
    inherited: dict[int, set[int]] = {}
    found: list[tuple[int, list[int]]] = []
    first, previous = 0, set[int]()
    for j in range(graph.shape[0]):
        rows = inherited.pop(j, set())
        rows.update(upper.indices[upper.indptr[j] : upper.indptr[j + 1]].tolist())
        rows.discard(j)
        if j and not joins(j, j - first, len(rows) + 1 - len(previous) if j in previous else 2**30):
            found.append((j - first, [*range(first, j), *sorted(previous)]))
            first = j
        if rows:
            inherited.setdefault(min(rows), set()).update(rows)
        previous = rows
    return [*found, (graph.shape[0] - first, list(range(first, graph.shape[0])))]


def _postorder(graph: sparse.csr_array) -> tuple[Array, Array]:
    """An order with the same fill in which subtrees are runs, and each node's subtree's size."""
    count, lower = graph.shape[0], sparse.tril(graph, -1, format="csr")
    parent, top, size = [count] * count, list(range(count)), [1] * (count + 1)
    for j in range(count):
        for i in lower.indices[lower.indptr[j] : lower.indptr[j + 1]].tolist():
            while i != j:
                above, top[i] = top[i], j
                if above == i:
                    parent[i], above = j, j
                    size[j] += size[i]
                i = above
    place, end = np.empty(count, int), [0] * count + [count]
    for j in reversed(range(count)):
        end[j] = place[j] = end[parent[j]] - 1
        end[parent[j]] -= size[j]
    order = np.argsort(place)
    return order, np.array(size)[order]


class _Layout:
    """Supernodes, in terms of the nodes' places in `order`."""

    def __init__(self, order: Array, supernodes: list[tuple[int, list[int]]]) -> None:
        self.order = order
        self.widths = np.array([width for width, _ in supernodes])
        self.heights = np.array([len(nodes) for _, nodes in supernodes])
        self.nodes = np.concatenate([nodes for _, nodes in supernodes])
        self.first, self.row_start = offsets(self.widths), offsets(self.heights)
        self.owner = np.repeat(np.arange(len(supernodes)), self.widths)

    def struct(self, size: int, **fields: Array) -> Struct:
        """The `Symbolic`, with `size` unknowns per node."""
        row, order = ((a[:, None] * size + np.arange(size)) for a in (self.nodes, self.order))
        starts = {"first": self.first * size, "row_start": self.row_start * size}
        return Struct("Symbolic", count=len(self.widths), row=row, order=order, **starts, **fields)


def _graph(rows: Array, columns: Array) -> sparse.csr_array:
    lower = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(rows.max() + 1,) * 2)
    return sparse.csr_array(lower + lower.T)


def panels(rows: Array, columns: Array, block: int) -> Struct:
    """For `cholesky.h`, of a matrix whose lower triangle has blocks at these nodes."""
    graph = _graph(rows, columns)
    order, count = dissection_order(graph), graph.shape[0]

    def joins(j: int, taken: int, zeros: int) -> bool:
        return taken < MAX_WIDTH // block and zeros * taken <= PADDING

    layout = _Layout(order, _supernodes(graph[order][:, order], joins))
    offset = offsets(layout.heights * layout.widths * block**2)
    i, j = np.argsort(order)[[rows, columns]]
    high, low = np.maximum(i, j), np.minimum(i, j)
    k = layout.owner[low]
    keys = np.repeat(np.arange(len(layout.widths)), layout.heights) * count + layout.nodes
    stride = layout.widths[k] * block
    row = np.searchsorted(keys, k * count + high) - layout.row_start[k]
    place = offset[k] + (row * stride + low - layout.first[k]) * block
    target = np.column_stack([place, np.where(i >= j, stride, 1), np.where(i >= j, 1, stride)])
    return layout.struct(block, offset=offset, owner=np.repeat(layout.owner, block), target=target)


def fronts(rows: Array, columns: Array, block: int) -> Struct:
    """For `frontal.h`, of such a matrix."""
    graph = _graph(rows, columns)
    order = dissection_order(graph)
    again, sizes = _postorder(graph[order][:, order])
    order, inside = order[again], np.zeros(len(order), bool)
    for j in np.flatnonzero(sizes <= LEAF):
        inside[j - sizes[j] + 2 : j + 1] = True

    def joins(j: int, taken: int, zeros: int) -> bool:
        return bool(inside[j]) or zeros * taken <= FRONT_PADDING

    layout = _Layout(order, _supernodes(graph[order][:, order], joins))
    count = len(layout.widths)
    child, sibling = np.full((2, count), -1)
    for k in range(count - 1):  # the root also adopts the pieces that are not connected to it
        has_rows = layout.heights[k] > layout.widths[k]
        parent = (
            layout.owner[layout.nodes[layout.row_start[k] + layout.widths[k]]] if has_rows else -1
        )
        sibling[k], child[parent] = child[parent], k
    owner = layout.owner[np.argsort(order)[[rows, columns]].min(axis=0)]
    starts = offsets(np.bincount(owner, minlength=count))
    blocks = np.argsort(owner, kind="stable")
    return layout.struct(block, child=child, sibling=sibling, block_start=starts, block=blocks)
