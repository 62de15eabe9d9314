"""A cell's fields in DOLFINx, and how its unknowns and the macro input set them."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from fe2frac.materials.interface import at_rest
from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array


class Fields:
    """One Function, `state`, holds at each node u, any d, s, any temperature, and ln F33 in 2D.

    It is `from_unknowns` times (w, d) at the independent nodes, which is where the boundary
    condition enters, plus `from_macro` times the change of z.
    """

    def __init__(self, cell: Cell) -> None:
        self.cell, grid, dim = cell, cell.grid, cell.dim
        thermal = cell.solids[0].expansion is not None
        centre, width = grid.points.mean(axis=0), cell.block + 1 + thermal + (dim == 2)
        self.mesh = mesh = grid.to_dolfinx(MPI.COMM_SELF, origin=centre)
        self.phase = cell.phase[mesh.topology.original_cell_index]
        self._degree = grid.element.exactness(cell.cracks)
        self.dx = ufl.dx(mesh, degree=self._degree)

        self.state = state = fem.Function(fem.functionspace(mesh, grid.element.ufl(width)))
        self.u = ufl.as_vector([state[i] for i in range(dim)])
        self.d = state[dim] if cell.cracks else 0
        self.s = state[cell.block]
        self.temperature = state[cell.block + 1] if thermal else None
        self.x3 = state[width - 1] if dim == 2 else 0

        self.volume = fem.Constant(mesh, cell.volume)
        self.gc, self.length = self._by_phase(cell.gc), self._by_phase(cell.lengths or cell.gc)
        if thermal:
            tensor = self._by_phase([solid.expansion for solid in cell.solids])
            self.expansion = [[tensor[i, j] for j in range(3)] for i in range(3)]

        nodes = grid.nodes_of(state.function_space)
        slots = sparse.eye_array(width, cell.block)
        self.from_unknowns = sparse.kron(cell.constraint[nodes], slots, format="csr")
        affine = np.zeros((len(nodes), width, cell.inputs))
        for i in range(dim):
            affine[:, i, i * dim : (i + 1) * dim] = grid.points[nodes] - centre
        affine[:, cell.block, -1] = 1
        if thermal:
            affine[:, cell.block + 1, -2] = 1
        if cell.generalised:
            affine[:, -1, dim**2] = 1
        self.from_macro = affine.reshape(-1, cell.inputs)
        self.thickening = np.tile(np.arange(width) > cell.block + thermal, len(nodes)).astype(float)
        """The test function of a uniform δ ln F33, which gives the stress across the plane."""
        self.order = mesh.topology.original_cell_index
        self._G = self.at_points(dim * (dim + 1) // 2) if cell.yields else None
        self.remember(None)

    @property
    def inverse_plastic(self) -> Any:
        """G of `plastic_strain_entry`, in a cell that yields."""
        assert self._G is not None
        n, entries = range(self.cell.dim), iter(self._G)
        return ufl.as_matrix([[(i == j) + next(entries) if j <= i else 0 for j in n] for i in n])

    def remember(self, history: Array | None) -> None:
        """Start the next step from this history; without one, nothing has flowed."""
        history = np.zeros(self.cell.history_shape) if history is None else history
        self.history = history[self.order].reshape(self.cell.weights.size, history.shape[2])
        """(point, number), in the order of the mesh."""
        if self._G is not None:
            self._G.x.array[:] = self.history[:, : self._G.ufl_shape[0]].ravel()

    def _by_phase(self, values: Any) -> Any:
        table = np.array(values)
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0, table.shape[1:] or None)))
        function.x.array[:] = table[self.phase].ravel()
        return function

    def set(self, z: Array, unknowns: Array) -> None:
        """Put the cell into this state."""
        change = z - at_rest(len(z))
        self.state.x.array[:] = self.from_unknowns @ unknowns + self.from_macro @ change

    def at_points(self, count: int) -> Any:
        """A new Function of so many numbers at each quadrature point."""
        shape = self.cell.grid.element.cell
        element = basix.ufl.quadrature_element(shape, (count,), degree=self._degree)
        return fem.Function(fem.functionspace(self.mesh, element))
