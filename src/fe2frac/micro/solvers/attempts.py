"""A full solve: the fastest kernel that suits each RVE, and slower ones where that fails."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2frac.kernels.constants import BROKEN
from fe2frac.kernels.layout import Stability
from fe2frac.materials.interface import Status, at_rest, deformation, dimension, unit_strains
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.pool import Solver
from fe2frac.micro.solvers.rows import state_type, unsolved
from fe2frac.micro.solvers.solver import MeshSolver
from fe2frac.support.arrays import Array

DEGRADED = {False: 0.25, True: 0.8}
"""Past this macro phase field, or a micro crack, the undeformed cell is a poor preconditioner:
for a cell that is factored in lanes, and for a larger one. Conjugate gradients need 1 / (1 − s)
times as many iterations, and more still at the kinks."""

LOCALISING = 0.2
"""From this micro damage on, its growth can be unstable."""

LEVELS = 0.256 / 4.0 ** np.arange(6)
"""Strains up to which a cell is shown to be stable, from the top down."""

FIRST_LEVEL = 2
"""The one that is tried first, since it covers brittle materials."""


class Attempts:
    """Takes the place of a kernel. A point's way through it depends on that point alone."""

    def __init__(self, solver: MeshSolver, factors_first: bool = False, lone: bool = False) -> None:
        """A `lone` RVE is always examined for stability, which is cheaper than finding a margin."""
        self.mesh, self._factors_first, self._lone = solver, factors_first, lone
        self._stable: dict[int, bool] = {}

    @functools.cached_property
    def at_rest(self) -> Array:
        """The undeformed cell's row, with its sensitivities."""
        cell = self.mesh.cell
        rows = unsolved(state_type(cell.inputs, cell.size, sensitivities=True), np.zeros(1))
        options = Options(stability=Stability.IGNORE)
        Attempts(self.mesh, lone=self.mesh.large).solve(
            at_rest(cell.inputs)[None], np.zeros(1, int), rows, rows.copy(), options
        )
        return rows

    def _stable_up_to(self, level: int) -> bool:
        """Whether the linear buckling strain exceeds this level in each component, either way."""
        if level not in self._stable:
            strains = LEVELS[level] * unit_strains(self.mesh.cell.inputs)
            z = at_rest(self.mesh.cell.inputs) + np.vstack([strains, -strains])
            self._stable[level] = all(self.mesh.usual.probe(z, self.at_rest))
        return self._stable[level]

    def may_buckle(self, size: Array) -> Array:
        """Whether strains of these sizes, as sums of |E_ij|, are not known to be stable.

        The matrix is nearly affine in the strain, so the stable strains are a convex set.
        """
        covering = np.searchsorted(-LEVELS, -size, side="right") - 1
        safe = size == 0
        for level in np.unique(covering[(covering >= 0) & ~safe]):
            tried = range(min(level, FIRST_LEVEL), level + 1)
            safe |= (covering == level) & any(map(self._stable_up_to, tried))
        return ~safe

    def _doubtful(self, z: Array, damage: Array, options: Options) -> Array:
        """Where conjugate gradients, which count no pivots, must look for an unstable mode."""
        if options.stability == Stability.IGNORE or self._lone:
            return np.full(len(z), self._lone)
        if self.mesh.cell.yields:  # the stiffness at rest says nothing of a cell that flows
            return np.asarray(stretch_size(z) > 0)
        intact = np.maximum(1 - z[:, -1] - damage, 1e-3)
        return (damage > LOCALISING) | self.may_buckle(stretch_size(z) / intact**2)

    def advance(self, trial: Array, committed: Array) -> None:
        """Take the committed rows' history through the step to the trial's."""
        mesh = self.mesh
        (mesh.direct if mesh.prefers_direct else mesh.unfactored(self._lone)).advance(
            trial, committed
        )

    def solve(
        self, z: Array, index: Array, trial: Array, committed: Array, options: Options
    ) -> None:
        """Solve the rows `index` of a state table at z, in place."""
        mesh, response, cost = self.mesh, trial["response"], np.zeros(len(index))

        def attempt(kernel: Callable[[bool], Solver], chosen: Array, how: Options) -> Array:
            """Returns the points that are worth another."""
            if chosen.any():
                kernel(self._lone).solve(z[chosen], index[chosen], trial, committed, how)
            cost[chosen] += response["cost"][index[chosen]]
            failed = chosen & (response["status"][index] == Status.FAILED)
            failed[failed] = np.linalg.det(deformation(z[failed])) > 0
            return failed

        left, damage = np.ones(len(index), bool), response["max_damage"][index]
        # The iterations of a running crack grow with the number of elements that it must cross.
        patience = max(options.iterations, int(5 * mesh.cell.size**0.5) * options.persists)
        if not (mesh.prefers_direct or self._factors_first):
            easy = (damage <= BROKEN) & (z[:, -1] <= DEGRADED[mesh.large])
            brief = mesh.before_factoring(options)
            if not mesh.cheap_to_factor:
                easy = (damage <= BROKEN) | mesh.on_voxels
                if mesh.on_voxels:
                    brief = replace(brief if mesh.factor_fits else options, iterations=patience)
            left, probed = ~easy, easy.copy()
            probed[easy] = self._doubtful(z[easy], damage[easy], options)
            for chosen, probe in ((easy & ~probed, False), (probed, True)):
                left |= attempt(mesh.unfactored, chosen, replace(brief, probe=probe))
        if mesh.cheap_to_factor or not mesh.on_voxels or (options.persists and mesh.factor_fits):
            left = attempt(mesh.fallback, left, replace(options, iterations=patience, probe=True))
        if options.persists:
            alternating = replace(options, alternate=True, iterations=3 * patience, probe=True)
            attempt(mesh.fallback, left, alternating)
        response["cost"][index] = cost


def stretch_size(z: Array) -> Array:
    """The sum of the magnitudes of Green's strain and the further ones; no rotation changes it."""
    H = deformation(z) - np.eye(dim := dimension(z.shape[1]))
    extras = np.abs(z[:, dim**2 : -1]).sum(axis=1)
    return np.asarray(np.abs(H + H.mT + H.mT @ H).sum(axis=(1, 2)) / 2 + extras)
