"""Conjugate gradients with smoothed aggregation; see `blocks_level.c` and `blocks_cycle.c`.

The smoother follows each matrix, with the phase field and its bounds, so it is never out of date.
The coarse levels hold the rigid motions of aggregates of nodes, and serve for many matrices.
A cycle is positive definite whatever the matrix is, so negative curvature is the matrix's own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fe2frac import kernels
from fe2frac.kernels.constants import LEAST_SHIFT, MAX_SHIFT, PROBE_ACCURACY
from fe2frac.macro.factored import Factored
from fe2frac.macro.linear import Iterate, Linear
from fe2frac.macro.matrix import Matrix, incidence, library
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere, joined, together, total

COARSEST = 3000
"""Unknowns. A coarse level with no more is factored."""

WEAK = 0.01
"""A block below this share of its diagonal ones does not join its nodes in an aggregate."""

LIFETIME = 100
"""Cycles, after which the coarse levels are built again. That costs about twenty."""

RECALLED = 2
"""Answers, in whose span the next solve is exact."""


def _padded(*shape: int) -> Array:
    """Zeros in single precision, whose last axis is a whole vector of `blocks_cycle.c`."""
    return np.zeros((*shape[:-1], 8 if shape[-1] > 4 else 4), np.float32)


def _floats(array: Array) -> Any:
    return kernels.pointer(array, np.float32, *array.shape)


class _Coarsest:
    """A factor, shifted until it is definite.

    Each rank has all of it, since MUMPS would spend such small solves on its messages.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._comm, first = matrix.comm, matrix.block * matrix.halo.first
        self._own = slice(first, first + matrix.size)
        whole = matrix.gathered() if self._comm.size > 1 else matrix
        diagonal, shift = np.abs(whole.diagonal()), LEAST_SHIFT
        self._factor = Factored(whole, np.where(diagonal > 0, diagonal, 1.0), diagonal)
        self.close = self._factor.close
        with together(self._comm):
            while not self._factor.prepare(diagonal == 0, shift) and shift < MAX_SHIFT:
                shift *= 100

    def cycle(self, b: Array) -> Array:
        return self._factor.substitute(joined(self._comm, b))[self._own]


