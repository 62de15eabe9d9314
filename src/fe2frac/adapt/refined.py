"""A model on a finer mesh, and that mesh as arrays for a checkpoint."""

from __future__ import annotations

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.part import build_part, with_sharp_slits
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.pieces import kept_of, nearest
from fe2frac.meshing.refinement import Nest
from fe2frac.meshing.share import Share
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.bonded import stairs_in, with_bonds
from fe2frac.problem.build import angles_of, watched_points
from fe2frac.problem.first_mesh import placed
from fe2frac.problem.microstructure import HOMOGENIZED, VOID, cells_of
from fe2frac.problem.model import Model, Zone
from fe2frac.problem.regions import owners
from fe2frac.problem.totals import with_totals
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined
from fe2frac.support.directory import Fetch, in_blocks, start_of
from fe2frac.support.errors import find_name, unwarned

log = logging.getLogger("fe2frac")


def kept(model: Model) -> Array:
    """The elements of the nest that the part has."""
    assert model.nest is not None
    everything = np.arange(len(model.nest.root))
    return everything if model.phase is None else everything[model.phase != VOID]


def _without_pores(whole: Grid, solid: Array, used: Collection[str]) -> Grid:
    """A support that has fallen into a pore moves to the nearest nodes."""
    grid, moved = whole.keep(solid), {}
    share = grid.share
    for name, rows in whole.boundaries.items():
        if share.count(rows) > 0 == share.count(grid.boundaries[name]):
            found = nearest(grid, grid.points, share.nodes, whole.points[rows.ravel()])
            moved[name] = kept_of(share.nodes, share.distinct(found))
    named = {find_name(word, whole.boundaries) for word in used}
    for name in (name for name in moved if name in named):
        x = grid.points[moved[name][share.owned[moved[name]]]]
        where = place(share.sum(x) / share.count(x))
        if share.comm.rank == 0:
            log.warning(
                "The boundary %r lies in a pore, so the nearest nodes serve, at %s.", name, where
            )
    return replace(grid, boundaries=grid.boundaries | {k: v[:, None] for k, v in moved.items()})


def refined_model(case: Case, first: Model, nest: Nest, phase: Array | None) -> Model:
    """The whole `first` model on this rank's piece of a nest. Collective.

    An element has the material of its root, or its `phase`.
    """
    assert case.macro is not None
    own = np.full(len(nest.root), HOMOGENIZED) if phase is None else phase
    whole = nest.grid(case.macro.degree)
    grid = _without_pores(whole, own != VOID, first.part.boundaries).elevate(case.macro.degree)
    flows = any(cell.yields for cell in cells_of(first).values())
    if phase is not None and case.macro.degree > 1 and flows:
        grid = replace(grid, element=replace(grid.element, sparing=True))  # no RVE is reduced
    root, own, share = nest.root[own != VOID], own[own != VOID], grid.share
    with unwarned():
        part = build_part(placed(case), grid)
        if share.cell_count < whole.share.cell_count:
            part = with_totals(placed(case), whole.elevate(case.macro.degree), part)
    gc, length, zones = first.gc[root], first.length[root], []
    ceilings = np.ones(len(root))
    for zone in first.zones:
        inside, cell = np.isin(root, zone.cells), zone.material
        zones.append(replace(zone, cells=np.flatnonzero(inside & (own == HOMOGENIZED))))
        for k in share.distinct(own[inside & (own >= 0)]):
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
    zones, cracks = [zone for zone in zones if share.count(zone.cells)], share.any(gc)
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
        ceiling=part.grid.share.at_nodes(ceiling, np.minimum),
        scatter=scatter,
        cracks_elsewhere=cracks,
    )


def export_mesh(model: Model) -> dict[str, Array]:
    """This rank's rows, in the order of the whole; none unless the mesh adapts. Collective."""
    if model.nest is None:
        return {}
    flat, share = model.nest.flat, model.nest.flat.share
    rows = {"cells": share.nodes[flat.cells], "root": model.nest.root, "phase": model.phase}
    by_cell = in_blocks(share.comm, share.cells, share.cell_count)
    arrays = {name: by_cell(own) for name, own in rows.items() if own is not None}
    arrays["points"] = share.in_order(flat.points)
    arrays |= {f"boundary{i}": share.nodes[own] for i, own in enumerate(flat.boundaries.values())}
    return {f"mesh.{name}": array for name, array in arrays.items()}


def restored_model(case: Case, first: Model, arrays: dict[str, Array], comm: Any) -> Model:
    """From the rows of `export_mesh`, which the ranks may have divided anew. Collective."""
    assert first.nest is not None
    points, cells, phase = arrays["mesh.points"], arrays["mesh.cells"], arrays.get("mesh.phase")
    given, ids = (start_of(comm, len(own)) + np.arange(len(own)) for own in (points, cells))
    share = Share.numbered(comm, nodes := np.unique(cells), ids)
    named = {
        name: kept_of(nodes, np.unique(joined(comm, arrays[f"mesh.boundary{i}"]), axis=0))
        for i, name in enumerate(first.nest.flat.boundaries)
    }
    flat = replace(
        first.nest.flat,
        points=Fetch(comm, given, nodes, share.node_count)(points),
        cells=np.searchsorted(nodes, cells),
        boundaries=named,
        piece=share if comm.size > 1 else None,
    )
    nest = Nest(first.nest.first, flat.measured(), arrays["mesh.root"])
    nest, carry = nest.balanced(np.ones(len(cells)) if phase is None else 1.0 * (phase != VOID))
    return refined_model(case, first, nest, None if phase is None else carry(phase))
