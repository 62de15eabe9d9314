"""Linear solves with the macro matrix."""

from __future__ import annotations

import math
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from fe2frac.kernels.constants import PROBE_ACCURACY
from fe2frac.macro.matrix import Block
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total
from fe2frac.support.errors import ConvergenceError

SINGULAR = -10
"""The one error of MUMPS that comes from the state, which a shorter step can avoid."""

FLOPS_PER_ENTRY = 18
"""A solve with MUMPS's factor takes as long as so many flops of factoring, for each entry."""

LEAST_SOLVES = 6
"""An old factor is worth keeping only if a new one costs more than so many solves."""


class Linearisation:
    """Solves with a block of the macro matrix, in which the `fixed` unknowns are decoupled.

    Vectors are over the block's rows. `scale` is the undeformed diagonal. All is collective.
    """

    def __init__(self, block: Block, ksp: Any, scale: Array, noise: Array) -> None:
        self.block, self.ksp, self.scale = block, ksp, scale
        self.comm = block.matrix.comm.tompi4py()
        self.noise = noise / np.sqrt(scale)
        self.counts_pivots = ksp.pc.getType() == "cholesky" and self._by_mumps()
        self.factored = block.matrix.duplicate()
        """What the solver last saw. PETSc sets it up again only when this changes."""
        for option in ("SYMMETRIC", "SYMMETRY_ETERNAL", "KEEP_NONZERO_PATTERN"):
            self.factored.setOption(getattr(PETSc.Mat.Option, option), True)
        ksp.setOperators(self.factored)
        self.definite = False
        """Whether the last solve has shown its matrix to be positive definite, with no shift."""
        self.stale = False
        """Whether the factor is of an earlier matrix."""
        self.dyads: list[tuple[int, Array]] = []
        """Signs and vectors v, where the matrix is the block with each ± v vᵀ."""
        self._corrections: list[tuple[Array, Array]] = []
        self._status = self._budget = self._iterations = 0
        self._reusable = False
        self._fixed = np.zeros(len(scale), bool)

    def close(self) -> None:
        """Free the PETSc objects, but for the solver, which belongs to the caller."""
        self.factored.destroy()
        self.block.close()

    def _by_mumps(self) -> bool:
        pc = self.ksp.pc
        return pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"

    def _factor(self) -> bool:
        """False if the matrix is known not to be positive definite."""
        pc = self.ksp.pc
        if self._status < 0:  # after a failure PETSc would skip MUMPS for good
            pc.reset()
            self.ksp.setOperators(self.factored)
        pc.setUp()
        self._corrections = []
        factor = pc.getFactorMatrix() if self._by_mumps() else None
        self._status = 0 if factor is None else factor.getMumpsInfog(1)
        if self._status < 0:
            return self._status != SINGULAR
        lifted = self._take_dyads()
        if factor is None or not self.counts_pivots:
            return True  # the line search notices a direction that does not descend
        negative = factor.getMumpsInfog(12) - lifted
        self.definite = negative == 0
        entries = factor.getMumpsInfog(29)
        entries = entries if entries >= 0 else -1e6 * entries
        self._budget = int(factor.getMumpsRinfog(3) / max(FLOPS_PER_ENTRY * entries, 1))
        return self.definite

    def _take_dyads(self) -> int:
        """By Sherman and Morrison. Returns how many negative eigenvalues fewer they leave."""
        lifted = 0
        for sign, vector in self.dyads:
            solution = self.solve(free := ~self._fixed * vector)
            pivot = 1 + sign * total(self.comm, free @ solution)[0]
            self._corrections.append((free, sign * solution / pivot))
            lifted += sign * int(pivot < 0)
        return lifted

    def factor_with(self, fixed: Array, shift: float = 0.0, rows: Any = True) -> bool:
        """Decouple, and shift some `rows`. False if the matrix is then known to be indefinite."""
        self._fixed, self.stale, self.definite = fixed, False, False
        self._smooth_noise: Array | None = None
        self.block.decouple(self.factored, fixed)
        diagonal = np.where(fixed, self.scale, self.block.diagonal())
        # By the present diagonal, so that a broken part is not damped like a whole one.
        self.weight = ~fixed * rows * (np.abs(diagonal) + 1e-6 * self.scale)
        self.block.set_diagonal(self.factored, diagonal + shift * self.weight)
        sound = self._factor()
        self.definite &= not shift
        self._reusable = self.definite and self._budget >= LEAST_SOLVES
        return sound

    def forget(self) -> None:
        """The next matrix is unlike the last, and gets a factor of its own."""
        self._reusable = False

    def reuse(self, fixed: Array) -> bool:
        """After the matrix has changed: whether the old factor may still precondition it."""
        if self._reusable:
            self._fixed, self.stale, self.definite = fixed, True, False
        return self._reusable

    def require_factor(self) -> None:
        """Raise on every rank if MUMPS gave up on the last `factor`, whatever the shift."""
        if self._status < 0 and self._status != SINGULAR:
            raise ConvergenceError(
                f"MUMPS cannot factor the macro matrix: its error INFOG(1) is {self._status} (-9, "
                "-13 and -19 mean too little memory). Check the memory and solver.petsc, or solve "
                'iteratively with solver.petsc.pc_type = "gamg".'
            )

    def multiply(self, x: Array) -> Array:
        """The block times an x that is zero where it is fixed."""
        product = self.block.multiply(x)
        for sign, vector in self.dyads:
            product += sign * total(self.comm, vector @ x)[0] * vector
        return np.where(self._fixed, 0.0, product)

    def corrected(self, solution: Array) -> Array:
        """From a solution with the factor alone, the one with its dyads."""
        for vector, response in self._corrections:
            solution = solution - total(self.comm, vector @ solution)[0] * response
        return solution

    def solve(self, b: Array) -> Array:
        """With the last factor."""
        return np.where(self._fixed, 0.0, self.corrected(self.block.apply(self.ksp.solve, b)))

    def precondition(self, b: Array) -> Array:
        """One application of an iterative solver's preconditioner."""
        return np.where(self._fixed, 0.0, self.block.apply(self.ksp.pc.apply, b))

    def random_start(self, b: Array) -> Array:
        """Where conjugate gradients should start: an old factor cannot count negative pivots."""
        if not self.stale:
            return np.zeros_like(b)
        if self._smooth_noise is None:
            self._smooth_noise = self.solve(self.noise * self.scale)
        load, count = total(self.comm, [b @ (b / self.scale), len(b)])
        return np.where(self._fixed, 0.0, math.sqrt(load / count) * self._smooth_noise)

    def conjugate_gradients(
        self, b: Array, z: Array, accuracy: float, limit: int, precondition: Any
    ) -> tuple[Array | None, Array | None]:
        """From z, the preconditioned b: the solution, or else a direction of negative curvature.

        It gives neither once its rate shows that `limit` iterations will not do.
        """
        x, r, direction = np.zeros_like(b), b, z
        first = square = total(self.comm, r @ z)[0]
        for k in range(1, limit + 1):
            product = self.multiply(direction)
            curvature = total(self.comm, direction @ product)[0]
            if not curvature > 0:
                return None, direction if square > 0 else None
            x, r = x + square / curvature * direction, r - square / curvature * product
            z = precondition(r)
            before, square = square, total(self.comm, r @ z)[0]
            self._iterations = k
            if 0 <= square <= accuracy**2 * first:
                return x + z, None
            if square < 0:
                break
            if k > limit / 4 and math.log(square / first) / k > math.log(accuracy**2) / limit:
                break
            direction = z + square / before * direction
        return None, None

    def improve(self, b: Array, z: Array, accuracy: float) -> Array | None:
        """The solution for b, from z, which the last factor gave. None if that is too old."""
        z = np.where(self._fixed, 0.0, z)
        if not self.stale:
            return z
        x = self.conjugate_gradients(b, z, accuracy, self._budget, self.solve)[0]
        if x is None:
            return None
        self._reusable = self._iterations <= 0.4 * self._budget
        self.definite = accuracy <= PROBE_ACCURACY
        return x
