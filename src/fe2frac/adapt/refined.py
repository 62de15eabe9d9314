"""A model on a finer mesh, and that mesh as arrays for a checkpoint."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import scipy

from fe2frac.case import Case
from fe2frac.macro.part import build_part, with_sharp_slits
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.refinement import Nest
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.bonded import stairs_in, with_bonds
from fe2frac.problem.build import angles_of, watched_points
from fe2frac.problem.first_mesh import placed
from fe2frac.problem.microstructure import HOMOGENIZED, VOID, cells_of
from fe2frac.problem.model import Model, Zone
from fe2frac.problem.regions import owners
from fe2frac.problem.totals import with_totals
from fe2frac.support.arrays import Array
from fe2frac.support.errors import find_name, unwarned

log = logging.getLogger("fe2frac")


def kept(model: Model) -> Array:
    """The elements of the nest that the part has."""
    assert model.nest is not None
    everything = np.arange(len(model.nest.root))
    return everything if model.phase is None else everything[model.phase != VOID]


def _without_pores(whole: Grid, solid: Array, used: Collection[str]) -> Grid:
    """A support that has fallen into a pore moves to the nearest nodes."""
    grid = whole.keep(solid)
    lost = [
        name
        for name, rows in grid.boundaries.items()
        if len(whole.boundaries[name]) > 0 == len(rows)
    ]
    tree = scipy.spatial.KDTree(grid.points) if lost else None
    moved = {k: np.unique(tree.query(whole.points[whole.boundaries[k]])[1]) for k in lost if tree}
    for name in moved.keys() & {find_name(word, whole.boundaries) for word in used}:
        where = place(grid.points[moved[name]].mean(axis=0))
        log.warning(
            "The boundary %r lies in a pore, so the nearest nodes serve, at %s.", name, where
        )
    return replace(grid, boundaries=grid.boundaries | {k: v[:, None] for k, v in moved.items()})


def refined_model(case: Case, first: Model, nest: Nest, phase: Array | None) -> Model:
    """The `first` model on this nest. An element has the material of its root, or its `phase`."""
    assert case.macro is not None
    own = np.full(len(nest.root), HOMOGENIZED) if phase is None else phase
    whole = nest.grid(case.macro.degree)
    grid = _without_pores(whole, own != VOID, first.part.boundaries).elevate(case.macro.degree)
    flows = any(cell.yields for cell in cells_of(first).values())
    if phase is not None and case.macro.degree > 1 and flows:
        grid = replace(grid, element=replace(grid.element, sparing=True))  # no RVE is reduced
    root, own = nest.root[own != VOID], own[own != VOID]
    with unwarned():
        part = build_part(placed(case), grid)
        if len(root) < len(nest.root):
            part = with_totals(placed(case), whole.elevate(case.macro.degree), part)
    gc, length, zones = first.gc[root], first.length[root], []
    ceilings = np.ones(len(root))
    for zone in first.zones:
        inside, cell = np.isin(root, zone.cells), zone.material
        zones.append(replace(zone, cells=np.flatnonzero(inside & (own == HOMOGENIZED))))
        for k in np.unique(own[inside & (own >= 0)]):
            assert isinstance(cell, Cell)
            cells = np.flatnonzero(inside & (own == k))
            zones.append(Zone(cell.names[k], cells, (cell.confined or cell.solids)[k]))
            if cell.lengths:
                gc[cells], length[cells] = cell.gc[k], cell.lengths[k]
                ceilings[inside & (own == HOMOGENIZED)] = cell.ceiling
    if scatter := first.scatter and first.scatter.refined(grid, root):
        gc = np.where(own == HOMOGENIZED, scatter.mean_gc * scatter.gc, gc)
    if case.fracture and case.fracture.sharp_slits:
        part = with_sharp_slits(part, gc > 0, length)
    zones, cracks = [zone for zone in zones if len(zone.cells)], bool(gc.any())
    if case.bond:
        meshed = {first.zones[i].name: cell for i, cell in cells_of(first).items()}
        stairs = stairs_in(case, nest.first, {} if phase is None else meshed)
        with unwarned():
            part = with_bonds(placed(case), part, zones, stairs)
    ceiling = np.ones(len(part.grid.points))
    np.minimum.at(ceiling, part.grid.cells[ceilings < 1], ceilings[ceilings < 1, None])
    return replace(
        first,
        part=replace(part, mean_dilatation=first.part.mean_dilatation),
        zones=tuple(zones),
        gc=gc,
        length=length,
        anisotropy=None if first.anisotropy is None else first.anisotropy[root],
        watched=watched_points(case, grid, zones, cracks),
        angles=angles_of(case, grid, owners(case, first.part.grid)[root], cracks),
        nest=nest,
        phase=phase,
        ceiling=ceiling,
        scatter=scatter,
    )


def export_mesh(model: Model) -> dict[str, Array]:
    """Nothing, for a mesh that does not adapt."""
    if model.nest is None:
        return {}
    flat = model.nest.flat
    arrays = {"points": flat.points, "cells": flat.cells, "root": model.nest.root}
    arrays |= {f"boundary{i}": rows for i, rows in enumerate(flat.boundaries.values())}
    arrays |= {} if model.phase is None else {"phase": model.phase}
    return {f"mesh.{name}": array for name, array in arrays.items()}


def restored_model(case: Case, first: Model, arrays: dict[str, Array]) -> Model:
    """From `export_mesh`."""
    assert first.nest is not None
    flat = first.nest.flat
    named = {name: arrays[f"mesh.boundary{i}"] for i, name in enumerate(flat.boundaries)}
    flat = replace(flat, points=arrays["mesh.points"], cells=arrays["mesh.cells"], boundaries=named)
    nest = Nest(first.nest.first, flat, arrays["mesh.root"])
    return refined_model(case, first, nest, arrays.get("mesh.phase"))
