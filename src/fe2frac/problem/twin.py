"""The resolved twin of a two-scale part: every inclusion meshed."""

from __future__ import annotations

import contextlib
import logging
from dataclasses import replace

import numpy as np
import scipy

from fe2frac.case import Case
from fe2frac.macro.part import Part, build_part
from fe2frac.macro.places import named_place, vector
from fe2frac.materials.turned import about_z
from fe2frac.meshing import search
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.tiling import tile_over
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.totals import with_totals
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning, find_name

log = logging.getLogger("fe2frac")


def _with_boxes(case: Case, part: Grid) -> Grid:
    """The part, with a boundary for each box of the case that holds some of its facets."""
    named, corners = {}, Element(part.element.cell).facets.shape[1]
    for i, spec in enumerate(case.boundary):
        if spec.box and not find_name(spec.name, part.boundaries):
            with contextlib.suppress(InputError):  # it may hold nodes of the tiling alone
                facets = named_place(spec, part, f"boundary.{i}")[1]
                if facets.any():
                    named[spec.name] = part.facets[facets][:, :corners]
    return replace(part, boundaries=part.boundaries | named)


def _boxes_on_tiling(case: Case, part: Grid, boxed: Grid, grid: Grid) -> tuple[Case, Grid]:
    """A box around a face follows that face to the tiling's steps. Any other stays a box."""
    tables, boundaries = [], dict(grid.boundaries)
    for i, spec in enumerate(case.boundary):
        if spec.name in boxed.boundaries and spec.name not in part.boundaries:
            held = np.zeros(0, int)
            with contextlib.suppress(InputError):
                held = named_place(spec, grid, f"boundary.{i}")[0]
            flat = len(named_place(spec, part, "")[0]) == len(boxed.boundary(spec.name)[0])
            if flat and not np.isin(boundaries[spec.name], held).all():
                continue
            del boundaries[spec.name]
        tables.append(spec)
    return case.model_copy(update={"boundary": tuple(tables)}), replace(grid, boundaries=boundaries)


def _warn_of_lost(part: Grid, grid: Grid) -> None:
    """Of the part's surface that lies deep inside the tiling."""
    centres = search.outward(part, np.argwhere(part.exterior))[0]
    surface = scipy.spatial.KDTree(grid.points[grid.facets[grid.exterior]].mean(axis=1))
    step = np.linalg.norm(np.subtract(*grid.bounds[::-1]), axis=1).max()
    far = centres[surface.query(centres)[0] > step]
    if len(far) and len(lost := search.holding(grid, far)[0]):
        log.warning(
            "macro.resolved: the hole at %s is no larger than an element of the RVE, so the twin "
            "lacks it. Give the RVE a finer mesh.",
            place(far[lost[0]]),
        )


def tiling_origin(case: Case, part: Grid) -> Array:
    """Where the lowest corner of one copy of the cell lies."""
    corner = case.macro.origin if case.macro else None
    return vector(corner, part, "macro.origin") if corner else np.asarray(part.points.min(axis=0))


def resolve_part(case: Case, part: Grid, cell: Cell) -> tuple[Part, Array]:
    """The twin of the part's mesh with its loads, and each element's phase."""
    assert case.macro is not None
    angle, origin = case.macro.angle, tiling_origin(case, part)
    with concerning("macro.resolved"):
        if isinstance(angle, str):
            raise InputError(
                "cells can be tiled at one angle only, so macro.angle must be a number"
            )
        if cell.generalised and not cell.tied:
            raise InputError(
                "on one scale, the cells cannot each have their own stretch across the plane. Set "
                'macro.plane = "generalised", which gives them one, or leave out rve.plane'
            )
        if not cell.tiles:
            raise InputError("the cell needs the boundary `periodic`, with nodes that match")
        turn = about_z(np.array(angle), cell.dim).round(15)
        boxed = _with_boxes(case, part)
        grid, source = tile_over(boxed, cell.grid, cell.lattice, turn, origin)
    _warn_of_lost(part, grid)
    twin = build_part(*_boxes_on_tiling(case, part, boxed, grid))
    return with_totals(case, boxed, twin), cell.phase[source]
