"""Give a grid of simplices nodes and edges on the sides of a box.

A node near a side moves onto it, if that changes no outline, region or boundary. The edges that
still cross the side are cut there. Where that would leave slivers, the grid is refined first.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from fe2frac.meshing import boxes
from fe2frac.meshing.curves import with_curves
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.refinement import Nest, widths
from fe2frac.meshing.rows import label_rows
from fe2frac.meshing.snapping import without_flattening
from fe2frac.meshing.tolerances import CLOSE, ROUND_OFF
from fe2frac.support.arrays import Array

ACROSS = 3
"""Elements that a box or an initial crack must be able to hold in a row. What is nearer than one
such part of an element has no elements of its own."""

SPARE = 2000
"""The elements that may be spent on the shape of those around one box."""


@dataclass(frozen=True)
class Target:
    """A box that a grid is to fit."""

    box: Array
    surface: bool = False
    """Whether only the outer facets need to."""
    nearest: bool = False
    """Whether a node serves that is close to it, but outside."""

    def scale(self, sizes: Array, slack: float) -> Array:
        """What gaps are measured by, in elements of these sizes."""
        sides = np.ptp(self.box, axis=0)
        return np.asarray(np.minimum(sizes, sides[sides > slack].min(initial=np.inf)))

    def crossed(self, grid: Grid, least: float) -> Array:
        """The elements or facets that are partly in the box, by a share of its size or theirs."""
        rows = grid.facets[grid.exterior] if self.surface else grid.cells
        rows = rows[boxes.may_cross(self.box, grid.points, rows, grid.round_off)]
        x, slack = grid.points[rows], grid.round_off
        size = np.ptp(x, axis=1).max(axis=1)
        close = least * self.scale(size, slack)
        reach = slack + self.nearest * close[:, None, None]
        return np.asarray(rows[boxes.overlaps(x, self.box, slack, reach) * size > close])

    def fits(self, grid: Grid) -> bool:
        """Whether a linear grid of simplices has nodes on it already."""
        return not len(self.crossed(grid, CLOSE))


def _normal_space(x: Array) -> Array:
    """For simplices with vertices x: the projector onto the directions that leave each."""
    along = np.linalg.qr((x[:, 1:] - x[:, :1]).mT)[0]
    return np.asarray(np.eye(x.shape[2]) - along @ along.mT)


def _outline(points: Array, rows: Array) -> Array:
    """The sides at which some simplices end, bend or fold back."""
    width = rows.shape[1]
    turned = rows[:, (np.arange(width)[:, None] + np.arange(width)) % width].reshape(-1, width)
    sides, apex = turned[:, 1:], points[turned[:, 0]] - points[turned[:, 1]]
    inward = (_normal_space(points[sides]) @ apex[..., None])[..., 0]
    sums, labels = np.zeros_like(inward), label_rows(sides)
    np.add.at(sums, labels, inward / np.linalg.norm(inward, axis=1, keepdims=True))
    first = np.unique(labels, return_index=True)[1]
    return np.asarray(sides[first[np.linalg.norm(sums[: len(first)], axis=1) > ROUND_OFF]])


def _freedom(grid: Grid, nodes: Array, kept: Sequence[Array]) -> Array:
    """For each node: the projector onto the moves that change nothing named, and no box `kept`."""
    wanted, bound = grid.node_mask(nodes), np.zeros((len(grid.points), grid.dim, grid.dim))
    regions = (grid.cells[own] for own in grid.regions.values())
    for rows in (grid.cells, *regions, *grid.boundaries.values()):
        while len(rows := rows[wanted[rows].any(axis=1)]):
            np.add.at(bound, rows, _normal_space(grid.points[rows])[:, None])
            rows = _outline(grid.points, rows) if rows.shape[1] > 1 else rows[:0]
    x, bound = grid.points[nodes], bound[nodes]
    for box in kept:
        on = (np.abs(x - box[:, None]) <= grid.round_off).any(axis=0)
        bound += (on & boxes.holds(box, x, grid.round_off)[:, None])[..., None] * np.eye(grid.dim)
    values, axes = np.linalg.eigh(bound)
    return np.asarray((axes * (values < ROUND_OFF**2)[:, None]) @ axes.mT)


def _crossed_edges(target: Target, grid: Grid) -> Array:
    rows = target.crossed(grid, ROUND_OFF)
    pairs = [*itertools.combinations(range(rows.shape[1]), 2)]
    edges = np.sort(rows[:, pairs].reshape(-1, 2), axis=1)
    return np.asarray(edges[np.unique(edges @ [len(grid.points), 1], return_index=True)[1]])


def _crossings(grid: Grid, edges: Array, axis: int, level: float) -> tuple[Array, Array]:
    """Those edges that pass a plane, from their nearer ends; and the share of the way to it."""
    height = grid.points[edges, axis] - level
    through = (height.min(axis=1) < -grid.round_off) & (height.max(axis=1) > grid.round_off)
    edges, gaps = edges[through], np.abs(height[through])
    return np.take_along_axis(edges, gaps.argsort(axis=1), 1), gaps.min(axis=1) / gaps.sum(axis=1)


def _moved(grid: Grid, nodes: Array, axis: int, level: float, kept: Sequence[Array]) -> Grid:
    """With those of the nodes on a plane that can go there."""
    way, shift = _freedom(grid, nodes, kept)[:, axis], np.zeros_like(grid.points)
    steep = way[:, axis] > 1 / ACROSS
    nodes, way = nodes[steep], way[steep]
    shift[nodes] = way * ((level - grid.points[nodes, axis]) / way[:, axis])[:, None]
    return _shifted(grid, without_flattening(grid, shift))


def _shifted(grid: Grid, shift: Array) -> Grid:
    curved = grid.curved
    if curved is not None:
        curved = curved + replace(grid, points=shift).positions(Element(grid.element.cell, 2).nodes)
    return replace(grid, points=grid.points + shift, curved=curved)


def _cut(grid: Grid, edges: Array, axis: int, level: float) -> Grid:
    """With a node where each of these edges meets a plane."""
    edges, count = np.sort(edges, axis=1), len(grid.points)
    ends, total = grid.points[edges], count + len(edges)
    index = scipy.sparse.csr_array((np.arange(len(edges)) + 1, edges.T), shape=(total, total))
    index, quadratic = index + index.T, Element(grid.element.cell, 2)
    pairs, bulge = np.array(quadratic.parents[grid.dim + 1 :]), np.zeros(len(edges) + 1)

    def marks(cells: Array) -> Array:
        """(cell, edge): its number among those to cut, counted from 1, or else 0."""
        return np.asarray(index[*cells[:, pairs].reshape(-1, 2).T]).reshape(len(cells), -1)

    if grid.curved is not None:
        off = grid.curved - grid.positions(quadratic.nodes)
        bulge[marks(grid.cells)] = off[:, grid.dim + 1 :, axis]
    start, end = (ends[..., axis] - level).T
    bend, slope = -4 * bulge[1:], end - start + 4 * bulge[1:]
    share = -2 * start / (slope + np.sign(end) * np.sqrt(slope**2 - 4 * bend * start))
    points = np.vstack([grid.points, ends[:, 0] + share[:, None] * (ends[:, 1] - ends[:, 0])])

    # All elements cut their edges in one order, longest first, so neighbours agree on their facets.
    rank = np.r_[0, 1 + np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).argsort().argsort()]
    cells, parent = grid.cells.copy(), np.arange(len(grid.cells))
    while len(cut := np.flatnonzero((own := marks(cells)).any(axis=1))):
        edge, other = rank[own[cut]].argmax(axis=1), cells[cut]
        a, b = pairs[edge].T
        cells[cut, a] = other[np.arange(len(cut)), b] = count + own[cut, edge] - 1
        cells, parent = np.vstack([cells, other]), np.r_[parent, parent[cut]]
    grid = Nest.of(grid).divided(points, cells, parent).grid()
    if grid.curved is not None:  # the new edges in the plane stay in it
        on = np.abs(grid.points[:, axis] - level) <= grid.round_off
        flat = on[cells[:, pairs]].all(axis=2) & (cells[:, pairs] >= count).any(axis=2)
        grid.curved[:, grid.dim + 1 :, axis][flat] = level
    return grid


def _serves(grid: Grid, target: Target, edges: Array, shares: Array) -> Array:
    """For `_crossings`: whether the nearer end is close enough as it is."""
    x, slack = grid.points[edges], grid.round_off
    lengths = np.linalg.norm(x[:, 1] - x[:, 0], axis=1)
    close = shares * lengths < CLOSE * target.scale(lengths, slack)
    return np.asarray(close & (target.nearest | boxes.holds(target.box, x[:, 0], slack)))


def _at_once(grid: Grid, target: Target, kept: Sequence[Array]) -> tuple[Grid, Array]:
    """Fitted without refining; and the ends of the edges that this has cut into slivers."""
    sides = [(axis, level) for axis in range(grid.dim) for level in np.unique(target.box[:, axis])]
    tight = [np.zeros((0, 2, grid.dim))]
    crossed = functools.lru_cache(1)(functools.partial(_crossed_edges, target))
    for moving, (axis, level) in itertools.product((True, True, False), sides):
        edges, shares = _crossings(grid, crossed(grid), axis, level)
        if moving and len(near := np.unique(edges[shares < 1 / ACROSS, 0])):
            grid = _moved(grid, near, axis, level, [*kept, target.box])
            edges, shares = _crossings(grid, crossed(grid), axis, level)
        if len(edges := edges[apart := ~_serves(grid, target, edges, shares)]):
            tight.append(grid.points[edges[shares[apart] < 1 / ACROSS**2]])
            grid = _cut(grid, edges, axis, level)
    return grid, np.concatenate(tight)


def _fullness(x: Array) -> Array:
    """Of simplices with vertices x: the signed volume, over that of a cube's corner as long."""
    longest = np.linalg.norm(x[:, :, None] - x[:, None], axis=3).max(axis=(1, 2))
    return np.asarray(np.linalg.det(x[:, 1:] - x[:, :1]) / longest ** x.shape[2])


