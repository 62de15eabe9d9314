"""Move the nodes of a fine mesh onto the interfaces of a microstructure.

Steps in an interface would catch a crack, and a thin layer with steps is far too tough.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from fe2frac.meshing.grid import Grid
from fe2frac.meshing.tolerances import CLOSE, MEANT
from fe2frac.support.arrays import Array

FLATTEST = 0.15
"""The share of its volume that an element keeps at least."""

type Phases = Callable[[Array, Array], Array]
"""At points, each of which lies in or near the element of that number."""


def _crossings(grid: Grid, edges: Array, elements: Array, phases: Phases) -> tuple[Array, Array]:
    """Which edges meet an interface, and at what share of their way."""
    way = np.diff(ends := grid.points[edges], axis=1)[:, 0]
    # An edge that runs along an interface is to count for one side of it.
    aside = CLOSE * grid.share.min(np.linalg.norm(way, axis=1)) * np.sqrt([2, 3, 5])[: grid.dim]

    def at(share: Array | float, rows: Array | slice) -> Array:
        return phases(
            ends[rows, 0] + np.reshape(share, (-1, 1)) * way[rows] + aside, elements[rows]
        )

    first = at(MEANT, slice(None))
    cut = np.flatnonzero(first != at(1 - MEANT, slice(None)))
    share = np.full(len(cut), 0.5)
    for halving in range(2, 8):
        share += np.where(at(share, cut) == first[cut], 1, -1) / 2**halving
    return cut, share


def snapping(grid: Grid, free: Array, phases: Phases) -> Array:
    """The moves along edges of the nodes in the mask `free`, in a grid of simplices."""
    near, piece = np.flatnonzero(grid.touching(free)), grid.share
    pairs = [*itertools.combinations(range(grid.dim + 1), 2)]
    edges = np.sort(grid.cells[near][:, pairs].reshape(-1, 2), axis=1)
    own = np.unique(edges[:, 0] * len(grid.points) + edges[:, 1], return_index=True)[1]
    cut, share = _crossings(grid, edges[own], near[own // len(pairs)], phases)
    edges = edges[own[cut]]
    keys = piece.nodes[edges] @ [piece.node_count, 1]

    second = np.where(free[edges].all(axis=1), share > 0.5, free[edges[:, 1]])
    edges, share = np.where(second[:, None], edges[:, ::-1], edges), np.abs(second - share)
    allowed = free[edges[:, 0]]
    node = edges[allowed, 0]
    moves = (share[:, None] * np.diff(grid.points[edges], axis=1)[:, 0])[allowed]
    best = np.ones(len(node), bool)
    for score in (np.linalg.norm(moves, axis=1), keys[allowed]):  # the first of the shortest
        least = np.full(len(free), score.dtype.type(2**62))
        np.minimum.at(least, node[best], score[best])
        best &= score == piece.at_nodes(least, np.minimum)[node]
    shift = np.full_like(grid.points, -np.inf)
    shift[node[best]] = moves[best]
    return without_flattening(grid, np.nan_to_num(piece.at_nodes(shift, np.maximum), neginf=0))


def without_flattening(grid: Grid, shift: Array) -> Array:
    """The moves of the nodes of simplices, without those that would nearly flatten one."""
    cells, shift = grid.cells[shift.any(axis=1)[grid.cells].any(axis=1)], shift.copy()

    def volumes(points: Array) -> Array:
        return np.asarray(np.linalg.det(np.diff(points[cells], axis=1)))

    before = volumes(grid.points)
    while grid.share.any(flat := volumes(grid.points + shift) / before < FLATTEST):
        farthest = np.linalg.norm(shift[cells[flat]], axis=2).argmax(axis=1)
        shift[grid.share.at_nodes(grid.node_mask(cells[flat, farthest]))] = 0
    return shift
