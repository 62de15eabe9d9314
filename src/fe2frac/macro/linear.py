"""Linear solves with the part's matrix: what `Factored` and `Multigrid` have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas

from fe2frac.kernels.constants import INVERSE_ITERATIONS, LEAST_SHIFT, MAX_SHIFT, PROBE_ACCURACY
from fe2frac.macro.matrix import Matrix
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import largest, together, total


def _add(y: Array, factor: float, x: Array) -> None:
    """In place, and in one pass."""
    if len(y):
        blas.daxpy(x, y, a=factor)


@dataclass(frozen=True)
class Iterate:
    """Where conjugate gradients have ended."""

    x: Array
    iterations: int
    converged: bool = False
    downward: Array | None = None
    """The direction of negative curvature that has ended them."""
    overshot: Array | None = None
    """Or one along which the preconditioner goes far too far, so that its norm proves nothing."""


class Linear(ABC):
    """Solves with a matrix in which some unknowns are fixed. All methods are collective.

    Vectors are over the matrix's own unknowns. `scale` is the undeformed diagonal.
    """

    ksp: Any
    """With its `operator`: what SNES solves with, before `solve` has the last word."""
    operator: Any

    def __init__(self, matrix: Matrix, scale: Array, noise: Array) -> None:
        self.matrix, self.comm, self.scale = matrix, matrix.comm, scale
        self.noise = noise / np.sqrt(scale)
        self.definite = False
        """Whether the last solve has shown its matrix to be positive definite, with no shift."""
        self.downward: Array | None = None
        """The direction of negative curvature, if one has cut the last solve short."""
        self.dyads: list[tuple[int, Array]] = []
        """Signs and vectors v, each of which adds ± v vᵀ to the matrix."""
        self.fixed = np.zeros(len(scale), bool)
        self._diagonal: Array | None = None
        self._shift = 0.0

    @abstractmethod
    def close(self) -> None:
        """Free the PETSc objects. Without it, petsc4py defers that for parallel ones."""

    @abstractmethod
    def _set_up(self) -> bool:
        """False if the matrix is known not to be positive definite."""

    @abstractmethod
    def solve(self, b: Array, accuracy: float, first: Array | None = None) -> Array | None:
        """To a relative accuracy in energy; `first` is what `ksp` gave, if it has been asked.

        None if only a new factor will do.
        """

    @abstractmethod
    def is_definite(self, fixed: Array, shift: float) -> bool:
        """Prepare, and find out."""

    def assembled(self, dyads: list[tuple[int, Array]]) -> None:
        """The matrix is a new one."""
        self.dyads, self._diagonal = dyads, None

    def weight(self, fixed: Array, rows: Any = True) -> Array:
        """What a unit shift adds to the diagonal.

        It goes by the present one, so that a broken part is not damped like a whole one.
        """
        if self._diagonal is None:
            self._diagonal = self.matrix.diagonal()
        return np.asarray(~fixed * rows * (np.abs(self._diagonal) + 1e-6 * self.scale))

    def prepare(self, fixed: Array, shift: float = 0.0, rows: Any = True) -> bool:
        """Fix, and shift some `rows`. False if the matrix is then known to be indefinite."""
        self.fixed, self.definite, self._shift = fixed, False, shift
        if shift or self._diagonal is not None:
            added = shift * self.weight(fixed, rows)
            self.matrix.set_diagonal(np.asarray(self._diagonal) + added)
        return self._set_up()

    def reuse(self, fixed: Array) -> bool:
        """After the matrix has changed: whether it can do without `prepare`."""
        return False

    def forget(self) -> None:  # noqa: B027
        """The next matrix is unlike the last."""

    def random_start(self, b: Array, last: bool) -> Array | float:
        """From where a solve for b would also show whether the matrix is definite.

        That must be known of the matrix that is expected to be the `last`.
        """
        return 0.0

    def _like(self, b: Array, smooth_noise: Array) -> Array:
        """From an approximate solution for the noise, one for noise that is as large as b."""
        load, count = total(self.comm, [b @ (b / self.scale), len(b)])
        return np.where(self.fixed, 0.0, math.sqrt(load / count) * smooth_noise)

    def _product(self, x: Array) -> Array:
        product = self.matrix.multiply(x)
        for sign, vector in self.dyads:
            _add(product, sign * total(self.comm, vector @ x)[0], vector)
        return product

    def multiply(self, x: Array) -> Array:
        """The matrix times x, and zero where that is fixed."""
        return np.where(self.fixed, 0.0, self._product(x))

    def conjugate_gradients(
        self,
        b: Array,
        precondition: Callable[[Array], Array],
        accuracy: float,
        limit: int,
        first: Array | None = None,
        whole: float = 0.0,
    ) -> Iterate:
        """They give up once their rate shows that `limit` iterations will not do.

        `precondition` must ignore the fixed unknowns. `first` is the preconditioned b. If b is the
        rest of a load, the accuracy refers to that one's preconditioned square, the `whole`.
        """
        x, r = np.zeros_like(b), b.copy()
        direction = precondition(b) if first is None else first
        start = square = total(self.comm, r @ direction)[0]
        goal = accuracy**2 * (whole or start)
        if not 0 < square < math.inf:
            met = abs(square) <= goal < math.inf
            return Iterate(x, 0, converged=met, overshot=None if met else b)
        k = 0
        while k < limit:
            with together(self.comm):
                interrupts.check()
            product, k = self._product(direction), k + 1
            curvature = total(self.comm, direction @ product)[0]
            if not curvature > 0:
                return Iterate(x, k, downward=direction)
            if square < PROBE_ACCURACY * curvature:
                return Iterate(x, k, overshot=direction)
            _add(x, square / curvature, direction)
            _add(r, -square / curvature, product)
            z = precondition(r)
            before, square = square, total(self.comm, r @ z)[0]
            if 0 <= square <= goal:
                return Iterate(x + z, k, converged=True)
            if not square > 0:
                return Iterate(x, k, overshot=direction)
            if k > limit / 4 and math.log(square / start) / k > math.log(goal / start) / limit:
                break
            _add(z, square / before, direction)
            direction = z
        return Iterate(x, k)

    def lowest_mode(self, fixed: Array) -> Array | None:
        """None if the matrix is definite.

        By inverse iteration from the seeded noise, so its sign does not depend on the ranks.
        """
        if self.is_definite(fixed, 0.0) or self.is_definite(fixed, LEAST_SHIFT):
            return None
        low, high = LEAST_SHIFT, MAX_SHIFT
        while high > 2 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.is_definite(fixed, middle) else (middle, high)
        self.prepare(fixed, high)
        mode = ~fixed * self.noise
        for _ in range(INVERSE_ITERATIONS):
            found = self.solve(self.weight(fixed) * mode, PROBE_ACCURACY)
            if self.downward is not None:
                return self.downward
            if found is None:
                break
            mode = found
            mode /= largest(self.comm, np.abs(mode).max(initial=0))
        return np.asarray(mode)
