"""Bound-constrained minimisation with PETSc's SNES.

SNES sees the projected residual, which vanishes where a bound carries the load, and a Jacobian
with those unknowns decoupled. `Descent` takes the place of its line search.
"""

from __future__ import annotations

import contextlib
import functools
import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.case.schema import Solver
from fe2frac.kernels.constants import MANY_CUTS, MAX_SHIFT, PROBE_ACCURACY, STALLS
from fe2frac.macro.descent import ROUGHEST, Bounds, Cause, Descent, Diverged
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.linear import Linear
from fe2frac.macro.loads import Loading
from fe2frac.macro.multigrid import Multigrid
from fe2frac.macro.options import Options, blaming_options, names_a_solver, wants_multigrid
from fe2frac.macro.progress import PATIENCE, Progress
from fe2frac.macro.tangent import Tangent
from fe2frac.macro.window import CONTRACTION, Windows
from fe2frac.materials.interface import Request
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere, largest, total
from fe2frac.support.errors import ConvergenceError, InputError

STALL = 100.0
"""Descent that has stopped has converged if the residual is within this many tolerances."""

RUNAWAY = 50.0
"""A part that moves this many of its own diameters past what is prescribed has no equilibrium."""

NEAR = 1e-3
"""Below this error, the matrix is as good as that of the equilibrium."""

EARLY = 0.7
"""Of the RVEs' slack, in the first evaluation of a solve."""

SWING = 0.03
"""The share by which a brake's drag may still change in the last iteration."""


