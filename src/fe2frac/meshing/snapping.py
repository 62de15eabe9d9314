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


def _crossings(ends: Array, elements: Array, phases: Phases) -> tuple[Array, Array]:
    """Which segments meet an interface, and at what share of their way."""
    way = ends[:, 1] - ends[:, 0]
    # An edge that runs along an interface is to count for one side of it.
    aside = CLOSE * np.linalg.norm(way, axis=1).min() * np.sqrt([2, 3, 5])[: way.shape[1]]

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


def snapped(grid: Grid, free: Array, phases: Phases) -> Array:
    """The points of a grid of simplices, whose nodes in the mask `free` may move along edges."""
    near = np.flatnonzero(free[grid.cells].any(axis=1))
    if not len(near):
        return grid.points
    pairs = [*itertools.combinations(range(grid.dim + 1), 2)]
    edges = np.sort(grid.cells[near][:, pairs].reshape(-1, 2), axis=1)
    own = np.unique(edges[:, 0] * len(grid.points) + edges[:, 1], return_index=True)[1]
    cut, share = _crossings(grid.points[edges[own]], near[own // len(pairs)], phases)
    edges = edges[own[cut]]

    second = np.where(free[edges].all(axis=1), share > 0.5, free[edges[:, 1]])
    edges, share = np.where(second[:, None], edges[:, ::-1], edges), np.abs(second - share)
    allowed = free[edges[:, 0]]
    node, moves = (
        edges[allowed, 0],
        (share[:, None] * np.diff(grid.points[edges], axis=1)[:, 0])[allowed],
    )
    order = np.argsort(np.linalg.norm(moves, axis=1), kind="stable")
    shortest = order[np.unique(node[order], return_index=True)[1]]
    shift = np.zeros_like(grid.points)
    shift[node[shortest]] = moves[shortest]
    return grid.points + without_flattening(grid, shift)


def without_flattening(grid: Grid, shift: Array) -> Array:
    """The moves of the nodes of simplices, without those that would nearly flatten one."""
    cells, shift = grid.cells[shift.any(axis=1)[grid.cells].any(axis=1)], shift.copy()

    def volumes(points: Array) -> Array:
        return np.asarray(np.linalg.det(np.diff(points[cells], axis=1)))

    before = volumes(grid.points)
    while len(flat := cells[volumes(grid.points + shift) / before < FLATTEST]):
        shift[flat[np.arange(len(flat)), np.linalg.norm(shift[flat], axis=2).argmax(axis=1)]] = 0
    return shift
