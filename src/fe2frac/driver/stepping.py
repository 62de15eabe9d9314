"""From one committed state to the next: up to a load factor, or by a dissipation."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from fe2frac.adapt.adaptation import Outgrown
from fe2frac.adapt.marking import Marking
from fe2frac.case import Case
from fe2frac.driver.course import Course
from fe2frac.driver.diagnosis import explain
from fe2frac.driver.notices import Notices
from fe2frac.driver.state import Committed
from fe2frac.macro import path
from fe2frac.macro.descent import Cause, Diverged
from fe2frac.macro.energy import Trial
from fe2frac.macro.loads import Loading
from fe2frac.macro.progress import SMOOTH
from fe2frac.macro.solver import Equilibrium
from fe2frac.materials.ductile import longest_flow
from fe2frac.materials.interface import Source, strain_size
from fe2frac.materials.step_length import flows_too_far
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere, largest
from fe2frac.support.errors import ConvergenceError, InputError, Stopped

TOO_LONG, RETRIES = 2.5, 3
"""A step along the path that is so many times too long is taken again, but only so often: what
still remains is a jump that the dissipation cannot control, such as one inside an RVE."""

type Judge = Callable[[Trial, bool], None]
"""Sees each iterate, and then the converged trial. It may raise `Abandoned`."""


class Abandoned(Exception):
    """A solve has shown that it is of no use, and has been taken back."""


class Stepper:
    """All methods are collective. After an exception the state is a converged one."""

    def __init__(self, case: Case, state: Committed, solver: Equilibrium, notices: Notices) -> None:
        self._case, self._state, self._solver, self._notices = case, state, solver, notices
        self._problem, self._loads = solver.energy.problem, solver.energy.loads
        self.on_sub_step: Callable[[], None] | None = None
        """Called when a part of a step that was cut has converged."""
        self.switch_energy = 0.0
        """Before the last commit."""
        self.marking: Marking | None = None
        """Of a mesh that adapts."""
        steps, self._longest_flow = case.steps, longest_flow(case)
        capped = steps.control == "load" or "path" in steps.model_fields_set
        self._farthest = max(map(abs, steps.path)) if capped else 1e100

    @contextlib.contextmanager
    def _attempt(self, judge: Judge | None = None) -> Iterator[None]:
        """A solve that diverges in the block is taken back, and counts as a cut."""
        ledger, solver = self._state.ledger, self._solver
        # Once the switch has added more than all the work, nothing is gained by waiting for it.
        swamped = ledger.balance.switch_energy > abs(ledger.balance.external_work)

        def watch(trial: Trial) -> None:
            self._examine(trial, False)
            if judge:
                judge(trial, False)
            if swamped:
                self._sticks(trial)

        solver.begin(self._state.trial, ledger.balance.peak_energy)
        solver.watch(watch)
        try:
            yield
        except (Abandoned, Outgrown):
            self.take_back()
            raise
        except (Stopped, ConvergenceError, InputError) as error:
            solver.energy.material.revert()
            if isinstance(error, Stopped) and solver.iterations > SMOOTH:
                ledger.attempt, self._state.iterate = solver.factor, solver.iterate
            raise
        except Diverged as failure:
            self._cut()
            # Deep in a crack, a stiff composite's RVE has so many minima that descent can stick.
            stuck = failure.cause in (Cause.STALLED, Cause.SLOW) and solver.iterations > SMOOTH
            if stuck and self._state.switch(self._to_switch(failure.trial)):
                ledger.cuts -= 1
            elif ledger.cuts > self._case.solver.max_cuts:
                ledger.cuts = 0
                raise explain(self._case, self._problem, failure, ledger.step + 1) from None
        finally:
            solver.watch(None)  # it refers to this stepper, and a cycle would keep RVEs alive

    def _to_switch(self, trial: Trial) -> Array:
        threshold = self._case.fracture.voigt_above if self._case.fracture else 1.0
        solved = np.isin(trial.response["source"], (Source.FULL, Source.REDUCED))
        return np.asarray(solved & (trial.z[:, -1] > threshold))

    def _sticks(self, trial: Trial) -> None:
        late = self._solver.iterations > SMOOTH
        if late and anywhere(self._problem.comm, self._to_switch(trial).any()):
            raise Diverged("RVEs in the crack did not settle", trial, Cause.STALLED)

    def take_back(self) -> None:
        """Forget the last solve."""
        self._solver.energy.material.revert()
        self._state.ledger.iterations += self._solver.iterations
        self._state.ledger.attempt = None

    def _cut(self) -> None:
        self.take_back()
        self._state.ledger.cuts += 1
        self._state.ledger.increment = 0.0

    def _flows_too_far(self, before: Trial, trial: Trial) -> bool:
        if self._longest_flow == np.inf or not trial.plastic:
            return False
        own = flows_too_far(before.response, trial.response, before.z[:, -1], self._longest_flow)
        return anywhere(self._problem.comm, own)

    def _examine(self, trial: Trial, converged: bool = True) -> Trial:
        """Raises `Outgrown` if the trial needs a finer mesh, and `Diverged` for a shorter step."""
        before, may_cut = self._state.trial, self._state.ledger.cuts < self._case.solver.max_cuts
        if converged and may_cut and (trial.slips_too_far or self._flows_too_far(before, trial)):
            raise Diverged("the step is too long for the flow in it", trial)
        if self.marking:
            ledger, to_come = (
                self._state.ledger,
                self._farthest / abs(trial.factor or self._farthest),
            )
            new = ledger.accurate < ledger.mesh
            need = self.marking(trial, self._state.trial, converged, to_come, new)
            ledger.accurate = ledger.mesh if converged else ledger.accurate
            if need:
                raise Outgrown(trial, need, converged)
        return trial

    def attempt(self, factor: float, judge: Judge | None = None) -> Trial | None:
        """The equilibrium at a load factor. None if the solve has failed, which counts as a cut.

        A solve that has a judge is abandoned too if the part runs away.
        """
        with self._attempt(judge):
            try:
                trial = self._solver.solve(self._guess(factor), factor)
            except Diverged as failure:
                raise Abandoned if judge and failure.cause == Cause.RUNAWAY else failure from None
            if judge:
                judge(trial, True)
            return self._examine(trial)
        return None

    @contextlib.contextmanager
    def _aside(self) -> Iterator[None]:
        """Solves that only serve to show a crack get no new mesh, and need not succeed."""
        marking, self.marking, self._state.ledger.cuts = self.marking, None, 0
        try:
            with contextlib.suppress(Abandoned, ConvergenceError):
                yield
        finally:
            self.marking = marking

    def _briefly(self, trial: Trial, converged: bool) -> None:
        if self._solver.iterations > path.ITERATIONS and not converged:
            raise Abandoned

    def halted(self, iterate: Trial) -> Trial:
        """The answer of `path.halt`; the iterate itself if there is none."""
        state = self._state.trial
        if iterate.dissipation_macro > state.dissipation_macro and state.elastic > 0:
            with self._aside(), self._attempt(self._briefly):
                found = path.halt(self._solver, state, iterate)
                self.take_back()
                return found
        return iterate

    def unload(self, start: Trial, factor: float) -> Trial | None:
        """Commit the equilibrium at a lower load that keeps a trial's crack, if it rests."""

        def rests(trial: Trial, converged: bool) -> None:
            self._briefly(trial, converged)
            if trial.dissipation - start.dissipation > start.elastic / 4:
                raise Abandoned

        with self._aside(), self._state.through(start):
            if (trial := self.attempt(factor, rests)) is None:
                raise Abandoned
            self.commit(trial)
            return trial
        return None

    def commit(self, trial: Trial) -> None:
        """Make the last solve's answer the state."""
        self.switch_energy = self._state.ledger.balance.switch_energy
        self._state.advance(trial, self._solver)
        self._notices.after_solve(trial, self._state.ledger, self._solver)

    def _guess(self, factor: float) -> Array:
        state, ledger, loads = self._state, self._state.ledger, self._loads
        if factor == ledger.attempt:
            return state.iterate
        # Without loads or plastic strain the answer is known, and all kinks meet there.
        if not (loads.acts(loads.at(factor)) or state.trial.plastic):
            return np.asarray(state.trial.x * self._problem.is_phase)
        change = loads.at(factor) - loads.at(ledger.factor)
        if (factor - ledger.factor) * ledger.increment > 0:
            ratio = (factor - ledger.factor) / ledger.increment
            last = loads.at(ledger.factor) - loads.at(ledger.factor - ledger.increment)
            if loads.alike(change, ratio * last):
                return np.asarray(state.trial.x + ratio * state.change)
        return self._solver.predict(state.trial, change)

    def reach(self, start: float, target: float) -> Trial:
        """Go on with a step between these load factors, halving it where it fails."""
        ledger = self._state.ledger
        while True:
            size, left = (target - start) / 2**ledger.cuts, target - ledger.factor
            last = abs(left) <= abs(size) * (1 + 1e-9)
            factor = target if last else ledger.factor + np.copysign(size, left).item()
            if (trial := self.attempt(factor)) is None:
                continue
            self.commit(trial)
            if last:
                return trial
            if ledger.increment and round((target - factor) / size) % 2 == 0:
                ledger.cuts = max(ledger.cuts - 1, 0)
            if self.on_sub_step:
                self.on_sub_step()

    def _strain_of(self, change: Loading) -> float:
        """The largest that a change of the loads would give a linear part."""
        x = self._solver.predict(self._state.trial, change) - self._state.trial.x
        strains = strain_size(self._problem.whole.inputs(x))
        return largest(self._problem.comm, strains.max(initial=0))

    def strain_between(self, start: float, end: float) -> float:
        """The largest that a linear part would gain between two load factors."""
        return self._strain_of(self._loads.at(end) - self._loads.at(start))

    def factor_of_strain(self, strain: float) -> float:
        """The load factor at which a linear part would somewhere have gained this strain."""
        most = self._strain_of(self._loads.rate(0.0))
        if not most:
            raise InputError('steps.control: "dissipation" needs a load that grows from t = 0 on')
        return strain / most

    def _along(self, cap: float) -> tuple[Array, float]:
        """A first guess of the next point of the path."""
        state, ledger = self._state, self._state.ledger
        if ledger.increment and ledger.pace.dissipated > 0:
            ratio = ledger.pace.budget / ledger.pace.dissipated
            if (factor := ledger.factor + ratio * ledger.increment) < cap:
                return state.trial.x + ratio * state.change, factor
        if ledger.pace.force < ledger.peak.force:
            return state.trial.x, ledger.factor
        return self._guess(cap), cap

    def follow(self, course: Course) -> Trial:
        """One step along the path."""
        state, ledger, solver = self._state, self._state.ledger, self._solver
        while True:
            trial, before, cap = None, state.trial, course.cap(ledger)
            ledger.attempt = None
            with self._attempt():
                budget, guess = ledger.pace.budget, self._along(cap)
                found = path.dissipate(solver, before, budget, state.micro, guess, cap)
                trial = self._examine(found)
            if trial is None:
                ledger.pace.budget /= 3
                continue
            length = course.length_of(ledger, before, trial)
            if length <= TOO_LONG or ledger.cuts >= min(RETRIES, self._case.solver.max_cuts):
                self.commit(trial)
                return trial
            increment = ledger.increment
            self._cut()
            ledger.pace.budget = min(
                ledger.pace.budget, trial.dissipation - before.dissipation
            ) / min(length, 10)
            ledger.pace.budget, ledger.increment = (
                max(ledger.pace.budget, 1e-9 * trial.stored),
                increment,
            )

    def plan(self, course: Course, before: Trial, trial: Trial) -> None:
        """Prepare the next step along the path, after the one between these two."""
        state, dissipated = self._state, trial.dissipation - before.dissipation
        course.plan(state.ledger, dissipated, course.length_of(state.ledger, before, trial), trial)
        if bonds := self._solver.energy.bonds:
            state.micro = np.zeros(len(trial.x))
        if trial.dissipation_micro:
            growing = trial.response["dissipation"] > before.response["dissipation"]
            state.micro = path.micro_gradient(self._solver, state.trial, growing)
        if bonds:
            x = self._problem.whole.spread(trial.x)
            state.micro += bonds.dissipation_gradient(x, (1 + path.LONGEST) ** 1.1)
