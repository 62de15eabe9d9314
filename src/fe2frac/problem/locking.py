"""Whether the part's linear elements lock, judged from its materials without solving an RVE."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fe2frac.case import Case
from fe2frac.meshing import periodic
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import components
from fe2frac.meshing.tolerances import PERIODIC
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.locking import LOCKS, moduli, takes_mean_dilatation, warn, warn_of_flow
from fe2frac.problem.model import Zone
from fe2frac.support.arrays import Array
from fe2frac.support.errors import find_name


def _spans(cell: Cell, elements: Array) -> bool:
    """Whether one piece of these elements reaches across the cell along every axis."""
    grid = cell.grid
    piece = components(len(grid.points), grid.cells[elements])
    xi = periodic.cell_coordinates(grid, cell.lattice)
    low, high = np.full(xi.shape, np.inf), np.full(xi.shape, -np.inf)
    np.minimum.at(low, piece, xi)
    np.maximum.at(high, piece, xi)
    return bool((high - low > 1 - PERIODIC).all(axis=1).any())


def _ratio(cell: Cell) -> float:
    """An estimate of the cell's bulk modulus over its shear modulus."""
    bulk, shear = np.array([moduli(solid.energy) for solid in cell.solids]).T
    rubbery = bulk > LOCKS * shear
    if not rubbery.any():
        return float((bulk / shear).max())
    shares = cell.fractions
    if cell.boundary == "voigt":
        return float(shares @ bulk / (shares @ shear))
    # Rubber as a matrix shears in series with its filler; in a stiff frame, in parallel with it.
    framed = _spans(cell, ~rubbery[cell.phase])
    mean = shares @ shear if framed else shares.sum() / (shares @ (1 / shear))
    # Hashin and Shtrikman's bulk modulus, in which a few pores make rubber compressible.
    restraint, void = 4 / 3 * mean, max(0.0, 1 - shares.sum())
    return float((1 / (shares @ (1 / (bulk + restraint)) + void / restraint) - restraint) / mean)


def choose_dilatation(case: Case, grid: Grid, zones: Sequence[Zone]) -> bool:
    """Whether the part's elements have one change of volume each. Warns if they lock instead."""
    assert case.macro is not None
    element, confined = grid.element, case.macro.plane != "stress"
    flows = confined and any(zone.yields for zone in zones)
    given = case.macro.dilatation
    if case.macro.resolved and given is None:
        words = case.macro.material, *(region.material for region in case.region if region.material)
        tables = {"rve": case.rve} | case.rves
        used = (tables[name] for word in words if (name := find_name(word, tables)))
        given = next((table.dilatation for table in used if table and table.dilatation), None)
    if takes_mean_dilatation("macro", given, element, flows):
        return True
    if flows:
        warn_of_flow("macro", element)
    materials = {zone.name: zone.material for zone in zones}
    for name, material in materials.items() if confined and element.degree == 1 else ():
        if isinstance(material, Cell):
            warn("macro", f"the RVE {name!r}", _ratio(material), element)
        else:
            warn("macro", f"the material {name!r}", np.divide(*moduli(material.energy)), element)
    return False
