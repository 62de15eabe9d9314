"""What a reader is asked for, and what it gives back."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name

FACES: dict[tuple[int, int], tuple[tuple[int, ...], ...]] = {
    (2, 3): ((0, 1), (1, 2), (2, 0)),
    (2, 4): ((0, 1), (1, 2), (2, 3), (3, 0)),
    (3, 4): ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    (3, 5): ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    (3, 6): ((0, 1, 2), (3, 5, 4), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    (3, 8): ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
}
"""(dimension, corners): the corners around each face. The faces are in the order of Abaqus."""


@dataclass(frozen=True)
class Request:
    """A file to read, and what the case says about it."""

    path: Path
    region_array: str | None = None
    boundary_array: str | None = None
    grid: str | None = None
    plane: str = "strain"
    thickness: float | None = 1.0
    """None where it has no effect, as in an RVE."""
    mesh: Contents | None = None
    """For a file of boundaries: the mesh that they lie on."""
    curves: bool = False
    """Whether a script's linear elements are to get the nodes that show its curves."""

    def warn(self, text: str) -> None:
        """Tell the user something about this file."""
        logging.getLogger("fe2frac").warning("%s: %s", self.path.name, text)

    def choose_mesh(self, names: Collection[str]) -> str:
        """The one that the case names, or else the first."""
        if self.grid is not None:
            return require_name(self.grid, names, "grid", "mesh")
        first, *others = names
        if others:
            self.warn(
                f"the mesh {first!r} is read, and not {listed(map(repr, others))}. "
                "Choose one with the key grid."
            )
        return first


@dataclass(frozen=True)
class Block:
    """Elements of one type. Their corners come first, in the order that gmsh and VTK share."""

    dim: int
    vertices: int
    nodes: Array
    groups: dict[str, Array]
    optional: bool = False
    """Whether its boundaries count in the grid's digest only if the case names them."""
    blank: bool = False
    """Whether they count as empty ones unless the case names them."""

    @classmethod
    def of(cls, name: str, dim: int, rows: Array, optional: bool = True) -> Block:
        """One boundary, from rows of corners, or from a list of nodes if `dim` is 0."""
        rows = rows.reshape(-1, 1) if dim == 0 else rows
        return cls(dim, rows.shape[1], rows, {name: np.arange(len(rows))}, optional)


@dataclass(frozen=True)
class Contents:
    """What a file holds, in its own node order."""

    points: Array
    blocks: list[Block]
    convention: str = "vtk"
    tags: dict[tuple[int, str], str] = field(default_factory=dict)
    """(dimension, number or other spelling): name."""

    @property
    def dim(self) -> int:
        """The highest dimension of any element."""
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def check(self) -> None:
        """Refuse elements that point outside the list of nodes."""
        blocks = [block for block in self.blocks if len(block.nodes)]
        if blocks and (self.points.ndim != 2 or self.points.shape[1] not in (2, 3)):
            raise InputError("its nodes do not have two or three coordinates each")
        for block in blocks:
            if block.nodes.ndim != 2 or block.nodes.shape[1] < block.vertices:
                raise InputError("some of its elements have too few nodes for their type")
            if block.nodes.min() < 0 or block.nodes.max() >= len(self.points):
                raise InputError("some of its elements or sets use nodes that it does not define")


class Numbering:
    """The numbers that a file gives to its nodes or elements, which may be in any order."""

    def __init__(self, numbers: Iterable[int] | Array, what: str = "node") -> None:
        given = np.asarray(numbers, np.int64)
        self.what, self.order = what, np.argsort(given, kind="stable")
        self.sorted = given[self.order]
        self.repeated = self.sorted[1:][np.diff(self.sorted) == 0]

    def has(self, numbers: Array) -> Array:
        """Which of these numbers are defined."""
        return np.asarray(
            np.searchsorted(self.sorted, numbers) < np.searchsorted(self.sorted, numbers, "right")
        )

    def rows(self, numbers: Array, user: str) -> Array:
        """The positions of the numbers that `user` refers to."""
        first = np.searchsorted(self.sorted, numbers)
        count = np.searchsorted(self.sorted, numbers, "right") - first
        if (count != 1).any():
            fault = "defined twice" if count[count != 1][0] else "not defined"
            raise InputError(f"{user} has {self.what} {numbers[count != 1][0]}, which is {fault}")
        return np.asarray(self.order[first])


def by_value(values: Array) -> dict[int, Array]:
    """The positions of each whole number."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts[1:]), strict=False))


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, for a message."""
    words = list(map(str, names))
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if words[most:] else "")


_WHOLE = re.compile(r"[+-]?[0-9]{1,18}")
_REAL = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:(?:[deq]|(?=[+-]))([+-]?[0-9]+))?")


def is_whole(word: str) -> bool:
    """Whether a word is a whole number that fits 64 bits."""
    return _WHOLE.fullmatch(word) is not None


def whole(word: str) -> int:
    """A whole number."""
    if not is_whole(word):
        raise InputError(f"expected a whole number, not {word[:40]!r}")
    return int(word)


def real(word: str) -> float:
    """A number as Fortran reads it: `1.5D-3` and `1.5-3` are 0.0015, and a blank is 0."""
    found = _REAL.fullmatch(word.lower() or "0")
    value = float(f"{found[1]}e{found[2] or 0}") if found else np.inf
    if abs(value) > 1e100:
        raise InputError(f"expected a finite number, not {word[:40]!r}")
    return value
