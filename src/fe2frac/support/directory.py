"""Rows that are spread over the ranks in any way, found by their ids.

The ranks keep the ids in contiguous blocks, so each knows whom to ask, and none has all of them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.collective import Route, together, total
from fe2frac.support.errors import InputError


def to_blocks(comm: Any, ids: Array, count: int) -> Route:
    """To the ranks that keep these ids, of so many. Collective."""
    return Route(comm, (ids.astype(int) * comm.size // max(count, 1)).clip(0, comm.size - 1))


def start_of(comm: Any, count: int) -> int:
    """The sum of the counts of the ranks before this one. Collective."""
    return int(comm.exscan(int(count)) or 0)


def in_blocks(comm: Any, ids: Array, count: int) -> Callable[[Array], Array]:
    """A function that moves rows so that, rank after rank, they are in the order of their ids."""
    route = to_blocks(comm, ids, count)
    order = np.argsort(route.send(ids), kind="stable")
    return lambda rows: route.send(rows).take(order, axis=0)


class Fetch:
    """The rows with the ids `wanted`, from the ranks that `have` them. All of it is collective."""

    def __init__(self, comm: Any, have: Array, wanted: Array, count: int) -> None:
        self._giving, self._asking = (to_blocks(comm, ids, count) for ids in (have, wanted))
        given, asked = self._giving.send(have), self._asking.send(wanted)
        order = np.argsort(given, kind="stable")
        at = np.searchsorted(given[order], asked)
        self._known = np.append(given[order], -1)[at] == asked
        self._at = order[at[self._known]]

    @property
    def found(self) -> Array:
        """For each that is wanted, whether a rank has it. If not, its row is zero."""
        return self._asking.answer(self._known)

    def __call__(self, rows: Array) -> Array:
        """From one row for each id that this rank has."""
        found = self._giving.send(rows).take(self._at, axis=0)
        if len(found) < len(self._known):
            known, found = found, np.zeros((len(self._known), *rows.shape[1:]), rows.dtype)
            found[self._known] = known
        return self._asking.answer(found)


def collect(comm: Any, rows: Array, ids: Array, count: int) -> Array:
    """The rows with these `ids`, of a table of `count` rows. If one is missing, all ranks raise."""
    fetch = Fetch(comm, rows["id"], ids, count)
    missing = ids[~fetch.found]
    with together(comm):
        if len(missing):
            raise InputError(f"the state is incomplete: it has no row with the id {missing.min()}")
    return fetch(rows)


class Groups:
    """Equal rows of `keys`, whichever ranks have them. All of it is collective.

    The first column lies between 0 and `count`.
    """

    def __init__(self, comm: Any, keys: Array, count: int) -> None:
        self._comm, self._route = comm, to_blocks(comm, keys[:, 0], count)
        keys = self._route.send(keys)
        self._order, first = np.lexsort(keys.T[::-1]), np.zeros(len(keys), bool)
        first[:1] = True
        for column in keys.T:
            first[1:] |= np.diff(column[self._order]) != 0
        self._starts, self._group = np.flatnonzero(first), np.empty(len(keys), int)
        self._group[self._order] = np.cumsum(first) - 1

    def numbers(self) -> tuple[Array, int]:
        """Of each row's group, in the order of the keys; and how many groups there are."""
        own = len(self._starts)
        numbers = self._route.answer(start_of(self._comm, own) + self._group)
        return numbers, int(total(self._comm, own)[0])

    def combined(self, values: Array, how: np.ufunc) -> Array:
        """For each row, from the values of all in its group."""
        found = how.reduceat(self._route.send(values)[self._order], self._starts)
        return self._route.answer(found[self._group])
