"""Periodic partners, found from the geometry alone."""

from __future__ import annotations

import itertools

import numpy as np
import scipy
from scipy import sparse

from fe2frac.meshing import search
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.rows import components
from fe2frac.meshing.shapes import FACES
from fe2frac.meshing.tolerances import MEANT, PERIODIC
from fe2frac.support.arrays import Array

FARTHEST = 3
"""The most periods between a cell and a copy that it touches, however skew its lattice is."""


def cell_coordinates(grid: Grid, lattice: Array) -> Array:
    """The nodes in units of the period vectors, from the cell's first corner."""
    xi = np.linalg.solve(lattice.T, (grid.points - grid.points[0]).T).T
    return np.asarray(xi - xi.min(axis=0))


def on_faces(xi: Array) -> Array:
    """(node, axis, side): whether a node lies on a face of the cell."""
    return np.asarray(np.abs(xi[..., None] - [0, 1]) < PERIODIC)


def _shifts(xi: Array) -> list[Array]:
    """To the copies that the cell can touch, in units of the period vectors."""
    reach = np.clip(xi.max(axis=0) + PERIODIC, 1, FARTHEST).astype(int)
    steps = (range(-n, n + 1) for n in reach)
    return [np.array(shift) for shift in itertools.product(*steps) if any(shift)]


def fits(xi: Array) -> bool:
    """Whether the mesh lies in the box of its period vectors. A hexagon does not."""
    return bool(xi.max() < 1 + PERIODIC)


def pair_nodes(grid: Grid, xi: Array) -> Array:
    """Rows of two nodes that are a lattice vector apart."""
    on_surface = grid.node_mask(grid.facets[grid.exterior])
    outer, cells = np.flatnonzero(on_surface), grid.cells[on_surface[grid.cells].any(axis=1)]
    # Of the coincident nodes of a slit, the partner is the one whose cells lie on the same side.
    inward = np.zeros_like(xi)
    np.add.at(inward, cells, xi[cells].mean(axis=1, keepdims=True) - xi[cells])
    tree, pairs = scipy.spatial.KDTree(xi[outer]), []
    for shift in _shifts(xi):
        moved = xi[outer] + shift
        within = ((moved > -2 * PERIODIC) & (moved < tree.maxes + 2 * PERIODIC)).all(axis=1)
        distance, near = tree.query(moved[within], k=4, distance_upper_bound=2 * PERIODIC)
        found = np.isfinite(distance[:, 0])
        nodes, candidates = outer[within][found], outer[near[found] % len(outer)]
        agreement = np.einsum("ni,nki->nk", inward[nodes] * (shift == 0), inward[candidates])
        best = np.where(np.isfinite(distance[found]), agreement, -np.inf).argmax(axis=1)
        pairs.append(np.column_stack([nodes, candidates[np.arange(len(nodes)), best]]))
    return np.concatenate(pairs)


def seams(grid: Grid, xi: Array, lattice: Array) -> Array:
    """(exterior facet, axis): the shift to the copy of the cell that lies behind each facet.

    It is zero for a free surface, such as the wall of a pore.
    """
    if fits(xi):
        flat = on_faces(xi)[grid.facets[grid.exterior]].all(axis=1)
        return flat[..., 1].astype(int) - flat[..., 0]
    probes = search.beyond_surface(grid, MEANT)
    shifts = np.array(_shifts(xi))
    moved = (probes - (shifts @ lattice)[:, None]).reshape(-1, grid.dim)
    shift, facet = np.divmod(search.holding(grid, moved)[0], len(probes))
    behind = np.zeros(probes.shape, int)
    behind[facet] = shifts[shift]
    return behind


def unpaired(grid: Grid, xi: Array, pairs: Array, behind: Array) -> list[str]:
    """What keeps opposite faces from matching, if anything. `behind` is from `seams`."""
    shifts = np.round(xi[pairs[:, 1]] - xi[pairs[:, 0]])
    facets, faults = grid.facets[grid.exterior], []
    for axis in range(grid.dim):
        across = shifts[:, axis] != 0
        lonely = np.setdiff1d(facets[behind[:, axis] != 0], pairs[across, 0])
        faces = " and ".join(FACES[axis]) if fits(xi) else f"across lattice vector {axis + 1}"
        if len(lonely):
            first = place(grid.points[lonely[0]])
            faults.append(f"{faces} have {len(lonely)} unpaired nodes, the first at {first}")
        elif not across.any():
            faults.append(f"{faces} have no paired nodes at all")
    return faults


def merging(count: int, pairs: Array) -> sparse.csr_array:
    """The matrix from independent nodes to all `count` nodes, where partners are one."""
    labels = components(count, pairs)
    return sparse.csr_array((np.ones(count), (np.arange(count), labels)))
