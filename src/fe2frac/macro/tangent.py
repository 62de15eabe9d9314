"""The macro matrix at a trial, with its solver, and the damping that makes it definite.

The damping is a viscosity, which is taken to zero. It resists strain and not displacement, so it
neither holds back the long waves that carry the load to a crack, nor a piece that has come off.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fe2frac.kernels.constants import RESCUE_SHIFT, SHIFT_UP
from fe2frac.macro.energy import Energy, Trial
from fe2frac.macro.factored import Factored
from fe2frac.macro.linear import Linear
from fe2frac.macro.matrix import Matrix, incidence
from fe2frac.macro.multigrid import Multigrid
from fe2frac.macro.options import advantage, wants_multigrid
from fe2frac.materials.tied import coupling_of
from fe2frac.minimiser import Shift
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

BROKEN_VISCOSITY = 0.01
"""Of a broken point, relative to its modulus. Without it, the nodes in a crack are loose."""


class Tangent:
    """Of the elements of an energy, at all nodes or those `inside`. All methods are collective."""

    linear: Linear

    def __init__(self, energy: Energy, choice: str, inside: Array | None = None) -> None:
        """`choice` is that of `solver.linear`. There is no solver before `start`."""
        self._problem = problem = energy.problem
        mesh, self._choice = energy.patch.mesh, choice
        halo, self._row = mesh.halo, np.arange(mesh.halo.size, dtype=np.int32)
        self.rows: Any = slice(None)
        """Among this rank's unknowns."""
        self._arms, self.phase_rows = problem.arms, np.flatnonzero(problem.is_phase)
        if inside is not None:
            halo, self._row = halo.grouped(np.where(inside, np.cumsum(inside) - 1, -1))
            self.rows = np.flatnonzero(inside.repeat(problem.block))
            self._arms = problem.arms[inside]
            self.phase_rows = self.rows[problem.is_phase[self.rows]]
        nodes = incidence(self._row[mesh.nodes[energy.patch.elements]], halo.size)
        if problem.seams:
            nodes = sparse.vstack([nodes, incidence(self._row[problem.pairs], halo.size)], "csr")
        self.matrix = Matrix(halo, problem.block, nodes.T.tocsr() @ nodes)
        self.phase = self.matrix.scalar() if problem.cracks else None
        """The block of the phase field."""
        self.shift, self._window_shift = Shift(first=RESCUE_SHIFT, negligible=0.2), 0.0

    def _solver(self, ksp: Any = None) -> Linear:
        problem, matrix, x = self._problem, self.matrix, self._arms
        vectors = self._scale[self.rows], problem.noise[self.rows]
        size = matrix.halo.count, problem.dim, problem.block
        if not ksp and wants_multigrid(self._choice, *size):
            # A window is only a shortcut, to which a rough step does no harm.
            whole = matrix.halo is problem.halo
            lead = advantage(*size) if self._choice == "auto" and whole else math.inf
            return Multigrid(matrix, *vectors, x, lead)
        factored = Factored(matrix, *vectors, ksp)
        if factored.ksp.pc.getType() not in ("cholesky", "lu"):
            factored.show_soft_modes(x)
        return factored

    def start(self, scale: Array, ksp: Any = None) -> None:
        """With the undeformed diagonal of all unknowns, and a solver of PETSc's if it must be."""
        self._scale = scale
        self.linear = self._solver(ksp)

    def _force(self, trial: Trial, flux: Array) -> Array:
        return self._problem.stress_force(trial.x, trial.response, flux)

    def thermal_force(self, trial: Trial, temperature: Array) -> Array:
        """What this change of z's temperature adds to the residual, to first order."""
        problem, flux = self._problem, trial.response["tangent"][:, -2] * temperature
        if (coupling := coupling_of(trial.response)) is not None:
            net = total(problem.comm, problem.volumes @ (coupling[:, -2] * temperature[:, 0]))
            flux = flux - net * coupling
        return self._force(trial, flux)

    def fill(self, energy: Energy, trial: Trial) -> None:
        """The matrix alone, at a trial of this energy, with the present shift."""
        energy.patch.stiffness(
            x := energy.patch.spread(trial.x),
            trial.response,
            self.matrix,
            row=self._row,
            toughening=1 + trial.drag * bool(energy.brake),
            viscosity=self.shift.value,
            moduli=BROKEN_VISCOSITY * energy.moduli,
        )
        if energy.bonds:
            energy.bonds.add_stiffness(x, self.matrix, self._row, self.shift.value)

    def assemble(self, energy: Energy, trial: Trial) -> None:
        """The same for the solver, with the dyads."""
        self.fill(energy, trial)
        brake, dyads = energy.brake, []
        if brake and brake.engaged(trial):
            dyads.append((1, brake.stiffness**0.5 * trial.brake_gradient[self.rows]))
        if (coupling := coupling_of(trial.response)) is not None:
            dyads.append((-1, self._force(trial, coupling)[self.rows]))
        self.linear.assembled(dyads)
        if self.phase:
            self.phase.values[:] = self.matrix.values[:, -1:, -1:]

    def prepare(self, energy: Energy, trial: Trial, fixed: Array) -> None:
        """After `assemble`: raise the shift while the matrix without `fixed` shows indefinite."""
        linear, rows = self.linear, self.rows
        while not linear.prepare(fixed[rows], self.shift.value, self._problem.is_phase[rows]):
            if not self.shift.grow():
                return
            self.assemble(energy, trial)

    def solve(
        self,
        energy: Energy,
        trial: Trial,
        fixed: Array,
        b: Array,
        accuracy: float,
        first: Array | None = None,
    ) -> Array:
        """After `prepare`, or once the solver has agreed to `reuse`. It may raise the shift."""
        while True:
            old, solution, first = self.linear, self.linear.solve(b, accuracy, first), None
            if solution is not None:
                if old.downward is None or not self._stiffen(energy, trial, fixed):
                    return solution
                continue
            if isinstance(old, Multigrid):  # as on thin sheets, or on rubber
                self._choice = "direct"
                self.linear = self._solver()
                old.close()
                self.assemble(energy, trial)
            self.prepare(energy, trial, fixed)

    def _stiffen(self, energy: Energy, trial: Trial, fixed: Array) -> bool:
        """After a solve has met negative curvature: raise the shift. False once that is hopeless.

        If damping the phase field is enough for that direction, the matrix is not assembled again.
        """
        linear, shift = self.linear, self.shift
        mode, before = np.asarray(linear.downward), shift.value
        is_phase = self._problem.is_phase[self.rows]
        weight, motion = linear.weight(fixed[self.rows], is_phase), ~is_phase * mode
        sums = [mode @ linear.multiply(mode), motion @ linear.multiply(motion), weight @ mode**2]
        curvature, own, damped = total(self._problem.comm, sums)
        if own > 0 and damped > 0:  # it grows to twice what this direction needs
            shift.value = max(before, 2 * min(before - curvature / damped, 1.0) / SHIFT_UP)
        if not shift.grow():
            return False
        if own <= 0 or before > 1:
            self.assemble(energy, trial)
        self.prepare(energy, trial, fixed)
        return True

    def lowest_mode(self, fixed: Array) -> Array | None:
        """After `assemble`. None if the matrix without `fixed` is definite."""
        linear = self.linear
        if not isinstance(linear, Factored) or linear.counts_pivots:
            return linear.lowest_mode(fixed)
        with contextlib.closing(self._solver()) as judge:  # the user's own solver cannot tell
            judge.assembled(linear.dyads)
            return judge.lowest_mode(fixed)

    @contextlib.contextmanager
    def window(self, energy: Energy, inside: Array) -> Iterator[Tangent]:
        """The tangent of some of this rank's own nodes, and of the energy of their elements."""
        local = Tangent(energy, self._choice, inside)
        local.start(self._scale)
        local.shift.needed = self._window_shift
        try:
            yield local
        finally:
            self._window_shift = local.shift.needed
            local.linear.close()