class _Level:
    """A matrix of nodes at x, of whose unknowns the first `motions` have a coarser level."""

    def __init__(self, matrix: Matrix, x: Array, motions: int, free: Array) -> None:
        self._matrix, self._halo, dim = matrix, matrix.halo, x.shape[1]
        sources = ["blocks_level.c", "blocks_cycle.c"]
        self._library = library(matrix.comm, sources, dim, NB=matrix.block, NU=motions)
        self._modes, moving = dim * (dim + 1) // 2, np.arange(matrix.block) < motions
        free = (free.reshape(-1, matrix.block) & moving).ravel()
        inverse = self._inverted(free)
        self._radius = self._spectral_radius(inverse)
        self._coarse_halo, aggregate = self._halo.grouped(self._aggregates(free, dim))
        centres = self._prolong(x, aggregate, free, motions, 4 / 3 / self._radius * inverse)
        coarse = Matrix(self._coarse_halo, self._modes, self._coarse_graph())
        self._library.level_galerkin(matrix.struct.pointer, self._P.pointer, coarse.struct.pointer)
        size, block = self._halo.size, matrix.block
        self._inverse, self._r = _padded(size, block, block), _padded(size, block)
        self._smoother = kernels.Struct(
            "Smoother",
            values=_floats(np.zeros((len(matrix.column) - size + 1, block, block), np.float32)),
            inverse=_floats(self._inverse),
            x=_floats(_padded(size, block)),
            r=_floats(self._r),
        )
        self._below: _Level | _Coarsest | None = None
        count = coarse.halo.count
        if count * self._modes > COARSEST and 2 * count < self._halo.count:
            self._below = _Level(coarse, centres, self._modes, np.ones(coarse.size, bool))
            self._below.smooth(np.ones(coarse.size, bool))
        elif count:
            self._below = _Coarsest(coarse)

    def close(self) -> None:
        if self._below:
            self._below.close()

    def _inverted(self, free: Array) -> Array:
        """(own node, block, block)."""
        blocks = self._matrix.diagonal_blocks()
        flags = kernels.pointer(free.astype(np.int8), np.int8, self._matrix.size)
        self._library.level_invert(len(blocks), flags, kernels.doubles(blocks, *blocks.shape))
        return blocks

    def _spectral_radius(self, inverse: Array) -> float:
        """Of Jacobi's method, by a few powers. It is not below 1."""
        matrix, radius = self._matrix, 1.0
        r = np.random.default_rng(0).standard_normal(matrix.size) * np.abs(matrix.diagonal()) ** 0.5
        for _ in range(6):
            z = np.einsum("nij,nj->ni", inverse, r.reshape(-1, matrix.block)).ravel()
            before, r = total(matrix.comm, r @ z)[0], matrix.multiply(z)
            radius = max(radius, total(matrix.comm, r @ z)[0] / before if before > 0 else 0)
        return 1.1 * radius

    def _aggregates(self, free: Array, dim: int) -> Array:
        """Of each own node, or -1."""
        from pyamg.aggregation import standard_aggregation

        matrix, halo, block = self._matrix, self._halo, self._matrix.block
        size = np.abs(matrix.diagonal()).reshape(-1, block)[:, :dim].sum(axis=1).repeat(block)
        weight = halo.spread(np.divide(free, size, out=0 * size, where=size > 0), block)
        squares = np.empty(len(matrix.column))
        arrays = kernels.doubles(weight, halo.size * block), kernels.doubles(squares, len(squares))
        self._library.level_strengths(matrix.struct.pointer, *arrays)
        graph, labels = matrix.graph(dim * squares > WEAK**2), np.full(halo.owned, -1)
        if halo.owned:
            groups = standard_aggregation(graph[: halo.owned, : halo.owned])[0].tocoo()
            labels[groups.row[groups.data != 0]] = groups.col[groups.data != 0]
        # Where the neighbours of a node are another rank's, it must not be taken for a support.
        alone = (labels < 0) & halo.shared[: halo.owned] & free.reshape(-1, block).any(axis=1)
        labels[alone] = labels.max(initial=-1) + 1 + np.arange(alone.sum())
        return labels

    def _prolong(
        self, x: Array, aggregate: Array, free: Array, motions: int, jacobi: Array
    ) -> Array:
        """Make the prolongation, and return the centres of the own aggregates."""
        matrix, halo, block, dim = self._matrix, self._halo, self._matrix.block, x.shape[1]
        members = incidence(aggregate[:, None], self._coarse_halo.size)
        own = members[: halo.owned, : self._coarse_halo.owned].T.astype(float)
        centres = own @ x / own.sum(axis=1)[:, None]
        arms = halo.spread(x - own.T @ centres, dim)
        smoothed = np.where(halo.shared, -1, np.arange(halo.size))
        pattern = incidence(smoothed[:, None], halo.size) @ (matrix.graph() @ members) + members
        self._pattern = pattern = sparse.csr_array(pattern)
        shape = pattern.nnz + 1, motions, self._modes  # a vector reads past the last row
        self._P = kernels.Struct(
            "Prolongation",
            start=pattern.indptr,
            column=pattern.indices,
            values=_floats(np.zeros(shape, np.float32)),
        )
        self._library.level_prolongation(
            matrix.struct.pointer,
            kernels.doubles(halo.spread(jacobi, block**2), halo.size * block**2),
            kernels.pointer(halo.spread(free.astype(np.int8), block), np.int8, halo.size * block),
            kernels.pointer(aggregate, np.int32, halo.size),
            kernels.doubles(arms, halo.size * dim),
            self._P.pointer,
        )
        return np.asarray(centres)

    def _coarse_graph(self) -> sparse.csr_array:
        return sparse.csr_array(self._pattern.T.tocsr() @ (self._matrix.graph() @ self._pattern))

    def smooth(self, free: Array, copies: bool = True) -> None:
        """From now on with the matrix as it is, in these unknowns.

        Unless it `copies`, only the diagonal may have changed.
        """
        halo, block, inverse = self._halo, self._matrix.block, self._inverted(free)
        self._shared = np.flatnonzero(halo.shared[: halo.owned])
        inverse[self._shared] /= self._radius
        self._jacobi = inverse[self._shared]
        self._inverse[..., :block] = halo.spread(inverse, block**2).reshape(-1, block, block)
        if copies:
            self._library.cycle_copy(self._matrix.struct.pointer, self._smoother.pointer)

    def cycle(self, b: Array) -> Array:
        """An approximate solution, for a b whose work is far from the limits of a float32."""
        halo, block, coarse, modes = self._halo, self._matrix.block, self._coarse_halo, self._modes
        x, load = np.empty(halo.size * block), _padded(coarse.size, modes)
        structs = (own.pointer for own in (self._matrix.struct, self._smoother, self._P))
        arguments = *structs, kernels.doubles(halo.spread(b, block), len(x)), _floats(load)
        self._library.cycle_down(*arguments)
        moved = load[:, :modes].astype(float)
        if self._below:
            moved = coarse.spread(self._below.cycle(coarse.collect(moved, modes)), modes)
        load[:, :modes], load[:, modes:] = moved.reshape(-1, modes), 0
        self._library.cycle_up(*arguments, kernels.doubles(x, len(x)))
        if halo.comm.size > 1:
            rest = halo.collect(self._r, width := self._r.shape[1]).reshape(-1, width, 1)
            x.reshape(-1, block, 1)[self._shared] += self._jacobi @ rest[self._shared, :block]
        return x[: self._matrix.size]


