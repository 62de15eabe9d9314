"""Cut a grid into a piece for each rank, and move its elements between the ranks."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy

from fe2frac.meshing.grid import Grid
from fe2frac.meshing.share import Share
from fe2frac.meshing.tolerances import CLOSE, ROUND_OFF
from fe2frac.support.arrays import Array
from fe2frac.support.collective import Route, joined, total
from fe2frac.support.directory import start_of

type Carrier = Callable[[Array], Callable[[Array], Array]]
"""For some elements: a function that sends a row along with each, and gives those that arrive."""


def askew(dim: int) -> Array:
    """A direction that no mesh favours."""
    return np.sqrt([1 / 7, 1 / 3, 1 / 2])[:dim]


def partition(comm: Any, centres: Array, weights: Array, ranks: int) -> Array:
    """A rank for each element, by halving the weight across its longest axis, again and again.

    Collective. A graph partitioner would take longer than all the rest of a mesh's set-up.
    """
    first, size = np.zeros(len(centres), int), np.zeros(ranks, int)
    size[0], tilt = ranks, CLOSE * centres @ askew(centres.shape[1])

    def sums(*columns: Array) -> Array:
        return total(comm, [np.bincount(first, own, ranks) for own in columns])

    for _ in range(math.ceil(math.log2(ranks))):
        mass = sums(weights)[0].clip(1e-300)
        arms = centres - (sums(*weights * centres.T) / mass).T[first]
        spreads = np.sqrt(sums(*weights * arms.T**2) / mass)
        along = arms[np.arange(len(arms)), spreads.argmax(axis=0)[first]]
        along += tilt - (sums(weights * tilt)[0] / mass)[first]
        # Chebyshev's inequality puts the cut within two spreads of the mean.
        cut, step, lower = np.zeros(ranks), spreads.max(axis=0), size // 2
        for _ in range(round(-2 * math.log2(CLOSE))):
            light = sums(weights * (along < cut[first]))[0] * size < lower * mass
            cut, step = cut + np.where(light, step, -step), step / 2
        first = first + lower[first] * (along >= cut[first])
        split = np.flatnonzero(lower)
        size[split + lower[split]], size[split] = size[split] - lower[split], lower[split]
    return first


def _holders(grid: Grid, rows: Array) -> tuple[Array, Array]:
    """All pairs of an element and a row of nodes that it has."""
    near = np.flatnonzero(grid.touching(rows))
    cells, named = (
        scipy.sparse.csr_array(
            (np.ones(own.size, np.int8), own.ravel(), np.arange(0, own.size + 1, own.shape[1])),
            (len(own), len(grid.points)),
        )
        for own in (grid.cells[near], rows)
    )
    common = (cells @ named.T).tocoo()
    return near[common.row[whole := common.data == rows.shape[1]]], common.col[whole]


def _carried(grid: Grid, cells: Array, carrier: Carrier, comm: Any) -> Grid:
    """The grid of the elements that arrive, with its boundaries."""
    share, send = grid.share, carrier(cells)
    order = np.argsort(ids := send(share.cells[cells]), kind="stable")
    nodes, first, own = np.unique(send(share.nodes[grid.cells[cells]])[order], True, True)
    element, corner = np.divmod(first, grid.cells.shape[1])
    points, boundaries = send(grid.points[grid.cells[cells]])[order[element], corner], {}
    chosen = np.zeros(len(grid.cells), bool)
    chosen[cells] = True
    for name, rows in grid.boundaries.items():
        holder, row = _holders(grid, rows)
        arrived = carrier(holder[chosen[holder]])(share.nodes[rows[row[chosen[holder]]]])
        boundaries[name] = np.searchsorted(nodes, np.unique(arrived, axis=0))
    piece = Share(comm, nodes, ids[order], share.node_count, share.cell_count, grid.box)
    own = own.reshape(-1, grid.cells.shape[1])
    return replace(grid, points=points, cells=own, regions={}, boundaries=boundaries, piece=piece)


def moved(grid: Grid, ranks: Array) -> Grid:
    """This rank's piece, once each element has gone to its rank. It has no regions. Collective."""
    comm = grid.share.comm
    return _carried(grid, np.arange(len(ranks)), lambda own: Route(comm, ranks[own]).send, comm)


