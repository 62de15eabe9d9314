"""Whether the part's linear elements lock, judged from its materials without solving an RVE."""

from __future__ import annotations

import numpy as np

from fe2frac.materials.solid import Solid
from fe2frac.meshing import periodic
from fe2frac.meshing.grid import Grid, components
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.locking import LOCKS, moduli, warn
from fe2frac.support.arrays import Array


def _spans(cell: Cell, elements: Array) -> bool:
    """Whether one piece of these elements reaches across the cell along every axis."""
    grid = cell.grid
    piece = components(len(grid.points), grid.cells[elements])
    xi = periodic.cell_coordinates(grid, cell.lattice)
    low, high = np.full(xi.shape, np.inf), np.full(xi.shape, -np.inf)
    np.minimum.at(low, piece, xi)
    np.maximum.at(high, piece, xi)
    return bool((high - low > 1 - periodic.TOLERANCE).all(axis=1).any())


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


def warn_of_locking(grid: Grid, materials: dict[str, Cell | Solid]) -> None:
    """Warn of each of the part's materials that its elements are too stiff for."""
    if grid.element.degree > 1:
        return
    for name, material in materials.items():
        if isinstance(material, Cell):
            warn("macro", f"the RVE {name!r}", _ratio(material))
        else:
            warn("macro", f"the material {name!r}", np.divide(*moduli(material.energy)))
