"""Quadrature on a grid's facets and elements, as points with what each stands for."""

from __future__ import annotations

from dataclasses import dataclass

import basix
import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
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


def of_elements(grid: Grid, cells: Array) -> Measure:
    """Exact for a quadratic function on straight elements."""
    rule, nodes = grid.element.quadrature(True), grid.cells[cells]
    shapes = grid.element.tabulate(rule[0])[..., -1]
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