def gathered(grid: Grid, cells: Array) -> Grid:
    """A few elements of all pieces, for each rank to itself. It has no regions. Collective."""
    send = functools.partial(joined, grid.share.comm)
    return _carried(grid, np.flatnonzero(cells), lambda _: send, MPI.COMM_SELF)


def among(own: Array, some: Array) -> Array:
    """For each of some numbers, its place among the ascending `own`, or -1."""
    at = np.searchsorted(own, some)
    return np.where(np.append(own, -1)[at] == some, at, -1)


def kept_of(own: Array, some: Array) -> Array:
    """The places among the ascending `own` of those numbers, or rows of them, that are there."""
    at = among(own, some)
    return np.asarray(at[(at >= 0).all(axis=tuple(range(1, at.ndim)))])


def restricted(grid: Grid, cells: Array, nodes: Array) -> Grid:
    """The piece of some ascending elements and nodes, which no other rank knows of yet."""
    share = grid.share
    piece = replace(share, nodes=share.nodes[nodes], cells=share.cells[cells], box=grid.box)
    return replace(
        grid,
        points=grid.points[nodes],
        cells=np.searchsorted(nodes, grid.cells[cells]),
        regions={name: kept_of(cells, own) for name, own in grid.regions.items()},
        boundaries={name: kept_of(nodes, rows) for name, rows in grid.boundaries.items()},
        piece=piece,
    )


def within(
    comm: Any, points: Array, places: Array, reach: Array | float
) -> Callable[[Array], Array]:
    """A function from a row for each point to those, of all ranks, that may be within their reach
    of this rank's places. Collective."""
    if comm.size == 1:
        return lambda rows: rows
    box = [places.min(axis=0, initial=np.inf), places.max(axis=0, initial=-np.inf)]
    low, high = joined(comm, np.array([box])).swapaxes(0, 1)
    least, most = points - reach, points + reach
    meets = (low <= most.max(axis=0, initial=-np.inf)) & (high >= least.min(axis=0, initial=np.inf))
    ranks = np.flatnonzero(meets.all(axis=1))
    own = [np.flatnonzero(((most >= low[k]) & (least <= high[k])).all(axis=1)) for k in ranks]
    counts, sent = np.array([*map(len, own)], int), np.concatenate([ranks[:0], *own])
    route = Route(comm, ranks.repeat(counts))
    return lambda rows: route.send(rows[sent])


def grown(grid: Grid, reach: float) -> Grid:
    """For this rank to itself: its piece, with all elements within a reach. Collective."""
    if not grid.piece:
        return grid
    comm, (low, high) = grid.piece.comm, grid.bounds
    middle, half = (low + high) / 2, (high - low) / 2 + reach + grid.round_off
    return _carried(
        grid,
        np.arange(len(low)),
        lambda own: within(comm, middle[own], grid.points, half[own]),
        MPI.COMM_SELF,
    )


def nudged(grid: Grid, places: Array) -> Array:
    """So that no two points are nearest. A search would choose by how the ranks have them."""
    places = places.copy()
    places[:, : grid.dim] += ROUND_OFF * grid.diameter * askew(grid.dim)
    return places


def nearest(grid: Grid, points: Array, ids: Array, places: Array) -> Array:
    """For a few places of each rank: the id of the nearest of all ranks' points. Collective."""
    share, first = grid.share, start_of(grid.share.comm, len(places))
    gaps, own = scipy.spatial.KDTree(points).query(nudged(grid, joined(share.comm, places)))
    found = np.where(
        (gaps == share.min(gaps[None])) & (own < len(ids)), np.append(ids, 0)[own], np.inf
    )
    return np.asarray(share.min(found[None])[first : first + len(places)], int)
