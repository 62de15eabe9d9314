"""Load stepping: a generator of converged steps, which results and checkpoints consume."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from fe2frac.adapt.adaptation import Outgrown, satisfied, starting_model
from fe2frac.adapt.handing import Handing
from fe2frac.adapt.marking import Marking
from fe2frac.adapt.refined import export_mesh, restored_model
from fe2frac.adapt.transfer import Scene, Transfer
from fe2frac.case import Case
from fe2frac.driver import verdict
from fe2frac.driver.climbing import Climb
from fe2frac.driver.course import Course
from fe2frac.driver.hindsight import hindsight
from fe2frac.driver.ledger import Ledger
from fe2frac.driver.materials import in_plane_state, part_material
from fe2frac.driver.notices import Notices
from fe2frac.driver.state import Committed
from fe2frac.driver.stepping import Stepper
from fe2frac.macro.columns import Columns
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.loads import Loads
from fe2frac.macro.problem import Problem
from fe2frac.macro.schemes import plain_request
from fe2frac.macro.solver import Equilibrium
from fe2frac.problem.model import Model
from fe2frac.problem.onset import onset_strain
from fe2frac.problem.pieces import dealt
from fe2frac.storage.checkpoint import State
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import anywhere, largest, together
from fe2frac.support.errors import Error, Stopped

log = logging.getLogger("fe2frac")


@dataclass(frozen=True)
class Step:
    """A converged step."""

    row: dict[str, float]
    """Its line of `history.csv`."""
    residuals: list[float]
    """The relative macro residual at each iteration of its last solve."""
    trial: Trial
    """This rank's unknowns, and z and the responses at its points."""
    scene: Scene = field(repr=False)
    """The mesh that the trial lies on, and how often it had changed."""
    mesh: int = field(repr=False)


