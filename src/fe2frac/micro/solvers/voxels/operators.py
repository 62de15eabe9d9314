"""The `Operators` of a reduced model, on a voxel cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fe2frac.micro.cell.discrete import shape_tables
from fe2frac.micro.solvers.voxels.energy import Energy
from fe2frac.micro.solvers.voxels.fields import Fields
from fe2frac.micro.solvers.voxels.matrices import ByPhase, crack_elements
from fe2frac.support.arrays import Array, chunks


@dataclass(frozen=True)
class _Product:
    """A matrix in the cell's own unknowns, or in those of each node from the `first` on."""

    fields: Fields
    matrix: ByPhase
    first: int = 0

    def __matmul__(self, columns: Array) -> Array:
        fields, own = self.fields, np.s_[:, self.first :]
        unknowns = np.zeros((len(fields.cell.held), fields.cell.block))
        products = np.empty(columns.T.shape)
        for column, product in zip(columns.T, products, strict=True):
            unknowns[own], force = column.reshape(len(unknowns), -1), np.zeros(fields.shape)
            self.matrix.multiply(fields.field(unknowns), force)
            product[:] = fields.forces(force).reshape(unknowns.shape)[own].ravel()
        return products.T


class VoxelOperators:
    """See `reduced.operators.Operators`."""

    def __init__(self, energy: Energy) -> None:
        self._energy, self._cell, fields = energy, energy.fields.cell, energy.fields
        tangents = np.array([law.tangent_at_rest for law in self._cell.laws])
        self._table = shape_tables(self._cell, slice(1))[0]
        gc = fields.crack[:, 0]
        self.metric = _Product(fields, ByPhase(fields, tangents, crack_elements(fields, gc)))
        self.crack_matrices = [
            _Product(
                fields,
                ByPhase(fields, 0 * tangents, crack_elements(fields, weights)),
                self._cell.dim,
            )
            for weights in (gc, np.ones(len(gc)))
        ]

    def tables(self, modes: Array, points: Array) -> Array:
        """See `Operators`."""
        cell, dim = self._cell, self._cell.dim
        element, point = np.divmod(points, len(self._table))
        nodes, shapes = cell.constraint.indices[cell.grid.cells[element]], self._table[point]
        tables = np.zeros((len(modes), len(points), cell.inputs))
        for mode, table in zip(modes, tables, strict=True):
            values = mode.reshape(-1, cell.block)[nodes].mT @ shapes
            table[:, : dim**2] = values[:, :dim, :dim].reshape(len(points), -1)
            table[:, -1] = values[:, dim, dim] if cell.cracks else 0
        return tables

    def squares(self, unknowns: Array) -> Array:
        """Of a fluctuation."""
        cell, elements = self._cell, self._cell.grid.cells
        table = self._table[..., :-1].transpose(1, 2, 0)
        squares = np.zeros(cell.weights.shape)
        for values in np.ascontiguousarray(cell.nodal(unknowns).T[: cell.dim]):
            for part in chunks(len(elements), table.nbytes):
                slopes = np.tensordot(values[elements[part]], table, 1)
                squares[part] += np.einsum("ejq,ejq->eq", slopes, slopes)
        return squares.ravel()

    def integrals(self, z: Array, unknowns: Array) -> tuple[Array, Array]:
        """See `Operators`."""
        fields = self._energy.fields
        state = self._energy.at(z, fields.field(unknowns), laws_only=True)
        return state.means["flux"], fields.forces(state.residual)
