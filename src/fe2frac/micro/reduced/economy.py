"""Whether reduction pays.

Work is counted and priced, not timed, so that a run decides alike on any machine and after a
resume. The prices are seconds on one core, fitted to within about a factor of two.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.reduced import thresholds as at
from fe2frac.micro.solvers.choice import takes_voxel_solver
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

ROUND, MACRO_POINT = 3e-3, 4e-6
"""Of a macro iteration or an audit, however small; and of each point in the former."""

FLOW = 1.5e-7
"""Of one point's law, in a cell that yields."""


def full_price(cell: Cell) -> float:
    """Of one Newton iteration of the RVE."""
    each = (2.5e-7 if cell.dim == 2 else 2e-6) * cell.grid.element.degree
    each = 1e-6 if cell.dim == 3 and takes_voxel_solver(cell) else each
    return cell.weights.size * (each + 2 * FLOW * cell.yields)


def rung_price(dim: int, points: int, modes: int) -> float:
    """Of one Newton iteration of a cheap model."""
    return points * (dim - 1) ** 1.5 * (3e-8 + 5e-9 * modes + 2.5e-10 * modes**2)


def training_price(cell: Cell, snapshots: int, sample: int, modes: int) -> float:
    """Of fitting the cubatures once."""
    each = 2e-7 * cell.dim * cell.weights.size + 2e-8 * sample * (modes + 10)
    return 0.03 + snapshots * each


class Economy:
    """What reduction has cost and saved, in seconds for all ranks together."""

    def __init__(self, cell: Cell, steps: int, comm: Any) -> None:
        self._comm, self._steps, self.full = comm, steps, full_price(cell)
        self.loss = self.saved = 0.0
        """The first is since the last step after which reduction was ahead."""
        self._own = np.zeros(2)

    def note(self, paid: float = 0.0, saved: float = 0.0) -> None:
        """Work on this rank."""
        self._own += paid, saved

    def pays(self, points: int) -> bool:
        """Whether to go on, with so many points on this rank. Collective."""
        paid, saved, points = total(self._comm, [*self._own, points])
        self.loss += paid - saved
        self.saved += saved
        self._own[:] = 0
        whole_run = max(self.saved, 2 * self.full * points * self._steps)
        return bool(self.loss <= at.OVERDRAFT * whole_run + at.GRACE * self._comm.size)

    def end_step(self) -> None:
        """Old gains excuse no new loss."""
        self.loss = max(self.loss, 0.0)

    def export(self) -> dict[str, Array]:
        """What a checkpoint keeps."""
        return {"economy": np.array([self.loss, self.saved])}

    def restore(self, stored: dict[str, Array]) -> None:
        """From `export`."""
        self.loss, self.saved = stored.get("economy", (0.0, 0.0))