class Multigrid(Linear):
    """For a matrix of nodes at x. A solve that meets negative curvature ends there."""

    def __init__(
        self, matrix: Matrix, scale: Array, noise: Array, x: Array, lead: float = math.inf
    ) -> None:
        """It gives up on a solve of more lifetimes than its `lead` over a factor."""
        super().__init__(matrix, scale, noise)
        self._x, self._age, self._probing, self._copied = x, 0, False, False
        self._limit, self._may_give_up = int(LIFETIME * min(lead, 10)), lead < 10
        self._moving = np.arange(matrix.size) % matrix.block < x.shape[1]
        self._level: Any = None
        self._answers, self._solved = np.empty((RECALLED, matrix.size)), 0
        self._held = np.zeros(matrix.size, bool)
        self.operator = PETSc.Mat().createConstantDiagonal(
            ((matrix.size, None),) * 2, 1.0, self.comm
        )
        self.ksp = PETSc.KSP().create(self.comm)
        self.ksp.setType("preonly")
        self.ksp.pc.setType("none")

    def _drop_levels(self) -> None:
        if self._level:
            self._level.close()
        self._level = None

    def close(self) -> None:
        """With the coarsest level's."""
        self._drop_levels()
        self.ksp.destroy()
        self.operator.destroy()

    def assembled(self, dyads: list[tuple[int, Array]]) -> None:
        """The smoother must copy it."""
        super().assembled(dyads)
        self._copied = False

    def _set_up(self) -> bool:
        held = self.fixed & self._moving
        if anywhere(self.comm, np.any(held != self._held)) or self._age >= LIFETIME:
            self._drop_levels()
        if self._level is None:
            self._level = _Level(self.matrix, self._x, self._x.shape[1], ~self.fixed)
            self._held, self._age, self._copied = held, 0, False
        self._level.smooth(~self.fixed, copies=not self._copied)
        self._copied = True
        return True

    def _deflated(self, b: Array, accuracy: float, limit: int) -> Iterate:
        """Exactly in the span of the last answers, and by conjugate gradients beside it.

        Near a peak those are all much like the one soft mode, which is what takes the iterations.
        """
        cycle, comm = self._level.cycle, self.comm
        if not self._solved:
            return self.conjugate_gradients(b, cycle, accuracy, limit)
        W = self._answers[: self._solved]
        W *= ~self.fixed
        AW = np.empty_like(W)
        for w, product in zip(W, AW, strict=True):
            product[:] = self.multiply(w)
        values, vectors = np.linalg.eigh(total(comm, W @ AW.T))
        kept = values > PROBE_ACCURACY**2 * np.abs(values).max()
        inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T

        def beside(r: Array) -> Array:
            z = cycle(r)
            z -= inverse @ total(comm, AW @ z) @ W
            return np.asarray(z)

        shares, whole = inverse @ total(comm, W @ b), total(comm, b @ cycle(b))[0]
        found = self.conjugate_gradients(b - shares @ AW, beside, accuracy, limit, whole=whole)
        found.x[:] += shares @ W
        return found

    def _iterate(self, b: Array, accuracy: float) -> Iterate:
        """With new levels if the old ones will not do.

        Levels that were built on an indefinite matrix overshoot. If new ones do, it needs a shift.
        """
        limit = LIFETIME if self._age else self._limit
        size = math.sqrt(total(self.comm, b @ (b / self.scale))[0]) or 1.0
        found = self._deflated(b / size, accuracy, limit)
        found.x[:] *= size
        if self._age and not found.converged and found.downward is None:
            self._age = LIFETIME
            self._set_up()
            return self._iterate(b, accuracy)
        if found.overshot is not None:
            found = replace(found, downward=found.overshot)
        self._age += max(found.iterations, 1)
        if found.converged and (work := total(self.comm, found.x @ b)[0]) > 0:
            self._answers[self._solved % RECALLED] = found.x / math.sqrt(work)
            self._solved += 1
        return found

    @property
    def _revealing(self) -> float:
        """Conjugate gradients cannot reduce the share that a mode which curves down has of noise.

        That is about one in the count of unknowns. This accuracy lies well below it.
        """
        return min(PROBE_ACCURACY, (self.matrix.halo.count * self.matrix.block) ** -0.5 / 10)

    def random_start(self, b: Array, last: bool) -> Array | float:
        """A symmetric residual alone never meets a buckling mode."""
        self._probing = last and not self._shift
        return self._like(b, self._level.cycle(self.noise * self.scale)) if self._probing else 0.0

    def solve(self, b: Array, accuracy: float, first: Array | None = None) -> Array | None:
        """Or as far as it gets, which is a direction of descent too, unless it gives up."""
        probing, self._probing = self._probing, False
        found = self._iterate(b, min(accuracy, self._revealing) if probing else accuracy)
        self.downward, self.definite = found.downward, probing and found.converged
        slow = not found.converged and found.downward is None
        return None if slow and self._may_give_up else found.x

    def is_definite(self, fixed: Array, shift: float) -> bool:
        """If conjugate gradients can solve for noise."""
        self.prepare(fixed, shift)
        return self._iterate(~fixed * self.noise * self.scale, self._revealing).converged
