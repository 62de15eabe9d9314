"""Find many points in a grid at once."""

from __future__ import annotations

import itertools

import basix
import numpy as np
import scipy

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.tolerances import NEGLIGIBLE
from fe2frac.support.arrays import Array

CHUNK = 20_000
"""Boxes that are searched together, which bounds the memory."""


def _occupied(points: Array, low: Array, high: Array) -> Array:
    """The boxes that may hold a point, from a raster of the points and its running sums."""
    dim, origin = points.shape[1], low.min(axis=0)
    bins = int((8 * len(low)) ** (1 / dim))
    scale = bins / (high.max(axis=0) - origin)
    at, first, last = (
        np.clip((x - origin) * scale, 0, bins - 1).astype(int) for x in (points, low, high)
    )
    sums = np.zeros((bins + 1,) * dim, np.int32)
    sums[*(at + 1).T] = 1
    for axis in range(dim):
        sums.cumsum(axis, out=sums)
    corners = itertools.product((False, True), repeat=dim)
    return np.flatnonzero(
        sum((-1) ** sum(lower) * sums[*np.where(lower, first, last + 1).T] for lower in corners)
    )


def in_boxes(points: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """All pairs of a point and a box around it."""
    found = [np.zeros((2, 0), int)]
    if not (len(low) and len(points)):
        return found[0][0], found[0][1]
    # In these units the usual box is a cube, however flat the elements are.
    unit = np.median(high - low, axis=0)
    points, low, high = points / unit, low / unit, high / unit
    tree, boxes = scipy.spatial.KDTree(points, balanced_tree=False), _occupied(points, low, high)
    for start in range(0, len(boxes), CHUNK):
        chunk = boxes[start : start + CHUNK]
        a, b = low[chunk], high[chunk]
        near = tree.query_ball_point((a + b) / 2, (b - a).max(axis=1) / 2, p=np.inf)
        point = np.fromiter(itertools.chain.from_iterable(near), int)
        box = np.repeat(np.arange(len(a)), np.fromiter(map(len, near), int))
        inside = ((points[point] >= a[box]) & (points[point] <= b[box])).all(axis=1)
        found.append(np.array([point[inside], chunk[box[inside]]]))
    point, box = np.concatenate(found, axis=1)
    return point, box


def _invert(element: Element, x: Array, origin: Array, basis: Array, start: float = 1 / 3) -> Array:
    """The s for which the reference point `origin + s @ basis` of elements x is nearest to 0."""
    s = np.full(basis.shape[:2], start)
    active = np.arange(len(x))
    for _ in range(12):
        if not len(active):
            break
        along = basis[active]
        table = element.tabulate(origin[active] + (s[active, None] @ along)[:, 0])
        mapped = table.transpose(0, 2, 1) @ x[active]
        tangents = along @ mapped[:, :-1]
        metric = tangents @ tangents.transpose(0, 2, 1)
        # Outside an element its map can be singular.
        metric *= 1 + 1e-14 * np.eye(s.shape[1])
        metric += 1e-300 * np.eye(s.shape[1])
        step = np.linalg.solve(metric, tangents @ mapped[:, -1, :, None])[..., 0]
        s[active] = np.clip(s[active] - step, -1, 2)
        if element.simplex and element.degree == 1:
            break  # the map is linear
        active = active[(np.abs(step).max(axis=1) > 1e-11) & (s[active] % 3 != 2).all(axis=1)]
    return s


def _outside(s: Array, simplex: bool) -> Array:
    """How far reference points lie outside their element; negative inside."""
    return np.asarray(np.maximum(-s.min(axis=1), (s.sum(1) if simplex else s.max(axis=1)) - 1))


def holding(grid: Grid, points: Array) -> tuple[Array, Array]:
    """All pairs of a point and an element that holds it. One on a facet is in both elements."""
    low, high = grid.bounds
    bulge = (high - low) * (0.25 if grid.element.degree > 1 else 1e-6)
    point, cell = in_boxes(points, low - bulge, high + bulge)
    x = grid.points[grid.cells[cell]] - points[point, None]
    size = (high - low)[cell].max(axis=1)
    axes = np.broadcast_to(np.eye(grid.dim), (len(cell), grid.dim, grid.dim))
    s = _invert(grid.element, x, np.zeros((len(cell), grid.dim)), axes)
    inside = np.flatnonzero(_outside(s, grid.element.simplex) < NEGLIGIBLE)
    miss = np.einsum("na,nai->ni", grid.element.values(s[inside]), x[inside])
    inside = inside[np.linalg.norm(miss, axis=1) < 1e-6 * size[inside]]
    return point[inside], cell[inside]


def _facet_corners(element: Element) -> Array:
    """(facet, vertex, axis), on the reference element."""
    return np.asarray(element.nodes[Element(element.cell).facets])


def nearest_on_facets(grid: Grid, facets: Array, points: Array) -> tuple[Array, Array]:
    """For rows of (element, facet): the distance to a point each, and the shape functions there."""
    x = grid.points[grid.cells[facets[:, 0]]] - points[:, None]
    corners = _facet_corners(grid.element)[facets[:, 1]]
    edges = {2: [], 3: [(0, 1), (0, 2), (1, 2)], 4: [(0, 1), (0, 2), (1, 3), (2, 3)]}
    distance, values = np.full(len(x), np.inf), np.zeros(x.shape[:2])
    for first, *others in [tuple(range(grid.dim)), *edges[corners.shape[1]]]:
        origin = corners[:, first]
        basis = corners[:, others] - origin[:, None]
        s = np.clip(_invert(grid.element, x, origin, basis), 0, 1)
        if grid.element.simplex:
            s /= np.maximum(1, s.sum(axis=1, keepdims=True))
        table = grid.element.values(origin + (s[:, None] @ basis)[:, 0])
        gap = np.linalg.norm(np.einsum("na,nai->ni", table, x), axis=1)
        better = gap < distance
        distance[better], values[better] = gap[better], table[better]
    return distance, values


def facet_bounds(grid: Grid, facets: Array) -> tuple[Array, Array]:
    """For rows of (element, facet): the corners of a box around each, with room for its bulge."""
    x = grid.points[grid.facets[*facets.T]]
    bulge = np.ptp(x, axis=1) * (0.25 if grid.element.degree > 1 else 0)
    return x.min(axis=1) - bulge, x.max(axis=1) + bulge


def pierced(grid: Grid, facets: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The rows of (element, facet) that their segments pass through, and the unit normals there."""
    element, way = grid.element, ends - starts
    x = grid.points[grid.cells[facets[:, 0]]] - starts[:, None]
    along = np.einsum("nai,ni->na", x, way) / np.sum(way**2, axis=1, keepdims=True)
    seen = x - along[..., None] * way[:, None]  # looking along the segment, which is then at 0
    corners = _facet_corners(element)[facets[:, 1]]
    origin, basis = corners[:, 0], corners[:, 1 : grid.dim] - corners[:, :1]
    rows, places = [], []
    for start in (0.1, 0.9) if element.degree > 1 else (1 / 3,):  # a curve may be met twice
        s = _invert(element, seen, origin, basis, start)
        xi = origin + (s[:, None] @ basis)[:, 0]
        values = element.values(xi)
        miss = np.linalg.norm(np.einsum("na,nai->ni", values, seen), axis=1)
        hit = (_outside(s, element.simplex) < NEGLIGIBLE) & (
            miss < NEGLIGIBLE * np.abs(x).max((1, 2))
        )
        hit &= np.abs(np.sum(values * along, axis=1) - 0.5) < 0.5
        rows.append(np.flatnonzero(hit))
        places.append(xi[hit])
    if not len(found := np.concatenate(rows)):
        return found, np.zeros((0, grid.dim))
    gradients = element.tabulate(np.concatenate(places))[..., :-1].transpose(0, 2, 1) @ x[found]
    reference = basix.cell.facet_outward_normals(basix.CellType[element.cell])[facets[found, 1]]
    normals = np.linalg.solve(gradients, reference[..., None])[..., 0]
    return found, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def outward(grid: Grid, facets: Array) -> tuple[Array, Array]:
    """For rows of (element, facet): the centre, and a normal as long as the element is deep."""
    corners = _facet_corners(grid.element)
    centres, normals = np.empty((2, len(facets), grid.dim))
    for k, vertices in enumerate(corners):
        normal = np.linalg.svd(vertices - vertices[0])[2][-1]
        heights = (grid.element.nodes - vertices[0]) @ normal
        normal = -normal / heights[np.abs(heights).argmax()]
        rows = facets[:, 1] == k
        table = grid.element.tabulate(vertices.mean(axis=0, keepdims=True))[0]
        x = grid.points[grid.cells[facets[rows, 0]]]
        mapped = table.T @ (x - x[:, :1])
        gradient = np.linalg.solve(mapped[:, :-1], normal)
        centres[rows] = x[:, 0] + mapped[:, -1]
        normals[rows] = gradient / (gradient**2).sum(axis=1, keepdims=True)
    return centres, normals


def beyond_surface(grid: Grid, depth: float) -> Array:
    """A point outside each exterior facet, at `depth` times the depth of its element."""
    centres, normals = outward(grid, np.argwhere(grid.exterior))
    return np.asarray(centres + depth * normals)
