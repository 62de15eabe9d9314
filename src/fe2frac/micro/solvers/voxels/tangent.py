"""The tangent of a voxel cell. It comes from the energy, which squares a solve's error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fe2frac.materials.interface import deformation
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.voxels.energy import State
from fe2frac.micro.solvers.voxels.krylov import Krylov
from fe2frac.support.arrays import Array

LEAST_MODULUS = 1e-6
"""Relative to the stiffness. A cell that carries nothing in some direction is solved to that."""


@dataclass(frozen=True)
class Condensed:
    """The tangent, and the fields that solve for the columns of `changes` of z."""

    tangent: Array
    changes: Array
    solutions: Array
    solved: bool
    definite: bool

    def sensitivity(self, entry: int) -> Array:
        """Minus the derivative of the unknowns in one entry of z."""
        weights = np.linalg.inv(self.changes)[:, entry].astype(np.float32)
        return np.tensordot(weights, self.solutions, 1)


def _changes(z: Array) -> tuple[Array, dict[int, Array]]:
    """A basis of z, as columns, and the spins of those that are rotations."""
    F, changes, spins = deformation(z), np.eye(len(z)), {}
    for i, j in np.ndindex(F.shape):
        rate = np.zeros(F.shape)
        rate[j, i], rate[i, j] = (1 if i <= j else -1), 1
        changes[: F.size, i * len(F) + j] = (rate @ F).ravel()
        if i > j:
            spins[i * len(F) + j] = rate
    return changes, spins


def condense(
    krylov: Krylov, z: Array, state: State, free: Array, options: Options, guess: Array | None
) -> Condensed:
    """`guess` is an earlier sensitivity, in the cell's own order and units."""
    fields, matrix, dim = krylov.fields, state.matrix, krylov.fields.cell.dim
    assert matrix is not None
    changes, spins = _changes(z)
    voigt = changes.T @ state.means["tangent"] @ changes / fields.energy_unit
    tangent, solutions = voigt.copy(), np.zeros((len(z), *fields.shape), np.float32)
    solved, definite, known = True, True, []
    for m, change in enumerate(changes.T):
        load, x = matrix.load(change), np.zeros(fields.shape)
        if m in spins:  # the fluctuation turns with the cell
            x[:dim] = -spins[m] @ state.x[:dim]
        elif guess is not None:
            x = fields.field(guess @ change.astype(np.float32))
        x *= free
        modulus = voigt[m, m]
        if x.any():
            modulus -= fields.dot(x, load)
            matrix.multiply(-x, load)
            modulus -= fields.dot(x, load)
        if load.any():
            least = LEAST_MODULUS * fields.voxels.count if m < len(z) - 1 else abs(state.potential)
            if m in spins:
                least += abs(tangent[0, 0])

            def goal(gain: float, modulus: float = modulus, least: float = least) -> float:
                return options.forcing**2 * (abs(modulus - gain) + least)

            found = krylov.solve(matrix, load, free, goal, options.linear_iterations)
            solved, definite = solved and found.solved, definite and found.downhill is None
            if not definite:
                break
            x += found.x
        if x.any():
            solutions[m] = x
            known.append(m)
        schur = matrix.work(x) @ changes if m in known else np.zeros(len(z))
        schur[known] += [fields.dot(solutions[n], load) for n in known]
        tangent[m, : m + 1] = tangent[: m + 1, m] = (voigt[m] - schur)[: m + 1]
    back = np.linalg.inv(changes)
    tangent = back.T @ tangent @ back * fields.energy_unit
    return Condensed(tangent, changes, solutions, solved, definite)
