"""Linear elements are far too stiff for a material that is nearly incompressible."""

from __future__ import annotations

import logging
import math

import numpy as np

from fe2frac.materials.program import Program
from fe2frac.micro.cell.cell import Cell

log = logging.getLogger("fe2frac")

LOCKS = 20.0
"""The ratio of bulk to shear modulus, that of ν = 0.475, above which linear elements lock.

A fibre cell of 8² quadrilaterals is 12 % too stiff at ν = 0.45, 31 % at 0.48, and six times at
0.499.
"""


def moduli(energy: Program) -> tuple[float, float]:
    """The bulk and the shear modulus at F = I."""
    strain = 1e-3

    def both_ways(*direction: int) -> float:
        stretches = ([math.exp(e * d) for d in direction] for e in (strain, -strain))
        return sum(float(energy.at_stretches(each)(())) for each in stretches) / strain**2

    return both_ways(1, 1, 1) / 9, both_ways(1, -1, 0) / 4


def warn(key: str, what: str, ratio: float) -> None:
    """Say that the mesh of the table `key` locks, if this ratio of moduli makes it."""
    if ratio > LOCKS:
        log.warning(
            "%s: %s is nearly incompressible (its bulk modulus is about %.0f times its shear "
            "modulus). Linear elements lock there, and can be several times too stiff. Set "
            "%s.degree = 2.",
            key,
            what,
            float(f"{ratio:.2g}"),
            key,
        )


def warn_of_locking(cell: Cell, key: str) -> None:
    """Warn of an RVE that locks. One in plane stress, or without a fluctuation, cannot."""
    if cell.grid.element.degree > 1 or cell.trivial or cell.solids[0].plane == "stress":
        return
    ratios = [np.divide(*moduli(solid.energy)) for solid in cell.solids]
    worst = int(np.argmax(ratios))
    if ratios[worst] > LOCKS and (len(ratios) > 1 or cell.fractions.sum() < 1 - 1e-6):
        warn(key, f"the material {cell.names[worst]!r}", ratios[worst])
