"""Slits: places where the surface turns back on itself, with material all around."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from fe2frac.meshing import search
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.pieces import gathered
from fe2frac.meshing.rows import components, label_rows
from fe2frac.support.arrays import Array

PARALLEL = np.cos(np.radians(20))
"""The least cosine between the lips of a slit."""


@dataclass(frozen=True)
class Slits:
    """Of a grid. A tip is a node in 2D, and an edge of the front in 3D."""

    facets: Array
    """All exterior ones, as rows of (element, facet)."""
    centres: Array
    normals: Array
    lip: Array
    """For each of them: whether it belongs to a slit."""
    tips: Array
    """(tip, vertex)."""
    beside: Array
    """(tip, 2): its two facets."""
    ahead: Array
    """(tip, axis): the unit vector along which it would advance."""
    lengths: Array
    """For each tip: the way to the farthest point of its lips."""

    def points(self, grid: Grid, spacing: float) -> Array:
        """All along the tips, at most that far apart."""
        ends = grid.points[self.tips[:, [0, -1]]]
        count = int(np.linalg.norm(np.diff(ends, axis=1), axis=2).max(initial=0) / spacing) + 2
        shares = np.linspace(0, 1, count)[:, None, None]
        return np.unique(
            (ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])).reshape(-1, grid.dim), axis=0
        )

    def behind(self, grid: Grid, reach: Array) -> Array:
        """The elements on one lip that touch a tip, or are within their `reach` of one."""
        if not len(self.tips):
            return np.empty(0, int)
        lips, touching = np.flatnonzero(self.lip), np.zeros(len(self.lip), bool)
        touching[self.beside] = True
        middles = grid.points[self.tips].mean(axis=1)
        distance, tip = scipy.spatial.KDTree(middles).query(self.centres[lips])
        across = self.normals[self.beside[:, 0]]
        across = across * np.sign(across @ np.pi ** np.arange(grid.dim))[:, None]
        upper, cells = (self.normals[lips] * across[tip]).sum(axis=1) < 0, self.facets[lips, 0]
        return np.unique(cells[upper & (touching[lips] | (distance < reach[cells]))])


def front_of(grid: Grid, spacing: float) -> Array:
    """Points all along the fronts of a 3D grid's slits. A 2D grid has none."""
    return slits_of(grid).points(grid, spacing) if grid.dim == 3 else grid.points[:0]


def skin_of(grid: Grid) -> tuple[Grid, Slits, Callable[[Array], Array]]:
    """The elements at the surface of all pieces, and their slits. Collective.

    Also a function from a row for each element of this piece to a row for each of those.
    """
    together = grid.share.together(outer := grid.exterior.any(axis=1))
    skin = gathered(replace(grid, boundaries={}), outer)
    return skin, slits_of(skin, together(grid.exterior[outer])), lambda rows: together(rows[outer])


def slits_of(grid: Grid, exterior: Array | None = None) -> Slits:
    """Of a whole grid, unless its `exterior` is given. There may be none."""
    facets = np.argwhere(grid.exterior if exterior is None else exterior)
    linear = Element(grid.element.cell)
    vertices = grid.cells[facets[:, :1], linear.facets[facets[:, 1]]]
    centres, normals = search.outward(grid, facets)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sides = {2: [[0], [1]], 3: [[0, 1], [0, 2], [1, 2]], 4: [[0, 1], [0, 2], [1, 3], [2, 3]]}
    own = sides[vertices.shape[1]]
    ridges = vertices[:, own].reshape(-1, grid.dim - 1)
    order = np.argsort(labels := label_rows(ridges), kind="stable")
    first = np.flatnonzero(np.bincount(labels)[labels[order]] == 2)[::2]
    ridges, pairs = ridges[order[first]], np.column_stack([order[first], order[first + 1]])
    a, b = (pairs := pairs // len(own)).T
    cosines = (normals[a] * normals[b]).sum(axis=1)
    # At a blade, too, the normals are opposite. But there its faces look away from each other.
    inner = grid.points[grid.cells[facets[:, 0]]].mean(axis=1)
    facing = ((centres[b] - centres[a]) * normals[a]).sum(axis=1) > -grid.round_off
    tip = (cosines < -PARALLEL) & facing & (((inner[b] - inner[a]) * normals[a]).sum(axis=1) > 0)
    x = grid.points[ridges[tip]]
    ahead = x.mean(axis=1) - centres[pairs[tip]].mean(axis=1)
    if grid.dim == 3:
        edge = x[:, 1] - x[:, 0]
        ahead -= edge * ((ahead * edge).sum(axis=1) / (edge**2).sum(axis=1))[:, None]
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    joined = np.vstack([pairs[(cosines > PARALLEL) | tip], np.zeros((1, 2), int)])
    sheet, lengths = components(len(facets), joined), np.zeros(tip.sum())
    for k, slit in enumerate(sheet[a[tip]]):
        lengths[k] = np.max((x[k].mean(axis=0) - grid.points[vertices[sheet == slit]]) @ ahead[k])
    lip = np.isin(sheet, sheet[a[tip]])
    return Slits(facets, centres, normals, lip, ridges[tip], pairs[tip], ahead, lengths)
