"""A mesh that adapts: when a trial has outgrown it, and the model that follows."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.adapt.marking import Need, at_the_start
from fe2frac.adapt.refined import refined_model
from fe2frac.adapt.zone_mesh import with_phases
from fe2frac.case import Case
from fe2frac.macro.energy import Trial
from fe2frac.meshing.bisection import refined
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.refinement import Nest, Sizing, around, finest, widths
from fe2frac.meshing.slits import front_of
from fe2frac.problem.estimate import require_memory
from fe2frac.problem.microstructure import HOMOGENIZED, cells_of, meshed_width, radius
from fe2frac.problem.model import Model
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together


class Outgrown(Exception):
    """A solve has come to a trial that needs a finer mesh."""

    def __init__(self, trial: Trial, need: Need, converged: bool) -> None:
        super().__init__()
        self.trial, self.need, self.converged = trial, need, converged


def _zone(first: Model, points: Array, width: float, reach: float) -> Sizing:
    """Six tetrahedra are stiffer than their voxel, most of all at the front of a slit."""
    assert first.nest is not None
    zone, front = around(points, width, reach), front_of(first.nest.first, width / 2)
    front = front[zone(front) <= width]
    return finest([zone, around(front, width / 2, width / 2)]) if len(front) else zone


def satisfied(case: Case, first: Model, model: Model, need: Need, comm: Any) -> tuple[Model, Array]:
    """The model after a need, and the old nest's element for each of the new one's. Collective."""
    assert model.nest is not None
    nest, parent, sizings = model.nest, np.arange(len(model.nest.root)), list(need.sizings)
    done = np.zeros(len(parent), bool) if model.phase is None else model.phase != HOMOGENIZED
    for i, points in need.meshed:  # other zones only grade away from it
        cell, others = cells_of(first)[i], ~np.isin(nest.root, first.zones[i].cells)
        width = meshed_width(case, cell)
        zone = _zone(first, points, width, radius(cell))
        nest, step = refined(nest, zone, comm, done[parent] | others)
        if others.any():
            x = nest.vertices(~others[step])
            sizings.append(around(x[widths(x) <= width].mean(axis=1), width))
        parent = parent[step]
    if sizings:
        nest, step = refined(nest, finest(sizings), comm, done[parent])
        parent = parent[step]
    if (phase := model.phase) is not None:
        phase = phase[parent]
    if phase is not None and need.meshed:

        @interrupts.at_once()
        def meshed() -> tuple[Grid, Array, Array]:
            own, phases, step = with_phases(case, first, need.meshed, nest, phase)
            return own.flat, phases, step

        flat, phase, step = on_first(comm, meshed)
        nest, parent = Nest(nest.first, flat, nest.root[step]), parent[step]
    with together(comm), interrupts.at_once():
        finer = refined_model(case, first, nest, phase)
    require_memory(case, finer, comm)
    return finer, parent


def starting_model(case: Case, first: Model, comm: Any) -> Model:
    """With the mesh that the initial cracks need. Collective."""
    if first.nest is None:
        return first
    need = at_the_start(case, first)
    return satisfied(case, first, first, need, comm)[0] if need else first
