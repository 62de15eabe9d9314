"""The preconditioner that all RVEs share, from the undeformed cell's matrix."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fe2frac.kernels import Struct
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.solvers.choice import within
from fe2frac.micro.solvers.symbolic import dissection_order
from fe2frac.support.arrays import Array


def _sparse(matrix: sparse.sparray) -> Struct:
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    return Struct(
        "Sparse", rows=rows.shape[0], start=rows.indptr, column=rows.indices, value=rows.data
    )


def _soft_modes(cell: Cell) -> Array:
    """Rigid motions and a uniform phase field: what the coarse grids must be able to show."""
    x = cell.grid.points[cell.constraint.argmax(axis=0)]
    x = (x - x.mean(axis=0)) / cell.grid.diameter
    modes = [np.tile(unit, (len(x), 1)) for unit in np.eye(cell.block)]
    for i, j in itertools.combinations(range(cell.dim), 2):
        modes.append(np.zeros((len(x), cell.block)))
        modes[-1][:, i], modes[-1][:, j] = -x[:, j], x[:, i]
    return np.reshape(modes, (len(modes), -1)).T


def _coarsen(cell: Cell, matrix: sparse.csr_array) -> tuple[list[Struct], sparse.csr_array]:
    import pyamg

    blocks = sparse.bsr_array(matrix, blocksize=(cell.block, cell.block))
    blocks.indices, blocks.indptr = blocks.indices.astype(np.int32), blocks.indptr.astype(np.int32)
    # Local weights need no randomly started eigenvalue estimate, so all ranks agree.
    smooth = ("energy", {"weighting": "local", "maxiter": 2})
    grids = pyamg.smoothed_aggregation_solver(
        blocks, _soft_modes(cell), smooth=smooth, improve_candidates=None, max_coarse=100
    ).levels
    levels = [
        Struct(
            "Level",
            matrix=_sparse(sparse.tril(grid.A, -1)),
            prolongation=_sparse(grid.P),
            inverse_diagonal=1 / _positive_diagonal(grid.A),
        )
        for grid in grids[:-1]
    ]
    return levels, sparse.csr_array(grids[-1].A)


def _positive_diagonal(matrix: sparse.sparray) -> Array:
    diagonal = matrix.diagonal()
    return np.where(diagonal > 0, diagonal, diagonal.max())


def precondition(cell: Cell, matrix: sparse.csr_array) -> Struct:
    """Smoothed aggregation multigrid, down to a matrix that is small enough to factor."""
    levels: list[Struct] = []
    if not within(cell, "shared factor"):
        levels, matrix = _coarsen(cell, matrix)
    extra = _positive_diagonal(matrix) * (1 + 1e-10) - matrix.diagonal()  # hinges are singular
    matrix = sparse.csr_array(matrix + sparse.diags_array(extra))
    order = dissection_order(sparse.csr_array(abs(matrix) + abs(matrix.T)))
    factor = splu(
        sparse.csc_array(matrix[order][:, order]),
        permc_spec="NATURAL",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return Struct(
        "Preconditioner",
        count=len(levels),
        level=levels,
        factor=_sparse(sparse.tril(factor.L, -1)),
        inverse_pivot=1 / factor.U.diagonal(),
        place=factor.perm_r[np.argsort(order)],
    )
