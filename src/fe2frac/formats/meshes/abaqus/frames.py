"""The coordinate systems of nodes, and the placing of instances."""

from __future__ import annotations

import numpy as np

from fe2frac.formats.meshes.abaqus.cards import Card, expand, items
from fe2frac.formats.meshes.contents import real
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def _rows(card: Card, widths: tuple[int, ...]) -> list[Array]:
    """A card's lines as numbers, filled up with zeros."""
    rows = [[real(word) for word in items(line)] for line in card.lines]
    if len(rows) > len(widths) or any(len(r) > n for r, n in zip(rows, widths, strict=False)):
        raise InputError(f"it takes lines of at most {' and '.join(map(str, widths))} numbers")
    return [np.pad(row, (0, n - len(row))) for row, n in zip(rows, widths, strict=False)]


def _unit(vector: Array) -> Array:
    length = np.linalg.norm(vector)
    if length == 0:
        raise InputError("its points do not define an axis, since they coincide or are in line")
    return np.asarray(vector / length)


def rectangular(x: Array, card: Card) -> Array:
    """The coordinates of a *Node card, which may be (r, θ, z) or (r, θ, φ), as x, y and z."""
    given = card.options.get("system", "r")
    system = expand(given, ("rectangular", "cylindrical", "spherical"))
    if system is None:
        raise InputError(f"SYSTEM must be R, C or S, not {given!r}")
    if system == "rectangular":
        return x
    r, theta, z = x[:, 0], np.radians(x[:, 1]), x[:, 2]
    if system == "spherical":  # φ rises from the plane z = 0
        r, z = r * np.cos(np.radians(z)), r * np.sin(np.radians(z))
    return np.column_stack([r * np.cos(theta), r * np.sin(theta), z])


def from_system(x: Array, card: Card) -> Array:
    """Global coordinates from those in the axes of a *System card."""
    rows = _rows(card, (6, 3))
    if not rows:
        return x
    origin = rows[0][:3]
    if len(rows) == 1 and len(items(card.lines[0])) <= 3:
        return np.asarray(x + origin)
    along = rows[0][3:] - origin
    if len(rows) == 1:
        first, third = _unit(along * [1, 1, 0]), np.array([0.0, 0.0, 1.0])
    else:
        first, third = _unit(along), _unit(np.cross(along, rows[1] - origin))
    return np.asarray(x @ np.array([first, np.cross(third, first), third]) + origin)


def placed(x: Array, card: Card) -> Array:
    """An instance's nodes: first moved, then turned about the axis through two points."""
    only_turned = len(card.lines) == 1 and len(items(card.lines[0])) == 7
    rows = [np.zeros(3), *_rows(card, (7,))] if only_turned else _rows(card, (3, 7))
    if rows and rows[0].any():
        x = x + rows[0]
    if len(rows) == 2 and rows[1][6]:
        origin, angle = rows[1][:3], np.radians(rows[1][6])
        axis, arm = _unit(rows[1][3:6] - origin), x - origin
        axial = np.outer(arm @ axis, axis)
        x = origin + axial + np.cos(angle) * (arm - axial) + np.sin(angle) * np.cross(axis, arm)
    return x
