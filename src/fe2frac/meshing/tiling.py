"""A part's mesh, made anew from copies of a periodic cell's mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy

from fe2frac.meshing import boxes, search
from fe2frac.meshing.body import neighbours
from fe2frac.meshing.copies import copies
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.notches import parted
from fe2frac.meshing.pieces import among, grown, kept_of
from fe2frac.meshing.rows import components
from fe2frac.meshing.share import Share
from fe2frac.meshing.tolerances import CLOSE, ROUND_OFF
from fe2frac.support.arrays import Array
from fe2frac.support.collective import heed, joined
from fe2frac.support.errors import InputError

CRUMBS = 0.02
"""The share of the elements that trimming may cut loose, and which are dropped."""

type Paint = Callable[[Grid, Array], Array]
"""For a grid with the part's regions, and the cell's element that each of its own is a copy of: a
label for each, which is negative in a pore."""


def _cut(grid: Grid, kept: Array, cut: Array, trimmed: Array) -> Array:
    """(element, corner): names in the whole for the nodes of a grid that is opened.

    It opens between the pairs of sides `cut`, and where `trimmed` facets leave only a hinge.
    """
    # The corners that meet in a node stay together if facets that are not cut connect them.
    share, width = grid.share, grid.cells.shape[1]
    corners = kept[..., :1] * width + grid.element.facets[kept[..., 1]]
    corners = np.take_along_axis(corners, np.argsort(grid.cells.ravel()[corners], axis=2), 2)
    fan = components(grid.cells.size, corners.transpose(0, 2, 1).reshape(-1, 2))
    first = np.unique(fan, return_index=True)[1]
    parts = grid.node_mask(grid.facets[*cut[:, 0].T])
    fans = np.bincount(grid.cells.ravel()[first], minlength=len(parts))
    parts |= grid.node_mask(grid.facets[trimmed]) & (fans > 1)
    new = share.node_count + share.cells[first // width] * width + first % width
    return np.where(parts[grid.cells], new[fan].reshape(-1, width), share.nodes[grid.cells])


def _opened(grid: Grid, part: Grid, host: Array, trimmed: Array) -> tuple[Grid, Array]:
    """Along the part's notches; and the part's (element, facet) for each of its facets, or -1."""
    wide, share = grown(grid, 0.0), grid.share
    around, own = share.of_cells(wide.share.cells), among(wide.share.cells, share.cells)
    sides, size = neighbours(wide), share.max(np.subtract(*grid.bounds[::-1])).max()
    cut, lips = parted(part, wide, around(host), sides, size)
    stands_for = np.full((*trimmed.shape, 2), -1)
    stands_for[trimmed] = _nearest_facets(grid, np.argwhere(trimmed), part, 2 * size)
    element = among(own, sides[cut, :, 0])
    stands_for[element[element >= 0], sides[cut, :, 1][element >= 0]] = lips[cut][element >= 0]
    heed(share.comm)
    names = _cut(wide, sides[~cut], sides[cut], around(trimmed))[own]
    names, first, cells = np.unique(names, return_index=True, return_inverse=True)
    piece = grid.piece and replace(Share.numbered(share.comm, names, share.cells), box=grid.box)
    points = grid.points[grid.cells.ravel()[first]]
    return replace(grid, points=points, cells=cells, piece=piece), stands_for


def _nearest_facets(grid: Grid, trimmed: Array, part: Grid, reach: float) -> Array:
    """For rows of (element, facet): the part's nearest outer facet, of a notch the near lip."""
    outer, centres = np.argwhere(part.exterior), grid.points[grid.facets[*trimmed.T]].mean(axis=1)
    low, high = search.facet_bounds(part, outer)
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


def _nearest(grid: Grid, points: Array, ids: Array, places: Array) -> Array:
    """The ids of those points of all ranks that are nearest to some places, which all have."""
    share, (gaps, own) = grid.share, scipy.spatial.KDTree(points).query(places, k=2)
    best = gaps <= share.min(gaps[None, :, 0])[:, None]
    if share.comm.size == 1 or (share.sum(best.T) == 1).all():
        return share.distinct(ids[own[best[:, 0], 0]])
    # Of two that are as near, checkpoints rest on the choice of one tree of them all.
    ids, points = (joined(share.comm, rows) for rows in (ids, points))
    order = np.argsort(ids)
    return np.unique(ids[order[scipy.spatial.KDTree(points[order]).query(places)[1]]])


