"""Copies of a periodic cell's mesh, joined node to node. Each rank makes its piece of them."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import scipy

from fe2frac.meshing import search
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.pieces import partition
from fe2frac.meshing.rows import components
from fe2frac.meshing.share import Share
from fe2frac.meshing.tolerances import PERIODIC
from fe2frac.support import interrupts, limits
from fe2frac.support.arrays import Array
from fe2frac.support.collective import Route, heed, on_this_machine, together
from fe2frac.support.directory import Groups


def lowest_corner(cell: Grid, lattice: Array) -> Array:
    """Of a cell's box. Pictures and shapes start at the origin, even if they are void there."""
    low, high = cell.points.min(axis=0), cell.points.max(axis=0)
    return np.where((low > 0) & (high <= np.diag(lattice) + PERIODIC * cell.diameter), 0, low)


def _first_of_equals(points: Array, periods: Array, slack: float) -> tuple[Array, Array]:
    """For each vertex: the way to the first of the copies that meet there, and its vertex there."""
    ways = np.array([*itertools.product((-1, 0, 1), repeat=len(periods))])
    around = (ways @ periods)[:, None] + points
    near = (around >= points.min(axis=0) - slack) & (around <= points.max(axis=0) + slack)
    copy, vertex = np.nonzero(near.all(axis=2))
    tree = scipy.spatial.KDTree(around[copy, vertex], balanced_tree=False)
    pairs = tree.query_pairs(slack, output_type="ndarray")
    label = components(len(copy), pairs[np.not_equal(*copy[pairs].T)])
    first = np.unique(label, return_index=True)[1][label[copy == len(ways) // 2]]
    return ways[copy[first]], vertex[first]


def _range(part: Grid, local: Array, periods: Array, origin: Array, margin: float) -> Array:
    """The first copy along each period, and how many there are."""
    corners = np.array([*itertools.product(*(part.box + margin * np.array([[-1], [1]])).T)])
    xi, own = (x @ np.linalg.inv(periods) for x in (corners - origin, local))
    low = np.ceil(xi.min(axis=0) - own.max(axis=0))
    return np.array([low, np.floor(xi.max(axis=0) - own.min(axis=0)) - low + 1])


def copies(
    cell: Grid, lattice: Array, part: Grid, turn: Array, origin: Array, comm: Any
) -> tuple[Grid, Array, Array]:
    """A piece of a linear grid that reaches past the part on all sides. Collective.

    Also, for each element, the cell's that it copies, and the part's at its centre or -1.
    """
    local, periods = (cell.points - lowest_corner(cell, lattice)) @ turn.T, lattice @ turn.T
    low, shape = _range(part, local, periods, origin, np.ptp(local[cell.cells], axis=1).max())
    count, here = int(shape.prod() * len(cell.cells)), on_this_machine(comm)
    advice = 'Use an RVE with fewer elements, or macro.resolved = "cracks"'
    with together(comm):
        limits.check_cells(count * here // comm.size, advice=advice)
    shape, linear = shape.astype(int), Element(cell.element.cell)
    vertices, element = np.unique(cell.cells[:, : len(linear.nodes)], return_inverse=True)

    def placed(copy: Array) -> Array:
        return np.column_stack(np.unravel_index(copy, shape))

    def shifts(copy: Array) -> Array:
        return np.asarray(origin + (low + placed(copy)) @ periods)

    ids = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    with together(comm), interrupts.at_once():
        copy, source = np.divmod(ids, len(element))
        centres = shifts(copy) + local[vertices][element].mean(axis=1)[source]
        host, (inside, holder) = np.full(len(ids), -1), search.holding(part, centres)
        host[inside] = holder
    route = Route(comm, partition(comm, centres, 1.0 * (host >= 0), comm.size))
    ids, host = route.send(ids), route.send(host)

    with together(comm), interrupts.at_once():
        copy, source = np.divmod(ids, len(element))
        names, cells = np.unique(copy[:, None] * len(vertices) + element[source], False, True)
        way, first = _first_of_equals(local[vertices], periods, PERIODIC * cell.diameter)
        holder, vertex = np.divmod(names, len(vertices))
        keys = np.ravel_multi_index((placed(holder) + way[vertex] + 1).T, shape + 2)
    # A node has the number of the first of its copies, and the place of the last.
    keys, span = keys * len(vertices) + first[vertex], int(np.prod(shape + 2)) * len(vertices)
    equal = Groups(comm, keys[:, None], span)
    numbers, at, node = np.unique(equal.combined(names, np.minimum), True, True)
    holder, vertex = np.divmod(equal.combined(names, np.maximum)[at], len(vertices))
    heed(comm)
    points = shifts(holder) + local[vertices][vertex]
    curved = shifts(copy)[:, None] + local[cell.cells[source]] if cell.element.degree > 1 else None
    piece = Share.numbered(comm, numbers, ids) if comm.size > 1 else None
    return Grid(points, node[cells], linear, curved=curved, piece=piece).measured(), source, host
