"""From the RVEs of a cell, in the cell's own z, to a material of the part's z."""

from __future__ import annotations

from typing import Any

from fe2frac.materials.interface import Material
from fe2frac.materials.stretch import Averaged
from fe2frac.materials.unconfined import Unconfined
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.handover import HandOver
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all


def for_the_part(rves: Material, cell: Cell, ids: Array, comm: Any) -> Material:
    """At the points `ids` of this rank. Collective."""
    if cell.generalised:
        rves = Unconfined(rves, cell.extras - 1, ids, comm)
    if cell.average:
        rves = Averaged(rves, first_then_all(comm, cell.stretch_map))
    return HandOver(rves, comm) if cell.average and cell.cracks else rves