def _smoothed(grid: Grid, free: Array, kept: Sequence[Array]) -> Grid:
    """The `free` nodes of flat elements move to where their worst element is better."""
    points, sense = grid.points.copy(), np.sign(_fullness(grid.points[grid.cells]))
    flat = sense * _fullness(points[grid.cells]) < 1 / ACROSS**grid.dim
    nodes = np.flatnonzero(free & grid.node_mask(grid.cells[flat]))
    moves = _freedom(grid, nodes, kept)
    ways = np.indices((3,) * grid.dim).reshape(grid.dim, -1).T - 1
    owner = np.argsort(grid.cells, axis=None) // grid.cells.shape[1]
    stars = np.split(owner, np.cumsum(np.bincount(grid.cells.ravel())))
    for level, (node, move) in itertools.product((1, 2, 2), zip(nodes, moves, strict=True)):
        cells = grid.cells[star := stars[node]]
        x = points[cells]
        if move.any() and (sense[star] * _fullness(x)).min() < 1 / ACROSS**grid.dim:
            steps = ways @ move * widths(x).mean() / ACROSS**level
            tried = x + (cells == node)[..., None] * steps[:, None, None]
            worst = (_fullness(np.concatenate(tried)).reshape(len(ways), -1) * sense[star]).min(1)
            points[node] += steps[worst.argmax()]
    return _shifted(grid, points - grid.points)


