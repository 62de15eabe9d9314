"""Refine the pieces of a nest. The result, and its numbering, do not depend on the ranks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.meshing.grid import Grid
from fe2frac.meshing.pieces import askew
from fe2frac.meshing.refinement import Carry, Nest, Sizing, barycentric, bisected, widths
from fe2frac.meshing.share import Share
from fe2frac.meshing.tolerances import NEGLIGIBLE, ROUND_OFF
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array, in_chunks
from fe2frac.support.collective import together


def _stretched(grid: Grid) -> Grid:
    """A little, from its lowest corner, so that no two edges of a triangle are as long.

    DOLFINx chooses between equal ones by its own numbers, which depend on the ranks.
    """
    points, way = grid.points - grid.box[0], askew(grid.dim)
    return replace(grid, points=points + NEGLIGIBLE * np.sum(points * way, 1, keepdims=True) * way)


def _divided(nest: Nest, start: Grid, mesh: Any, parent: Array) -> tuple[Nest, Array]:
    """The true nest of a mesh that began as the stretched one, and each element's parent.

    Halving makes each node a mean of old ones, with shares that are whole in binary. These give
    its place without round-off, and its number.
    """
    old, cells, x = nest.flat, mesh.geometry.dofmaps[0], mesh.geometry.x[:, : start.dim]
    host = np.empty(len(x), int)
    host[cells] = parent[:, None]
    corners = np.sort(old.cells[host], axis=1)
    shares = barycentric(start.points[corners], x[:, None])[:, 0]
    shares = np.ldexp(np.ldexp(shares, 30).round(), -30) * (shares > ROUND_OFF)
    first = old.points[corners[np.arange(len(x)), (shares > 0).argmax(axis=1)]]
    x = first + np.sum(shares[..., None] * (old.points[corners] - first[:, None]), axis=1)
    ids = old.share.nodes[corners]
    moments = [np.sum(shares * ids**power, axis=1) for power in (2.0, 1.0)]  # a slit's lips
    order = np.lexsort((keys := np.column_stack([x, *moments])).T)
    cells = np.sort(np.argsort(order)[cells], axis=1)
    parent = parent[own := np.lexsort((*cells.T, parent))]
    if piece := old.piece:
        children = np.column_stack([piece.cells[parent], np.arange(len(parent))])
        piece = replace(Share.numbered(piece.comm, keys[order, ::-1], children), box=old.box)
    return nest.divided(x[order], cells[own], parent, piece), parent


def refined(
    nest: Nest, sizing: Sizing, done: Array | bool = False, widest: Array | float = np.inf
) -> tuple[Nest, Carry]:
    """With no element wider than the sizing allows, or than its parent's `widest`. Collective.

    The elements of the mask `done` are cut only where a neighbour needs that.
    """
    start, share, origin = _stretched(nest.flat), nest.flat.share, nest.flat.box[0]
    limits = np.where(done, 0, np.broadcast_to(widest, len(nest.root)))

    def excess_of(x: Array, parent: Array | slice) -> Array:
        left, found = limits[parent] > 0, np.zeros(len(x))
        x, most = x[left], limits[parent][left]
        with interrupts.at_once():
            found[left] = widths(x) / np.minimum(sizing(origin + x.mean(axis=1)), most)
        return (1 - ROUND_OFF) * found

    with together(share.comm):
        excess = in_chunks(len(limits), lambda own: excess_of(start.points[start.cells[own]], own))
    if share.max(excess) <= 1:
        return nest, lambda rows: rows
    nest, carry = nest.balanced(np.maximum(excess, 1) ** start.dim)
    start, excess, limits = _stretched(nest.flat), carry(excess), carry(limits)
    mesh, parent = bisected(start.to_dolfinx(share.comm), excess, excess_of, ROUND_OFF)
    finer, parent = _divided(nest, start, mesh, parent)
    return finer, lambda rows: carry(rows)[parent]
