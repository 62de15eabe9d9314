"""From the RVEs of a cell, in the cell's own z, to a material of the part's z."""

from __future__ import annotations

import functools
from typing import Any

from fe2frac.materials.interface import Material, layers
from fe2frac.materials.series import InSeries, SeriesKernel
from fe2frac.materials.stretch import Averaged
from fe2frac.materials.unconfined import Unconfined
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.handover import HandOver
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all


def for_the_part(rves: Material, cell: Cell, ids: Array, comm: Any, tied: bool = False) -> Material:
    """At the points `ids` of this rank. If `tied`, z keeps its stretch across. Collective."""
    if cell.generalised and not tied:
        rves = Unconfined(rves, cell.extras - 1, ids, comm)
    if cell.average and cell.average.gauge:
        kernel = first_then_all(comm, functools.partial(SeriesKernel, cell.average))
        rves = InSeries(rves, kernel, ids, comm)
    elif cell.average:
        rves = Averaged(rves, first_then_all(comm, cell.stretch_map))
    return HandOver(rves, comm) if cell.average and cell.cracks else rves


def seen_in(material: Material) -> Array | None:
    """What a crack in series has left of the first point's committed z, if there is one."""
    return next(
        (own.inputs[0].copy() for own in layers(material) if isinstance(own, InSeries)), None
    )
