"""Solve the rows of a state table on a voxel cell, one after another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fe2frac.kernels.constants import EXAMINATIONS, OWN_ROUND_OFF
from fe2frac.kernels.layout import PLASTIC, Kind, Stability, Status
from fe2frac.materials.interface import strain
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.rows import history_of, predicts
from fe2frac.micro.solvers.voxels import stability
from fe2frac.micro.solvers.voxels.descent import Descent, Step
from fe2frac.micro.solvers.voxels.energy import Energy
from fe2frac.micro.solvers.voxels.fields import Fields
from fe2frac.micro.solvers.voxels.krylov import Krylov
from fe2frac.micro.solvers.voxels.tangent import condense
from fe2frac.support.arrays import Array


class VoxelSolver:
    """Takes the place of a kernel, with the same unknowns and the same answers."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.fields = cell, Fields(cell)
        self.energy, self.krylov = Energy(self.fields), Krylov(self.fields)

    def _guesses(self, z: Array, row: Any, frozen: int) -> Iterator[Array]:
        """To be tried in turn until one inverts no element. The last cannot, if det F > 0."""
        fields, dim = self.fields, self.cell.dim
        # All kinks meet at F = I, so that state is not searched for.
        if np.abs(strain(z)).sum() >= OWN_ROUND_OFF or self.energy.history is not None:
            if predicts(row):
                change = fields.field(row["sensitivity"] @ (z - row["last"]).astype(np.float32))
                yield fields.field(row["unknowns"]) - change * fields.movable(frozen)
            yield fields.field(row["unknowns"])
        affine = fields.field(row["unknowns"])
        affine[:dim] = 0
        yield affine

    def _way_down(self, z: Array, descent: Descent, step: Step, options: Options) -> Array | None:
        """From an equilibrium, if it is unstable."""
        if not options.examines(z):
            return None
        doubtful = options.probe or (descent.secants and self.cell.cracks)
        if not doubtful or np.abs(strain(z)).sum() < OWN_ROUND_OFF:
            return None
        state = self.energy.at(z, descent.state.x, True) if descent.convex else descent.state
        assert state.matrix is not None
        if (mode := stability.probe(self.krylov, state.matrix, step.free)) is None:
            return None
        mode, curvature = stability.lowest_mode(self.krylov, state.matrix, step.free, mode)
        # What is left of the residual gains something too.
        enough = 10 * (descent.noise(state) + descent.goal(options.tolerance))
        shortest = np.sqrt(enough / -curvature) if curvature < 0 else 0.0  # that could gain enough
        lower = descent.way_down(mode, enough, shortest)
        return None if lower is None else lower.x

    def _equilibrium(self, z: Array, row: Any, descent: Descent, options: Options) -> Step | None:
        if not any(
            descent.start(x, options.alternate) for x in self._guesses(z, row, options.frozen)
        ):
            return None
        for _ in range(EXAMINATIONS):
            step = descent.run(
                options.tolerance, options.stall, options.one_step, options.iterations
            )
            if step is None or (lower := self._way_down(z, descent, step, options)) is None:
                return step
            row["response"]["unstable"] = 1
            if options.stability != Stability.FOLLOW:
                return step
            descent.restart()
            descent.start(lower)
        return None

    def _tangent(self, z: Array, row: Any, descent: Descent, step: Step, options: Options) -> bool:
        """Fill in the tangent; from the convex matrix, where the true one is indefinite."""
        guess, state = row["sensitivity"] if predicts(row) else None, descent.state
        if descent.convex:
            state = self.energy.at(z, state.x, True)
        found = condense(self.krylov, z, state, step.free, options, guess)
        if found.solved and not options.frozen:
            row["anchor"] = z
        if not found.definite:
            state = self.energy.at(z, state.x, True, convex=True)
            found = condense(self.krylov, z, state, step.free, options, guess)
        row["response"]["tangent"] = found.tangent
        for entry in range(len(z)) if guess is not None else ():
            row["sensitivity"][:, entry] = self.fields.unknowns(found.sensitivity(entry))
        return found.solved or not found.definite

    def _finish(self, z: Array, row: Any, descent: Descent, step: Step, options: Options) -> None:
        """Take the last step, and put it into the answer."""
        state, response, unit = descent.state, row["response"], self.fields.energy_unit
        x, means = descent.project(state.x - step.change), state.means.copy()
        assert state.matrix is not None
        if descent.convex or self.cell.cracks:
            if not np.isfinite((last := self.energy.at(z, x)).potential):
                x, last = state.x, state
            means = last.means
        elif step.decrement:
            means["flux"] -= unit * state.matrix.work(step.change)
            means["energy"] -= unit * step.decrement / 2
        names = "energy", "normal_stress", "normal_strain", "flux", "dissipation", "crack_area"
        for name in (*names, *PLASTIC):
            response[name] = means[name]
        goal = (
            descent.stall_goal(options.stall) if descent.stalls else descent.goal(options.tolerance)
        )
        response["status"] = Status.CONVERGED if step.decrement <= goal else Status.PENDING
        response["uncertainty"], row["anchor"] = unit * step.decrement, 0
        if options.tangent and not self._tangent(z, row, descent, step, options):
            response["status"] = Status.FAILED
        row["unknowns"], row["last"] = self.fields.unknowns(x), z
        response["max_damage"] = x[self.cell.dim :].max(initial=0)

    def solve(
        self, z: Array, index: Array, trial: Array, committed: Array, options: Options
    ) -> None:
        """Solve the rows `index` of a state table at z, in place."""
        for own, i in zip(z, index, strict=True):
            row, response, lower = trial[i], trial[i]["response"], None
            response["cost"] = 0
            if response["status"] == Status.CONVERGED and np.array_equal(own, row["last"]):
                continue
            if self.cell.cracks:
                lower = self.fields.field(committed[i]["unknowns"])[-1].copy()
            self.energy.history = history_of(committed[i])
            ceiling = 0 if response["frozen"] else self.cell.ceiling
            descent = Descent(self.energy, self.krylov, own, lower, ceiling, options)
            if (step := self._equilibrium(own, row, descent, options)) is None:
                response["status"] = Status.FAILED
            else:
                self._finish(own, row, descent, step, options)
            response["cost"], self.energy.history = descent.cost, None

    def advance(self, trial: Array, committed: Array) -> None:
        """Take the committed rows' history through the step to the trial's."""
        for row, before in zip(trial, committed, strict=True):
            self.energy.history = before["history"]
            self.energy.at(row["last"], self.fields.field(row["unknowns"]), advances=True)
        self.energy.history = None

    def probe(self, z: Array, row: Array) -> Array:
        """Whether the matrix is definite at each state that one row's sensitivities predict."""
        free, definite = self.fields.movable(1 << Kind.DAMAGE), np.zeros(len(z), bool)
        for k, own in enumerate(z):
            x = next(self._guesses(own, row[0], 1 << Kind.DAMAGE))
            state = self.energy.at(own, x, True)
            if state.matrix is not None and np.isfinite(state.potential):
                self.krylov.green.fit(state.means["tangent"])
                definite[k] = stability.probe(self.krylov, state.matrix, free) is None
        return definite
