"""Conjugate gradients, preconditioned by the uniform cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from fe2frac.kernels import Struct
from fe2frac.micro.solvers.voxels.fields import Fields
from fe2frac.micro.solvers.voxels.green import Green
from fe2frac.micro.solvers.voxels.matrices import Matrix
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array

ROUGH_ITERATIONS = 30
"""The most for a direction that need only lead down."""

TINY = float(np.finfo(np.float32).tiny / np.finfo(np.float32).eps)
"""A load below this is lost in single precision, and far below the round-off of any stress."""


@dataclass(frozen=True)
class Solution:
    """`gain` is the product of x and the load."""

    x: Array
    residual: Array
    gain: float
    solved: bool
    downhill: Array | None = None
    """A direction of negative curvature, if one ended the iteration."""


def _lowest_ritz_value(lengths: list[float], shares: list[float]) -> float:
    """Of the preconditioned matrix, from the coefficients of the iteration."""
    inverse, share = 1 / np.array(lengths), np.array(shares[1:])
    diagonal = inverse + np.append(0, share * inverse[:-1])
    beside = np.sqrt(share) * inverse[:-1]
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


class Krylov:
    """Keeps its work arrays from one solve to the next."""

    def __init__(self, fields: Fields) -> None:
        self.fields, self.green = fields, Green(fields)
        self._d, self._Ad = np.zeros((2, *fields.shape))
        self.iterations = 0
        """So far."""

    def solve(
        self, matrix: Matrix, load: Array, free: Array, goal: Callable[[float], float], most: int
    ) -> Solution:
        """Until the squared error in the energy norm is below `goal(gain)`. Overwrites the load.

        The error is bounded by Gauss–Radau quadrature, which needs the lowest eigenvalue. That is
        the softest phase's, or the lowest that the iteration has met, as it does at pores.
        """
        fields, d, Ad, x = self.fields, self._d, self._Ad, np.zeros(self.fields.shape)
        at = fields.pointer
        vectors = Struct("Krylov", x=at(x), r=at(load), d=at(d), Ad=at(Ad))
        vectors.set(real=at(self.green.real, np.float32), free=at(free.view(np.int8), np.int8))
        d[:] = Ad[:] = 0
        self.green.follow(matrix, free)
        lengths: list[float] = []
        shares: list[float] = []
        lowest, length, gain, previous, weight = self.green.softest, 0.0, 0.0, np.inf, 1.0
        while True:
            interrupts.check()
            fields.call("advance", vectors.pointer, length)
            square = self.green.apply()
            share = square / previous
            weight /= weight + share
            if not square > TINY:
                return Solution(x, load, gain, solved=bool(np.isfinite(square)))
            if lengths and weight * square <= lowest * goal(gain):
                lowest = min(lowest, _lowest_ritz_value(lengths, shares))
            if weight * square <= lowest * goal(gain):
                return Solution(x, load, gain, solved=True)
            if len(lengths) >= most:
                return Solution(x, load, gain, solved=False)
            fields.call("turn", vectors.pointer, share)
            matrix.multiply(d, Ad)
            self.iterations += 1
            if not (curvature := fields.dot(d, Ad)) > 0:
                return Solution(x, load, gain, solved=False, downhill=d.copy())
            length, previous = square / curvature, square
            gain += length * square
            lengths.append(length)
            shares.append(share)
