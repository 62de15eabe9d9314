"""Fill a patch of a triangle mesh with the pixels of a lattice, each cut in two.

The patch keeps its outline, and a strip of free triangles joins that to the pixels.
"""

from __future__ import annotations

from collections import deque

import numpy as np
import scipy

from fe2frac.meshing import search
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import components, label_rows
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support.arrays import Array

CLEAR = 0.5
"""In pixels: how far the lattice stays from the outline."""


def _turn(a: Array, b: Array, c: Array) -> Array:
    """Positive where the points run anticlockwise."""
    u, v = b - a, c - a
    return np.asarray(u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0])


def _anticlockwise(points: Array, cells: Array) -> Array:
    return np.where((_turn(*points[cells.T]) > 0)[:, None], cells, cells[:, ::-1])


def _sides(cells: Array) -> Array:
    """Three for each triangle, in its own sense."""
    return np.asarray(cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))


def _codes(sides: Array) -> Array:
    return np.asarray((sides[:, 0].astype(np.int64) << 32) + sides[:, 1])


def _delaunay(points: Array, weights: Array) -> Array:
    """With weights, for which scipy has only the convex hull."""
    x = points - points.mean(axis=0)
    heights = (np.sum(x**2, axis=1) - weights) / np.abs(x).max()
    hull = scipy.spatial.ConvexHull(np.column_stack([x, heights]))
    return _anticlockwise(points, hull.simplices[hull.equations[:, 2] < 0])


def _flipped(points: Array, pair: Array, edge: list[int]) -> Array | None:
    """Two triangles with their other diagonal, which comes first in both. None if it is outside."""
    k, m = pair.sum(axis=1) - sum(edge)
    if np.prod(_turn(points[k], points[m], points[edge])) >= 0:
        return None
    return np.array([[k, m, end] for end in edge])


def _worst(points: Array, cells: Array) -> float:
    """The least sine of an angle, which Delaunay's triangles make the greatest."""
    x = points[cells]
    sides = np.sort(np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2), axis=1)
    return float(np.min(np.abs(_turn(*x.swapaxes(0, 1))) / (sides[:, 1] * sides[:, 2])))


def _around(cells: Array, edge: list[int]) -> Array:
    return np.flatnonzero(np.isin(cells, edge).sum(axis=1) == 2)


def _without_crossings(
    points: Array, cells: Array, crossing: deque[list[int]], left: Array
) -> None:
    """Flip edges until none joins a point on the `left` to one on the right (Sloan 1993)."""
    while crossing:
        pair = _around(cells, edge := crossing.popleft())
        if (other := _flipped(points, cells[pair], edge)) is not None:
            cells[pair], edge = other, other[0, :2].tolist()
        if np.prod(left[edge]) < 0:
            crossing.append(edge)


def _improve(points: Array, cells: Array, fixed: Array) -> None:
    """Flip edges while that widens an angle, but none whose code is `fixed`."""
    while True:
        sides = _sides(cells)
        free = ~(np.isin(_codes(sides), fixed) | np.isin(_codes(sides[:, ::-1]), fixed))
        for edge in sides[free].tolist():
            pair = _around(cells, edge)
            other = _flipped(points, cells[pair], edge) if len(pair) == 2 else None
            if other is not None and _worst(points, other) > 1.001 * _worst(points, cells[pair]):
                cells[pair] = other
                break
        else:
            return


def _with_sides(points: Array, cells: Array, wanted: Array) -> Array:
    """Triangles that have all these sides."""
    fixed = _codes(wanted)
    for a, b in wanted[~np.isin(fixed, _codes(_sides(cells)))].tolist():
        sides, left = _sides(cells), _turn(points[a], points[b], points)
        left[[a, b]] = 0
        rows = np.flatnonzero(left[sides[:, 0]] * left[sides[:, 1]] < 0)
        u, v = points[sides[rows].T]
        rows = rows[_turn(u, v, points[a]) * _turn(u, v, points[b]) < 0]
        own = cells[near := np.unique(rows // 3)]
        _without_crossings(points, own, deque(sides[rows][left[sides[rows, 0]] > 0].tolist()), left)
        _improve(points, own, fixed)
        cells[near] = _anticlockwise(points, own)
    return cells


def _within(cells: Array, outline: Array) -> Array:
    """The triangles that lie left of the outline, and all that can be reached from those."""
    sides = _sides(cells)
    labels, left = label_rows(sides), np.isin(_codes(sides), _codes(outline))
    cut = np.isin(labels, labels[left])
    labels[cut] = labels.max() + 1 + np.arange(cut.sum())
    piece = components(labels.max() + 1, labels.reshape(-1, 3))[labels]
    return np.asarray(cells[np.isin(piece[::3], piece[left])])


def _corners(patch: Grid, outline: Array) -> Array:
    """Of the pixels: those that lie well inside."""
    steps = np.indices((2, 2)).reshape(2, -1).T
    corners = (np.floor(patch.centres)[:, None] + steps).reshape(-1, 2)
    corners = np.unique(corners.view(complex)).view(float).reshape(-1, 2)
    start, end = patch.points[outline.T]
    marks = np.vstack([start + share * (end - start) for share in np.arange(8) / 8])
    gaps = scipy.spatial.KDTree(marks).query(corners, distance_upper_bound=2 * CLEAR)[0]
    corners = corners[gaps > CLEAR]
    return np.asarray(corners[np.unique(search.holding(patch, corners)[0])])


def inlay(patch: Grid) -> tuple[Array, Array]:
    """New nodes and all triangles, for a patch in whose coordinates the pixels are unit squares.

    Its elements must be about as small as those. The new nodes are numbered after its own.
    """
    sides = _sides(_anticlockwise(patch.points, patch.cells))
    outline = sides[~np.isin(_codes(sides), _codes(sides[:, ::-1]))]
    corners, nodes = _corners(patch, outline), np.unique(outline)

    inward = np.zeros_like(patch.points)
    np.add.at(inward, patch.cells, patch.centres[:, None] - patch.points[patch.cells])
    inward = inward[nodes] / np.linalg.norm(inward[nodes], axis=1, keepdims=True).clip(1e-9)
    inward *= np.random.default_rng(0).uniform(1, 2, (len(nodes), 1))  # no three are then in line
    low, high = patch.points[nodes].min(axis=0), patch.points[nodes].max(axis=0)
    frame = (low + high) / 2 + np.max(high - low) * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    # The outline is drawn in a little, which opens its slits. Every other corner of the pixels has
    # a little weight, so that their diagonals alternate, and favour no direction.
    points = np.vstack([patch.points[nodes] + CLOSE * inward, corners, frame])
    weights = np.r_[0 * nodes, CLOSE * (corners.sum(axis=1) % 2), np.zeros(4)]

    outline = np.searchsorted(nodes, outline)
    cells = _within(_with_sides(points, _delaunay(points, weights), outline), outline)
    return corners, np.r_[nodes, len(patch.points) + np.arange(len(corners))][cells]
