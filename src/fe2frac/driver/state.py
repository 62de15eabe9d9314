"""The part's committed state, how a converged trial becomes it, and how it is stored."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fe2frac.adapt.transfer import Transfer
from fe2frac.driver.ledger import Ledger
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.solver import Equilibrium
from fe2frac.materials.interface import Request, Source
from fe2frac.storage.checkpoint import State
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import collect, largest, total

SMOOTH_ITERATIONS, SMOOTH_GROWTH = 8, 0.3
"""After a solve of more iterations, or in which a phase field grew by more, the last increment is
no guide to the next."""


class Committed:
    """All methods are collective."""

    def __init__(self, energy: Energy, request: Request) -> None:
        self._energy, self._request, self.ledger = energy, request, Ledger()
        self.change, self.iterate, self.micro, self._force = np.zeros((4, energy.problem.size))
        """Of the unknowns in the last solve; where a stopped one stood; see `micro_gradient`."""
        self.trial = self.evaluate(np.zeros(energy.problem.size), 0.0)

    def evaluate(self, x: Array, factor: float) -> Trial:
        """At a state that is known to be converged."""
        with interrupts.postponed():
            return self._energy(x, factor, self._request)

    def _external(self, trial: Trial) -> Array:
        """The applied forces and the reactions."""
        reactions = self._energy.problem.held * trial.residual
        return np.asarray(self._energy.loads.at(trial.factor).force + reactions)

    def _work(self, trial: Trial) -> float:
        """Of the forces and the temperature since the last commit, by the trapezoidal rule."""
        problem, before, force = self._energy.problem, self.trial, self._external(trial)
        given = slice(problem.dim**2, -1)
        flux = before.response["flux"][:, given] + trial.response["flux"][:, given]
        thermal = problem.volumes @ np.sum(flux * (trial.z[:, given] - before.z[:, given]), axis=1)
        work, self._force = (force + self._force) @ self.change + thermal, force
        return float(total(problem.comm, work)[0] / 2)

    def is_smooth(self, trial: Trial, solver: Equilibrium) -> bool:
        """Whether this answer of the solver was reached without a jump."""
        problem = self._energy.problem
        micro = trial.response["max_damage"] - self.trial.response["max_damage"]
        growth = np.append((trial.x - self.trial.x)[problem.is_phase], micro).max(initial=0)
        quick = len(solver.residuals) <= SMOOTH_ITERATIONS and solver.mode is None
        return largest(problem.comm, growth) <= SMOOTH_GROWTH and quick

    def advance(self, trial: Trial, solver: Equilibrium) -> None:
        """Commit the answer of this solver."""
        ledger, material = self.ledger, self._energy.material
        self.change = trial.x - self.trial.x
        ledger.balance.external_work += self._work(trial)
        smooth = self.is_smooth(trial, solver) and ledger.attempt is None
        ledger.increment = trial.factor - ledger.factor if smooth else 0.0
        ledger.factor, ledger.residuals, ledger.attempt = trial.factor, solver.residuals, None
        ledger.iterations += solver.iterations
        ledger.balance.peak_energy = max(ledger.balance.peak_energy, trial.stored)
        self.trial = trial
        if material.commit():
            self._evaluate_again()
            trial.response["cracked_through"] = self.trial.response["cracked_through"]

    def _evaluate_again(self) -> bool:
        """After the materials have changed. True if points have been switched to Voigt."""
        problem, before = self._energy.problem, self.trial.response
        self.trial = self.evaluate(self.trial.x, self.trial.factor)
        after = self.trial.response
        switched = (after["source"] != before["source"]) & (after["source"] == Source.VOIGT)
        added = problem.volumes @ ((after["energy"] - before["energy"]) * switched)
        added, count = total(problem.comm, [added, switched.sum()]).tolist()
        self.ledger.balance.switch_energy += added
        return bool(count)

    def switch(self, points: Array) -> bool:
        """Switch these points to Voigt now. True if that has changed any."""
        self._energy.material.switch(points)
        return self._evaluate_again()

    def end_preload(self) -> None:
        """The loads now stand at t = 0."""
        ledger, self.trial = self.ledger, replace(self.trial, factor=0.0)
        ledger.preloading = self._energy.loads.preloading = False
        ledger.factor, ledger.increment, ledger.cuts = 0.0, 0.0, 0

    def export(self) -> State:
        """This rank's tables, the arrays that all share, and the ledger."""
        problem, material = self._energy.problem, self._energy.material
        vectors = {"x": self.trial.x, "change": self.change, "force": self._force}
        vectors |= {"iterate": self.iterate, "micro": self.micro}
        layout = [("id", np.int64), *((name, float, (problem.block,)) for name in vectors)]
        nodes = np.empty(len(problem.nodes), layout)
        nodes["id"] = problem.nodes
        for name, vector in vectors.items():
            nodes[name] = vector.reshape(-1, problem.block)
        return {"nodes": nodes, **material.export()}, material.learned(), asdict(self.ledger)

    def restore(self, tables: Tables, learned: dict[str, Array], ledger: dict[str, Any]) -> None:
        """From `export`. The tables' rows may be spread over the ranks in any way."""
        problem, self.ledger = self._energy.problem, Ledger.of(ledger)
        rows = collect(problem.comm, tables["nodes"], problem.nodes, len(problem.grid.points))
        self.change, self._force, self.iterate, self.micro, x = (
            rows[name].ravel() for name in ("change", "force", "iterate", "micro", "x")
        )
        self._stand_at(x, tables, learned)

    def _stand_at(self, x: Array, tables: Tables, learned: dict[str, Array]) -> None:
        self._energy.loads.preloading = self.ledger.preloading
        self._energy.material.restore(tables, learned)
        self.trial = self.evaluate(x, self.ledger.factor)

    def inherit(self, old: Committed, transfer: Transfer, damage: Array, outgrown: Trial) -> None:
        """The state on a coarser mesh, with at least this `damage`, and its last solve's trial."""
        self.ledger, problem = old.ledger, self._energy.problem
        x, self.change, self.iterate = (
            transfer.nodal(vector).ravel() for vector in (old.trial.x, old.change, outgrown.x)
        )
        if problem.cracks:
            x[problem.is_phase] = np.clip(x[problem.is_phase], damage, 1)
        material = old._energy.material
        self._stand_at(x, *transfer.tables(material.export(), material.learned()))
        self._force = self._external(self.trial)
        self.ledger.mesh, self.ledger.attempt = self.ledger.mesh + 1, outgrown.factor
