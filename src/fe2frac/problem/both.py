"""Fracture on both scales: a cohesive macro crack, from a cell's failure tests."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.materials.cracks import cohesive
from fe2frac.materials.cracks.energy import opening
from fe2frac.materials.cracks.parameters import LEAST_DUCTILITY
from fe2frac.materials.turned import about_z
from fe2frac.meshing.resolution import COARSE, finer
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import average_split, expansion_of
from fe2frac.problem.model import Model

log = logging.getLogger("fe2frac")

SHORTER = 0.75
"""The default macro length over the longest sound one. A long one makes a notch too strong."""

FEW_CELLS = 3
"""A part with fewer cells across is not made of a homogeneous material."""


@dataclass(frozen=True)
class Measured:
    """Of one cell, in one direction."""

    direction: float
    strength: float
    toughness: float
    ceiling: float
    """The micro damage that is safe."""
    modulus: float
    """The secant one, when the macro crack takes over."""
    gc: float | None = None
    """Of the macro crack, where a resumed run has one already."""

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Measured:
        """From an entry of `Model.hand_over`."""
        return cls(*(entry[field.name] for field in fields(cls)))


def _degraded(case: Case, cell: Cell, found: Measured, ductility: float) -> Cell:
    average = average_split(cell, case, opening("cohesive", ductility, "linear"))
    return replace(cell, average=average, expansion=expansion_of(cell), ceiling=found.ceiling)


def _warn(model: Model, cell: Cell, length: float, longest: float, size: float) -> None:
    if length > longest:
        log.warning(
            "fracture.macro_length is too long for this material, which makes a notch too strong. "
            "Keep it below E G / 3 strength², which is %.3g.",
            longest,
        )
    if size > COARSE * length:
        log.warning(
            "The macro mesh does not resolve the macro length %.3g: its finer nodes are %.3g "
            "apart across the crack. Refine it to %.3g or less where the crack runs.",
            length,
            size,
            length / 2,
        )
    across = np.ptp(model.part.grid.points, axis=0) / np.ptp(cell.grid.points, axis=0)
    if across[:2].min() < FEW_CELLS:
        log.warning(
            "The part is only %.2g cells across, so where they lie matters. Check the result "
            "with macro.resolved = true.",
            across[:2].min(),
        )


def with_macro_cracks(case: Case, model: Model, measured: dict[int, Measured]) -> Model:
    """The model of a case whose cells crack, with a macro crack in these zones."""
    assert case.fracture is not None
    zones, gc, lengths = list(model.zones), model.gc.copy(), model.length.copy()
    report: list[dict[str, Any]] = []
    for i, found in measured.items():
        zone, cell = zones[i], zones[i].material
        assert isinstance(cell, Cell)
        turn = 0.0 if model.angles is None else model.angles[zone.cells, 0]
        normal = about_z(np.asarray(found.direction + turn), cell.dim)[..., 0]
        size = finer(model.part.grid.sizes(zone.cells, normal))
        longest = found.modulus * found.toughness / (LEAST_DUCTILITY * found.strength**2)
        length = case.fracture.macro_length or float(f"{SHORTER * longest:.2g}")
        _warn(model, cell, length, longest, size)
        own = found.gc or found.toughness / (1 + cohesive.EXCESS * size / length)
        ductility = found.modulus * own / (length * found.strength**2)
        zones[i] = replace(zone, material=_degraded(case, cell, found, ductility))
        gc[zone.cells], lengths[zone.cells] = own, length
        report.append({"rve": zone.name, **asdict(found), "macro_length": length, "gc": own})
    return replace(model, zones=tuple(zones), gc=gc, length=lengths, hand_over=tuple(report))
