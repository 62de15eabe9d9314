"""How much material lies ahead of a part's notches, and how deep they are."""

from __future__ import annotations

import numpy as np
import scipy

from fe2frac.meshing import measures
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import components
from fe2frac.meshing.tolerances import MEANT
from fe2frac.support.arrays import Array

AHEAD = 0.65
"""The cosine of the angle within which a crack may run from a notch."""

MOST_NOTCHES = 500
"""Of ridges that are looked at."""


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def _roots(
    grid: Grid, vertices: Array, centres: Array, normals: Array
) -> tuple[Array, Array, Array]:
    """Where two facets meet in a hollow: one of them, the place, and the way into the material."""
    rows = np.arange(len(vertices)).repeat(vertices.shape[1])
    incidence = scipy.sparse.csr_array((np.ones(vertices.size), (rows, vertices.ravel())))
    shared = scipy.sparse.triu(incidence @ incidence.T, 1).tocoo()
    f, g = (index[shared.data >= grid.dim - 1] for index in (shared.row, shared.col))
    apart = centres[g] - centres[f]
    rise, facing = (np.sum(normals[f] * other, axis=1) for other in (apart, normals[g]))
    slit = (facing < -0.99) & (rise > -1e-9 * grid.diameter)
    hollow = slit | (rise > MEANT * np.linalg.norm(apart, axis=1))
    f, g = f[hollow], g[hollow]
    common = (vertices[f, :, None] == vertices[g, None]).any(axis=2)
    ends = grid.points[vertices[f]]
    places = np.sum(ends * common[..., None], axis=1) / common.sum(axis=1)[:, None]
    ridge = _unit(ends[np.arange(len(f)), common.argmax(axis=1)] - places)
    ways = sum(_unit(places - centres[own]) - normals[own] for own in (f, g))
    return f, places, _unit(ways - ridge * np.sum(ways * ridge, axis=1)[:, None])


def narrowest(grid: Grid, cells: Array) -> tuple[float, float]:
    """The shortest ligament and the shallowest notch among these elements; infinity if none."""
    facets = np.argwhere(grid.exterior)
    surface = measures.of_facets(grid, facets, 1)
    centres, normals = surface.points.mean(axis=1), _unit(surface.normals.mean(axis=1))
    vertices = grid.facets[*facets.T][:, : Element(grid.element.cell).facets.shape[1]]
    owners, places, ways = _roots(grid, vertices, centres, normals)
    chosen = np.flatnonzero(np.isin(facets[owners, 0], cells))
    hull = scipy.spatial.ConvexHull(grid.points[np.unique(vertices)]).equations
    wall = components(len(grid.points), vertices)[vertices[:, 0]]
    ligament = notch = np.inf
    for k in chosen[:: len(chosen) // MOST_NOTCHES + 1]:
        to, way, own = centres - places[k], ways[k], wall == wall[owners[k]]
        outward = np.maximum(-hull[:, :-1] @ way, 1e-12)
        depth = (np.maximum(-hull[:, :-1] @ places[k] - hull[:, -1], 0) / outward)[outward > 1e-6]
        depth = min(depth.min(), np.ptp(grid.points[vertices[own].ravel()], axis=0).max())
        if depth < np.linalg.norm(to[owners[k]]):  # a ripple of the mesh
            continue
        distance = np.linalg.norm(to, axis=1)
        ahead = (to @ way > AHEAD * distance) & (normals @ way > 0.5)
        ligament, notch = min(ligament, distance[ahead].min(initial=np.inf)), min(notch, depth)
    return float(ligament), float(notch)
