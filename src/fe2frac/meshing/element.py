"""Isoparametric Lagrange elements and their quadrature."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np

from fe2frac.support.arrays import Array


@dataclass(frozen=True)
class Element:
    """Nodes are in Basix's order, vertices first."""

    cell: str
    degree: int = 1
    sparing: bool = False
    """Whether a phase field makes do with the points that the stiffness needs."""

    def ufl(self, *shape: int) -> Any:
        """The element for UFL."""
        return basix.ufl.element("Lagrange", self.cell, self.degree, shape=shape or None)

    @functools.cached_property
    def _basix(self) -> Any:
        return self.ufl().basix_element

    def __reduce__(self) -> tuple[type, tuple[str, int, bool]]:
        return Element, (self.cell, self.degree, self.sparing)

    @property
    def simplex(self) -> bool:
        """Whether this is a triangle or tetrahedron."""
        return self.cell in ("triangle", "tetrahedron")

    @property
    def nodes(self) -> Array:
        """Reference coordinates."""
        return np.asarray(self._basix.points)

    @property
    def parents(self) -> list[list[int]]:
        """For each node, the vertices of the edge, face or cell that it is the middle of."""
        topology = basix.topology(basix.CellType[self.cell])
        return [entity for entities in topology for entity in entities][: len(self.nodes)]

    @property
    def facets(self) -> Array:
        """The nodes of each facet, vertices first."""
        return np.array(self._basix.entity_closure_dofs[-2])

    @property
    def mirrored(self) -> Array:
        """The order of nodes that gives the same cell with the other orientation."""
        image = self.nodes[:, [1, 0, 2][: self.nodes.shape[1]]]
        return np.asarray(np.linalg.norm(image[:, None] - self.nodes, axis=2).argmin(axis=1))

    def tabulate(self, points: Array) -> Array:
        """(point, node, dim + 1): the reference gradient of each shape function, then its value."""
        return np.roll(self._basix.tabulate(1, points)[..., 0].transpose(1, 2, 0), -1, axis=2)

    def values(self, points: Array) -> Array:
        """(point, node): the shape functions, of no points too."""
        if not len(points):
            return np.zeros((0, len(self.nodes)))
        return np.asarray(self._basix.tabulate(0, points)[0, ..., 0])

    def exactness(self, cracks: bool) -> int:
        """The degree of quadrature that is exact for the stiffness and, if it `cracks`, for s²."""
        cracks &= not self.sparing
        return 2 * self.degree if cracks or not self.simplex else max(1, 2 * self.degree - 2)

    def quadrature(self, cracks: bool) -> tuple[Array, Array]:
        """Points and weights."""
        order = self.exactness(cracks)
        points, weights = basix.make_quadrature(basix.CellType[self.cell], order)
        return np.asarray(points), np.asarray(weights)

    def order(self, convention: str) -> Array:
        """The columns that turn cells in `gmsh` or `vtk` order into this element's."""
        from mpi4py import MPI  # noqa: F401

        import dolfinx.io.gmsh

        read = dolfinx.io.gmsh.cell_perm_array
        permutation = read if convention == "gmsh" else dolfinx.io.utils.cell_perm_vtk
        return np.asarray(permutation(dolfinx.mesh.to_type(self.cell), len(self.nodes)), int)
