"""Halve all elements of a grid, of any kind, with everything that is named on it."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.refinement import inherited
from fe2frac.support import limits
from fe2frac.support.arrays import Array


def _children(linear: Element) -> Array:
    """(child, vertex): among the nodes of the quadratic element."""
    nodes, corners = Element(linear.cell, 2).nodes, linear.nodes
    pieces = [(corners + corner) / 2 for corner in corners]
    if linear.simplex:  # the inner triangle; or four tetrahedra around a diagonal (Bey, 1995)
        inner = {3: ["12 02 01"], 4: ["01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"]}
        for child in inner[len(corners)]:
            pieces.append(np.array([corners[[*map(int, ends)]].mean(0) for ends in child.split()]))
    return np.asarray(np.linalg.norm(np.array(pieces)[:, :, None] - nodes, axis=3).argmin(axis=2))


def _halved(grid: Grid) -> Grid:
    linear, quadratic = grid.element, Element(grid.element.cell, 2)
    children, finer = _children(linear), grid.elevate(2)
    parent = np.arange(len(grid.cells)).repeat(count := len(children))
    new = replace(finer, cells=finer.cells[:, children].reshape(len(parent), -1), element=linear)
    if grid.curved is not None:
        places = linear.values(quadratic.nodes) @ quadratic.nodes[children]
        shapes = quadratic.values(places.reshape(-1, grid.dim))
        new = replace(new, curved=(shapes @ grid.curved).reshape(len(parent), -1, grid.dim))
    spans = np.zeros((len(quadratic.nodes), len(linear.nodes)), bool)
    for node, vertex in itertools.product(*map(range, spans.shape)):
        spans[node, vertex] = vertex in quadratic.parents[node]

    def supports(own: Array) -> Array:
        return np.asarray(spans[children[own % count]])

    return replace(
        new,
        regions={
            k: np.ravel(c[:, None] * count + np.arange(count)) for k, c in grid.regions.items()
        },
        boundaries={name: inherited(name, grid, new, parent, supports) for name in grid.boundaries},
    )


def subdivided(grid: Grid, times: int) -> Grid:
    """A linear grid. New nodes lie on its curves."""
    for _ in range(times):
        limits.check_cells(len(grid.cells) * 2**grid.dim)
        grid = _halved(grid)
    return grid
