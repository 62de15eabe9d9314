"""Linear elements are far too stiff for a material that is nearly incompressible, or flows."""

from __future__ import annotations

import logging
import math

import numpy as np

from fe2frac.materials.program import Program
from fe2frac.meshing.element import Element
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


def takes_mean_dilatation(key: str, given: str | None, element: Element, flows: bool) -> bool:
    """From the table's `dilatation`. A linear simplex has just one change of volume anyway."""
    if given == "mean" and element.degree > 1 and not element.simplex:
        log.warning(
            "%s.dilatation: one change of volume is too few for quadratic quadrilaterals and "
            "hexahedra, which hardly lock without it. It can make them 20 %% too soft.",
            key,
        )
    wanted = given == "mean" or (given is None and flows and element.degree == 1)
    return wanted and not (element.simplex and element.degree == 1)


def warn(key: str, what: str, ratio: float, element: Element) -> None:
    """Say that the mesh of the table `key` locks, if this ratio of moduli makes it."""
    if ratio > LOCKS:
        log.warning(
            "%s: %s is nearly incompressible (its bulk modulus is about %.0f times its shear "
            "modulus). Linear elements lock there, and can be several times too stiff. Set "
            "%s.degree = 2%s.",
            key,
            what,
            float(f"{ratio:.2g}"),
            key,
            "" if element.simplex else f', or {key}.dilatation = "mean"',
        )


def warn_of_flow(key: str, element: Element) -> None:
    """Of a mesh that yields. Who asks for `pointwise` on other elements knows what they do."""
    if element.simplex and element.degree == 1:
        log.warning(
            "%s: plastic flow keeps the volume, which locks linear triangles and tetrahedra: their "
            "loads can be far too high. Set %s.degree = 2, or use quadrilaterals or hexahedra.",
            key,
            key,
        )


def warn_of_locking(cell: Cell, key: str) -> None:
    """Warn of an RVE that locks. One in plane stress, or without a fluctuation, cannot."""
    if cell.grid.element.degree > 1 or cell.trivial or cell.solids[0].plane == "stress":
        return
    if cell.mean_dilatation:
        return
    if cell.yields:
        warn_of_flow(key, cell.grid.element)
    ratios = [np.divide(*moduli(solid.energy)) for solid in cell.solids]
    worst = int(np.argmax(ratios))
    if ratios[worst] > LOCKS and (len(ratios) > 1 or cell.fractions.sum() < 1 - 1e-6):
        warn(key, f"the material {cell.names[worst]!r}", ratios[worst], cell.grid.element)
