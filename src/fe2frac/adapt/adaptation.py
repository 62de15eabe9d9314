"""A mesh that adapts: when a trial has outgrown it, and the model that follows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fe2frac.adapt import refining, resolving
from fe2frac.adapt.accuracy import too_stiff
from fe2frac.adapt.refined import refined_model
from fe2frac.adapt.refining import Elements, Need, Refining
from fe2frac.adapt.zone_mesh import with_phases
from fe2frac.case import Case
from fe2frac.macro.descent import Interrupted
from fe2frac.macro.energy import Trial
from fe2frac.macro.problem import Problem
from fe2frac.meshing.refinement import Nest, finest
from fe2frac.problem.estimate import require_memory
from fe2frac.problem.microstructure import HOMOGENIZED, cells_of
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together


class Outgrown(Interrupted):
    """A solve has come to a trial that needs a finer mesh."""

    def __init__(self, trial: Trial, need: Need, converged: bool) -> None:
        super().__init__()
        self.trial, self.need, self.converged = trial, need, converged
        self.runs_on = need.runs_on and not converged


class Examiner:
    """Sees each trial on one mesh. Collective."""

    def __init__(self, case: Case, first: Model, model: Model, problem: Problem) -> None:
        elements, steps = Elements(model, problem), case.steps
        self._model, self._elements = model, elements
        self._judges: list[Refining | resolving.Resolving] = [Refining(model, elements)]
        for zone in cells_of(first) if first.phase is not None else ():
            self._judges.append(resolving.Resolving(first, zone, model, elements))
        capped = steps.control == "load" or "path" in steps.model_fields_set
        self._farthest = max(map(abs, steps.path)) if capped else math.inf

    def __call__(self, trial: Trial, state: Any, converged: bool) -> None:
        """Raises `Outgrown`."""
        committed, ledger = state.trial, state.ledger
        need, to_come = Need(), self._farthest / abs(trial.factor) if trial.factor else 1.0
        for judge in self._judges:
            need |= judge.need(trial, committed, converged, min(to_come, 1e100))
        if converged and (need or ledger.accurate < ledger.mesh):
            least = np.min([judge.finest(trial) for judge in self._judges], axis=0)
            need |= too_stiff(self._model, self._elements, trial, least, alone=not need)
            ledger.accurate = ledger.mesh
        if need:
            raise Outgrown(trial, need, converged)


def satisfied(case: Case, first: Model, model: Model, need: Need, comm: Any) -> tuple[Model, Array]:
    """The model after a need, and the old nest's element for each of the new one's. Collective."""

    def mesh() -> tuple[Any, Array, Array | None, Array]:
        assert model.nest is not None
        done = None if model.phase is None else model.phase != HOMOGENIZED
        nest, parent = model.nest.refined(finest(resolving.sizings_of(case, need, first)), done)
        phase = None if model.phase is None else model.phase[parent]
        if phase is not None:
            nest, phase, step = with_phases(case, first, need.meshed, nest, phase)
            parent = parent[step]
        return nest.flat, nest.root, phase, parent

    assert first.nest is not None
    flat, root, phase, parent = on_first(comm, mesh)
    with together(comm):
        finer = refined_model(case, first, Nest(first.nest.first, flat, root), phase)
    require_memory(case, finer, comm)
    return finer, parent


def starting_model(case: Case, first: Model, comm: Any) -> Model:
    """With the mesh that the initial cracks need. Collective."""
    if first.nest is None:
        return first
    need = refining.around_initial_cracks(case, first) | resolving.along_initial_cracks(case, first)
    return satisfied(case, first, first, need, comm)[0] if need else first
