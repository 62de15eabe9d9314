"""A mesh that is cut along inner facets, and the pairs of nodes that face each other there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, components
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


def _facing(grid: Grid, sides: Array) -> Array:
    """(facet, node, side): places in the flat `cells` of the nodes that two elements share."""
    width, local = grid.cells.shape[1], grid.element.facets[sides[:, 0, 1]]
    nodes = grid.cells[sides[:, 0, :1], local]
    other = (grid.cells[sides[:, 1, 0], None] == nodes[:, :, None]).argmax(axis=2)
    return np.stack([sides[:, 0, :1] * width + local, sides[:, 1, :1] * width + other], axis=2)


def cut_along(grid: Grid, inner: Array, cut: Array) -> tuple[Grid, Array, Array]:
    """`inner` is (facet, side, element and its facet), and `cut` a mask of those.

    Gives the new grid, each new node's old one, and the new nodes as (cut facet, node, side).
    """
    places, flat = _facing(grid, inner), grid.cells.ravel()
    on_seam = grid.node_mask(flat[places[cut]])[flat]
    links = np.vstack([places[~cut].reshape(-1, 2), np.zeros((1, 2), int)])
    copy = components(len(flat), links[on_seam[links[:, 0]] | ~links.any(axis=1)]) * on_seam
    keys, cells = np.unique(flat * np.int64(len(flat)) + copy, return_inverse=True)
    origin = keys // len(flat)
    boundaries = {name: np.searchsorted(origin, rows) for name, rows in grid.boundaries.items()}
    points, shaped = grid.points[origin], cells.reshape(grid.cells.shape)
    parted = replace(grid, points=points, cells=shaped, boundaries=boundaries)
    return parted, origin, cells[places[cut]]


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


def smoothed(points: Array, vectors: Array, width: float) -> Array:
    """Area vectors on a staircase, as sums over that width of those which do not face away."""
    i, j = scipy.spatial.KDTree(points).query_pairs(3 * width, output_type="ndarray").T
    weights = np.exp(-((points[i] - points[j]) ** 2).sum(axis=1) / (2 * width**2))
    weights *= (vectors[i] * vectors[j]).sum(axis=1) > -1e-9 * (vectors**2).sum(axis=1).max()
    near = scipy.sparse.coo_array((weights, (i, j)), shape=(len(points),) * 2)
    return np.asarray(vectors + near @ vectors + near.T @ vectors)