def _behind(grid: Grid, part: Grid, facets: Array, step: float) -> Array:
    """The outer facets that are nearest to some of the part's, and face their way."""
    outer = np.argwhere(grid.exterior)
    (centres, normals), ways = search.outward(grid, outer), search.outward(part, facets)[1]
    normals, ways = (n / np.linalg.norm(n, axis=1, keepdims=True) for n in (normals, ways))
    x = np.concatenate(part.points[boxes.as_pieces(part, part.facets[*facets.T], part.dim - 1)])
    count = int(2 * np.ptp(x, axis=1).max() / step) + 1
    shares = np.indices((count,) * (part.dim - 1)).reshape(part.dim - 1, -1).T
    shares = (shares[shares.sum(axis=1) < count] + 1 / part.dim) / count
    points = (x[:, :1] + shares @ (x[:, 1:] - x[:, :1])).reshape(-1, part.dim)
    # In these coordinates, a facet that faces another way is further than all others.
    own = np.hstack([centres, part.diameter * normals])
    ids = grid.share.cells[outer[:, 0]] * grid.facets.shape[1] + outer[:, 1]
    ways = ways.repeat(len(points) // len(ways), axis=0)
    found = _nearest(grid, own, ids, np.hstack([points, part.diameter * ways]))
    return np.asarray(grid.facets[*outer[kept_of(ids, found)].T])


def _boundaries(grid: Grid, stands_for: Array, part: Grid) -> dict[str, Array]:
    """The part's. `stands_for` has the part's (element, facet) for each of the grid's, or -1."""
    surface = grid.exterior & (stands_for[..., 0] >= 0)
    rows, own, found = grid.facets[surface], stands_for[surface], {}
    share = grid.share
    step = share.min(np.subtract(*grid.bounds[::-1]).max(axis=1))
    for name, vertices in part.boundaries.items():
        nodes, mask = part.boundary(name)
        found[name], x = rows[mask[*own.T]], part.points[nodes]
        if not mask.any():
            if vertices.shape[1] == 2 and len(vertices):  # a line stays a line
                a, b = part.points[vertices.T]
                x = np.linspace(a, b, int(2 * np.abs(b - a).max() / step) + 2).reshape(-1, grid.dim)
            ids = _nearest(grid, grid.points[share.owned], share.nodes[share.owned], x)
            found[name] = kept_of(share.nodes, ids)[:, None]
        elif not share.count(found[name]):  # narrower than an element, or in void
            found[name] = _behind(grid, part, np.argwhere(mask), step)
    return found


def _regions(part: Grid, hosts: Array) -> dict[str, Array]:
    return {name: np.flatnonzero(np.isin(hosts, own)) for name, own in part.regions.items()}


def tile_over(
    part: Grid,
    cell: Grid,
    lattice: Array,
    turn: Array,
    origin: Array,
    paint: Paint | None = None,
    comm: Any = MPI.COMM_SELF,
) -> tuple[Grid, Array]:
    """A piece of the copies' elements whose centres are in the part, and their labels. Collective.

    The cell is turned about its lowest corner, which then lies at `origin`.
    """
    whole, label, host = copies(cell, lattice, part, turn, origin, comm)
    if paint and whole.share.any(own := host >= 0):
        named = replace(whole.keep(own), regions=_regions(part, host[own]), tags=part.tags)
        label[own] = paint(named, label[own])
        whole, host, label = whole.keep(label >= 0), host[label >= 0], label[label >= 0]
    if not whole.share.any(own := host >= 0):
        raise InputError("the part is smaller than an element of the RVE")
    heed(comm)
    beyond = np.zeros(whole.facet_labels.max(initial=-1) + 1, bool)
    beyond[whole.facet_labels[~own]] = True
    trimmed = whole.at_facets(beyond, np.logical_or)[whole.facet_labels[own]]
    grid, host, label = whole.keep(own), host[own], label[own]
    heed(comm)
    pores = np.argwhere(grid.exterior & ~trimmed)  # some open at the part's surface
    centres, normals = search.outward(grid, pores)
    trimmed[*np.delete(pores, search.holding(part, centres + CLOSE * normals)[0], axis=0).T] = True
    heed(comm)
    grid, stands_for = _opened(grid, part, host, trimmed)
    heed(comm)
    sizes = grid.share.tally(body := grid.bodies(by_facets=True))
    if sizes.max() < (1 - CRUMBS) * grid.share.cell_count:
        raise InputError("the tiled part falls into pieces, and only one body can be tiled")
    grid = grid.keep(own := body == sizes.argmax())
    heed(comm)
    regions, boundaries = _regions(part, host[own]), _boundaries(grid, stands_for[own], part)
    grid = replace(
        grid, regions=regions, boundaries=boundaries, tags=part.tags, separate=part.separate
    )
    return grid.elevate(cell.element.degree), label[own]
