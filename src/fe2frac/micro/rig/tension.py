"""A cell in uniaxial stress along a direction: its strength, and the damage that is safe."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from fe2frac.materials.interface import at_rest
from fe2frac.materials.turned import Turned, about_z, into_own_frame
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.rig.grips import Grips
from fe2frac.micro.rig.lone import LoneRVE
from fe2frac.micro.wrapping import for_the_part
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError, InputError

COARSE, FINE = 1.12, 1.006
"""The factors by which the strain grows in a step: on the way, and near the peak."""

UNDAMAGED = 0.05
"""The most damage of a first step."""

BROKEN, FURTHEST = 0.15, 3.0
"""The cell is pulled on to this share of its strength, or to this multiple of the peak's strain."""

MOST_STRAIN = 20.0

SAFE_STRESS, SAFE_DAMAGE = 0.9, 0.45
"""Under a macro crack, micro damage may reach what it is at this share of the strength, and at
most this. The cell then cannot localise."""

_OPTIONS = Options(tolerance=1e-7, forcing=1e-4)


@dataclass(frozen=True)
class Tension:
    """Strain and stress are nominal."""

    strain: Array
    stress: Array
    z: Array
    """At the end, in the cell's frame, with the `unknowns` and ln F33 `across` there."""
    unknowns: Array
    across: float
    ceiling: float
    """The safe micro damage."""
    secant: float
    """The modulus at the strength, of a cell whose damage stays below that."""


class _Pull:
    """One specimen, with its points so far as (strain, stress, damage)."""

    def __init__(self, cell: Cell, direction: float) -> None:
        point, size = np.zeros(1, int), cell.inputs - cell.generalised
        self.rves = LoneRVE(cell, _OPTIONS, weak_form=False)
        self.rves.start(point)
        inner = for_the_part(self.rves, cell, point, MPI.COMM_SELF)
        self.grips = Grips(Turned(inner, np.array([-direction]), size), at_rest(size))
        self.into_cell = into_own_frame(about_z(np.array([-direction]), cell.dim), size)[0]
        self._target, self.points = at_rest(size), [(0.0, 0.0, 0.0)]
        self._target[np.flatnonzero(np.tri(cell.dim).T)] = np.nan  # x stays along x

    def to(self, strain: float) -> float:
        """Pull to this strain, and return the stress."""
        self._target[0] = 1 + strain
        self.grips.advance(self._target, np.zeros(len(self._target)))
        response = self.grips.response
        self.points.append((strain, response["flux"][0], response["max_damage"]))
        return float(response["flux"][0])

    def table(self) -> Array:
        """The strains, the stresses and the damage."""
        return np.array(self.points).T


def _break(cell: Cell, direction: float, strain: float) -> _Pull:
    """In coarse steps, from a strain that is lowered until it does next to no damage."""
    while (pull := _Pull(cell, direction)).to(strain) and pull.points[-1][2] > UNDAMAGED:
        strain /= 10
    while True:
        strains, stresses, _ = pull.table()
        if stresses[-1] < BROKEN * stresses.max() or strain > FURTHEST * strains[stresses.argmax()]:
            return pull
        if (strain := strain * COARSE) > MOST_STRAIN:
            raise InputError(f"the cell's stress still rises at a strain of {MOST_STRAIN:g}")
        pull.to(strain)


def _refined(cell: Cell, direction: float, coarse: Array) -> Array:
    """The table of a broken cell, with fine steps across its highest peak."""
    pull, peak = _Pull(cell, direction), max(coarse[1].argmax(), 2)
    for strain in coarse[0, 1:peak]:
        pull.to(strain)
    start = len(pull.points) - 1
    while (strain := strain * FINE) < coarse[0, min(peak + 1, coarse.shape[1] - 1)]:
        pull.to(strain)
        if pull.points[-1][1] < 0.995 * pull.table()[1, start:].max() and strain > coarse[0, peak]:
            break
    return np.hstack([pull.table(), coarse[:, coarse[0] > strain]])


def _safe(
    cell: Cell, direction: float, ceiling: float, strains: Array, strength: float
) -> float | None:
    """The secant modulus at the strength; None if the cell softens before, or soon after."""
    pull = _Pull(replace(cell, ceiling=ceiling), direction)
    for strain in strains:
        if pull.to(strain) > strength / SAFE_STRESS:
            break
    strain, stress, _ = pull.table()
    if np.diff(stress).min() <= 0 or stress[-1] < strength:
        return None
    return float(strength / np.interp(strength, stress, strain))


def pull_apart(cell: Cell, direction: float, onset: float) -> Tension:
    """At so many degrees from x. `onset` is about the strain at which a phase begins to crack."""
    try:
        pull = _break(cell, direction, onset / 2)
        strain, stress, damage = _refined(cell, direction, pull.table())
        strength = stress.max()
        rising = slice((stress >= SAFE_STRESS * strength).argmax() + 1)
        ceiling = min(
            np.interp(SAFE_STRESS * strength, stress[rising], damage[rising]), SAFE_DAMAGE
        )
        ladder = strain[stress.argmax()] * np.geomspace(0.5, 2, 25)
        for ceiling in (ceiling, ceiling / 2, ceiling / 4, 0.0):  # noqa: B020
            if secant := _safe(cell, direction, ceiling, ladder, strength):
                break
    except ConvergenceError as error:
        raise ConvergenceError(f"no convergence of the cell in tension, {error}") from None
    unknowns, across = pull.rves.unknowns(np.zeros(1, int))[0], pull.grips.response["normal_strain"]
    secant = secant or strength / strain[stress.argmax()]  # rubber can soften without damage
    return Tension(strain, stress, pull.into_cell @ pull.grips.z, unknowns, across, ceiling, secant)
