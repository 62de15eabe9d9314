"""From a model's zones to the one material that the macro solver asks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.problem import Problem
from fe2frac.materials.history import mixture_at
from fe2frac.materials.interface import Material
from fe2frac.materials.law import Law
from fe2frac.materials.shared import Shared
from fe2frac.materials.tied import Tied
from fe2frac.materials.turned import Turned
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import FullRVEs, keeps_sensitivities
from fe2frac.micro.options import options_of
from fe2frac.micro.reduced.choice import reduced_rves, route_of
from fe2frac.micro.wrapping import for_the_part
from fe2frac.parallel.scheduler import Scheduler
from fe2frac.parallel.zones import Zones
from fe2frac.problem.model import Model, Zone, zone_numbers
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all, total

GROWTH = 30
"""A mesh that adapts asks its RVEs about so many times as often as the first mesh's steps would.
Reduction is judged by that."""


def rve_material(case: Case, cell: Cell, ids: Array, comm: Any) -> Material:
    """RVEs at the points `ids` of this rank, solved wherever there is time. Collective."""
    threshold = case.fracture.voigt_above if case.fracture and not cell.average else 1.0
    solver, options = case.solver, options_of(case.solver)
    if cell.gives_way and cell.yields:  # no crack runs in it, so what fails is a wild trial
        options = replace(options, persists=False)
    predicted = keeps_sensitivities(cell, total(comm, len(ids))[0] / comm.size)

    def build() -> FullRVEs:
        if route_of(solver, cell) == "reduced" and not cell.trivial:
            steps = case.steps.expected * (GROWTH if case.macro and case.macro.adapts else 1)
            return reduced_rves(
                cell, threshold, solver.rve_tolerance, comm, steps, options, predicted
            )
        return FullRVEs(cell, threshold, predicted, options, weak_form=solver.rve == "ufl")

    rves = first_then_all(comm, build)
    rves.prepare()
    return for_the_part(Scheduler(comm, ids, rves), cell, ids, comm, cell.tied)


def in_plane_state(case: Case, zones: Zones, problem: Problem) -> Material:
    """The zones as a material of the problem's z. Collective."""
    if not (case.macro and case.macro.tied):
        return zones
    extras = problem.inputs - problem.dim**2 - 1
    return Tied(zones, extras, problem.points, problem.volumes, problem.comm)


def part_material(case: Case, model: Model, problem: Problem) -> Zones:
    """Collective."""
    comm, count, share = problem.comm, model.points_per_cell, problem.grid.share
    # Meshed cracks need several points in an element. The RVEs beside them would all be alike.
    uniform = model.phase is not None and count > 1 and model.part.grid.element.degree == 1
    tied = bool(case.macro and case.macro.tied)
    numbers = problem.at_points(zone_numbers(model.zones))
    rows = [np.flatnonzero(numbers == k) for k in range(len(model.zones))]

    def material(zone: Zone, points: Array) -> Material:
        content, ids = zone.material, problem.points[points]
        if isinstance(content, Cell) and uniform and not share.any(model.gc[zone.cells]):
            own: Material = Shared(rve_material(case, content, ids[::count], comm), count)
        elif isinstance(content, Cell):
            own = rve_material(case, content, ids, comm)
        else:
            law = first_then_all(comm, lambda: Law(content, problem.dim))
            own = mixture_at([law], [1.0], ids, comm)
        if model.angles is None or not (zone.directed and share.any(model.angles[zone.cells])):
            return own
        return Turned(own, problem.at_points(model.angles)[points], problem.inputs + tied)

    return Zones([*map(material, model.zones, rows)], rows)
