"""Which neighbours of a tiling are parted by a slit or a notch that is narrower than they are."""

from __future__ import annotations

import numpy as np

from fe2frac.meshing import search
from fe2frac.meshing.grid import Grid
from fe2frac.support.arrays import Array

NUDGE = 1e-6 * np.array([0.31, 0.83, 0.47])
"""Of an element's size. It moves a point off a slit, in a direction that no mesh favours."""

FACING = -0.5
"""The cosine between two outward normals, below which their facets are the lips of a notch."""


def _crossed(part: Grid, walls: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The walls by which each segment leaves the part and enters it, or -1; and their normals."""
    found, directions = np.full((len(starts), 2), -1), np.zeros((len(starts), 2, part.dim))
    low, high = search.facet_bounds(part, walls)
    reach = np.abs(ends - starts).max(initial=0)
    segment, wall = search.in_boxes(starts, low - reach, high + reach)
    pair, normals = search.pierced(part, walls[wall], starts[segment], ends[segment])
    segment, wall = segment[pair], wall[pair]
    enters = 1 * (np.sum(normals * (ends - starts)[segment], axis=1) < 0)
    found[segment, enters], directions[segment, enters] = wall, normals
    return found, directions


def _strictly_inside(part: Grid, points: Array, hosts: Array, nudge: Array) -> Array:
    """Points of the part's elements `hosts`, each moved off its surface."""
    inward = part.centres[hosts] - points
    length = np.linalg.norm(inward, axis=1, keepdims=True)
    moved = points + inward * np.linalg.norm(nudge) / np.where(length > 0, length, 1)
    inside = search.holding(part, points + nudge)[0]
    moved[inside] = points[inside] + nudge
    return np.asarray(moved)


def parted(part: Grid, grid: Grid, hosts: Array, sides: Array, size: float) -> tuple[Array, Array]:
    """Which pairs of `sides` have a notch between them, and the lip in front of each side.

    A lip is a row of (element, facet) of the part, or of -1 where none was found. The centre of
    each element of the `grid` lies in the part's element `hosts`. None exceeds the `size`.
    """
    cut, lips = np.zeros(len(sides), bool), np.full(sides.shape, -1)
    walls = np.argwhere(part.exterior)
    x = part.points[part.facets[*walls.T]]
    on_hull = [
        (x == end).all(axis=1).any(axis=1) for end in (x.min(axis=(0, 1)), x.max(axis=(0, 1)))
    ]
    if not len(walls := walls[~np.any(on_hull, axis=0)]) or not len(sides):
        return cut, lips
    nudge, (low, high) = size * NUDGE[: grid.dim], search.facet_bounds(part, walls)
    points = grid.centres
    near = np.unique(search.in_boxes(points, low - size, high + size)[0])
    points[near] = _strictly_inside(part, points[near], hosts[near], nudge)
    starts, ends = points[sides[..., 0].T]
    found, normals = _crossed(part, walls, starts, ends)
    cut = (found >= 0).any(axis=1)
    # A segment may only graze a hole or a corner. Then there is a way round, by a common vertex.
    grazing = np.flatnonzero(cut & (np.prod(normals, axis=1).sum(axis=1) > FACING))
    for vertex in np.moveaxis(grid.points[grid.facets[*sides[grazing, 0].T]] + nudge, 1, 0):
        legs = [_crossed(part, walls, end[grazing], vertex)[0] for end in (starts, ends)]
        cut[grazing[(np.hstack(legs) < 0).all(axis=1)]] = False
    lips[found >= 0] = walls[found[found >= 0]]
    return cut, lips
