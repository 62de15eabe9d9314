"""The direct solver: MUMPS's Cholesky factor, or whatever else `solver.petsc` asks PETSc for."""

from __future__ import annotations

import itertools
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from fe2frac.kernels.constants import PROBE_ACCURACY
from fe2frac.macro.linear import Linear
from fe2frac.macro.matrix import Matrix
from fe2frac.macro.options import direct_solver
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total
from fe2frac.support.errors import ConvergenceError

FLOPS_PER_ENTRY = 18
"""A solve with MUMPS's factor takes as long as so many flops of factoring, for each entry."""

LEAST_SOLVES = 6
"""An old factor is worth keeping only if a new one costs more than so many solves."""


class Factored(Linear):
    """An old factor preconditions later matrices, for as long as that is cheaper than a new one."""

    def __init__(self, matrix: Matrix, scale: Array, noise: Array, ksp: Any = None) -> None:
        """A `ksp` remains the caller's."""
        super().__init__(matrix, scale, noise)
        self._own = () if ksp else (ksp := direct_solver(self.comm),)
        self.ksp = ksp
        self.counts_pivots = ksp.pc.getType() == "cholesky" and self._by_mumps()
        size, others = matrix.size, matrix.halo.count * matrix.block - matrix.size
        lengths = matrix.halo.collect(matrix.lengths(), matrix.block).astype(PETSc.IntType)
        room = (np.minimum(lengths, size), np.minimum(lengths, others)) if size else (0, 0)
        self.operator = PETSc.Mat().createAIJ(((size, None),) * 2, comm=self.comm)
        self.operator.setBlockSize(matrix.block)
        self.operator.setPreallocationNNZ(room)
        for option in ("SYMMETRIC", "SYMMETRY_ETERNAL"):
            self.operator.setOption(getattr(PETSc.Mat.Option, option), True)
        ksp.setOperators(self.operator)
        self._vectors = self.operator.createVecs()
        self._corrections: list[tuple[Array, Array]] = []
        self._status = self._budget = 0
        self._reusable = self._stale = False

    def close(self) -> None:
        """With the solver, if it was made here."""
        for item in (*self._own, self.operator, *self._vectors):
            item.destroy()

    def show_soft_modes(self, x: Array) -> None:
        """Give PETSc's multigrids the rigid motions of nodes at x, and a uniform phase field."""
        block, vectors = self.matrix.block, list[Any]()
        modes = [np.tile(unit, (len(x), 1)) for unit in np.eye(block)]
        for i, j in itertools.combinations(range(x.shape[1]), 2):
            modes.append(np.zeros((len(x), block)))
            modes[-1][:, i], modes[-1][:, j] = -x[:, j], x[:, i]
        for mode in modes:
            vector = self.operator.createVecRight()
            vector.array[:] = mode.ravel()
            for other in vectors:
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            vectors.append(vector)
        space = PETSc.NullSpace().create(vectors=vectors, comm=self.comm)
        self.operator.setNearNullSpace(space)
        for item in (space, *vectors):
            item.destroy()

    def _by_mumps(self) -> bool:
        pc = self.ksp.pc
        return pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"

    def _export(self) -> None:
        starts, columns, values, rows = self.matrix.expanded(~self.fixed)
        self.operator.zeroEntries()
        self.operator.setValuesIJV(starts, columns, values, PETSc.InsertMode.ADD, rows)
        self.operator.assemble()
        self._vectors[0].array[:] = self.fixed * self.scale
        self.operator.setDiagonal(self._vectors[0], PETSc.InsertMode.ADD)

    def _factor(self) -> bool:
        pc = self.ksp.pc
        if self._status < 0:  # after a failure PETSc would skip MUMPS for good
            pc.reset()
            self.ksp.setOperators(self.operator)
        pc.setUp()
        self._corrections = []
        factor = pc.getFactorMatrix() if self._by_mumps() else None
        self._status = 0 if factor is None else factor.getMumpsInfog(1)
        if self._status < 0 and pc.getFailedReason() == pc.FailedReason.FACTOR_NUMERIC_ZEROPIVOT:
            return False  # the one error that comes from the state
        if self._status < 0:
            raise ConvergenceError(
                f"MUMPS cannot factor the macro matrix: its error INFOG(1) is {self._status} (-9, "
                "-13 and -19 mean too little memory). Check the memory and solver.petsc, or set "
                'solver.linear = "multigrid".'
            )
        lifted = self._take_dyads()
        if factor is None or not self.counts_pivots:
            return True  # the line search notices a direction that does not descend
        self.definite = factor.getMumpsInfog(12) == lifted
        entries = factor.getMumpsInfog(29)
        entries = entries if entries >= 0 else -1e6 * entries
        self._budget = int(factor.getMumpsRinfog(3) / max(FLOPS_PER_ENTRY * entries, 1))
        return self.definite

    def _take_dyads(self) -> int:
        """By Sherman and Morrison. Returns how many negative eigenvalues fewer they leave."""
        lifted = 0
        for sign, vector in self.dyads:
            solution = self.substitute(free := ~self.fixed * vector)
            pivot = 1 + sign * total(self.comm, free @ solution)[0]
            self._corrections.append((free, sign * solution / pivot))
            lifted += sign * int(pivot < 0)
        return lifted

    def _set_up(self) -> bool:
        self._stale = self._reusable = False
        self._smooth_noise: Array | None = None
        self._export()
        sound = self._factor()
        self.definite &= not self._shift
        self._reusable = self.definite and self._budget >= LEAST_SOLVES
        return sound

    def is_definite(self, fixed: Array, shift: float) -> bool:
        """By its pivots, if it `counts_pivots`."""
        return self.prepare(fixed, shift)

    def forget(self) -> None:
        """It gets a factor of its own."""
        self._reusable = False

    def reuse(self, fixed: Array) -> bool:
        """While the old factor may still precondition it."""
        if self._reusable:
            self.fixed, self._stale, self.definite = fixed, True, False
        return self._reusable

    def _corrected(self, solution: Array) -> Array:
        """From a solution with the factor alone, the one with its dyads."""
        for vector, response in self._corrections:
            solution = solution - total(self.comm, vector @ solution)[0] * response
        return np.where(self.fixed, 0.0, solution)

    def substitute(self, b: Array) -> Array:
        """Solve with the last factor."""
        self._vectors[0].array[:] = np.where(self.fixed, 0.0, b)
        self.ksp.solve(*self._vectors)
        return self._corrected(self._vectors[1].array_r)

    def random_start(self, b: Array, last: bool) -> Array | float:
        """An old factor cannot count negative pivots."""
        if not self._stale:
            return 0.0
        if self._smooth_noise is None:
            self._smooth_noise = self.substitute(self.noise * self.scale)
        return self._like(b, self._smooth_noise)

    def solve(self, b: Array, accuracy: float, first: Array | None = None) -> Array | None:
        """Exactly, unless the factor is old."""
        first = self.substitute(b) if first is None else self._corrected(first)
        if not self._stale:
            return first
        found = self.conjugate_gradients(b, self.substitute, accuracy, self._budget, first)
        if not found.converged:
            return None
        self._reusable = found.iterations <= 0.4 * self._budget
        self.definite = accuracy <= PROBE_ACCURACY
        return found.x
