"""A part's mesh, made anew from copies of a periodic cell's mesh."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2frac.meshing import boxes, search
from fe2frac.meshing.body import neighbours
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, components
from fe2frac.meshing.notches import parted
from fe2frac.meshing.tolerances import CLOSE, PERIODIC, ROUND_OFF
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

CRUMBS = 0.02
"""The share of the elements that trimming may cut loose, and which are dropped."""

type Paint = Callable[[Grid, Array], Array]
"""For a grid with the part's regions, and the cell's element that each of its own is a copy of: a
label for each, which is negative in a pore."""


def lowest_corner(cell: Grid, lattice: Array) -> Array:
    """Of a cell's box. Pictures and shapes start at the origin, even if they are void there."""
    low, high = cell.points.min(axis=0), cell.points.max(axis=0)
    return np.where((low > 0) & (high <= np.diag(lattice) + PERIODIC * cell.diameter), 0, low)


def _copies(cell: Grid, lattice: Array, part: Grid, turn: Array, origin: Array) -> Grid:
    """A linear grid that reaches past the part on all sides. Element k is a copy of k mod n."""
    from scipy.spatial import KDTree

    local, periods = (cell.points - lowest_corner(cell, lattice)) @ turn.T, lattice @ turn.T
    margin = np.ptp(local[cell.cells], axis=1).max()
    box = zip(part.points.min(axis=0) - margin, part.points.max(axis=0) + margin, strict=True)
    corners, own = np.array([*itertools.product(*box)]), local @ np.linalg.inv(periods)
    xi = (corners - origin) @ np.linalg.inv(periods)
    low, high = (
        np.ceil(xi.min(axis=0) - own.max(axis=0)),
        np.floor(xi.max(axis=0) - own.min(axis=0)),
    )
    advice = 'Use an RVE with fewer elements, or macro.resolved = "cracks"'
    limits.check_cells(int(np.prod(high - low + 1) * len(cell.cells)), advice=advice)
    shifts = origin + np.array([*itertools.product(*map(np.arange, low, high + 1))]) @ periods

    nodes = (shifts[:, None, None] + local[cell.cells]).reshape(-1, *local[cell.cells].shape[1:])
    vertices, element = np.unique(
        cell.cells[:, : len(Element(cell.element.cell).nodes)], return_inverse=True
    )
    points = (shifts[:, None] + local[vertices]).reshape(-1, cell.dim)
    cells = (len(vertices) * np.arange(len(shifts))[:, None, None] + element).reshape(
        len(nodes), -1
    )
    tree = KDTree(points, balanced_tree=False)
    pairs = tree.query_pairs(PERIODIC * cell.diameter, output_type="ndarray")
    label = components(len(points), pairs[np.not_equal(*(pairs // len(vertices)).T)])
    merged = np.empty((label.max() + 1, cell.dim))
    merged[label] = points
    curved = nodes if cell.element.degree > 1 else None
    return Grid(merged, label[cells], Element(cell.element.cell), curved=curved)


def _cut(grid: Grid, kept: Array, cut: Array, trimmed: Array) -> Grid:
    """Opened between the pairs of sides `cut`, and where `trimmed` facets leave only a hinge."""
    # The corners that meet in a node stay together if facets that are not cut connect them.
    corners = kept[..., :1] * grid.cells.shape[1] + grid.element.facets[kept[..., 1]]
    corners = np.take_along_axis(corners, np.argsort(grid.cells.ravel()[corners], axis=2), 2)
    fan = components(grid.cells.size, corners.transpose(0, 2, 1).reshape(-1, 2))
    fans = np.bincount(grid.cells.ravel()[np.unique(fan, return_index=True)[1]])
    parts = grid.node_mask(grid.facets[*cut[:, 0].T])
    parts |= grid.node_mask(grid.facets[trimmed]) & (fans > 1)
    names = np.where(
        parts[grid.cells], len(grid.points) + fan.reshape(grid.cells.shape), grid.cells
    )
    _, first, cells = np.unique(names, return_index=True, return_inverse=True)
    return replace(
        grid, points=grid.points[grid.cells.ravel()[first]], cells=cells.reshape(names.shape)
    )


def _nearest_facets(grid: Grid, trimmed: Array, part: Grid) -> Array:
    """For rows of (element, facet): the part's nearest outer facet, of a notch the near lip."""
    outer, centres = np.argwhere(part.exterior), grid.points[grid.facets[*trimmed.T]].mean(axis=1)
    (low, high), reach = search.facet_bounds(part, outer), 2 * np.subtract(*grid.bounds[::-1]).max()
    facet, near = search.in_boxes(centres, low - reach, high + reach)
    distance, shapes = search.nearest_on_facets(part, outer[near], centres[facet])
    feet = np.einsum("na,nai->ni", shapes, part.points[part.cells[outer[near, 0]]])
    normals = search.outward(part, outer)[1][near]
    height = np.sum((grid.centres[trimmed[facet, 0]] - feet) * normals, axis=1)
    order = np.lexsort(
        (distance, height > ROUND_OFF * reach * np.linalg.norm(normals, axis=1), facet)
    )
    facet, first = np.unique(facet[order], return_index=True)
    found = np.full(trimmed.shape, -1)
    found[facet] = outer[near[order[first]]]
    return found


def _behind(grid: Grid, part: Grid, facets: Array, step: float) -> Array:
    """The outer facets that are nearest to some of the part's, and face their way."""
    from scipy.spatial import KDTree

    outer = np.argwhere(grid.exterior)
    (centres, normals), ways = search.outward(grid, outer), search.outward(part, facets)[1]
    normals, ways = (n / np.linalg.norm(n, axis=1, keepdims=True) for n in (normals, ways))
    x = np.concatenate(part.points[boxes.as_pieces(part, part.facets[*facets.T], part.dim - 1)])
    count = int(2 * np.ptp(x, axis=1).max() / step) + 1
    shares = np.indices((count,) * (part.dim - 1)).reshape(part.dim - 1, -1).T
    shares = (shares[shares.sum(axis=1) < count] + 1 / part.dim) / count
    points = (x[:, :1] + shares @ (x[:, 1:] - x[:, :1])).reshape(-1, part.dim)
    # In these coordinates, a facet that faces another way is further than all others.
    tree = KDTree(np.hstack([centres, part.diameter * normals]))
    ways = ways.repeat(len(points) // len(ways), axis=0)
    nearest = np.unique(tree.query(np.hstack([points, part.diameter * ways]))[1])
    return np.asarray(grid.facets[*outer[nearest].T])


def _boundaries(grid: Grid, stands_for: Array, part: Grid) -> dict[str, Array]:
    """The part's. `stands_for` has the part's (element, facet) for each of the grid's, or -1."""
    from scipy.spatial import KDTree

    surface = grid.exterior & (stands_for[..., 0] >= 0)
    rows, own, found = grid.facets[surface], stands_for[surface], {}
    step = np.subtract(*grid.bounds[::-1]).max(axis=1).min()
    for name, vertices in part.boundaries.items():
        nodes, mask = part.boundary(name)
        found[name], x = rows[mask[*own.T]], part.points[nodes]
        if not mask.any():
            if vertices.shape[1] == 2 and len(vertices):  # a line stays a line
                a, b = part.points[vertices.T]
                x = np.linspace(a, b, int(2 * np.abs(b - a).max() / step) + 2).reshape(-1, grid.dim)
            found[name] = np.unique(KDTree(grid.points).query(x)[1])[:, None]
        elif not len(found[name]):  # narrower than an element, or in void
            found[name] = _behind(grid, part, np.argwhere(mask), step)
    return found


def _regions(part: Grid, hosts: Array) -> dict[str, Array]:
    return {name: np.flatnonzero(np.isin(hosts, own)) for name, own in part.regions.items()}


def tile_over(
    part: Grid, cell: Grid, lattice: Array, turn: Array, origin: Array, paint: Paint | None = None
) -> tuple[Grid, Array]:
    """The copies' elements whose centres are in the part, and their labels.

    The cell is turned about its lowest corner, which then lies at `origin`.
    """
    whole = _copies(cell, lattice, part, turn, origin)
    host, label = np.full(len(whole.cells), -1), np.arange(len(whole.cells)) % len(cell.cells)
    inside, holder = search.holding(part, whole.centres)
    host[inside] = holder
    if paint and (own := host >= 0).any():
        named = replace(whole.keep(own), regions=_regions(part, host[own]), tags=part.tags)
        label[own] = paint(named, label[own])
        whole, host, label = whole.keep(label >= 0), host[label >= 0], label[label >= 0]
    if not len(source := np.flatnonzero(host >= 0)):
        raise InputError("the part is smaller than an element of the RVE")
    grid = whole.keep(host >= 0)
    beyond = np.bincount(whole.facet_labels[host < 0].ravel(), minlength=whole.facet_labels.size)
    trimmed, sides = beyond[whole.facet_labels[source]] > 0, neighbours(grid)
    pores = np.argwhere(grid.exterior & ~trimmed)  # some open at the part's surface
    centres, normals = search.outward(grid, pores)
    trimmed[*np.delete(pores, search.holding(part, centres + CLOSE * normals)[0], axis=0).T] = True
    cut, lips = parted(part, grid, host[source], sides)
    piece = components(len(grid.cells), sides[~cut, :, 0])
    connected = piece == np.bincount(piece).argmax()
    if connected.mean() < 1 - CRUMBS:
        raise InputError("the tiled part falls into pieces, and only one body can be tiled")
    stands_for = np.full((*trimmed.shape, 2), -1)
    stands_for[trimmed] = _nearest_facets(grid, np.argwhere(trimmed), part)
    stands_for[sides[cut, :, 0], sides[cut, :, 1]] = lips[cut]
    grid = _cut(grid, sides[~cut], sides[cut], trimmed).keep(connected)
    source, stands_for = source[connected], stands_for[connected]
    regions, boundaries = _regions(part, host[source]), _boundaries(grid, stands_for, part)
    grid = replace(
        grid, regions=regions, boundaries=boundaries, tags=part.tags, separate=part.separate
    )
    return grid.elevate(cell.element.degree), label[source]
