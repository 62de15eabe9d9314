"""PETSc's Cholesky factor of the free part of an RVE's matrix."""

from __future__ import annotations

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fe2frac.kernels.constants import INVERSE_ITERATIONS, LEAST_SHIFT
from fe2frac.support.arrays import Array


class Factor:
    """Of `matrix` plus the diagonal `shift`, without the unknowns that are not `free`."""

    def __init__(self, matrix: sparse.csr_array, shift: Array, free: Array) -> None:
        self.free, self._free, self.definite = free, np.flatnonzero(free), True
        if not free.any():
            return
        part = matrix[self._free][:, self._free] + sparse.diags_array(shift[free], format="csr")
        part.sort_indices()
        csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
        operator = PETSc.Mat().createAIJ(part.shape, csr=csr, comm=PETSc.COMM_SELF)
        self._vectors = operator.createVecs()
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setType("cholesky")
        self._pc.setFactorOrdering("nd")
        self._pc.setOperators(operator)
        self._pc.setUp()
        failed = self._pc.getFailedReason()
        self.definite = not failed and self._pc.getFactorMatrix().getInertia()[2] == part.shape[0]

    def solve(self, right: Array) -> Array:
        """For one vector or for columns. The other unknowns get zero."""
        if right.ndim == 2:
            return np.column_stack([self.solve(column) for column in right.T])
        solution = np.zeros(len(right))
        if len(self._free):
            self._vectors[0].array[:] = right[self._free]
            self._pc.apply(*self._vectors)
            solution[self._free] = self._vectors[1].array_r
        return solution


def lowest_mode(matrix: sparse.csr_array, diagonal: Array, free: Array) -> Array:
    """By inverse iteration, with nearly the least shift. Its norm in `diagonal` is 1."""
    shift = LEAST_SHIFT
    while not (factor := Factor(matrix, shift * diagonal, free)).definite:
        shift *= 2
    mode = np.random.default_rng(0).standard_normal(len(free)) / np.sqrt(diagonal)
    for _ in range(INVERSE_ITERATIONS):
        mode = factor.solve(diagonal * mode)
        mode /= np.sqrt(diagonal @ mode**2)
    return mode
