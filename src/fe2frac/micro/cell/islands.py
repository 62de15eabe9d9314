"""Material in an RVE that nothing holds."""

from __future__ import annotations

import numpy as np

from fe2frac.meshing.grid import place
from fe2frac.meshing.rows import components
from fe2frac.micro.cell.constraint import Constrained
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def _winding(solid: Constrained, pieces: Array) -> Array:
    """For each node, whether its piece joins a copy of itself, and so can carry load."""
    count, (nodes, masters) = len(pieces), solid.constraint.nonzero()
    home = np.asarray(solid.constraint.argmax(axis=0))[masters]
    a, b = pieces[nodes], pieces[home]
    winds = np.zeros(count, bool)
    for odd in (np.round(solid.xi[nodes] - solid.xi[home]).astype(int) % 2).T:
        links = np.array([[a, b + count * odd], [a + count, b + count * (1 - odd)]])
        labels = components(2 * count, np.concatenate(links, axis=1).T)
        winds |= labels[:count] == labels[count:]
    return np.asarray(winds[pieces])


def find_islands(solid: Constrained, drop: bool) -> Array:
    """A mask of the loose elements. They are refused, unless they may and can be dropped."""
    grid, held = solid.grid, solid.held
    count, first = len(grid.points), grid.cells[:, 0]
    nodes, masters = solid.constraint.nonzero()
    pieces = components(count, grid.cells)
    labels = components(count + len(held), np.column_stack([pieces[nodes], count + masters]))
    piece = labels[pieces[first]]
    anchored = labels[count:][held] if held.sum() > 1 else np.bincount(piece).argmax()
    loose = ~np.isin(piece, anchored)
    if not loose.any():
        return loose
    bearing = np.unique(piece[_winding(solid, pieces)[first]])
    if len(bearing) == 1:
        loose = piece != bearing[0]
    if drop and len(bearing) <= 1:
        return loose
    remedy = 'If they are specks in a pore, set islands = "drop"'
    if len(bearing) > 1:
        remedy = "Some run right through the cell and carry load, so they cannot be dropped"
    raise InputError(
        f"it has a loose island: {loose.sum()} elements, in {len(np.unique(piece[loose]))} pieces, "
        f"are not connected to the rest, the first at {place(grid.centres[loose][0])}. {remedy}"
    )
