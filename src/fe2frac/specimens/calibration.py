"""With fracture on both scales: what the macro crack takes from each cell's failure tests."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case import Case
from fe2frac.case.formula import value_at
from fe2frac.materials.elasticity import youngs_modulus
from fe2frac.materials.surface import directions, in_plane, tension
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import tangent_at_rest
from fe2frac.problem.both import Measured, with_macro_cracks
from fe2frac.problem.estimate import require_memory
from fe2frac.problem.model import Model, Zone
from fe2frac.problem.pieces import from_first
from fe2frac.specimens.campaign import Say, silent
from fe2frac.specimens.failure import DOUBTFUL, break_cell, rig_for, uniaxial, warn_if_unsteady
from fe2frac.specimens.strength import hand_over, name_of, planned, surface_of
from fe2frac.specimens.toughness import (
    Toughness,
    cut_name,
    principal_toughness,
    warn_of_failed_strip,
)
from fe2frac.support.collective import on_first

log = logging.getLogger("fe2frac")

PEAK_SECONDS, STRIP_SECONDS = {2: (0.3, 1.5), 3: (0.5, 0.8)}, 20.0
"""Roughly: of a test to the peak with 1,000 unknowns, and the power of their number; of a strip."""


def _temperature(case: Case, model: Model, zone: Zone) -> float:
    """The change that the tests see: the zone's mean at load factor 1."""
    if case.temperature is None:
        return 0.0
    places, key = model.part.grid.centres[zone.cells], "temperature.change"
    start, end = (value_at(case.temperature.change, places, t, key) for t in (0.0, 1.0))
    if np.ptp([start, end]) > 0.1 * np.abs(end).max():
        log.warning(
            "%s varies over the part or with the load, but the strength is that at a change of "
            '%.4g. A residual stress that is there from the start is a formula: change = "%.4g".',
            key,
            *[end.mean()] * 2,
        )
    return float(end.mean())


def _in_one_direction(case: Case, zone: Zone, direction: float, comm: Any, say: Say) -> Measured:
    assert case.fracture is not None and isinstance(zone.material, Cell)
    rig = rig_for(case, zone.name, zone.material, 0.0, comm, say)
    if case.fracture.macro_gc:
        (pulled,) = uniaxial(rig, [direction])
        strength = float(pulled["strength"])
        return Measured(direction, strength, case.fracture.macro_gc, *hand_over(pulled))
    found = break_cell(case, zone.name, rig, direction)
    if comm.rank == 0:
        warn_if_unsteady(found)
    numbers = found.strength, found.toughness, *found.hand_over(), found.uncertainty
    return Measured(direction, *numbers)


def _in_all_directions(case: Case, zone: Zone, change: float, comm: Any, say: Say) -> Measured:
    cell = zone.material
    assert case.fracture is not None and isinstance(cell, Cell)
    rig = rig_for(case, zone.name, cell, change, comm, say)
    surface, axes, found = surface_of(rig), np.eye(cell.dim), list[Toughness]()
    if not case.fracture.macro_gc:
        axes, found = principal_toughness(case, zone.name, rig, surface)
    # A part fails once its crack passes the obstacles, and large strips spend as much.
    toughnesses = [own.peak for own in found] or [case.fracture.macro_gc or 0.0] * cell.dim
    for normal, own in zip(axes, found, strict=False) if comm.rank == 0 else ():
        warn_of_failed_strip(own.found, f"across {(normal.round(2) + 0).tolist()}", own.uncertainty)
    for pressed, kind in ((False, "tension or shear"), (True, "compression")):
        if surface.misfit(pressed) > DOUBTFUL and comm.rank == 0:
            log.warning(
                "The cell's strengths lie on no convex surface: the macro crack's misses a test in "
                "%s by %.0f %%. `fe2frac rve --surface` shows where.",
                kind,
                100 * surface.misfit(pressed),
            )
    return Measured(
        direction=None,
        strength=float(surface.tensile(directions(cell.dim)).min()),
        toughness=min(toughnesses),
        ceiling=surface.ceiling,
        modulus=surface.secant
        * on_first(comm, lambda: youngs_modulus(tangent_at_rest(cell, cell.dim))),
        uncertainty=max((own.uncertainty for own in found), default=0.0),
        facets=surface.facets.tolist(),
        axes=axes.tolist(),
        toughnesses=toughnesses,
    )


def tests_to_come(case: Case, model: Model, ranks: int) -> tuple[int, int, float]:
    """The failure tests of a run, those of them that are not in the cache, and their seconds."""
    assert case.fracture is not None
    direction, tests, left, seconds = case.fracture.direction, 0, 0, 0.0
    for zone in (zone for zone in model.zones if zone.cracks):
        cell, change = zone.material, _temperature(case, model, zone) if direction is None else 0.0
        assert isinstance(cell, Cell)
        campaign = rig_for(case, zone.name, cell, change, MPI.COMM_SELF, silent).campaign
        stresses = (
            planned(cell) if direction is None else [tension(in_plane(direction % 180, cell.dim))]
        )
        missing = sum(campaign.stored(name_of(stress)) is None for stress in stresses)
        cracks = 0 if case.fracture.macro_gc else cell.dim if direction is None else 1
        to_run = cracks * (campaign.stored(cut_name(np.eye(cell.dim)[0])) is None)
        each = PEAK_SECONDS[cell.dim][0] * (cell.size / 1000) ** PEAK_SECONDS[cell.dim][1]
        tests, left = tests + len(stresses) + cracks, left + missing + to_run
        seconds += each * math.ceil(missing / ranks) + to_run * max(STRIP_SECONDS, 2 * each)
    return tests, left, seconds


def calibrated(
    case: Case, model: Model, comm: Any, earlier: Sequence[dict[str, Any]] = (), say: Say = silent
) -> Model:
    """The model with its macro cracks. A resumed run keeps its `earlier` ones. Collective."""
    if not (case.fracture and case.fracture.scale == "both") or model.hand_over:
        return model
    if model.phase is not None:  # its microstructure is meshed where it cracks
        return model
    known, measured = {entry["rve"]: Measured.of(entry) for entry in earlier}, {}
    for i, zone in enumerate(model.zones):
        if zone.cracks and zone.name in known:
            measured[i] = known[zone.name]
        elif zone.cracks and case.fracture.direction is not None:
            measured[i] = _in_one_direction(case, zone, case.fracture.direction, comm, say)
        elif zone.cracks:
            change = on_first(comm, functools.partial(_temperature, case, model, zone))
            measured[i] = _in_all_directions(case, zone, change, comm, say)
    if not measured:
        return model
    model = from_first(comm, lambda: with_macro_cracks(case, model, measured))
    require_memory(case, model, comm)
    return model