def _down_to(grid: Grid, target: Target, pixel: float) -> Grid:
    """Halved until it fits, or has only pixels left to fit. Unchanged, if that is too dear."""
    trial = grid
    while len(trial.cells) <= len(grid.cells) + SPARE:
        crossed = trial.node_mask(target.crossed(trial, CLOSE))[trial.cells]
        large = crossed.sum(axis=1) > trial.dim - target.surface
        if not (large := large & (widths(trial.points[trial.cells]) > pixel)).any():
            return trial
        trial = Nest.of(trial).halved(large).grid()
    return grid


def _gently(grid: Grid, target: Target, kept: Sequence[Array]) -> Grid:
    """Fitted, after the halving that avoids slivers, unless that is too dear."""
    rough, tight = found = _at_once(trial := grid, target, kept)
    while len(tight) and len(trial.cells) <= len(grid.cells) + SPARE:
        nodes = scipy.spatial.KDTree(trial.points).query(tight[:, 0])[1]
        trial = Nest.of(trial).halved(trial.touching(nodes)).grid()
        tight = (found := _at_once(trial, target, kept))[1]
    return rough if len(tight) else found[0]


def fitted(grid: Grid, targets: Sequence[Target], pixel: float | None = None) -> Grid:
    """A linear grid of simplices that fits all targets. If it does, it stays as it is.

    With a `pixel`, halving goes first, so that further halving still leads to a lattice of pixels.
    """
    for target in targets if pixel else ():
        grid = _down_to(grid, target, pixel or 0)
    everything = [target.box for target in targets]
    for _ in range(2):  # a node that was only close to one target may have moved for another
        before = grid
        for k, target in enumerate(targets):
            grid = grid if target.fits(grid) else _gently(grid, target, everything[:k])
        if grid is before:
            break
        new = scipy.spatial.KDTree(before.points).query(grid.points)[0] > grid.round_off
        grid = _smoothed(grid, grid.node_mask(grid.cells[grid.touching(new)]), everything)
        grid = grid if grid.curved is None else with_curves(grid)
    return grid
