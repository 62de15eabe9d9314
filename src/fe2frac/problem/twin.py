"""The resolved twin of a two-scale part: every inclusion meshed."""

from __future__ import annotations

import logging

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.places import vector
from fe2frac.materials.turned import about_z
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.tiling import tile_over
from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

log = logging.getLogger("fe2frac")


def resolve_part(case: Case, part: Grid, cell: Cell) -> tuple[Grid, Array]:
    """The mesh, and each element's phase."""
    assert case.macro is not None
    angle, corner = case.macro.angle, case.macro.origin
    origin = vector(corner, part, "macro.origin") if corner else part.points.min(axis=0)
    with concerning("macro.resolved"):
        if isinstance(angle, str):
            raise InputError(
                "cells can be tiled at one angle only, so macro.angle must be a number"
            )
        if cell.generalised:
            raise InputError("one scale has no generalised plane strain; leave out rve.plane")
        if not cell.tiles:
            raise InputError("the cell needs the boundary `periodic`, with nodes that match")
        turn = about_z(np.array(angle), cell.dim).round(15)
        grid, source = tile_over(part, cell.grid, cell.lattice, turn, origin)
    if case.traction and (angle % 90 or case.macro.file or cell.fractions.sum() < 1 - 1e-6):
        log.warning(
            "macro.resolved: a traction acts on the tiled surface, which is longer where it has "
            "steps and shorter where it meets pores. A [[force]] keeps its total."
        )
    return grid, cell.phase[source]
