"""A cell, cut along the bonds between its phases, also where those meet across its faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse

from fe2frac.case.fracture import Bond
from fe2frac.case.schema import Case
from fe2frac.materials.law import solid_modulus
from fe2frac.meshing.body import neighbours
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.seams import facing, on_copies, parted
from fe2frac.meshing.springs import Cut, between, stairs_of
from fe2frac.meshing.tolerances import PERIODIC
from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name


def materials_of_bond(case: Case, bond: Bond, key: str) -> list[str]:
    """The two that it lies `between`, by their names in the case."""
    known = [*case.materials, "rve", *case.rves]
    return [require_name(name, known, key, "material") for name in bond.between or ()]


def _across_faces(grid: Grid, lattice: Array) -> tuple[Array, Array]:
    """As `neighbours` and `facing`, for the facets that meet those of a copy of the cell."""
    outer, x = np.argwhere(grid.exterior), grid.points[grid.facets[grid.exterior]]
    xi = (x.mean(axis=1) - grid.points[0]) @ np.linalg.inv(lattice)
    pairs = scipy.spatial.KDTree(xi % 1 % 1, boxsize=1).query_pairs(PERIODIC, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T)]
    pairs = pairs[np.ptp(xi[pairs], axis=1).max(axis=1) > 0.5]  # not the two faces of a slit
    sides, around = outer[pairs], x[pairs] - x[pairs].mean(axis=2, keepdims=True)
    other = np.linalg.norm(around[:, 0, :, None] - around[:, 1, None], axis=3).argmin(axis=2)
    places = sides[..., :1] * grid.cells.shape[1] + grid.element.facets[sides[..., 1]]
    return sides, np.stack([places[:, 0], np.take_along_axis(places[:, 1], other, 1)], axis=2)


def _refuse(case: Case, cell: Cell, key: str) -> None:
    """What cannot take bonds."""
    if cell.boundary == "voigt":
        raise InputError(f'{key}.boundary: no bond can open under "voigt". Take "periodic"')
    if cell.boundary == "periodic" and not cell.tiles:
        raise InputError(
            f"{key}.nonmatching: interpolated faces take no bonds. Mesh opposite faces alike, or "
            'take boundary = "dirichlet"'
        )
    if case.solver.rve != "full" and "rve" in case.solver.model_fields_set:
        raise InputError(f'solver.rve: "{case.solver.rve}" takes no cell with bonds. Take "full"')
    if case.fracture and case.fracture.scale == "both" and case.macro and not case.macro.resolved:
        raise InputError(
            'fracture.scale: "both" takes no cell with bonds. Take macro.resolved = "cracks"'
        )


def with_bonds_in(case: Case, cell: Cell, name: str) -> Cell:
    """The RVE of that name; as it is, if no bond joins two of its phases."""
    key, spec = case.microstructure(name)
    named = [materials_of_bond(case, own, f"bond.{i}.between") for i, own in enumerate(case.bond)]
    if not (inside := [i for i, own in enumerate(named) if own and {*own} <= {*cell.names}]):
        return cell
    grid, sides = cell.grid, np.array(neighbours(cell.grid))
    places = facing(grid, sides)
    if cell.boundary == "periodic":
        more = _across_faces(grid, cell.lattice)
        sides, places = np.concatenate([sides, more[0]]), np.concatenate([places, more[1]])
    table = np.full(len(sides), -1)
    for i in inside:
        found, behind = between(np.array(cell.names)[cell.phase[sides[..., 0]]], *named[i])
        table[found], sides[behind], places[behind] = (
            i,
            sides[behind, ::-1],
            places[behind, :, ::-1],
        )
    if not (bonded := table >= 0).any():
        return cell
    _refuse(case, cell, key)
    old, master = parted(grid, cell.constraint.indices[grid.cells.ravel()], places, bonded)
    grid, _ = on_copies(grid, master)
    rows, points = np.empty(len(grid.points), int), np.empty((len(old), cell.dim))
    rows[grid.cells.ravel()], points[master] = master, grid.points[grid.cells.ravel()]
    held = np.arange(len(old)) == 0 if cell.boundary == "periodic" else cell.held[old]
    moduli = np.array([solid_modulus(solid, cell.dim) for solid in cell.solids])[cell.phase]
    period = np.diag(cell.lattice) if cell.voxels and cell.boundary == "periodic" else None
    stairs = stairs_of(grid, spec) if cell.voxels or spec.image else 0.0
    cut = Cut(grid, sides[bonded], master[places[bonded]], points, moduli, stairs, period)
    constraint = sparse.csr_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)))
    seams = cut.seams(case.bond, table[bonded])
    return replace(cell, grid=grid, constraint=constraint, held=held, seams=seams)


def require_bonds_used(case: Case, used: set[int], where: str) -> None:
    """Refuse a bond that has no spring `where` it has been looked for."""
    for i, bond in enumerate(case.bond):
        if i in used:
            continue
        if not bond.between:
            raise InputError(
                f"bond.{i}: it parts no nodes in {where}. It is too short, or later ones cover it"
            )
        first, second = bond.between
        if first.casefold() == second.casefold():
            raise InputError(
                f"bond.{i}.between: it needs two materials. To bond grains or bricks to their "
                "like, give neighbours different materials with the same properties"
            )
        raise InputError(
            f"bond.{i}.between: {first!r} and {second!r} do not touch anywhere in {where}, or "
            "later bonds cover this one"
        )
