"""A mesh that is cut along inner facets, and the pairs of nodes that face each other there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import components
from fe2frac.support.arrays import Array

_SHARES = {
    (2, 1): {1: 1 / 2},
    (2, 2): {1: 1 / 6, 2: 2 / 3},
    (3, 1): {1: 1 / 6},
    (3, 2): {1: 1 / 38, 2: 8 / 57},
    (4, 1): {1: 1 / 4},
    (4, 2): {1: 1 / 36, 2: 1 / 9, 4: 4 / 9},
}
"""By a facet's corners and degree: the reference area of a node that lies between so many corners.
They go as the integrals of the squared shape functions, so none is zero."""


def facing(grid: Grid, sides: Array) -> Array:
    """(facet, node, side): places in the flat `cells` of the nodes that two elements share."""
    width, local = grid.cells.shape[1], grid.element.facets[sides[:, 0, 1]]
    nodes = grid.cells[sides[:, 0, :1], local]
    other = (grid.cells[sides[:, 1, 0], None] == nodes[:, :, None]).argmax(axis=2)
    return np.stack([sides[:, 0, :1] * width + local, sides[:, 1, :1] * width + other], axis=2)


def _still_one(grid: Grid, piece: Array, on_seam: Array) -> Iterator[Array]:
    """Pairs of places of a quadratic node, on an edge or a face whose corners have not parted."""
    width, parents = grid.cells.shape[1], grid.element.parents
    for size in {len(own) for own in parents} - {1}:
        own = [i for i in range(width) if len(parents[i]) == size]
        element, k = np.nonzero(on_seam.reshape(-1, width)[:, own])
        places = element * width + np.array(own)[k]
        corners = element[:, None] * width + np.array([parents[i] for i in own])[k]
        keys = np.column_stack([grid.cells.ravel()[places], np.sort(piece[corners], axis=1)])
        _, first, same = np.unique(keys, True, True, axis=0)
        yield np.column_stack([places, places[first[same]]])


def parted(grid: Grid, nodes: Array, places: Array, cut: Array) -> tuple[Array, Array]:
    """Copies of the `nodes`, which are flat as `cells` are. `cut` is a mask of `facing` places.

    Gives each copy's node, and the copy at each place. A quadratic node parts just if a corner of
    its edge or face does, since DOLFINx knows those by their corners.
    """
    on_seam = np.isin(nodes, nodes[places[cut]]).reshape(grid.cells.shape)
    on_seam = np.column_stack([on_seam[:, own].any(axis=1) for own in grid.element.parents]).ravel()
    links = places[~cut].reshape(-1, 2)
    piece = components(len(nodes), links := links[on_seam[links[:, 0]]]) * on_seam
    if more := [*_still_one(grid, piece, on_seam)]:
        piece = components(len(nodes), np.vstack([links, *more])) * on_seam
    keys, copies = np.unique(nodes * np.int64(len(nodes)) + piece, return_inverse=True)
    return keys // len(nodes), copies


def on_copies(grid: Grid, copies: Array) -> tuple[Grid, Array]:
    """With a node for each copy that one of its nodes has; and each new node's old one."""
    count = np.int64(copies.max(initial=0) + 1)
    keys, cells = np.unique(grid.cells.ravel() * count + copies, return_inverse=True)
    origin, cells = keys // count, cells.reshape(grid.cells.shape)
    boundaries = {name: np.searchsorted(origin, rows) for name, rows in grid.boundaries.items()}
    return replace(grid, points=grid.points[origin], cells=cells, boundaries=boundaries), origin


def area_vectors(grid: Grid, facets: Array) -> Array:
    """(facet, node, axis), for rows of (element, facet): a node's area times the outer normal."""
    element, corners = grid.element, Element(grid.element.cell).facets
    shares = _SHARES[corners.shape[1], element.degree]
    vectors = np.empty((len(facets), element.facets.shape[1], grid.dim))
    for k, nodes in enumerate(element.facets):
        cells = facets[rows := facets[:, 1] == k, 0]
        edges = element.nodes[corners[k, 1 : grid.dim]] - element.nodes[corners[k, 0]]
        along = grid.jacobians(element.nodes[nodes], cells) @ edges.T
        if grid.dim == 2:
            normals = along[..., ::-1, 0] * [1, -1]
        else:
            normals = np.cross(along[..., 0], along[..., 1])
        x = grid.points[grid.cells[cells]]
        way = np.einsum("fni,fi->f", normals, x[:, nodes].mean(axis=1) - x.mean(axis=1))
        weights = np.array([shares[len(element.parents[node])] for node in nodes])
        vectors[rows] = np.sign(way)[:, None, None] * weights[:, None] * normals
    return vectors


def smoothed(points: Array, vectors: Array, width: float, period: Array | None = None) -> Array:
    """Area vectors on a staircase, as sums over that width of those which do not face away."""
    tree = scipy.spatial.KDTree(
        points if period is None else points % period % period, boxsize=period
    )
    i, j = tree.query_pairs(3 * width, output_type="ndarray").T
    apart = points[i] - points[j]
    apart -= 0 if period is None else period * np.rint(apart / period)
    weights = np.exp(-(apart**2).sum(axis=1) / (2 * width**2))
    weights *= (vectors[i] * vectors[j]).sum(axis=1) > -1e-9 * (vectors**2).sum(1).max(initial=0)
    near = scipy.sparse.coo_array((weights, (i, j)), shape=(len(points),) * 2)
    return np.asarray(vectors + near @ vectors + near.T @ vectors)
