"""The operators of a cell: shape function tables, and the UFL form of the crack energy."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array


def shape_tables(cell: Cell, elements: Any = ...) -> Array:
    """(element, point, node, dim + 1): each shape function's gradient, then its value."""
    points = cell.rule[0]
    reference = cell.grid.element.tabulate(points)
    inverses = np.linalg.inv(cell.grid.jacobians(points, elements))
    tables = np.empty((len(inverses), *reference.shape))
    tables[..., :-1] = reference[..., :-1] @ inverses
    tables[..., -1] = reference[..., -1]
    return tables


def constrained_tables(cell: Cell) -> tuple[list[Array], list[Array]]:
    """Per element: its independent nodes in ascending order, and their shape tables."""
    T, tables = cell.constraint, shape_tables(cell)
    masters = T.indices[T.indptr[:-1]][cell.grid.cells]
    order = np.argsort(masters, axis=1)
    ascending = np.take_along_axis(masters, order, axis=1)
    nodes = list(ascending)
    shapes = list(np.take_along_axis(tables, order[:, None, :, None], axis=2))
    interpolated = (np.diff(T.indptr) > 1)[cell.grid.cells].any(axis=1)
    for c in np.flatnonzero(interpolated | (np.diff(ascending) == 0).any(axis=1)):
        rows = T[cell.grid.cells[c]]
        nodes[c] = np.unique(rows.indices)
        shapes[c] = np.einsum("qak,ab->qbk", tables[c], rows[:, nodes[c]].toarray())
    return nodes, shapes


def strain_operator(cell: Cell) -> sparse.csr_array:
    """From the unknowns to (∇w, d) at all quadrature points, one point after another."""
    dim, tables = cell.dim, shape_tables(cell)
    count = tables.shape[0] * tables.shape[1]
    columns = np.broadcast_to(cell.grid.cells[:, None], tables.shape[:3]).ravel()
    starts = np.arange(count + 1) * tables.shape[2]
    operator = sparse.csr_array((count * cell.inputs, cell.size))
    for j in range(cell.block):
        scalar = sparse.csr_array((tables[..., j].ravel(), columns, starts)) @ cell.constraint
        slots = np.zeros((cell.inputs, cell.block))
        if j < dim:
            slots[np.arange(dim) * dim + j, np.arange(dim)] = 1
        else:
            slots[-1, -1] = 1
        operator += sparse.kron(scalar, sparse.csr_array(slots), format="csr")
    return operator


def crack_matrices(cell: Cell) -> list[sparse.csr_array]:
    """The Hessians of the quadratic parts of the mean crack energy and area."""
    import dolfinx
    import ufl

    from fe2frac.kernels.forms import compile_form
    from fe2frac.materials.cracks.energy import quadratic_density

    grid = cell.grid
    mesh = grid.to_dolfinx(MPI.COMM_SELF, origin=grid.points[0])
    space = dolfinx.fem.functionspace(mesh, grid.element.ufl())
    d = dolfinx.fem.Function(space)
    gc, length = (dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0))) for _ in "ab")
    phase = cell.phase[mesh.topology.original_cell_index]
    length.x.array[:] = np.array(cell.lengths)[phase]
    dx = ufl.dx(degree=grid.element.exactness(cracks=True))
    energy = gc * quadratic_density(d, length, cell.model) * dx
    form = compile_form(ufl.derivative(ufl.derivative(energy, d), d), MPI.COMM_SELF)
    T, matrices = cell.constraint[grid.nodes_of(space)], []
    for weight in (np.array(cell.gc)[phase], 1.0):
        gc.x.array[:] = weight / cell.volume
        matrices.append(sparse.csr_array(T.T @ dolfinx.fem.assemble_matrix(form).to_scipy() @ T))
    return matrices
