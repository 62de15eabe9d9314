"""The layout of the Cholesky factor that all RVEs of a cell share."""

from __future__ import annotations

import ctypes
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import cython_blas

from fe2frac.arrays import Array, offsets
from fe2frac.kernels import Struct, ffi

MAX_WIDTH = {False: 36, True: 96}
"""Columns of a supernode, by whether BLAS factors it. In lanes, a few rows must fit the cache."""

PADDING = 6
"""Blocks of zeros that a supernode accepts in order to grow by a node."""


def dissection_order(graph: sparse.csr_array) -> Array:
    """A fill-reducing order of a symmetric graph's nodes."""
    if graph.shape[0] < 8 or graph.nnz == graph.shape[0] ** 2:
        return np.arange(graph.shape[0])
    indptr, indices = (a.astype(PETSc.IntType) for a in (graph.indptr, graph.indices))
    matrix = PETSc.Mat().createAIJ(
        graph.shape, csr=(indptr, indices, np.ones(graph.nnz)), comm=MPI.COMM_SELF
    )
    rows, columns = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    order = np.array(rows.indices, int)
    for item in (matrix, rows, columns):
        item.destroy()
    return order


def _supernodes(graph: sparse.csr_array, width: int) -> tuple[list[int], list[list[int]]]:
    """The first node of each supernode, and the nodes below it in the factor."""
    upper = sparse.triu(graph, 1, format="csr")
    inherited: dict[int, set[int]] = {}
    first: list[int] = []
    below: list[list[int]] = []
    previous: set[int] = set()
    for j in range(graph.shape[0]):
        rows = inherited.pop(j, set())
        rows.update(upper.indices[upper.indptr[j] : upper.indptr[j + 1]].tolist())
        rows.discard(j)
        taken, zeros = j - first[-1] if first else 0, len(rows) + 1 - len(previous)
        if not (j in previous and taken < width and zeros * taken <= PADDING):
            below += [sorted(previous)] if first else []
            first.append(j)
        if rows:
            inherited.setdefault(min(rows), set()).update(rows)
        previous = rows
    return first, [*below, []]


def _blas(name: str) -> Any:
    """The address of a routine of SciPy's BLAS."""
    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return ffi.cast("void *", address(("PyCapsule_GetPointer", api))(capsule, label(capsule)))


def analyse(rows: Array, columns: Array, block: int, single: bool = False) -> Struct:
    """The `Symbolic` of a matrix whose lower triangle has blocks at these nodes."""
    count = int(rows.max()) + 1
    lower = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
    graph = sparse.csr_array(lower + lower.T)
    order = dissection_order(graph)
    starts, below = _supernodes(graph[order][:, order], MAX_WIDTH[single] // block)
    first = np.array([*starts, count])
    widths = np.diff(first)
    heights = widths + [len(nodes) for nodes in below]
    nodes = np.concatenate(
        [[*range(a, b), *rest] for a, b, rest in zip(first, first[1:], below, strict=False)]
    )
    owner = np.repeat(np.arange(len(widths)), widths)
    row_start, offset = offsets(heights), offsets(heights * widths * block**2)

    i, j = np.argsort(order)[[rows, columns]]
    high, low = np.maximum(i, j), np.minimum(i, j)
    k = owner[low]
    keys = np.repeat(np.arange(len(widths)), heights) * count + nodes
    stride = widths[k] * block
    place = (np.searchsorted(keys, k * count + high) - row_start[k]) * stride + low - first[k]
    target = [offset[k] + place * block, np.where(i >= j, stride, 1), np.where(i >= j, 1, stride)]

    def unknowns(nodes: Array) -> Array:
        return (nodes[:, None] * block + np.arange(block)).ravel()

    return Struct(
        "Symbolic",
        count=len(widths),
        first=first * block,
        row_start=row_start * block,
        offset=offset,
        row=unknowns(nodes),
        owner=np.repeat(owner, block),
        order=unknowns(order),
        target=np.column_stack(target),
        largest=int(heights.max() * widths.max()) * block**2,
        dgemm=_blas("dgemm"),
        dtrsm=_blas("dtrsm"),
    )
