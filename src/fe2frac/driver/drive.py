"""The loads that grow, and the force along them. No load need be in proportion to t."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from fe2frac.driver.ledger import Stage
from fe2frac.macro.energy import Trial
from fe2frac.macro.loads import Loading, Loads
from fe2frac.macro.problem import Problem
from fe2frac.support.arrays import AKIN
from fe2frac.support.collective import largest, total

SAMPLES = 200
"""Of a formula, while t grows by 1."""


class Drive:
    """All methods are collective."""

    def __init__(self, problem: Problem, loads: Loads, formulas: bool) -> None:
        self._comm, self._loads, self._formulas = problem.comm, loads, formulas
        self._block, self._at = problem.block, loads.acting
        self._turns: tuple[tuple[float, float], list[float]] = (0.0, 0.0), []

    def _sizes(self, loading: Loading) -> list[float]:
        """Its largest displacement, all its forces together, and its largest temperature."""
        force, prescribed, temperature = map(np.abs, loading.arrays)
        moved, heated = (
            largest(self._comm, own.max(initial=0)) for own in (prescribed, temperature)
        )
        return [moved, float(total(self._comm, force.sum())[0]), heated]

    def _change(self, start: float, end: float) -> Loading:
        """Of the loads between two load factors, without round-off, and only where they act."""
        before, after = (
            (own.force[self._at], own.prescribed[self._at], own.temperature)
            for own in map(self._loads.at, (start, end))
        )
        pairs = zip(before, after, strict=True)
        return Loading(*((b - a) * (abs(b - a) > 1e-12 * abs(a)) for a, b in pairs))

    def distance(self, start: float, end: float) -> float:
        """How far the displacements move; or else the forces; or else the temperature."""
        return next(filter(None, self._sizes(self._change(start, end))), 0.0)

    def pushes(self, start: float, end: float) -> bool:
        """Whether a force or a displacement changes."""
        return any(self._sizes(self._change(start, end))[:2])

    def _alignment(self, first: Loading, second: Loading) -> float:
        """The cosine that is least in size, of the kinds that act. A temperature counts alone."""
        pairs = zip(first.arrays, second.arrays, strict=True)
        sums = total(self._comm, [[np.vdot(a, b), np.vdot(a, a), np.vdot(b, b)] for a, b in pairs])
        acting = [own for own in sums[:2] if own.any()] or sums[2:]
        cosines = [ab / (math.sqrt(aa) * math.sqrt(bb) or 1) for ab, aa, bb in acting]
        return float(min(cosines, key=abs)) if min(cosines) * max(cosines) > 0 else 0.0

    def staged(self, stage: Stage, start: float, end: float) -> Stage:
        """The stage after a step. A new one has its origin at the step's start."""
        if not self.distance(start, end):
            return stage
        way = self._change(*stage.leg)
        if abs(self._alignment(way, self._change(start, end))) < AKIN:
            return Stage(origin=start, leg=(start, end))
        if self._alignment(way, self._change(stage.origin, end)) < 0:
            return replace(stage, leg=(stage.leg[1], stage.leg[0]), side=1 - stage.side)
        return stage

    def resultant(self, stage: Stage) -> float:
        """The share of the growing forces that does not cancel."""
        force = self._change(*stage.leg).force.reshape(-1, self._block)
        *net, whole = total(self._comm, [*force.sum(axis=0), np.abs(force).sum()])
        return float(np.abs(net).sum() / (whole or 1))

    def force(self, trial: Trial, stage: Stage) -> float:
        """The total of the reactions and forces along the loads that grow; else the temperature."""
        way, applied = self._change(*stage.leg), self._loads.at(trial.factor).force[self._at]
        moved, pushed, _ = self._sizes(way)
        if not (moved or pushed):
            return self.distance(stage.origin, trial.factor)
        reactions = trial.residual[self._at]
        sums = [reactions @ way.prescribed, applied @ way.force, way.force @ way.force]
        reaction, work, square = total(self._comm, sums).tolist()
        return float(reaction / (moved or 1) + work / (square or 1) * pushed)

    def travel(self, before: Trial, trial: Trial) -> float:
        """The way along which that force has worked between two states."""
        way = self._change(before.factor, trial.factor)
        moved, pushed, _ = self._sizes(way)
        work = total(self._comm, way.force @ (trial.x[self._at] - before.x[self._at]))[0]
        return max(moved, abs(float(work)) / (pushed or 1))

    def turns(self, start: float, end: float) -> list[float]:
        """The load factors at which the loads change their direction within a step, and its end."""
        if self._turns[0] != (start, end):
            count = math.ceil(SAMPLES * abs(end - start)) + 2 if self._formulas else 1
            found, way = list[float](), None
            for pair in itertools.pairwise(np.linspace(start, end, count + 1).tolist()):
                if any(self._sizes(change := self._change(*pair))):
                    if way and self._alignment(way, change) < AKIN:
                        found, way = [*found, pair[0]], None
                    way = way or change
            self._turns = (start, end), [*found, end]
        return self._turns[1]

    def toward(self, start: float, end: float, size: float) -> float:
        """The load factor at which loads that go one way have moved by `size`, or else `end`.

        Where a formula jumps by more, it is the one just behind the jump.
        """
        if (whole := self.distance(start, end)) <= 1.001 * size:
            return end
        if not self._formulas:
            return start + size / whole * (end - start)
        low, high = start, end
        while not math.isclose(low, high, rel_tol=1e-12, abs_tol=1e-15):
            share = self.distance(start, middle := (low + high) / 2) / size
            if 0.999 < share <= 1:
                return middle
            low, high = (middle, high) if share < 1 else (low, middle)
        return low if self.distance(start, low) > 1e-3 * size else high
