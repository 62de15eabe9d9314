"""From an `[rve]` table to its checked cell."""

from __future__ import annotations

import functools
import logging
from dataclasses import replace

import numpy as np

from fe2frac.case.fracture import Fracture
from fe2frac.case.microstructure import Microstructure
from fe2frac.case.schema import Case
from fe2frac.formats.files import read_mesh
from fe2frac.materials.catalogue import given_by, solid_of
from fe2frac.materials.cracks.parameters import Given, resolve
from fe2frac.materials.ductile import (
    drives_by_flow,
    warn_of_strength,
    with_failure_strain,
    with_its_strength,
)
from fe2frac.materials.gauges import degraded
from fe2frac.materials.law import solid_modulus
from fe2frac.materials.solid import Plane
from fe2frac.meshing.body import check_body
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.regular import Voxels, voxels_of
from fe2frac.meshing.shapes import cut_into_simplices, rve_shape
from fe2frac.meshing.subdivision import subdivided
from fe2frac.micro.cell.bonded import with_bonds_in
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.constraint import Constrained, Tiling, constrain, tile, tile_voxels
from fe2frac.micro.cell.islands import find_islands
from fe2frac.micro.cell.locking import takes_mean_dilatation, warn_of_locking
from fe2frac.micro.cell.phases import VOID, assign_materials, read_phases
from fe2frac.micro.cell.thin import Phase, warn_of_thin
from fe2frac.micro.cell.uniform import check_uniform
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning, find_name

log = logging.getLogger("fe2frac")


