"""Whether RVEs carry more than their cell could.

Their damage is capped, so they carry on at any strain. The same cell without a cap is the check.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fe2frac.materials.interface import Request, Status, at_rest, deformation
from fe2frac.materials.turned import about_z, into_own_frame
from fe2frac.meshing.share import Share
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import FullRVEs
from fe2frac.support.arrays import AKIN, Array
from fe2frac.support.collective import together, total


def own_strains(cell: Cell, z: Array, across: Array, degrees: Array) -> Array:
    """The cell's z less that at rest, without rotation. The part's z lacks ln F33, or `across`."""
    z = np.insert(z, cell.dim**2, across, axis=1) if cell.generalised else z
    z = (into_own_frame(about_z(degrees, cell.dim), z.shape[1]) @ z[:, :, None])[:, :, 0]
    _, stretches, axes = np.linalg.svd(deformation(z))
    z[:, : cell.dim**2] = (axes.mT * stretches[:, None] @ axes).reshape(-1, cell.dim**2)
    z[:, -1] = 0
    return np.asarray(z - at_rest(z.shape[1]))


class FreeCell:
    """Each answer depends on its question alone, so all ranks and a resumed run agree."""

    def __init__(self, cell: Cell, share: float) -> None:
        """It is tested at a strain whose elastic energy is the RVE's over `share`."""
        self._share = share
        self._capped, self._free = (
            FullRVEs(own, sensitivities=False, lone=True)
            for own in (cell, replace(cell, ceiling=1.0))
        )

    @staticmethod
    def _energy(rve: FullRVEs, strain: Array) -> float:
        rve.start(np.zeros(1, int))
        found = rve.evaluate((at_rest(len(strain)) + strain)[None], Request())[0]
        return np.nan if found["status"] == Status.FAILED else float(found["energy"])

    def overloaded(self, strains: Array, energies: Array, ids: Array, share: Share) -> Array:
        """A mask of this rank's RVEs that fail the check, or soon will. Collective.

        Of those alike, the worst is tested. Its RVE is solved again, since a mean of energies
        exceeds that of the mean strain.
        """
        ways = strains / np.linalg.norm(strains, axis=1, keepdims=True).clip(1e-300)
        left, groups, comm = np.ones(len(energies), bool), [], share.comm
        while share.any(left):
            worst = ids == share.first(-energies[left], ids[left])
            strain, way, energy = (share.sum(own[worst]) for own in (strains, ways, energies))
            alike = left & (ways @ way >= AKIN) | worst
            groups.append((strain, alike & (energies >= self._share**2 * energy)))
            left &= ~alike
        solves = [(self._free, strain / self._share**0.5) for strain, _ in groups]
        solves += [(self._capped, strain) for strain, _ in groups]
        found = np.zeros(len(solves))
        with together(comm):
            for k in range(comm.rank, len(solves), comm.size):
                found[k] = self._energy(*solves[k])
        free, held = total(comm, found).reshape(2, -1)
        return np.asarray(np.array([own for _, own in groups])[~(free >= held)].any(axis=0))
