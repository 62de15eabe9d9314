"""Check an RVE with a uniform material, which must give that material's stress.

A uniform stress P puts the force P ∫∇N on a node. It is in equilibrium, with no fluctuation, if
these forces cancel between partners; only the walls of pores may be left with one. Its mean over
the cell is P if the mesh and its pores fill the cell. Neither needs a solve.
"""

from __future__ import annotations

import logging

import numpy as np
import scipy

from fe2frac.case.microstructure import Microstructure
from fe2frac.meshing import search
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.interpolation import interpolating
from fe2frac.meshing.rows import components
from fe2frac.micro.cell.constraint import Tiling, open_faces
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

FULL = 1e-3
"""Volumes that differ by less than this share are the same, within the digits of a lattice."""

MATCHED_ERROR, INTERPOLATED_ERROR = 1e-4, 1e-2
"""Errors in the stress that pass in silence. Who asks for interpolation expects a small one."""


def _unit_forces(grid: Grid) -> tuple[Array, Array]:
    """∫∇N and ∫|∇N|² of the nodes on the surface. Inside, the former is zero."""
    outer = grid.node_mask(grid.facets[grid.exterior])
    near = np.flatnonzero(outer[grid.cells].any(axis=1))
    nodes, total = (
        grid.cells[near].ravel(),
        np.zeros((len(near), grid.cells.shape[1], grid.dim + 1)),
    )
    for point, weight in zip(*grid.element.quadrature(True), strict=True):
        jacobians = grid.jacobians(point[None], near)[:, 0]
        gradients = grid.element.tabulate(point[None])[0, :, :-1] @ np.linalg.inv(jacobians)
        volumes = weight * np.abs(np.linalg.det(jacobians))
        total[..., :-1] += volumes[:, None, None] * gradients
        total[..., -1] += volumes[:, None] * np.einsum("cai,cai->ca", gradients, gradients)
    sums = [np.bincount(nodes, part.ravel(), len(outer)) for part in np.moveaxis(total, 2, 0)]
    return np.column_stack(sums[:-1]) * outer[:, None], sums[-1]


def _check_equilibrium(tiling: Tiling, forces: Array, stiffness: Array, key: str) -> None:
    """Warn of forces that do not cancel. Letting each node yield alone estimates their effect."""
    grid, T, limit = tiling.grid, tiling.merging, MATCHED_ERROR
    free = grid.node_mask(grid.facets[grid.exterior][~tiling.behind.any(axis=1)])
    if T is None:
        T, alone = interpolating(grid, tiling.xi, tiling.lattice)
        free, limit = free | alone, INTERPOLATED_ERROR
    diagonal = T.power(2).T @ stiffness
    counted = (abs(T).T @ free == 0) & (diagonal > 0)
    release = ((T.T @ forces) ** 2).max(axis=1) * counted / np.where(counted, diagonal, 1)
    error = release.sum() / abs(np.linalg.det(tiling.lattice))
    if error > limit:
        log.warning(
            "%s: a uniform material would not give its own stress in this cell, but be off by "
            "about %.2g %%, since opposite faces are divided into different facets, most of all "
            "near %s. Mesh them alike (in gmsh, with Periodic), or refine them.",
            key,
            100 * error,
            place(grid.points[T[:, [release.argmax()]].nonzero()[0][0]]),
        )


def _lacks_corners(grid: Grid, forces: Array) -> bool:
    """Whether the mesh is convex, apart from its closed pores, and smaller than its box."""
    surface = grid.facets[grid.exterior]
    x = (grid.points - grid.points[0]) / grid.diameter
    enclosed = np.bincount(components(len(x), surface), (x * forces).sum(axis=1)).max()
    enclosed /= grid.dim * grid.diameter ** (grid.dim - 1)
    hull = scipy.spatial.ConvexHull(x[np.unique(surface)]).volume
    return bool((1 - FULL) * hull < enclosed < (1 - FULL) * np.ptp(x, axis=0).prod())


def _first_pore(tiling: Tiling) -> Array | None:
    """A point on the wall of a closed pore or channel. The surface of a lattice is neither."""
    grid, free = tiling.grid, ~tiling.behind.any(axis=1)
    walls = grid.facets[grid.exterior][free]
    wall = components(len(grid.points), walls)[walls[:, 0]]
    low, high = np.full((2, len(grid.points), grid.dim), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, wall, tiling.xi[walls].min(axis=1))
    np.maximum.at(high, wall, tiling.xi[walls].max(axis=1))
    closed = ((high - low)[wall] > 1 - FULL).sum(axis=1) < grid.dim - 1
    return search.beyond_surface(grid, 0)[free][closed][0] if closed.any() else None


def check_uniform(tiling: Tiling, spec: Microstructure, key: str, spare: list[str]) -> None:
    """Refuse a mesh that does not tile its cell, and warn of a doubtful one.

    `spare` are the materials that the case defines but never uses.
    """
    grid = tiling.grid
    forces, stiffness = _unit_forces(grid)
    volume = ((grid.points - grid.points[0]) * forces).sum() / grid.dim
    void = 1 - volume / abs(np.linalg.det(tiling.lattice))
    if void < -FULL or (void > FULL and tiling.behind.any(axis=1).all()):
        raise InputError(
            f"the mesh does not tile its cell: a uniform material would give {1 - void:.4g} times "
            "its own stress. Check `lattice`, and that no regions overlap"
        )
    if spec.boundary == "periodic":
        _check_equilibrium(tiling, forces, stiffness, key)
    if void <= FULL:
        return
    if open_faces(tiling.behind):
        log.warning(
            "%s: the mesh does not meet all its copies along facets, and %.3g %% of the cell "
            "counts as void. Check `lattice`.",
            key,
            100 * void,
        )
    elif spec.lattice is None and _lacks_corners(grid, forces):
        log.warning(
            "%s: the mesh leaves out the corners of its box, so %.3g %% of the cell counts as "
            "void. If it is a cell of another shape, give its period vectors as `lattice`; if "
            "the corners are pores, give the edges of the box.",
            key,
            100 * void,
        )
    elif spare and (pore := _first_pore(tiling)) is not None:
        log.warning(
            "%s: the mesh has a hole at %s, and %.3g %% of the cell is void, while the material "
            "%r is used nowhere. If the hole is meant to be an inclusion, put that in a physical "
            "group: gmsh saves no others. If it is a pore, remove the material.",
            key,
            place(pore),
            100 * void,
            spare[0],
        )
