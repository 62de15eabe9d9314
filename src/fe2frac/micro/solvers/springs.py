"""The bonds in a table of RVE states. A row holds its springs as they were before the step."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fe2frac.kernels.layout import SPRING, Status
from fe2frac.materials.bond import Springs, cell_code
from fe2frac.materials.interface import deformation
from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array, chunks


def spring_fields(cell: Cell) -> dict[str, Any]:
    """Those of `Problem` in `api.h`, but for the blocks."""
    assert cell.seams is not None
    seams = cell.seams
    return {
        "springs": len(seams.areas),
        "spring_nodes": seams.pairs,
        "spring_area": seams.areas / cell.volume,
        "spring_numbers": np.column_stack([seams.normals, seams.penalty, seams.numbers[:, :4]]),
        "spring_constants": np.array(cell_code(cell.dim, cell.bond_ceiling).numbers),
    }


class CellSprings:
    """Of a cell whose bonds can soften."""

    def __init__(self, cell: Cell) -> None:
        assert cell.seams is not None
        self._cell, self._seams, self._springs = cell, cell.seams, Springs(cell.seams)
        self.reviews = 0
        """Of the present trial."""

    def _pieces(self, trial: Array) -> Iterator[tuple[Array, tuple[Array, Array, Array]]]:
        """Some rows at a time, with their jumps, normals and states."""
        cell, pairs = self._cell, self._seams.pairs
        for piece in chunks(len(trial), 400 * len(pairs)):
            rows = trial[piece]
            w = rows["unknowns"].reshape(len(rows), -1, cell.block)[:, pairs, : cell.dim]
            normals = self._seams.normals @ np.linalg.inv(deformation(rows["last"]))
            normals /= np.linalg.norm(normals, axis=2, keepdims=True)
            yield rows, (w[:, :, 1] - w[:, :, 0], normals, rows["springs"].view(SPRING)[..., 0])

    def advance(self, trial: Array) -> None:
        """Take the springs through the step."""
        for _, (jumps, normals, state) in self._pieces(trial):
            state[:] = self._springs.step(jumps, normals, state)[0]
        self.reviews = 0

    def review(self, trial: Array) -> bool:
        """Give those rows the mix of their answers whose dissipation depends on it.

        Where a jump and its mix take turns, the later changes are halved, and so close in on one.
        """
        again, share = False, 0.5 ** max(self.reviews - 3, 0)
        for rows, (jumps, normals, state) in self._pieces(trial) if self._springs.mixed else ():
            mix = state["mix"] + share * (self._springs.mix_of(jumps, normals) - state["mix"])
            due = self._springs.excess(jumps, normals, state, mix) > 0
            state["mix"][due], rows["anchor"][due] = mix[due], 0
            rows["response"]["status"][due] = Status.PENDING
            again |= bool(due.any())
        self.reviews += 1
        return again
