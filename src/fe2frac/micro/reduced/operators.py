"""What the ladder needs of the whole mesh: by sparse matrices, or for voxels without any."""

from __future__ import annotations

import functools
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from fe2frac.micro.cell.discrete import strain_operator
from fe2frac.micro.solvers.solver import MeshSolver
from fe2frac.support.arrays import Array


class Operators(Protocol):
    """Matrices need only multiply a table of columns. Quadrature points go element by element."""

    @property
    def metric(self) -> Any:
        """The undeformed cell's matrix."""

    @property
    def crack_matrices(self) -> list[Any]:
        """Of the quadratic parts of the crack's energy and area, in the damage alone."""

    def tables(self, modes: Array, points: Array) -> Array:
        """(mode, point, entry of z): the fluctuation of z at some quadrature points."""

    def squares(self, unknowns: Array) -> Array:
        """The squared norm of that fluctuation, at all points."""

    def integrals(self, z: Array, unknowns: Array) -> tuple[Array, Array]:
        """The laws' mean flux, and their share of the residual."""


class MeshOperators:
    """See `Operators`."""

    def __init__(self, solver: MeshSolver) -> None:
        self._solver, self._cell = solver, solver.cell

    @property
    def metric(self) -> sparse.csr_array:
        """See `Operators`."""
        return self._solver.undeformed

    @property
    def crack_matrices(self) -> list[sparse.csr_array]:
        """See `Operators`."""
        return self._solver.crack_matrices

    @functools.cached_property
    def _strain(self) -> sparse.csr_array:
        return strain_operator(self._cell)

    def tables(self, modes: Array, points: Array) -> Array:
        """See `Operators`."""
        size = self._cell.inputs
        rows = self._strain[(points[:, None] * size + np.arange(size)).ravel()]
        return np.asarray((rows @ modes.T).T.reshape(len(modes), len(points), size))

    def squares(self, unknowns: Array) -> Array:
        """See `Operators`."""
        return np.asarray(((self._strain @ unknowns).reshape(-1, self._cell.inputs) ** 2).sum(1))

    def integrals(self, z: Array, unknowns: Array) -> tuple[Array, Array]:
        """See `Operators`."""
        cell, strain = self._cell, z + (self._strain @ unknowns).reshape(-1, len(z))
        flux = cell.pointwise(strain, np.repeat(cell.phase, cell.weights.shape[1]))["flux"]
        flux = np.nan_to_num(flux, posinf=0, neginf=0) * cell.weights.reshape(-1, 1)
        return flux.sum(axis=0), flux.ravel() @ self._strain


def operators_of(solver: MeshSolver) -> Operators:
    """Those that suit a cell."""
    if not solver.on_voxels:
        return MeshOperators(solver)
    from fe2frac.micro.solvers.voxels.operators import VoxelOperators

    return VoxelOperators(solver.voxels.energy)