class ModelSimulation:
    """A model, ready to step. All methods are collective over `comm`."""

    def __init__(self, case: Case, comm: Any, model: Model) -> None:
        self.case, self.comm, self.first = case, comm, model
        self.factors = case.steps.factors() if case.steps.control == "load" else []
        self.on_sub_step: Callable[[], None] | None = None
        """Called when a part of a step has converged, or the mesh has changed."""
        # MUMPS with OpenMP refuses to factor on another number of threads than it analysed on.
        self._threads = ThreadpoolController()
        with self._threads.limit(limits=1):
            self.piece = dealt(model, comm)
            """This rank's, of the first model."""
            self._mount(starting_model(case, model, self.piece), {})
            self._lay_cracks()
        state = self.state
        self.loads.preloading = state.ledger.preloading = self.loads.acts(self.loads.at(1.0))
        state.ledger.mesh = int(self.model is not self.piece)

    def _lay_cracks(self) -> None:
        """Those that are there from the start, with their profiles."""
        state, loads = self.state, self.loads
        if self.problem.grid.share.count(self.model.part.cracked):
            preloading, loads.preloading = loads.preloading, True  # so that nothing acts
            state.trial = self._solver.relax(state.evaluate(self.problem.start, 0.0))
            state.ledger.balance.initial = state.trial.dissipation_macro
            loads.preloading = preloading

    def _mount(self, model: Model, said: dict[str, Any]) -> None:
        """Everything that belongs to a mesh, in the undeformed state."""
        case, self.model = self.case, model
        self.problem = problem = Problem(
            self.comm,
            model.part,
            model.gc,
            model.length,
            model.crack_model,
            model.anisotropy,
            model.ceiling,
            model.scatter.weakening if model.scatter else None,
            by_place=bool(model.nest or model.tile),
        )
        self._heed()
        self.position, self.worst_point = problem.position, problem.worst_point
        self.notices, self.loads = Notices(case, model, problem, said), Loads(problem, model.part)
        self._columns = Columns(problem, model.part, self.loads)
        self._course = Course(case.steps, model, problem, self.loads)
        self._lent: Array | None = None
        self.material = part_material(case, model, problem)
        self.scene, self.loads.preloading = Scene(model, problem, self.material), True
        energy = Energy(problem, in_plane_state(case, self.material, problem), self.loads)
        self.state = Committed(energy, plain_request(case.solver))
        self._heed()
        micro = any(zone.breaks for zone in model.zones)
        self._solver = Equilibrium(energy, self.state.trial, case.solver, micro)
        self.stepper = Stepper(case, self.state, self._solver, self.notices)
        self._climb = Climb(self.stepper, self.state, self._course, lambda: onset_strain(model))
        if model.nest:
            self.stepper.marking = Marking(case, self.first, model, problem, model is self.piece)

    def _heed(self) -> None:
        """The first mesh is set up past a time limit, so that the run leaves a result folder."""
        with together(self.comm):
            interrupts.check(0.0 if hasattr(self, "stepper") else math.inf)

    @contextlib.contextmanager
    def _remounted(self, model: Model) -> Iterator[None]:
        """The block fills in the state. If it is stopped, the old mesh and state remain."""
        old = dict(vars(self))
        try:
            self._mount(model, self.notices.said)
            self._heed()
            yield
        except Stopped:
            if self._solver is not old["_solver"]:
                self._solver.close()
            vars(self).update(old)
            raise
        self.material.rve_calls += old["material"].rve_calls
        old["_solver"].close()

    def _refine(self, outgrown: Outgrown) -> None:
        """Go on with the committed state, on the mesh that a trial has asked for."""
        if outgrown.need.too_dear:
            self.notices.warn(
                "runs_on",
                f"A crack runs on or spreads at the load factor {outgrown.trial.factor:.4g}. To "
                "follow it, all of its path must be meshed, which may take hours. steps.until = "
                '"peak" finds the load at which it starts to run, and ends there.',
            )
        model, parent = satisfied(self.case, self.first, self.model, outgrown.need)
        scene, state = self.scene, self.state
        with self._remounted(model):
            transfer = Transfer(scene, self.scene, parent)
            self._heed()
            with interrupts.postponed():
                rves = Handing(self.case, self.first, transfer)
                self.state.inherit(state, transfer, rves, outgrown.trial)
                if not self.ledger.balance.external_work and not self.ledger.factor:
                    self._lay_cracks()  # a coarser profile would settle, which looks like a jump

    def export(self) -> State:
        """All that a checkpoint needs."""
        tables, shared, ledger = self.state.export()
        return tables | export_mesh(self.model), shared, ledger

    def restore(self, tables: Tables, shared: dict[str, Array], ledger: dict[str, Any]) -> None:
        """From `export`, on any number of ranks."""
        with self._threads.limit(limits=1):
            if not (ledger.get("mesh") or self.ledger.mesh):
                return self.state.restore(tables, shared, ledger)
            with self._remounted(restored_model(self.case, self.first, tables, self.comm)):
                return self.state.restore(tables, shared, ledger)

    def replay(self, history: list[dict[str, float]]) -> None:
        """After `restore` from a checkpoint that does not know the stage of the loads."""
        if not any(self.ledger.stage.leg):
            self._course.replay(self.ledger, [row["load_factor"] for row in history])

    @property
    def ledger(self) -> Ledger:
        """Of the committed state."""
        return self.state.ledger

    @property
    def planned(self) -> int | None:
        """The number of steps, at most; None if they are found on the way."""
        return None if self._course.follows or self._course.seeks_peak else len(self.factors)

    @property
    def finished(self) -> bool:
        """Whether no step is left."""
        ledger, course = self.ledger, self._course
        at_end = not course.follows and ledger.step - ledger.pace.inserted >= len(self.factors)
        return at_end or course.over(ledger)

    @property
    def past_peak(self) -> bool:
        """Whether the force has surely fallen from its peak."""
        return self._course.past_peak(self.ledger)

    def peak(self, history: list[dict[str, float]]) -> dict[str, Any] | None:
        """The summary's, from the rows of all steps."""
        return verdict.peak(self.case, self.model, self._course, self.ledger, history)

    @property
    def _climbs(self) -> bool:
        return self._course.seeks_peak and not self._course.follows

    @property
    def snes(self) -> Any:
        """The PETSc solver of the macro problem."""
        return self._solver.snes

    @property
    def fields(self) -> Any:
        """The DOLFINx Function (u, s) of the last converged state; s only with macro fracture."""
        self._check_lent()
        self._lent = self.problem.nodal(self.state.trial.x)
        self.problem.whole.set_state(self._lent)
        return self.problem.state

    def _check_lent(self) -> None:
        shown = self.problem.state.x.array[: self.problem.size]
        if self._lent is not None and anywhere(self.comm, not np.array_equal(shown, self._lent)):
            self.notices.warn(
                "fields",
                "Writing into Simulation.fields has no effect: it only shows the converged state, "
                "and your values are now overwritten. To change them, work on fields.copy().",
            )

    def close(self) -> None:
        """Free the PETSc objects."""
        self.on_sub_step = self.stepper.on_sub_step = None
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        # After a failure on one rank alone, a collective call would hang.
        if error is None or isinstance(error, Error) or self.comm.size == 1:
            self.close()

    def activity(self) -> str:
        """What the present step is doing. Not collective, and safe to call from another thread."""
        solver, ledger = self._solver, self.ledger
        words = [
            f"load factor {solver.factor:.4g}",
            f"iteration {ledger.iterations + solver.iterations}",
        ]
        words += [f"residual {error:.1e}" for error in solver.residuals[-1:]]
        words += [f"{self.problem.grid.share.cell_count:,} elements"] * bool(self.model.nest)
        words += [f"cut {ledger.cuts} times"] * (ledger.cuts > 0)
        return "  ".join(words + ["checking the reduced RVEs"] * solver.reviewing)

    def stands_at(self, step: Step) -> bool:
        """Whether no part of a later step has been committed."""
        return step.trial.x is self.state.trial.x

    def steps(self) -> Iterator[Step]:
        """The remaining steps of the load path. After an exception the state is a converged one."""
        while not self.finished:
            self._check_lent()
            lent, self._lent = self._lent is not None, None
            with self._threads.limit(limits=1):
                step = self._adapted_step()
            if self.comm.rank == 0:
                self._solver.report_unread()
            if lent:
                self.fields  # noqa: B018
            if step:
                yield step
        texts = verdict.doubts(self.case, self.model, self._course, self.ledger)
        if self.past_peak:
            x, damage = self.state.trial.x, self.ledger.peak.damage
            texts += hindsight(self.case, self.first, self.model, self.problem, x, damage)
        for text in texts if self.comm.rank == 0 else ():
            log.warning("%s", text)

    def _adapted_step(self) -> Step | None:
        while True:
            self.stepper.on_sub_step = self.on_sub_step
            try:
                return self._step()
            except Outgrown as outgrown:
                self._refine(outgrown)
            if self.on_sub_step:
                self.on_sub_step()

    def _step(self) -> Step | None:
        """None if the search for the peak has ended without a further state."""
        ledger, stepper, course = self.ledger, self.stepper, self._course
        if ledger.preloading:
            stepper.reach(0.0, 1.0)
            self.state.end_preload()
            ledger.start = self._row(self.state.trial)
            if course.seeks_peak and course.shows(self.state.trial):
                ledger.pace.doubt = "preload"
        before, done = self.state.trial, ledger.step - ledger.pace.inserted
        trial: Trial | None
        planned = self.factors[done - 1] if 0 < done <= len(self.factors) else 0.0
        if self._climbs:
            trial = self._climb.toward((planned, self.factors[done]), self.factors[-1])
            if trial is None:
                return None
            ledger.pace.inserted += trial.factor != self.factors[done]
        elif not course.follows:
            trial = stepper.reach(planned, self.factors[done])
        elif not ledger.step:
            first = stepper.factor_of_strain(onset_strain(self.model) / 2)
            trial = stepper.reach(0.0, min(first, course.limit))
        else:
            trial = stepper.follow(course)
        if course.follows:
            stepper.plan(course, before, trial)
        course.note(ledger, before, trial)
        ledger.step, ledger.stepped = ledger.step + 1, ledger.mesh
        row = self._row(trial)
        ledger.cuts = ledger.iterations = 0
        return Step(row, ledger.residuals, trial, self.scene, ledger.mesh)

    def column_names(self) -> list[str]:
        """Of the history."""
        return list(self._row(self.state.trial))

    def _row(self, trial: Trial) -> dict[str, float]:
        ledger, thickness = self.ledger, self.model.part.thickness
        damage = np.append(trial.x[self.problem.is_phase], trial.response["max_damage"])
        damage = np.append(damage, trial.bonds["damage"])
        energies = ledger.balance.columns(trial, self.stepper.switch_energy)
        return {
            "step": ledger.step,
            "load_factor": ledger.factor,
            "max_damage": largest(self.comm, damage.max(initial=0)),
            **{name: thickness * energy for name, energy in energies.items()},
            "iterations": ledger.iterations,
            **self._columns(trial),
            "dissipation_bond": thickness * (trial.dissipation_bond + trial.micro_bonds),
        }