def _picture(spec: Microstructure, known: list[str], key: str) -> tuple[Grid, Array]:
    """Its grid from the origin, and each element's material."""
    labels, material = read_phases(spec, known, key)
    with concerning(key):
        grid = replace(labels, lines=[line - line[0] for line in labels.lines]).grid()
    grid = cut_into_simplices(grid) if spec.simplices else grid
    return grid, material[labels.index.ravel()].repeat(len(grid.cells) // labels.index.size)


def _mesh(
    spec: Microstructure, dim: int | None, picture: Grid | None, key: str
) -> tuple[Grid, Voxels | None]:
    """The whole grid, with its void elements; and its voxels, if it is a box of them."""
    if spec.file:
        whole = subdivided(read_mesh(spec.file, spec, thickness=None), spec.refine)
    else:
        whole = picture or rve_shape(spec, dim)
    if dim not in (None, whole.dim):
        raise InputError(f"its mesh is {whole.dim}D, but the problem is {dim}D")
    whole = whole.elevate(spec.degree)
    voxels = None if spec.file or spec.lattice else voxels_of(whole)
    # The pixels of a picture are all alike.
    (replace(whole, cells=whole.cells[:1]) if spec.image or voxels else whole).check_cells()
    if spec.file:
        check_body(whole, key, part=False)
    elif sum(len(cells) > 0 for cells in whole.regions.values()) == 1:
        log.warning("%s: all elements of the %s are of one phase.", key, spec.shape or "picture")
    return whole, voxels


def _spare_materials(case: Case, material: Array) -> list[str]:
    """Those that neither these elements nor the part use. Another RVE might use any."""
    if len(case.rves) + (case.rve is not None) > 1:
        return []
    words = [region.material for region in case.region] + [case.macro and case.macro.material]
    in_part = {find_name(word, case.materials) for word in words if word}
    counts = np.bincount(material, minlength=len(case.materials))
    return [name for i, name in enumerate(case.materials) if not counts[i] and name not in in_part]


def _connected(
    tiling: Tiling, solid: Array, spec: Microstructure, key: str
) -> tuple[Constrained, Array]:
    """The solid without its islands, and its mask in the whole grid."""
    body = constrain(tiling, solid, spec.boundary)
    loose = find_islands(body, drop=spec.islands == "drop")
    if loose.any():
        volume = body.grid.volumes(body.grid.element.quadrature(False), loose).sum()
        log.warning(
            "%s: %d elements in loose islands, %.3g %% of the cell, are dropped and count as void.",
            key,
            loose.sum(),
            100 * volume / abs(np.linalg.det(tiling.lattice)),
        )
        solid = solid.copy()
        solid[solid] = ~loose
        body = constrain(tiling, solid, spec.boundary)
    if body.alone.any():
        log.warning(
            "%s: %d nodes on the periodic faces have no material opposite, the first at %s. They "
            "are left free, like the wall of a pore.",
            key,
            body.alone.sum(),
            place(body.grid.points[body.alone][0]),
        )
    return body, solid


def plane_of(case: Case, dim: int, spec: Microstructure | None = None, key: str = "macro") -> Plane:
    """The plane state of an RVE, or of a material that the part is made of."""
    part, own = case.macro.plane if case.macro else None, spec.plane if spec else None
    if dim == 3:
        if own not in (None, "strain") or part not in (None, "strain"):
            table = "macro" if own in (None, "strain") else key
            raise InputError(f"{table}.plane: it applies only in 2D, and the mesh is 3D")
        return "strain"
    if part == "strain" and own not in (None, part):
        raise InputError(
            f"{key}.plane: a cell that is free across the plane does not fit a part in plane "
            'strain. Set macro.plane = "stress" too'
        )
    if (part, own) == ("generalised", "stress"):
        raise InputError(
            f"{key}.plane: a cell in plane stress cannot take the one stretch of a part in "
            "generalised plane strain. Leave this key out"
        )
    return "generalised" if own == "strain" and part not in (None, own) else own or part or "strain"


def _phase_cracks(case: Case, cell: Cell, default: Given, key: str) -> Cell:
    """The cell with micro fracture. A phase's own values win over the `default`."""
    fracture, cracks = case.fracture or Fracture(scale="none"), []
    for name, solid in zip(cell.names, cell.solids, strict=True):
        own = given_by(name, case)
        given = with_its_strength(default.under(own, fracture.model), solid, name, case)
        if given.gc is None:
            raise InputError(f"materials.{name}.gc: micro fracture needs this key, or fracture.gc")
        modulus = functools.partial(solid_modulus, solid, cell.dim)
        cracks.append(
            resolve(
                fracture,
                given,
                modulus,
                f"materials.{name}" if own.strength and given.length else key,
            )
        )
    solids, confined = (
        tuple(
            with_failure_strain(degraded(solid, cell.dim, crack), name, case, crack)
            for name, solid, crack in zip(cell.names, own, cracks, strict=False)
        )
        for own in (cell.solids, cell.confined)
    )
    phases = [
        Phase(f"materials.{name}", crack, functools.partial(solid_modulus, solid, cell.dim))
        for name, solid, crack in zip(cell.names, cell.solids, cracks, strict=True)
    ]
    warn_of_thin(case, cell.grid, cell.phase, phases, cell.constraint)
    lengths, gc = tuple(c.length for c in cracks), tuple(c.gc for c in cracks)
    cell = replace(
        cell, solids=solids, confined=confined, gc=gc, lengths=lengths, model=fracture.model
    )
    for k, name in enumerate(cell.names):
        strength = default.under(given_by(name, case), fracture.model).strength
        if strength and drives_by_flow(solids[k]):
            warn_of_strength(
                f"materials.{name}", strength, solids[k], cell.laws[k], cracks[k], cell.model
            )
    return cell


def build_cell(
    case: Case,
    name: str,
    dim: int | None,
    micro: Given | None = None,
    thermal: bool = False,
    source: str = "fracture",
    bonded: bool = True,
) -> Cell:
    """The RVE called `name`. With `micro`, from the table `source`, it has its own phase field.

    One that is only to be tiled is not `bonded`, since the tiling is cut as a whole.
    """
    key, spec = case.microstructure(name)
    known = list({**case.materials, find_name(VOID, case.materials) or VOID: None})
    picture, material = _picture(spec, known, key) if spec.image else (None, None)
    with concerning(key):
        whole, voxels = _mesh(spec, dim, picture, key)
    if material is None:
        material = assign_materials(whole, spec, known, key)
    solid = material < len(case.materials)
    with concerning(key):
        if not solid.any():
            raise InputError("it is void throughout")
        if voxels:
            tiling = tile_voxels(whole, voxels, spec.boundary)
        else:
            tiling = tile(whole, spec)
            check_uniform(tiling, spec, key, _spare_materials(case, material))
        if voxels and solid.all():
            body = constrain(tiling, solid, spec.boundary)
        else:
            body, solid = _connected(tiling, solid, spec, key)

    present = np.flatnonzero(np.bincount(material[solid]))
    phase = np.searchsorted(present, material[solid])
    names = tuple(known[i] for i in present)
    plane = plane_of(case, whole.dim, spec, key)
    solids = tuple(solid_of(name, case, whole.dim, plane, thermal) for name in names)
    if case.fracture and any(solid.flow for solid in solids):
        solids = tuple(solid_of(name, case, whole.dim, plane, thermal, True) for name in names)
    cell = Cell(
        body.grid, tiling.lattice, spec.boundary, phase, names, solids, (0.0,) * len(names), None,
        body.constraint, body.held, voxels=voxels,
    )  # fmt: skip
    if cell.generalised and case.macro and case.macro.resolved == "cracks" and not case.macro.tied:
        confined = (solid_of(name, case, whole.dim, "strain", thermal) for name in names)
        cell = replace(cell, confined=tuple(confined))
    if takes_mean_dilatation(
        key, spec.dilatation, body.grid.element, cell.yields and plane != "stress"
    ):
        cell = replace(cell, mean_dilatation=True)
    if micro is not None:
        cell = _phase_cracks(case, cell, micro, source)
        cell.resolution(key).warn()
        if cell.grid.element.simplex and cell.grid.element.degree == 2 and cell.model != "AT2":
            log.warning(
                "%s.degree: in a cell of quadratic triangles or tetrahedra, the model %s damages "
                "the vertices far below the strength, so its results are wrong. Take degree = 1, "
                "or quadrilaterals or hexahedra.",
                key,
                cell.model,
            )
    # Linear elements hold a periodic laminate's exact solution.
    if (spec.shape, spec.boundary) != ("laminate", "periodic"):
        warn_of_locking(cell, key)
    return with_bonds_in(case, cell, name) if bonded else cell