class Newton:
    """Minimises the energy at one load factor, with the phase field above `lower`."""

    def __init__(self, energy: Energy, undeformed: Trial, settings: Solver) -> None:
        self.energy, self.problem = energy, energy.problem
        problem = self.problem
        self.factor, self.lower = 0.0, np.zeros(problem.size)
        self.peak_energy = 0.0
        """The largest that the part has held, which scales the residual after unloading."""
        self.watch: Callable[[Trial], None] | None = None
        """Sees each iterate, and may end the solve by raising. Collective."""
        self.fallen_apart = False
        self.exact = True
        """Whether the last `respond` needed no shift."""
        self.iterations = 0
        self.norms: list[float] = []
        energy.measure(undeformed)
        large = wants_multigrid(settings.linear, problem.halo.count, problem.dim, problem.block)
        own, self._given = names_a_solver(settings.petsc), bool(settings.petsc)
        if own and settings.linear == "multigrid":
            raise InputError(
                'solver.linear: "multigrid" takes no options that begin with ksp_, pc_ or mat_. '
                "Leave out either those in solver.petsc, or this key"
            )
        self.options = Options(settings.petsc, solves=own or not large)
        self.snes = self.options.create_snes(problem.comm)
        self.tangent = tangent = Tangent(energy, settings.linear)
        tangent.fill(energy, undeformed)
        self.scale = np.abs(tangent.matrix.diagonal())
        """The undeformed diagonal, which removes all units."""
        self.scale[self.scale <= 0] = 1.0  # s where nothing cracks, which is held
        with self.blaming():
            tangent.start(self.scale, self.snes.ksp if own or not large else None)
            self.snes.setKSP(self.linear.ksp)
            if own:  # only to refuse options early; the first step reports any other failure
                with contextlib.suppress(ConvergenceError):
                    self.linear.prepare(problem.held | problem.is_phase)
        self._vectors = self.linear.operator.createVecs()
        self._windows = Windows(problem, tangent.matrix)

    def close(self) -> None:
        """Collective. Without it, petsc4py defers the freeing of parallel objects."""
        self.linear.close()
        for item in (self.snes, *self._vectors):
            item.destroy()

    def blaming(self) -> Any:
        """A context in which an error of PETSc is a refusal of the user's options."""
        return blaming_options(self._given)

    @property
    def linear(self) -> Linear:
        """The solver of the whole part."""
        return self.tangent.linear

    @property
    def _large(self) -> bool:
        return isinstance(self.linear, Multigrid)

    @property
    def trial(self) -> Trial:
        """Where the last solve stands."""
        return self.descent.state

    @property
    def surely_stable(self) -> bool:
        """Whether the last solve has shown, on its way, that its answer is stable."""
        near = len(self.norms) > 1 and self.norms[-2] < NEAR
        return self.fallen_apart or (near and self.linear.definite)

    def _reference(self, trial: Trial) -> float:
        """The squared residual that is an error of 1: twice the energy in the part."""
        # Strains are differences of displacements, so their round-off grows with the cell count.
        floor = 1e-28 * self.energy.stiffness
        floor += 1e-30 * total(self.problem.comm, self.scale @ trial.x**2)[0]
        return 2 * max(abs(trial.stored), self.peak_energy) + floor / self._tolerance**2

    def _error(self) -> float:
        """The projected residual in the energy norm, relative to the energy in the part."""
        step = self.descent.bounds.gradient_step(self.trial)
        square = total(self.problem.comm, self.scale @ step**2)[0]
        return math.sqrt(square / self._reference(self.trial))

    def respond(self, trial: Trial, change: Loading, cracks_grow: bool = False) -> Array:
        """What a change of the loads moves, by the tangent. `cracks_grow` as in the last solve."""
        problem, linear, force = self.problem, self.linear, change.force
        shift = self.tangent.shift
        shift.value = 0.0
        self.tangent.assemble(self.energy, trial)
        fixed = self.descent.active_set()[0] if cracks_grow else problem.held | problem.is_phase
        self.tangent.prepare(self.energy, trial, fixed)
        if change.temperature.shape[1]:
            force = force - self.tangent.thermal_force(trial, change.temperature)
        load = np.where(problem.held, 0.0, force) - linear.multiply(change.prescribed)
        step = self.tangent.solve(self.energy, trial, fixed, load, PROBE_ACCURACY)
        step, self.exact = np.nan_to_num(step, posinf=0.0), not shift.value
        shift.value = 0.0
        self.linear.forget()
        return np.asarray(change.prescribed + step)

    def minimise(
        self, x: Array, request: Request, tolerance: float, limit: int, frozen: Array | None = None
    ) -> Trial:
        """From x, in at most `limit` iterations, leaving the `frozen` unknowns alone."""
        problem = self.problem
        held = problem.held if frozen is None else problem.held | frozen
        upper = np.maximum(problem.upper, self.lower)
        bounds = Bounds(problem.phase, self.lower, upper, held, self.scale)
        # RVEs near the end of their slack are solved at once, so as not to upset a late iteration.
        x = np.where(problem.held, self.energy.loads.at(self.factor).prescribed, x)
        trial = self.energy(
            bounds.project(x), self.factor, replace(request, slack=request.slack * EARLY)
        )
        if math.isinf(trial.potential):
            raise Diverged("a material found no answer at the predicted state", trial)
        self.descent = Descent(self.energy, self.tangent, bounds, request, trial)
        self._tolerance, self._limit, self._progress = tolerance, limit, Progress(trial)
        self.norms, self.fallen_apart = self._progress.errors, False
        self._ratchets = frozen is None and not self.energy.brake
        self._failure: BaseException | None = None
        self._linearised = False
        self._drag = math.inf if trial.drag else 0.0

        snes, (solution, residual) = self.snes, self._vectors
        me = weakref.proxy(self)  # a cycle through PETSc would keep every RVE alive
        snes.setFunction(functools.partial(Newton._function, me), residual)
        snes.setJacobian(functools.partial(Newton._jacobian, me), self.linear.operator)
        snes.setLineSearchPreCheck(functools.partial(Newton._guarded_search, me))
        snes.setConvergenceTest(functools.partial(Newton._converged, me))
        snes.setTolerances(stol=0.0, max_it=limit + 1)
        solution.array[:] = trial.x
        try:
            with self.blaming():
                snes.solve(None, solution)
        finally:
            try:
                if self._failure is not None:
                    with self.blaming():
                        raise self._failure
            finally:
                self._failure = None  # its traceback holds this solver, and so the whole mesh
        if snes.getConvergedReason() != snes.ConvergedReason.CONVERGED_FNORM_RELATIVE:
            raise Diverged(f"SNES stopped with reason {snes.getConvergedReason()}", self.trial)
        return self.trial

    # The line search has already evaluated the x that SNES asks these callbacks about.
    def _function(self, snes: Any, x: Any, f: Any) -> None:
        f.array[:] = self.scale * self.descent.bounds.gradient_step(self.trial)

    def _jacobian(self, snes: Any, x: Any, matrix: Any, preconditioner: Any) -> None:
        """Only the matrix shows which bounds will hold, so the right-hand side is set here too."""
        try:
            self._vectors[1].array[:] = self.descent.linearise()
            self._linearised = True
        except Exception as error:
            self._failure = error

    def _converged(self, snes: Any, iteration: int, norms: Any) -> int:
        reasons, trial, descent = snes.ConvergedReason, self.trial, self.descent
        if self._failure is not None:
            return int(reasons.DIVERGED_LINE_SEARCH)
        progress, loading = self._progress, self.energy.loads.at(self.factor)
        progress.note(trial, error := self._error())
        descent.stalls *= progress.idle > 0
        # An RVE's single Newton steps have no line search, and can cycle around a kink.
        cycles = descent.request.one_step and not trial.settled and progress.idle >= 2
        stopped = descent.failures >= STALLS or descent.shift.value > MAX_SHIFT
        stalled = stopped or cycles or progress.idle >= PATIENCE
        stalled |= descent.stalls >= STALLS and error <= STALL * self._tolerance
        # A brake's drag is a force on a smooth mode, which the residual hardly shows.
        swing, self._drag = abs(trial.drag - self._drag), trial.drag
        steady = not self.energy.brake or swing <= max(SWING * abs(trial.drag), self._tolerance)
        if trial.settled and error <= self._tolerance * (STALL if stalled else steady):
            return int(reasons.CONVERGED_FNORM_RELATIVE)
        dead_load = anywhere(self.problem.comm, loading.force.any())
        if trial.settled and progress.is_rubble(self.peak_energy) and not dead_load:
            self.fallen_apart = True
            return int(reasons.CONVERGED_FNORM_RELATIVE)
        if self._ratchets and (progress.heals or self._severed()):
            self.lower = trial.x
            descent.bounds = replace(descent.bounds, lower=self.lower)
        motions = trial.x, loading.prescribed
        moved, imposed = (largest(self.problem.comm, np.abs(x).max(initial=0)) for x in motions)
        if moved > 1 + RUNAWAY * (self.problem.grid.diameter + imposed):
            cause = Cause.RUNAWAY
            reason = "the displacement grows without bound, so the load is past the limit load"
        elif stalled:
            cause = Cause.STALLED
            reason = f"the energy stopped falling at a relative residual of {error:.1e}"
        elif iteration >= self._limit:
            cause = Cause.SLOW
            reason = f"the relative residual was still {error:.1e} after {iteration} iterations"
        else:
            self._aim(max(error, self._tolerance))
            return int(reasons.CONVERGED_ITERATING)
        self._failure = Diverged(reason, trial, cause, error)
        return int(reasons.DIVERGED_LINE_SEARCH)

    def _severed(self) -> bool:
        """Whether a large part has broken, and its cracks have begun to narrow.

        They would go on for as long again as it took to break, and change no force that matters.
        """
        return self._large and self._progress.narrows_after_break(self.peak_energy)

    def _aim(self, error: float) -> None:
        """Solve as well as Newton's method itself is, and no better than the tolerance needs."""
        descent, expected, roughest = self.descent, error, ROUGHEST
        if self._large and len(self.norms) > 1:  # where cracks grow, it is far from quadratic
            expected = max(error, (error / max(self.norms[-2], self._tolerance)) ** 2)
        elif not self._large and error < NEAR:  # an old factor then saves a new one for stability
            roughest = PROBE_ACCURACY
        descent.accuracy = min(roughest, max(expected, 0.1 * self._tolerance / error))
        descent.last = error * expected <= self._tolerance

    def _guarded_search(self, x: Any, step: Any) -> bool:
        """Exceptions go around PETSc, which would print a trace on every rank."""
        try:
            if self._failure is None:
                self._search(np.array(step.array_r))
                self.iterations += 1
                if self.watch:
                    self.watch(self.trial)
        except Exception as error:
            self._failure = error
        step.array[:] = x.array_r - self.trial.x
        return True

    def _search(self, solution: Array) -> None:
        error, descent = max(self.norms[-1], self._tolerance), self.descent
        negligible = max(CONTRACTION * error, self._tolerance) ** 2 * self._reference(self.trial)
        descent.settle = functools.partial(self._windows.settle, descent, negligible=negligible)
        first = solution if self.snes.ksp == self.linear.ksp else None
        asked, self._linearised = self._linearised, False  # an option can make SNES keep a matrix
        try:
            cuts = descent.take(step := descent.completed(first) if asked else descent.direction())
        finally:
            descent.settle = None  # it refers to the descent, and a cycle would keep RVEs alive
        descent.stalls += cuts >= MANY_CUTS or step.decrement < 4 * descent.noise(self.trial)
