"""Grids of equal voxels, on which nothing needs to be searched for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fe2frac.meshing.grid import Grid
from fe2frac.meshing.tolerances import NEGLIGIBLE
from fe2frac.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Voxels:
    """A box of equal voxels from the origin, in the order of an array `[x, y, z]`."""

    shape: tuple[int, ...]
    edges: Array
    """Of one voxel."""

    @property
    def count(self) -> int:
        """Of the voxels, and of the nodes once opposite faces are one."""
        return math.prod(self.shape)

    def sites(self, points: Array) -> Array:
        """For each node, the voxel whose first corner it is, or is a periodic copy of."""
        sites = np.zeros(len(points), np.int64)
        for x, edge, n in zip(points.T, self.edges, self.shape, strict=True):
            index = np.rint(x / edge).astype(np.int64)
            index[index == n] = 0
            sites = sites * n + index
        return sites


def voxels_of(grid: Grid) -> Voxels | None:
    """Of a grid from `shapes.box` that has kept its elements, if no node has been moved."""
    if grid.element.simplex or grid.element.degree > 1:
        return None
    edges = grid.points[grid.cells[0, -1]]
    shape = tuple(np.rint(grid.points[-1] / edges).astype(int).tolist())
    if min(shape) < 2 or math.prod(shape) != len(grid.cells):
        return None
    if math.prod(n + 1 for n in shape) != len(grid.points):
        return None
    for axis, (n, edge) in enumerate(zip(shape, edges, strict=True)):
        x = np.moveaxis(grid.points[:, axis].reshape([n + 1 for n in shape]), axis, -1)
        if np.abs(x - edge * np.arange(n + 1)).max() > NEGLIGIBLE * edge:
            return None
    return Voxels(shape, np.array(edges))
