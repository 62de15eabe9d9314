"""Whether a micro crack has run right through a cell, which ends the separation of scales."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.kernels.constants import BROKEN
from fe2frac.kernels.layout import SPRING
from fe2frac.meshing import periodic
from fe2frac.meshing.rows import components
from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array


class Percolation:
    """Finds the directions in which intact material still spans the cell."""

    def __init__(self, cell: Cell) -> None:
        self._cell, grid = cell, cell.grid
        self._xi = periodic.cell_coordinates(grid, cell.lattice)
        first = np.asarray(cell.constraint.argmax(axis=0))
        self._springs = first[cell.seams.pairs] if cell.seams else np.empty((0, 2), int)
        self._pairs = None
        if cell.tiles:
            self._pairs = np.column_stack([first[cell.constraint.indices], range(len(grid.points))])
        self._pristine = self._spans(np.zeros(len(grid.points)), self._springs)[0]

    def _spans_of(self, row: Any) -> tuple[int, Array]:
        cell, springs = self._cell, self._springs
        damage = cell.nodal(row["unknowns"])[:, cell.dim :].sum(axis=1)
        if cell.seams:
            springs = springs[row["springs"].view(SPRING)["damage"][:, 0] < BROKEN]
        return self._spans(damage, springs)

    def _spans(self, damage: Array, springs: Array) -> tuple[int, Array]:
        """Their number, and whether each period of the lattice is among them."""
        cells, count = self._cell.grid.cells, len(damage)
        piece = components(count, cells[damage[cells].max(axis=1) < BROKEN])
        if self._pairs is None:
            piece = components(count, piece[springs])[piece]
            faces = periodic.on_faces(self._xi).transpose(1, 2, 0)
            along = np.array([len(np.intersect1d(piece[a], piece[b])) > 0 for a, b in faces])
            return int(along.sum()), along
        # Tile the cell twice along each axis: a piece that spans k directions meets 2^k copies.
        a, b = np.vstack([self._pairs, springs]).T
        bits = 2 ** np.arange(self._cell.dim)
        step = (np.round(self._xi[b] - self._xi[a]).astype(int) % 2) @ bits
        copies = range(2**self._cell.dim)
        links = [
            np.column_stack([c * count + piece[a], (c ^ step) * count + piece[b]]) for c in copies
        ]
        labels = components(len(copies) * count, np.concatenate(links)).reshape(len(copies), count)
        meets = labels == labels[0]
        return int(np.log2(meets.sum(axis=0).max())), meets[bits].any(axis=1)

    def cracked_through(self, row: Any) -> bool:
        """Whether an RVE's row spans fewer directions than the pristine cell."""
        return self._spans_of(row)[0] < self._pristine

    def intact_periods(self, row: Any) -> Array:
        """Those of the lattice along which an RVE's row still hangs together."""
        return np.asarray(self._cell.lattice[self._spans_of(row)[1]])
