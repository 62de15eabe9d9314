"""The boundary condition of an RVE, as a map from independent nodes to all nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fe2frac.case.microstructure import Microstructure
from fe2frac.meshing import periodic
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.interpolation import interpolating
from fe2frac.meshing.regular import Voxels
from fe2frac.meshing.shapes import FACES
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Tiling:
    """How a whole mesh, with its void elements, meets the copies of itself."""

    grid: Grid
    lattice: Array
    xi: Array
    """The nodes in units of the period vectors."""
    behind: Array
    """Of each exterior facet: the shift to the copy behind it, or zero. Voxels list none."""
    merging: sparse.csr_array | None
    """From independent nodes to all; None where the faces must be interpolated."""


@dataclass(frozen=True, eq=False)
class Constrained:
    """The solid elements under their boundary condition."""

    grid: Grid
    xi: Array
    constraint: sparse.csr_array
    held: Array
    """Of the independent nodes."""
    alone: Array
    """Of all nodes: on an interpolated face, but with no material opposite."""


def _lattice(grid: Grid, spec: Microstructure) -> Array:
    if spec.lattice is None:
        return np.diag(np.ptp(grid.points, axis=0))
    if [len(vector) for vector in spec.lattice] != [grid.dim] * grid.dim:
        raise InputError(f"lattice needs {grid.dim} vectors of {grid.dim} components")
    lattice = np.array(spec.lattice)
    solid = grid.volumes(grid.element.quadrature(False)).sum()
    if (volume := abs(np.linalg.det(lattice))) < 0.999 * solid:
        raise InputError(f"lattice spans the volume {volume:.6g}, but the mesh fills {solid:.6g}")
    return lattice


def open_faces(behind: Array) -> list[str]:
    """The faces of the cell that no facet lies on."""
    return [
        FACES[axis][side]
        for axis in range(behind.shape[1])
        for side, sign in enumerate((-1, 1))
        if not (behind[:, axis] == sign).any()
    ]


def tile_voxels(whole: Grid, voxels: Voxels, boundary: str) -> Tiling:
    """What `tile` would find for a box of voxels."""
    count, size = len(whole.points), whole.points[-1]
    partner = voxels.sites(whole.points) if boundary == "periodic" else np.arange(count)
    merging = sparse.csr_array((np.ones(count), partner, np.arange(count + 1)))
    return Tiling(whole, np.diag(size), whole.points / size, np.empty((0, whole.dim)), merging)


def tile(whole: Grid, spec: Microstructure) -> Tiling:
    """Find the cell of a mesh, and refuse one that its boundary condition does not suit."""
    lattice = _lattice(whole, spec)
    xi = periodic.cell_coordinates(whole, lattice)
    behind = periodic.seams(whole, xi, lattice)
    missing = ", ".join(open_faces(behind))
    if missing and spec.lattice is None:
        raise InputError(
            f"the mesh does not fill its box: none of its facets lies on the faces {missing}. "
            "A skew, turned or hexagonal cell needs its period vectors, as `lattice`"
        )
    if spec.boundary == "dirichlet" and (missing or not periodic.fits(xi)):
        raise InputError(
            'the mesh does not fill the box of its `lattice`, which boundary = "dirichlet" needs'
        )
    if spec.boundary != "periodic":
        return Tiling(whole, lattice, xi, behind, sparse.eye_array(len(xi), format="csr"))
    pairs = periodic.pair_nodes(whole, xi)
    faults = periodic.unpaired(whole, xi, pairs, behind)
    if not faults:
        return Tiling(whole, lattice, xi, behind, periodic.merging(len(xi), pairs))
    fault = f"the mesh cannot be periodic. The periodic faces {'; '.join(faults)}"
    if missing:
        raise InputError(f"{fault}. Its copies do not meet, so check `lattice`")
    if spec.nonmatching == "refuse":
        other = ' or boundary = "dirichlet"' if periodic.fits(xi) else ""
        raise InputError(
            f"{fault}. Mesh opposite faces alike, give a skew cell its `lattice`, or set "
            f'nonmatching = "interpolate"{other}'
        )
    return Tiling(whole, lattice, xi, behind, None)


def constrain(tiling: Tiling, solid: Array, boundary: str) -> Constrained:
    """The elements in the mask `solid`. Void elements have helped to find their partners."""
    grid = tiling.grid.keep(solid)
    used = np.flatnonzero(tiling.grid.node_mask(tiling.grid.cells[solid]))
    xi, alone = tiling.xi[used], np.zeros(len(used), bool)
    if tiling.merging is None:
        constraint, alone = interpolating(grid, xi, tiling.lattice)
    else:
        constraint = tiling.merging[used]
    if not (uses := np.bincount(constraint.indices, minlength=constraint.shape[1])).all():
        constraint = sparse.csr_array(constraint[:, np.flatnonzero(uses)])
    held = np.full(constraint.shape[1], boundary == "voigt")
    if boundary == "periodic":
        held[0] = True
    elif boundary == "dirichlet":
        held = periodic.on_faces(xi).any(axis=(1, 2))
    return Constrained(grid, xi, constraint, held, alone)
