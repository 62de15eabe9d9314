"""Quadrature on a grid's facets and elements, as points with what each stands for."""

from __future__ import annotations

from dataclasses import dataclass

import basix
import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import label_rows
from fe2frac.support.arrays import Array


@dataclass(frozen=True)
class Measure:
    """Its arrays are indexed [facet or element, point]."""

    points: Array
    sizes: Array
    """Areas or volumes."""
    normals: Array
    """Outward and of unit length; zero in a volume."""
    nodes: Array
    """(facet or element, node): those of the element."""
    shapes: Array
    """The shape functions of these nodes."""

    def at_nodes(self, values: Array, count: int) -> Array:
        """(node, component): the values at the points, shared out by the shape functions."""
        total = np.zeros((count, values.shape[-1]))
        np.add.at(total, self.nodes, self.shapes.transpose(0, 2, 1) @ values)
        return total


def _along(grid: Grid, edges: Array) -> Array:
    """Each node's share of the length of some `Grid.edges`."""
    line = Element("interval", grid.element.degree)
    xi, weights = line.quadrature(True)
    table = line.tabulate(xi)
    lengths = np.linalg.norm(table[..., 0] @ grid.points[edges], axis=2) * weights
    return np.bincount(edges.ravel(), (lengths @ table[..., 1]).ravel(), len(grid.points))


def shares(grid: Grid, nodes: Array, edges: Array | None = None) -> Array:
    """Each node's share of the volume, area or length that they make up, or else of their number.

    With `edges`, they make up only these.
    """
    named, count = grid.node_mask(nodes), len(grid.points)
    cells = np.flatnonzero(named[grid.cells].all(axis=1))
    facets = np.argwhere(named[grid.facets].all(axis=2))
    facets = facets[np.unique(label_rows(grid.facets[*facets.T]), return_index=True)[1]]
    lines = grid.edges(nodes[:, None] if edges is None else edges)
    if edges is None and np.isin(nodes, grid.cells[cells]).all():
        measure = of_elements(grid, cells)
    elif edges is None and np.isin(nodes, grid.facets[*facets.T]).all():
        measure = of_facets(grid, facets, 2 * grid.element.degree)
    else:
        own = _along(grid, lines)[nodes] if np.isin(nodes, lines).all() else np.ones(len(nodes))
        return np.asarray(own / own.sum())
    return np.asarray(
        measure.at_nodes(measure.sizes[..., None], count)[nodes, 0] / measure.sizes.sum()
    )


def of_elements(grid: Grid, cells: Array) -> Measure:
    """Exact for a quadratic function on straight elements."""
    rule, nodes = grid.element.quadrature(True), grid.cells[cells]
    shapes = grid.element.values(rule[0])
    points = shapes @ grid.points[nodes]
    shapes = np.broadcast_to(shapes, (len(nodes), *shapes.shape))
    return Measure(points, grid.volumes(rule, cells), 0 * points, nodes, shapes)


def of_facets(grid: Grid, facets: Array, degree: int) -> Measure:
    """For rows of (element, facet), with a rule of this degree."""
    element, cell = grid.element, basix.CellType[grid.element.cell]
    rule, weights = basix.make_quadrature(basix.cell.subentity_types(cell)[-2][0], degree)
    corners = element.nodes[Element(element.cell).facets]
    edges = corners[:, 1 : grid.dim] - corners[:, :1]
    table = np.array([element.tabulate(xi) for xi in corners[:, :1] + rule @ edges])
    scale = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    reference = (scale[:, None] * basix.cell.facet_outward_normals(cell))[facets[:, 1]]
    nodes, table = grid.cells[facets[:, 0]], table[facets[:, 1]]
    x = grid.points[nodes]
    gradients = table[..., :-1].swapaxes(2, 3) @ (x - x[:, :1])[:, None]
    # Nanson's formula takes the reference facet's area vector to that of the element.
    areas = np.linalg.solve(gradients, reference[:, None, :, None])[..., 0]
    lengths = np.linalg.norm(areas, axis=2)
    sizes = lengths * np.abs(np.linalg.det(gradients)) * weights
    return Measure(table[..., -1] @ x, sizes, areas / lengths[..., None], nodes, table[..., -1])
