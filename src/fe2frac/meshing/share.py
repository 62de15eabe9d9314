"""Where a rank's piece of a mesh lies in the whole, and what the ranks find out together."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.support.arrays import Array, sample
from fe2frac.support.collective import anywhere, joined, largest, total
from fe2frac.support.directory import Fetch, Groups, in_blocks


@dataclass(frozen=True, eq=False)
class Share:
    """Each element is in one piece, and a node in all that need it. All methods are collective.

    A piece keeps the order of the whole, so whatever goes by that does not depend on the ranks.
    """

    comm: Any
    nodes: Array
    cells: Array
    """Both are numbers in the whole, ascending."""
    node_count: int
    cell_count: int
    box: Array | None = None
    """The lowest and the highest corner of the whole."""

    @classmethod
    def whole(cls, nodes: int, cells: int) -> Share:
        """Of a mesh that this rank has all to itself."""
        return cls(MPI.COMM_SELF, np.arange(nodes), np.arange(cells), nodes, cells)

    @classmethod
    def numbered(cls, comm: Any, nodes: Array, cells: Array) -> Share:
        """In the order of ascending keys, which are numbers or rows of them, and may leave gaps."""
        found: list[Any] = []
        for keys in (own[:, None] if own.ndim == 1 else own for own in (nodes, cells)):
            found += Groups(comm, keys, int(largest(comm, keys[:, 0].max(initial=0))) + 1).numbers()
        return cls(comm, *found[::2], *found[1::2])

    def any(self, mask: Array) -> bool:
        """On any rank."""
        return anywhere(self.comm, mask.any())

    def all(self, mask: Array) -> bool:
        """On all ranks."""
        return not anywhere(self.comm, not mask.all())

    def count(self, rows: Array) -> int:
        """Of the rows of all ranks."""
        return int(total(self.comm, len(rows))[0])

    def max(self, rows: Array, initial: float = -np.inf) -> Any:
        """Of the rows of all ranks."""
        found = np.array(rows.max(axis=0) if len(rows) else np.full(rows.shape[1:], initial), float)
        self.comm.Allreduce(MPI.IN_PLACE, flat := np.maximum(found, initial).ravel(), MPI.MAX)
        return flat.reshape(found.shape)[()]

    def min(self, rows: Array, initial: float = np.inf) -> Any:
        """Of the rows of all ranks."""
        return -self.max(-1.0 * rows.min(axis=0, keepdims=True) if len(rows) else rows, -initial)

    def sum(self, rows: Array) -> Any:
        """Of the rows of all ranks."""
        return total(self.comm, found := rows.sum(axis=0)).reshape(np.shape(found))[()]

    def extent(self, points: Array) -> Array:
        """The lowest and the highest corner of the points of all ranks."""
        return np.array([self.min(points), self.max(points)])

    def distinct(self, values: Array) -> Array:
        """Those that any rank has, ascending."""
        return np.unique(joined(self.comm, np.unique(values)))

    def first(self, values: Array, ids: Array) -> int:
        """The id of the least value of all ranks; of equal ones, the lowest."""
        return int(self.min(ids[values == self.min(values)]))

    @functools.cached_property
    def _border(self) -> tuple[Array, Groups]:
        """A mask of the nodes that other pieces have too, and their groups."""
        groups = Groups(self.comm, self.nodes[:, None], self.node_count)
        border = groups.combined(np.ones(len(self.nodes), int), np.add) > 1
        return border, Groups(self.comm, self.nodes[border, None], self.node_count)

    def at_nodes(self, values: Array, how: np.ufunc = np.logical_or) -> Array:
        """A row for each node, combined with those that other pieces have for it."""
        if self.comm.size > 1:
            (border, groups), values = self._border, values.copy()
            values[border] = groups.combined(values[border], how)
        return values

    def at_sets(self, sets: Array, values: Array, how: np.ufunc) -> Array:
        """The same for distinct sets of nodes, such as facets."""
        if self.comm.size > 1:
            border, values = self._border[0][sets].all(axis=1), values.copy()
            groups = Groups(self.comm, np.sort(self.nodes[sets[border]], axis=1), self.node_count)
            values[border] = groups.combined(values[border], how)
        return values

    @functools.cached_property
    def owned(self) -> Array:
        """A mask in which each node of the whole is on one rank."""
        rank = np.full(len(self.nodes), self.comm.rank)
        return np.asarray(self.at_nodes(rank, np.minimum) == rank)

    def tally(self, labels: Array) -> Array:
        """How often all ranks have each label from 0 on."""
        return total(self.comm, np.bincount(labels, minlength=int(self.max(labels, 0)) + 1))

    def in_order(self, rows: Array) -> Array:
        """From a row for each node, this rank's block of them all in the order of the whole."""
        return in_blocks(self.comm, self.nodes[self.owned], self.node_count)(rows[self.owned])

    def within_cells(self, count: int, cells: Any = slice(None)) -> Array:
        """Numbers in the whole for so many points or children of each of some elements."""
        return (self.cells[cells, None] * count + np.arange(count)).ravel()

    def of_cells(self, ids: Array) -> Callable[[Array], Array]:
        """A function from a row for each element of the piece to those of the elements `ids`."""
        if self.comm.size == 1 and len(self.cells) == self.cell_count:
            return lambda rows: rows[ids]
        return Fetch(self.comm, self.cells, ids, self.cell_count)

    def together(self, cells: Array) -> Callable[[Array], Array]:
        """A function from a row for each of some elements to those of all ranks, in their order."""
        order = np.argsort(joined(self.comm, self.cells[cells]), kind="stable")
        return lambda rows: joined(self.comm, rows)[order]

    def sampled(self, cells: Any) -> Array:
        """Those among some elements that stand for them all."""
        own = np.arange(len(self.cells))[cells]
        if self.comm.size == 1:
            return np.asarray(own[sample(len(own))])
        numbers, count = Groups(self.comm, self.cells[own, None], self.cell_count).numbers()
        return np.asarray(own[np.isin(numbers, sample(count))])
