"""Refine a nest on all ranks at once. The result, and its numbering, do not depend on the ranks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.meshing.grid import Grid
from fe2frac.meshing.refinement import Nest, Sizing, barycentric, bisected, widths
from fe2frac.meshing.tolerances import NEGLIGIBLE, ROUND_OFF
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined, shared_out


def _askew(points: Array) -> Array:
    """Stretched a little in an odd direction, so that no two edges of a triangle are as long.

    DOLFINx chooses between equal ones by its own numbers, which depend on the ranks.
    """
    way = np.sqrt([1 / 7, 1 / 3, 1 / 2])[: points.shape[1]]
    return np.asarray(points + NEGLIGIBLE * np.sum(points * way, axis=1, keepdims=True) * way)


def _gathered(old: Grid, askew: Array, mesh: Any, parent: Array) -> tuple[Array, Array, Array]:
    """The true points, the elements and their parents, of a mesh that began at the points `askew`.

    Halving makes each node a mean of old ones, with shares that are whole in binary. These give
    its place without round-off, and its number.
    """
    comm, cells, numbering = mesh.comm, mesh.geometry.dofmaps[0], mesh.geometry.index_map()
    x, host = (
        mesh.geometry.x[: numbering.size_local, : old.dim],
        np.empty(len(mesh.geometry.x), int),
    )
    host[cells] = parent[:, None]
    corners = np.sort(old.cells[host[: len(x)]], axis=1)
    shares = barycentric(askew[corners], x[:, None])[:, 0]
    shares = np.ldexp(np.ldexp(shares, 30).round(), -30) * (shares > ROUND_OFF)
    first = old.points[corners[np.arange(len(x)), (shares > 0).argmax(axis=1)]]
    x = first + np.sum(shares[..., None] * (old.points[corners] - first[:, None]), axis=1)
    moments = [np.sum(shares * corners**power, axis=1) for power in (2.0, 1.0)]  # a slit's lips
    rows = joined(comm, np.column_stack([x, *moments]))
    number = np.argsort(order := np.lexsort(rows.T))
    number = number[numbering.local_to_global(np.arange(len(host), dtype=np.int32))]
    cells = np.sort(number[cells], axis=1)
    own = np.lexsort((*cells.T, parent))
    return rows[order, : old.dim], joined(comm, cells[own]), joined(comm, parent[own])


def refined(nest: Nest, sizing: Sizing, comm: Any, done: Array | None = None) -> tuple[Nest, Array]:
    """With no element wider than the sizing allows; and each element's parent. Collective.

    The elements of the mask `done` are cut only where a neighbour needs that.
    """
    old, done = nest.flat, np.zeros(len(nest.root), bool) if done is None else done
    origin = old.points.min(axis=0)
    askew = _askew(old.points - origin)

    def excess_of(x: Array, parent: Array | slice) -> Array:
        left, found = ~done[parent], np.zeros(len(x))
        x = x[left]
        with interrupts.at_once():
            found[left] = (1 - ROUND_OFF) * widths(x) / sizing(origin + x.mean(axis=1))
        return found

    excess = shared_out(comm, len(done), lambda own: excess_of(askew[old.cells[own]], own))
    if excess.max() <= 1:
        return nest, np.arange(len(done))
    children = np.cumsum(np.maximum(excess, 1) ** old.dim)
    ends = np.searchsorted(children, np.linspace(0, children[-1], comm.size + 1), "right")
    mesh = replace(old, points=askew).to_dolfinx(comm, own=slice(*ends[comm.rank :][:2]))
    points, cells, parent = _gathered(old, askew, *bisected(mesh, excess, excess_of, ROUND_OFF))
    return nest.divided(points, cells, parent), parent
