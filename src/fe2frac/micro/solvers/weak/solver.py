"""The weak form in the place of a kernel: it solves the same rows of state, one after another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fe2frac.kernels.constants import OWN_ROUND_OFF
from fe2frac.kernels.layout import PLASTIC, Kind
from fe2frac.materials.interface import Status, strain
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.rows import history_of
from fe2frac.micro.solvers.weak.assembly import Assembler
from fe2frac.micro.solvers.weak.form import condense
from fe2frac.micro.solvers.weak.newton import Descent, Scales, Step
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


class WeakSolver:
    """A cell's compiled forms. A point's answer depends on its own row alone."""

    def __init__(self, cell: Cell) -> None:
        if any(solid.splitting.gauge for solid in cell.solids):
            raise InputError(
                'solver.rve: "ufl" has no stress criterion in a phase, and no split "no_tension" '
                'for a phase with axes. Take "full"'
            )
        self.size, self._ceiling = cell.size, cell.ceiling
        self._yields = cell.yields
        self._assembler = Assembler(cell)
        self._scales = Scales(cell, self._assembler)
        self._damage = self._scales.kind == Kind.DAMAGE

    def solve(
        self, z: Array, index: Array, trial: Array, committed: Array, options: Options
    ) -> None:
        """Solve the rows `index` of a state table at z, in place."""
        for point, i in zip(z, index, strict=True):
            row, response = trial[i], trial[i]["response"]
            response["cost"] = 0
            if response["status"] == Status.CONVERGED and (point == row["last"]).all():
                continue
            lower, ceiling = committed[i]["unknowns"], 0 if response["frozen"] else self._ceiling
            self._assembler.remember(history_of(committed[i]))
            descent = Descent(self._assembler, self._scales, options, point, lower, ceiling)
            started = any(map(descent.start, self._guesses(point, row, descent.movable)))
            outcome = descent.solve() if started else None
            response["cost"] = max(descent.cost, 1)
            if outcome is None:
                response["status"] = Status.FAILED
            else:
                self._store(point, row, descent, outcome[1])
                response["status"] = outcome[0]

    def advance(self, trial: Array, committed: Array) -> None:
        """Take the committed rows' history through the step to the trial's."""
        for row, before in zip(trial, committed, strict=True):
            self._assembler.advance(row["last"], row["unknowns"], before["history"])

    def _guesses(self, z: Array, row: Any, movable: Array) -> Iterator[Array]:
        """To try in turn, until one inverts no cell. The last cannot, if det F > 0."""
        x = row["unknowns"]
        # All kinks of a split meet at F = I, so there w = 0 is taken rather than searched for.
        if np.abs(strain(z)).sum() >= OWN_ROUND_OFF or self._yields:
            if "sensitivity" in row.dtype.names:
                yield x - movable * (row["sensitivity"] @ (z - row["last"]))
            yield x
        yield x * self._damage

    def _store(self, z: Array, row: Any, descent: Descent, step: Step) -> None:
        """Take the last step, and condense it into the answer, which squares the stress's error."""
        found, response = step.derivatives, row["response"]
        x = descent.project(descent.state.x - step.change)
        response["dissipation"], response["crack_area"] = self._assembler.cracks(z, x)
        response["energy"] = descent.state.potential - step.decrement / 2 - response["dissipation"]
        response["flux"] = found.flux + (x - descent.state.x) @ found.K
        response["normal_stress"], response["normal_strain"] = (
            found.normal_stress,
            found.normal_strain,
        )
        for name, value in zip(PLASTIC, found.plastic, strict=True):
            response[name] = value
        response["unstable"] = max(response["unstable"], descent.unstable)
        response["tangent"], sensitivity = condense(found.A, found.K, step.factor.solve)
        response["max_damage"] = x[self._damage].max(initial=0)
        response["uncertainty"] = step.decrement
        row["last"], row["unknowns"] = z, x
        if "sensitivity" in row.dtype.names:
            row["sensitivity"] = sensitivity
