"""With fracture on both scales: what the macro crack takes from each cell's failure tests."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.driver.simulation import ModelSimulation
from fe2frac.materials.tensors import cauchy_stress
from fe2frac.materials.turned import about_z
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.both import Measured, with_macro_cracks
from fe2frac.problem.build import checked_model
from fe2frac.problem.estimate import require_memory
from fe2frac.problem.model import Model, Zone
from fe2frac.specimens.failure import break_cell, warn_if_unsteady
from fe2frac.support.collective import largest, on_first, total
from fe2frac.support.errors import InputError, unwarned

log = logging.getLogger("fe2frac")

SECTOR = 15.0
"""Degrees to which a direction is rounded, so that the cache serves similar parts."""

ASKEW = 0.8
"""If less of the highest tension acts along the direction, one strength does not describe it."""

LINEAR = 1e-6
"""The largest strain of the elastic state that gives the direction."""


def _direction(case: Case, comm: Any) -> float:
    """Of the highest tension that the growing loads cause elastically, in a cell's frame."""
    regions = [r.model_dump(exclude_unset=True, exclude={"fracture"}) for r in case.region]
    plain: dict[str, Any] = {
        "fracture": None,
        "temperature": None,
        "crack": [],
        "region": regions,
        "steps": {},
    }
    elastic = case.replace(plain | {"solver": {"rve": "reduced"}})
    with unwarned(), ModelSimulation(elastic, comm, checked_model(elastic, comm)) as simulation:
        loads, state = simulation.loads, simulation.state
        loads.preloading = False
        x, strain = simulation.stepper.respond(
            loads.at(max(case.steps.path, key=abs)) - loads.at(0)
        )
        if not strain:
            raise InputError(
                "fracture.direction: no load grows that could give it, so give this key"
            )
        trial = state.evaluate(x * LINEAR / strain, 0.0)
    problem, angles = simulation.problem, simulation.model.angles
    stress = cauchy_stress(trial.z, trial.response)
    if angles is not None:
        Q = about_z(angles.ravel()[problem.points], 3)
        stress = Q.mT @ stress @ Q
    values, vectors = np.linalg.eigh(stress)
    tension, along = np.maximum(values[:, -1], 0), vectors[:, :, -1]
    weight = problem.volumes * (tension / (largest(comm, tension.max(initial=0)) or 1)) ** 4
    mean = total(comm, np.einsum("p,pi,pj->ij", weight, along, along))
    angle = np.degrees(np.arctan2(2 * mean[0, 1], mean[0, 0] - mean[1, 1]) / 2)
    direction = float(SECTOR * round(angle / SECTOR) % 180)
    n = about_z(np.array(direction), 3)[:, 0]
    if n @ mean @ n <= ASKEW * np.trace(mean) and comm.rank == 0:
        log.warning(
            "The highest tension acts on the cells in several directions, but the macro crack has "
            "the strength and toughness of one, %g°. Try others with fracture.direction.",
            direction,
        )
    return direction


def calibrated(
    case: Case, model: Model, comm: Any, earlier: Sequence[dict[str, Any]] = ()
) -> Model:
    """The model with its macro cracks. A resumed run keeps its `earlier` ones. Collective."""
    if (
        not (case.fracture and case.fracture.scale == "both")
        or model.hand_over
        or model.phase is not None
    ):
        return model
    known = {entry["rve"]: Measured.of(entry) for entry in earlier}
    zones = {i: zone for i, zone in enumerate(model.zones) if zone.cracks}
    measured = {i: known[zone.name] for i, zone in zones.items() if zone.name in known}
    measured |= _calibrate(case, {i: zones[i] for i in sorted(zones.keys() - measured)}, comm)
    model = on_first(comm, lambda: with_macro_cracks(case, model, measured))
    require_memory(case, model, comm)
    return model


def _calibrate(case: Case, zones: dict[int, Zone], comm: Any) -> dict[int, Measured]:
    assert case.fracture is not None
    direction, measured = case.fracture.direction, {}
    if zones and direction is None:
        direction = _direction(case, comm)
    for i, zone in zones.items():
        assert isinstance(zone.material, Cell) and direction is not None
        found = break_cell(case, zone.name, zone.material.isothermal(), direction, comm)
        if comm.rank == 0:
            warn_if_unsteady(found)
        measured[i] = Measured(direction, found.strength, found.toughness, *found.hand_over())
    return measured
