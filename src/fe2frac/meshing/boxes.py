"""What a box holds of some elements. A box has two corners, and may be flat, a line or a point."""

from __future__ import annotations

import itertools
import math

import numpy as np

from fe2frac.meshing.grid import Grid
from fe2frac.support.arrays import Array


def holds(box: Array, points: Array, slack: Array | float = 0.0) -> Array:
    """For each point."""
    return np.asarray(((points >= box[0] - slack) & (points <= box[1] + slack)).all(axis=-1))


def may_cross(box: Array, points: Array, rows: Array, slack: float) -> Array:
    """For each row of nodes: whether some lie outside the box, but not all beyond one side."""
    beyond = np.hstack([points < box[0] - slack, points > box[1] + slack])
    sides = np.packbits(beyond, axis=1)[:, 0][rows.T]
    return np.asarray((np.bitwise_or.reduce(sides) > 0) & (np.bitwise_and.reduce(sides) == 0))


def as_pieces(grid: Grid, rows: Array, dim: int) -> Array:
    """(row, piece, vertex): simplices that fill these elements, facets or edges of that `dim`."""
    if grid.element.simplex:
        return rows[:, None, : dim + 1]
    return rows[:, [np.cumsum([0, *p]) for p in itertools.permutations(2 ** np.arange(dim))]]


def sizes(x: Array) -> Array:
    """The lengths, areas or volumes of simplices with vertices x."""
    edges = x[..., 1:, :] - x[..., :1, :]
    spans = np.abs(np.diagonal(np.linalg.qr(edges.mT, "r"), axis1=-2, axis2=-1))
    return np.asarray(spans.prod(axis=-1) / math.factorial(edges.shape[-2]))


def _below(x: Array, axis: int, sign: int, level: float, slack: float) -> Array:
    """The pieces on one side of a plane. One that only touches it shrinks to where it does."""
    while True:
        height = sign * (x[..., axis] - level)
        low, high = height.min(axis=1), height.max(axis=1)
        if not len(cut := np.flatnonzero((low < -slack) & (high > slack))):
            break
        a, b, other = height[cut].argmin(axis=1), height[cut].argmax(axis=1), x[cut]
        share = (low[cut] / (low - high)[cut])[:, None]
        x[cut, a] = other[np.arange(len(cut)), b] = x[cut, a] + share * (x[cut, b] - x[cut, a])
        x = np.concatenate([x, other])
    lowest = np.take_along_axis(x, height.argmin(axis=1)[:, None, None], 1)
    return np.asarray(np.where(height[..., None] > slack, lowest, x)[low <= slack])


def clipped(x: Array, box: Array, slack: float) -> tuple[Array, Array]:
    """The pieces of simplices with vertices x that lie in a box, and the simplex of each.

    Values that follow a vertex's coordinates are interpolated.
    """
    dim = box.shape[1]
    low, high = x[..., :dim].min(axis=1), x[..., :dim].max(axis=1)
    near = np.flatnonzero(((high >= box[0] - slack) & (low <= box[1] + slack)).all(axis=1))
    x = np.dstack([x[near], near[:, None].repeat(x.shape[1], axis=1)])
    for axis, side in itertools.product(range(dim), (0, 1)):
        x = _below(x, axis, 2 * side - 1, box[side, axis], slack)
    return x[..., :-1], np.rint(x[:, 0, -1]).astype(int)


def overlaps(x: Array, box: Array, slack: float, reach: Array | float) -> Array:
    """For each simplex: the share of the way to a vertex outside the box, up to which it is inside.

    It is zero for all simplices of a mesh that fits the box. A vertex within `reach` is inside.
    """
    outside = ~holds(box, x, reach)
    partly = np.flatnonzero(outside.any(axis=1))
    pieces, own = clipped(np.dstack([x, outside])[partly], box, slack)
    shares = np.zeros(len(x))
    np.maximum.at(shares, partly[own], pieces[..., -1].max(axis=1))
    return shares
