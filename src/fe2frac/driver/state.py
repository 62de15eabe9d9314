"""The part's committed state, how a converged trial becomes it, and how it is stored."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fe2frac.adapt.handing import Handing
from fe2frac.adapt.transfer import Transfer
from fe2frac.driver.ledger import Ledger
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.progress import SMOOTH
from fe2frac.macro.solver import Equilibrium
from fe2frac.materials.interface import Request, Source
from fe2frac.storage.checkpoint import State
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import anywhere, largest, total
from fe2frac.support.directory import collect

ABRUPT = 0.3
"""A phase field that grows by more in one solve has jumped."""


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

    def _work(self, force: Array, trial: Trial) -> float:
        """Of a mean force and the temperature since the last commit, by the trapezoidal rule."""
        problem, before = self._energy.problem, self.trial
        given, thermal = slice(problem.dim**2, -1), 0.0
        if problem.inputs > problem.dim**2 + 1:
            flux = before.response["flux"][:, given] + trial.response["flux"][:, given]
            thermal = problem.volumes @ np.sum(flux * (trial.z - before.z)[:, given], axis=1)
        return float(total(problem.comm, force @ (trial.x - before.x) + thermal / 2)[0])

    def beyond_chord(self, trial: Trial) -> float:
        """The energy that a trial has gained, less the work along a straight load curve.

        All nodes count, since a state that comes from a coarser mesh is not quite in balance.
        """
        ends, energy = (self.trial, trial), self._energy
        inner = sum(own.residual + energy.loads.at(own.factor).force for own in ends) / 2
        work = self._work(inner * ~energy.problem.is_phase, trial)
        gap, doubt = trial.stored - self.trial.stored - work, sum(own.uncertainty for own in ends)
        # The bound on the damage of reduced RVEs gives a little, which loses energy once.
        if anywhere(energy.problem.comm, (trial.response["source"] == Source.REDUCED).any()):
            gap = max(gap, -max(trial.dissipation - self.trial.dissipation, 0))
        return math.copysign(max(abs(gap) - doubt, 0), gap)

    def abruptness(self, trial: Trial) -> float:
        """The most that a phase field has grown since the last commit. Above 1 it has jumped."""
        problem = self._energy.problem
        micro = trial.response["max_damage"] - self.trial.response["max_damage"]
        if trial.debonds:
            micro = np.append(micro, trial.bonds["damage"] - self.trial.bonds["damage"])
        growth = np.append((trial.x - self.trial.x)[problem.is_phase], micro).max(initial=0)
        return largest(problem.comm, growth) / ABRUPT

    def _move(self, trial: Trial) -> None:
        self.change, before, self._force = (
            trial.x - self.trial.x,
            self._force,
            self._external(trial),
        )
        self.ledger.balance.external_work += self._work((before + self._force) / 2, trial)
        self._stand_on(trial)

    def _stand_on(self, trial: Trial) -> None:
        self.trial, self.ledger.factor = trial, trial.factor
        if self._energy.bonds:
            self._energy.bonds.commit(trial.bonds)

    @contextlib.contextmanager
    def through(self, iterate: Trial) -> Iterator[None]:
        """The block starts from an iterate, whose crack stays. It must commit a state, or raise."""
        ledger = self.ledger
        kept = self.trial, self.change, self._force, ledger.balance.external_work
        self._move(iterate)
        ledger.increment, ledger.attempt = 0.0, None
        try:
            yield
        except BaseException:
            if self.trial is iterate:
                self.trial, self.change, self._force, ledger.balance.external_work = kept
                self._stand_on(self.trial)
                ledger.attempt = None
            raise

    def advance(self, trial: Trial, solver: Equilibrium) -> None:
        """Commit the answer of this solver."""
        ledger, material = self.ledger, self._energy.material
        quick = len(solver.residuals) <= SMOOTH and solver.mode is None
        smooth = self.abruptness(trial) <= 1 and quick and ledger.attempt is None
        ledger.increment = trial.factor - ledger.factor if smooth else 0.0
        ledger.residuals, ledger.attempt = solver.residuals, None
        ledger.iterations += solver.iterations
        ledger.balance.peak_energy = max(ledger.balance.peak_energy, trial.stored)
        self._move(trial)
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
        vectors |= {name: problem.nodal(vectors[name]) for name in ("x", "change", "iterate")}
        layout = [("id", np.int64), *((name, float, (problem.block,)) for name in vectors)]
        nodes = np.empty(len(problem.nodes), layout)
        nodes["id"] = problem.grid.share.nodes[problem.nodes]
        for name, vector in vectors.items():
            nodes[name] = vector.reshape(-1, problem.block)
        tables = material.export() | (self._energy.bonds.export() if self._energy.bonds else {})
        return {"nodes": nodes, **tables}, material.learned(), asdict(self.ledger)

    def restore(self, tables: Tables, learned: dict[str, Array], ledger: dict[str, Any]) -> None:
        """From `export`. The tables' rows may be spread over the ranks in any way."""
        problem, self.ledger = self._energy.problem, Ledger.of(ledger)
        ids = problem.grid.share.nodes[problem.nodes]
        rows = collect(problem.comm, tables["nodes"], ids, problem.halo.count)
        self.change, self._force, self.iterate, self.micro, x = (
            rows[name].ravel() for name in ("change", "force", "iterate", "micro", "x")
        )
        x, self.change, self.iterate = map(problem.unknowns, (x, self.change, self.iterate))
        self._stand_at(np.where(problem.is_phase, x.clip(0, 1), x), tables, learned)

    def _stand_at(self, x: Array, tables: Tables, learned: dict[str, Array]) -> None:
        self._energy.loads.preloading = self.ledger.preloading
        self._energy.material.restore(tables, learned)
        if self._energy.bonds:
            self._energy.bonds.restore(tables)
        self.trial = self.evaluate(x, self.ledger.factor)

    def inherit(self, old: Committed, transfer: Transfer, rves: Handing, outgrown: Trial) -> None:
        """The state on a coarser mesh, and its last solve's trial."""
        self.ledger, problem = old.ledger, self._energy.problem
        x, self.change, self.iterate = (
            problem.unknowns(transfer.nodal(old._energy.problem.nodal(vector)).ravel())
            for vector in (old.trial.x, old.change, outgrown.x)
        )
        if problem.cracks:
            damage = rves.damage(old.trial.response["max_damage"])
            x[problem.is_phase] = np.clip(x[problem.is_phase], damage, 1)
        material = old._energy.material
        tables, learned = transfer.tables(material.export(), material.learned())
        tables["bonds"] = transfer.bonds(old.trial.bonds)
        self._stand_at(x, rves.with_flow(tables), learned)
        self._force = self._external(self.trial)
        self.ledger.mesh, self.ledger.attempt = self.ledger.mesh + 1, outgrown.factor
