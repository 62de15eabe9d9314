"""Check that a mesh from a file is one body, which covers each place once."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import scipy

from fe2frac.meshing import search
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.rows import components
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

ALIKE = 0.2
"""The lips of a notch are meshed alike: facing facets are offset by less than this share of one."""

FUSE = "In gmsh, join the surfaces or volumes with BooleanFragments or Coherence"


@dataclass(frozen=True)
class Touching:
    """Exterior facets that have another element right behind them."""

    facets: Array
    """Indices among the exterior facets."""
    places: Array
    own: Array
    other: Array
    """The elements on the two sides."""


def touching(grid: Grid) -> Touching:
    """Where elements touch without sharing their nodes. A wedge-shaped notch is wider."""
    surface = np.argwhere(grid.exterior)
    centres, normals = search.outward(grid, surface)
    facet, other = search.holding(grid, centres + CLOSE * normals)
    foreign = other != surface[facet, 0]
    facet, first = np.unique(facet[foreign], return_index=True)
    return Touching(facet, centres[facet], surface[facet, 0], other[foreign][first])


def neighbours(grid: Grid) -> Array:
    """(pair, side, 2): the (element, facet) on both sides of each inner facet."""
    labels = grid.facet_labels.ravel()
    order = np.argsort(labels, kind="stable")
    shared = np.flatnonzero(np.diff(labels[order]) == 0)
    sides = np.column_stack([order[shared], order[shared + 1]])
    return np.stack(np.divmod(sides, grid.facet_labels.shape[1]), axis=-1)


def _between(grid: Grid, a: int, b: int) -> str:
    """Two elements by their smallest regions, for a message."""
    by_size = sorted(grid.regions, key=lambda name: len(grid.regions[name]))
    first, second = (next((n for n in by_size if c in grid.regions[n]), "0") for c in (a, b))
    if first == second:
        return f"elements of the region {first!r}"
    return f"the regions {first!r} and {second!r}"


def _folded(grid: Grid, pairs: Array) -> Array:
    """Whether both elements of a pair lie on the same side of their common facet."""
    normals = search.outward(grid, pairs.reshape(-1, 2))[1].reshape(-1, 2, grid.dim)
    folded = np.asarray((normals[:, 0] * normals[:, 1]).sum(axis=1) > 0)
    if grid.element.degree > 1 and folded.any():
        # A curved element can turn over near a facet, and still be sound at its Gauss points.
        linear = Element(grid.element.cell)
        straight = Grid(grid.points, grid.cells[:, : len(linear.nodes)], linear)
        folded[folded] = _folded(straight, pairs[folded])
    return folded


def _refuse_overlaps(grid: Grid, pairs: Array) -> None:
    """Elements on the same side of their common facet, or a surface inside another element."""
    folded = _folded(grid, pairs)
    crowded = np.bincount(grid.facet_labels.ravel())[grid.facet_labels[*pairs[:, 0].T]] > 2
    own, other = pairs[folded if folded.any() else crowded, :, 0].T
    middle = grid.element.tabulate(grid.element.nodes.mean(axis=0, keepdims=True))[0, :, -1]
    if not len(own):
        outer = np.flatnonzero(grid.exterior.any(axis=1))
        point, cell = search.holding(grid, middle @ grid.points[grid.cells[outer]])
        foreign = outer[point] != cell
        own, other = outer[point][foreign], cell[foreign]
    if len(own):
        raise InputError(
            f"{_between(grid, own[0], other[0])} overlap, first at "
            f"{place(middle @ grid.points[grid.cells[own[0]]])}, so that material would count "
            f"twice. Mesh each place once. {FUSE}"
        )


def _notches(grid: Grid, lips: Touching, piece: Array) -> Array:
    """For each touching facet, whether it belongs to a notch.

    A notch runs from the surface to a tip, within one region, and has its lips meshed alike.
    """
    surface = grid.facets[grid.exterior]
    nodes = surface[lips.facets]
    distance, near = scipy.spatial.KDTree(lips.places).query(lips.places, k=2)
    facing = np.where(near[:, 0] == np.arange(len(near)), near[:, 1], near[:, 0]) % len(near)
    alike = distance[:, 1] < ALIKE * np.ptp(grid.points[nodes], axis=1).max(axis=1)
    alike &= piece[lips.own] == piece[lips.other]
    for cells in grid.regions.values():
        alike &= np.isin(lips.own, cells) == np.isin(lips.other, cells)
    tip = (nodes[:, :, None] == nodes[facing][:, None]).any(axis=(1, 2))
    mouth = grid.node_mask(np.delete(surface, lips.facets, axis=0))[nodes].any(axis=1)
    slit = components(len(grid.points), nodes)[nodes[:, 0]]
    return np.isin(slit, slit[tip]) & np.isin(slit, slit[mouth]) & ~np.isin(slit, slit[~alike])


def check_body(grid: Grid, key: str, part: bool) -> None:
    """Refuse overlaps, and warn of joints that carry no load.

    A `part` may have notches. An RVE may have separate pieces, which periodicity joins.
    """
    pairs = neighbours(grid)
    _refuse_overlaps(grid, pairs)
    piece = components(len(grid.cells), pairs[..., 0])
    lips = touching(grid)
    doubtful = np.arange(len(lips.facets))
    if part and len(doubtful):
        doubtful = doubtful[~_notches(grid, lips, piece)]
    if len(doubtful):
        first = doubtful[0]
        log.warning(
            "%s: %s touch without sharing nodes, along %d facets, the first at %s. They act as an "
            "open slit, which carries no load. If none is meant: %s.",
            key,
            _between(grid, lips.own[first], lips.other[first]),
            len(doubtful),
            place(lips.places[first]),
            FUSE[0].lower() + FUSE[1:],
        )
    elif piece.max() > 0:
        low, high = np.full(len(grid.points), piece.max()), np.zeros(len(grid.points), int)
        np.minimum.at(low, grid.cells, piece[:, None])
        np.maximum.at(high, grid.cells, piece[:, None])
        if (low < high).any():
            log.warning(
                "%s: pieces of the mesh are joined only at nodes or edges, the first at %s. Such a "
                "joint is a hinge, whose stiffness depends on the mesh. %s.",
                key,
                place(grid.points[low < high][0]),
                FUSE,
            )
        elif part:
            log.warning(
                "%s: the mesh is %d separate bodies, which pass no load to each other. The "
                "smallest has an element at %s.",
                key,
                piece.max() + 1,
                place(grid.centres[piece == np.bincount(piece).argmin()][0]),
            )
