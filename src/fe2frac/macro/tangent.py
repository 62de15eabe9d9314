"""The macro matrix at a trial, with its solver, and the damping that makes it definite.

The damping is a viscosity, which is taken to zero. It resists strain and not displacement, so it
neither holds back the long waves that carry the load to a crack, nor a piece that has come off.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from fe2frac.kernels.constants import RESCUE_SHIFT
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.linear import Linearisation
from fe2frac.macro.matrix import Block
from fe2frac.macro.options import direct_solver
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import deformation
from fe2frac.materials.tied import coupling_of
from fe2frac.minimiser import Shift
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

BROKEN_VISCOSITY = 0.01
"""Of a broken point, relative to its modulus. Without it, the nodes in a crack are loose."""


def _soft_modes(problem: Problem, matrix: Any) -> Any:
    """Rigid motions and a uniform phase field: what multigrid's coarse grids must show."""
    x = problem.grid.points[problem.nodes] - problem.grid.points.mean(axis=0)
    modes = [np.tile(unit, (len(x), 1)) for unit in np.eye(problem.block)]
    for i, j in itertools.combinations(range(problem.dim), 2):
        modes.append(np.zeros((len(x), problem.block)))
        modes[-1][:, i], modes[-1][:, j] = -x[:, j], x[:, i]
    vectors: list[Any] = []
    for mode in modes:
        vector = matrix.createVecRight()
        vector.array[:] = mode.ravel()
        for other in vectors:
            vector.axpy(-vector.dot(other), other)
        vector.normalize()
        vectors.append(vector)
    space = PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
    for vector in vectors:
        vector.destroy()
    return space


def _viscosity(energy: Energy, trial: Trial) -> Array:
    """At each point. Its stress bounds how far finite strain bends a point's energy down."""
    response, rows = trial.response, energy.patch.rows
    stress = np.linalg.norm(deformation(response["flux"]), axis=(1, 2))
    broken = (trial.z[:, -1] + response["max_damage"]) ** 4
    return stress + BROKEN_VISCOSITY * broken * energy.moduli[slice(None) if rows is None else rows]


class Tangent:
    """Of all unknowns, or of those in a window. All methods are collective."""

    def __init__(
        self, problem: Problem, matrix: Any, ksp: Any, scale: Array, unknowns: Array | None = None
    ) -> None:
        self._problem, self._matrix, self._scale = problem, matrix, scale
        block, is_phase = Block(matrix, unknowns), problem.is_phase
        self.linear = Linearisation(block, ksp, scale[block.rows], problem.noise[block.rows])
        self.shift = Shift(first=RESCUE_SHIFT, negligible=0.2)
        self.phase = None
        """The block of the phase field."""
        if problem.cracks:
            self.phase = Block(matrix, is_phase if unknowns is None else is_phase & unknowns)
        if ksp.pc.getType() not in ("cholesky", "lu"):
            modes = _soft_modes(problem, matrix)
            self.linear.factored.setNearNullSpace(modes)
            modes.destroy()
        self._window_shift = 0.0

    def close(self) -> None:
        """Free the PETSc objects that were made here."""
        self.linear.close()
        if self.phase:
            self.phase.close()

    def _force(self, trial: Trial, flux: Array) -> Array:
        response = trial.response.copy()
        response["flux"] = flux
        return self._problem.stress_force(response)

    def thermal_force(self, trial: Trial, temperature: Array) -> Array:
        """What this change of z's temperature adds to the residual, to first order."""
        problem, flux = self._problem, trial.response["tangent"][:, -2] * temperature
        if (coupling := coupling_of(trial.response)) is not None:
            net = total(problem.comm, problem.volumes @ (coupling[:, -2] * temperature[:, 0]))
            flux = flux - net * coupling
        return self._force(trial, flux)

    def assemble(self, energy: Energy, trial: Trial) -> None:
        """At a trial of this energy, with the present shift."""
        brake, rows, self.linear.dyads = energy.brake, self.linear.block.rows, []
        viscosity = self.shift.value * _viscosity(energy, trial) if self.shift.value else None
        toughening = 1 + trial.drag * bool(brake)
        energy.patch.stiffness(trial.response, self._matrix, toughening, viscosity)
        if brake and brake.engaged(trial):
            self.linear.dyads.append((1, brake.stiffness**0.5 * trial.brake_gradient[rows]))
        if (coupling := coupling_of(trial.response)) is not None:
            self.linear.dyads.append((-1, self._force(trial, coupling)[rows]))
        self.linear.block.update()
        if self.phase:
            self.phase.update()

    def factor(self, energy: Energy, trial: Trial, fixed: Array) -> None:
        """After `assemble`: raise the shift until the matrix without `fixed` is definite."""
        linear, rows = self.linear, self.linear.block.rows
        while not linear.factor_with(fixed[rows], self.shift.value, self._problem.is_phase[rows]):
            if not self.shift.grow():
                return
            self.assemble(energy, trial)

    @contextlib.contextmanager
    def window(self, unknowns: Array) -> Iterator[Tangent]:
        """The tangent of some unknowns. Assembling it overwrites this one's matrix."""
        ksp = direct_solver(self._problem.comm)
        local = Tangent(self._problem, self._matrix, ksp, self._scale, unknowns)
        local.shift.needed = self._window_shift
        try:
            yield local
        finally:
            self._window_shift = local.shift.needed
            local.close()
            ksp.destroy()
