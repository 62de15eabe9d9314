"""A mesh that adapts: when a trial has outgrown it, and the model that follows."""

from __future__ import annotations

import numpy as np

from fe2frac.adapt.marking import Need, at_the_start
from fe2frac.adapt.refined import kept, refined_model
from fe2frac.adapt.zone_mesh import with_phases
from fe2frac.case import Case
from fe2frac.macro.energy import Trial
from fe2frac.meshing.bisection import refined
from fe2frac.meshing.refinement import Sizing, around, finest, widths
from fe2frac.meshing.slits import front_of
from fe2frac.problem.estimate import require_memory
from fe2frac.problem.microstructure import HOMOGENIZED, VOID, cells_of, meshed_width, radius
from fe2frac.problem.model import Model
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import heed, joined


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


def satisfied(case: Case, first: Model, model: Model, need: Need) -> tuple[Model, Array]:
    """A piece after a need, and the old nest's element for each of the new one's. Collective."""
    assert model.nest is not None
    nest, comm, sizings = model.nest, model.nest.flat.share.comm, list(need.sizings)
    parent, limits = nest.flat.share.cells, np.full(len(nest.root), np.inf)
    phase = np.full(len(parent), HOMOGENIZED) if model.phase is None else model.phase
    if need.widths is not None:
        limits[kept(model)] = need.widths
    for i, points in need.meshed:  # other zones only grade away from it
        cell, own = cells_of(first)[i], first.zones[i].cells
        width = meshed_width(case, cell)
        zone = _zone(first, points, width, radius(cell))
        nest, carry = refined(nest, zone, (phase != HOMOGENIZED) | ~np.isin(nest.root, own))
        parent, phase, limits = map(carry, (parent, phase, limits))
        if len(first.zones) > 1:
            x = nest.vertices(np.isin(nest.root, own))
            sizings.append(around(joined(comm, x[widths(x) <= width].mean(axis=1)), width))
    if sizings or need.widths is not None:
        nest, carry = refined(nest, finest(sizings), phase != HOMOGENIZED, limits)
        parent, phase = map(carry, (parent, phase))
    with interrupts.alone(comm.size):
        if need.meshed:
            nest, phase, parent = with_phases(case, first, need.meshed, nest, phase, parent)
        nest, carry = nest.balanced(1.0 * (phase != VOID))
        heed(comm)
        finer = refined_model(case, first, nest, None if model.phase is None else carry(phase))
    require_memory(case, finer, comm)
    return finer, carry(parent)


def starting_model(case: Case, first: Model, piece: Model) -> Model:
    """A piece of the first model, with the mesh that the initial cracks need. Collective."""
    need = first.nest and at_the_start(case, first)
    return satisfied(case, first, piece, need)[0] if need else piece
