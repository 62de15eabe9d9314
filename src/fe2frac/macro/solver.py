"""The part's equilibrium at one load factor: converged, stable, and accepted by its materials."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fe2frac.case.schema import Solver
from fe2frac.kernels.constants import EXAMINATIONS
from fe2frac.macro import stability
from fe2frac.macro.descent import Cause, Diverged
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.loads import Loading
from fe2frac.macro.newton import Newton
from fe2frac.macro.schemes import equilibrate, plain_request
from fe2frac.macro.window import ITERATIONS
from fe2frac.materials.interface import Source
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere


class Equilibrium:
    """All methods are collective. With `micro_cracks`, RVEs have a history."""

    def __init__(
        self, energy: Energy, undeformed: Trial, settings: Solver, micro_cracks: bool
    ) -> None:
        self.energy, self._settings, self._micro_cracks = energy, settings, micro_cracks
        self._newton = Newton(energy, undeformed, settings)
        self.snes, self.close = self._newton.snes, self._newton.close
        self.report_unread = self._newton.options.report_unread
        self.mode: Array | None = None
        """If the last solve met an unstable state: the strain of its mode at each point."""
        self.reviewing, self.tolerance = False, settings.tolerance

    @property
    def factor(self) -> float:
        """The load factor of the last solve."""
        return self._newton.factor

    @property
    def iterations(self) -> int:
        """Of the last solve."""
        return self._newton.iterations

    @property
    def residuals(self) -> list[float]:
        """At each iteration of the last minimisation."""
        return self._newton.norms

    @property
    def iterate(self) -> Array:
        """The unknowns after the last iteration."""
        return self._newton.trial.x

    @property
    def fallen_apart(self) -> bool:
        """Whether the last solve has ended because the part holds next to no energy."""
        return self._newton.fallen_apart

    def watch(self, watch: Callable[[Trial], None] | None) -> None:
        """Show each iterate to a function, which may end the solve by raising."""
        self._newton.watch = watch

    def begin(self, state: Trial, peak_energy: float) -> None:
        """A step from this committed state."""
        newton = self._newton
        newton.lower, newton.peak_energy = state.x, peak_energy
        newton.iterations, newton.norms, self.mode = 0, [], None
        if self.energy.bonds:
            self.energy.bonds.begin()

    def predict(self, state: Trial, change: Loading) -> Array:
        """A first guess, by the tangent at a fixed phase field."""
        self._newton.iterations += 1
        with self._newton.blaming():
            return np.asarray(state.x + self._newton.respond(state, change))

    def rate(self, trial: Trial) -> tuple[Array, bool]:
        """The derivative of the last solve's answer in the load factor, and whether it is exact."""
        newton, rate = self._newton, self.energy.loads.rate(trial.factor)
        newton.iterations += 1
        with newton.blaming():
            return newton.respond(trial, rate, cracks_grow=True), newton.exact

    def relax(self, state: Trial) -> Trial:
        """The profile around the cracks of an unloaded state."""
        settings, frozen = self._settings, ~self.energy.problem.is_phase
        self.begin(state, 0.0)
        self._newton.factor = 0.0
        # It cannot be cut as a step can, so it gets at least the default count of iterations.
        request, limit = (
            plain_request(settings),
            max(settings.max_iterations, Solver().max_iterations),
        )
        return self._newton.minimise(state.x, request, settings.tolerance, limit, frozen)

    def _stable(self, x: Array) -> Trial:
        newton = self._newton
        for _ in range(EXAMINATIONS):
            trial = equilibrate(newton, x, self._settings)
            mode = None if newton.surely_stable else stability.unstable_mode(newton.descent)
            lower = None if mode is None else stability.follow(newton.descent, mode)
            if lower is None:
                return newton.trial
            x, self.mode = lower
            if self._settings.stability == "warn":
                return stability.stay(newton.descent)
        raise Diverged("each equilibrium that was found is unstable", trial, Cause.UNSTABLE)

    def solve(self, x: Array, factor: float, rough: float | None = None) -> Trial:
        """From x, until the materials accept the answer; or only up to a `rough` tolerance.

        A cheap model is far off in an RVE that localises, and its trial can leave the cracks
        around it in the wrong minimum. So a solve in which RVEs went full only finds out which.
        """
        material, comm = self.energy.material, self.energy.problem.comm
        self._newton.factor = factor
        if rough:
            loose = self._settings.model_copy(update={"tolerance": max(rough, self.tolerance)})
            return equilibrate(self._newton, x, loose)
        while True:
            first = trial = self._stable(x)
            while self._review():
                trial = self._stable(trial.x)
            before, after = (t.response["source"] == Source.FULL for t in (first, trial))
            if not (self._micro_cracks and anywhere(comm, np.any(after & ~before))):
                return trial
            material.revert()

    def _review(self) -> bool:
        bonds, trial = self.energy.bonds, self._newton.trial
        if bonds and bonds.review(self.energy.patch.spread(trial.x)):
            if bonds.reviews > ITERATIONS:
                raise Diverged("the bonds' mix of opening and slip did not settle", trial)
            return True
        self.reviewing = True
        try:
            return self.energy.material.review()
        finally:
            self.reviewing = False
