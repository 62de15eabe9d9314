"""The curves that a coarse mesh stands for, so that its holes stay round when it is refined."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, place
from fe2frac.support.arrays import Array

log = logging.getLogger("fe2frac")

SHARPEST = np.radians(55)
"""A boundary that turns by more has a corner. gmsh gives a circle at least seven nodes."""

ALIKE = 1.5
"""The factor by which the curvatures, or the lengths, of an arc's pieces may differ."""


def _alike(a: Array, b: Array) -> Array:
    return np.asarray(
        (a * b > 0) & (np.abs(a) < ALIKE * np.abs(b)) & (np.abs(b) < ALIKE * np.abs(a))
    )


def _arcs(grid: Grid) -> Array | None:
    """The nodes of quadratic triangles, where three boundary nodes in a row turn alike."""
    cell, facet = np.argwhere(grid.exterior).T
    ends = grid.facets[cell, facet]
    way, inward = (
        np.diff(grid.points[ends], axis=1)[:, 0],
        grid.centres[cell] - grid.points[ends[:, 0]],
    )
    backwards = way[:, 0] * inward[:, 1] < way[:, 1] * inward[:, 0]
    ends[backwards], way[backwards] = ends[backwards, ::-1], -way[backwards]
    leaving, arriving = np.zeros((2, len(grid.points)), int)
    leaving[ends[:, 0]] = arriving[ends[:, 1]] = np.arange(len(ends))
    after, before = leaving[ends[:, 1]], arriving[ends[:, 0]]

    # Of the node at which each edge ends:
    length, heading = np.linalg.norm(way, axis=1), way @ [1, 1j]
    turn = np.angle(heading[after] / heading)
    bends = (np.abs(turn) < SHARPEST) & (np.abs(turn) > 1e-6)
    curvature = bends * 4 * np.sin(turn / 2) / (length + length[after])
    middle = _alike(curvature, curvature[before]) & _alike(curvature, curvature[after])
    curvature *= middle | middle[before] | middle[after]

    # The last edge of an arc ends in a corner or a tangent, and has its neighbour's curvature.
    both = np.column_stack([curvature[before], curvature])
    both *= both.all(axis=1, keepdims=True) | _alike(length[:, None], length[np.c_[before, after]])
    mean = both.sum(axis=1) / np.maximum(np.count_nonzero(both, axis=1), 1)
    if not mean.any():
        return None
    sagitta = length / 2 * np.tan(np.arcsin(np.clip(mean * length / 2, -1, 1)) / 2)
    nodes = grid.positions(Element("triangle", 2).nodes)
    nodes[cell, 3 + facet] += (sagitta / length)[:, None] * way[:, ::-1] * [1, -1]
    log.warning(
        "macro.adapt: the mesh has straight edges, and those that turn evenly are taken for a "
        "curve when they are refined, as at %s. A quadratic mesh or a .geo file leaves no doubt.",
        place(grid.points[ends[np.abs(mean).argmax(), 0]]),
    )
    return nodes


def _untangled(grid: Grid, curved: Array) -> Array:
    """With straight edges on each element that its curves would nearly turn over."""
    quadratic = replace(grid, curved=curved).elevate(2)
    points, straight = quadratic.points.copy(), grid.positions(quadratic.element.nodes)
    plain = np.linalg.det(grid.jacobians(grid.element.nodes[:1]))
    while True:
        shrunk = np.linalg.det(replace(quadratic, points=points).jacobians(quadratic.element.nodes))
        if not (bad := (shrunk / plain).min(axis=1) < 0.1).any():
            return np.asarray(points[quadratic.cells])
        points[quadratic.cells[bad]] = straight[bad]


def with_curves(grid: Grid) -> Grid:
    """A linear grid with the `curved` geometry of its file; triangles else with that of arcs."""
    if not grid.element.simplex:
        return grid
    curved = _arcs(grid) if grid.curved is None and grid.dim == 2 else grid.curved
    return grid if curved is None else replace(grid, curved=_untangled(grid, curved))
