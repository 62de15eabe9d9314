"""Rows of node numbers: which are the same set, and which hang together."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined


def label_rows(rows: Array) -> Array:
    """Number the distinct sets among the rows, in ascending order."""
    ordered = np.sort(rows, axis=1)
    base = int(ordered.max(initial=0)) + 1
    if ordered.min(initial=0) >= 0 and base ** rows.shape[1] < 2**63:  # one key sorts faster
        ordered = ordered.astype(np.int64) @ base ** np.arange(rows.shape[1])[:, None]
    order = np.lexsort(ordered.T)
    labels = np.zeros(len(rows), int)
    labels[order[1:]] = np.cumsum(np.diff(ordered[order], axis=0).any(axis=1))
    return labels


def is_among(rows: Array, known: Array) -> Array:
    """For each row of nodes: whether one of the `known` rows has the same, in any order."""
    labels = label_rows(np.concatenate([rows, known]))
    return np.isin(labels[: len(rows)], labels[len(rows) :])


def components(count: int, rows: Array) -> Array:
    """Label `count` items so that all items in one row share a label."""
    links = np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()
    graph = sparse.coo_array((np.ones(rows.size, bool), links), shape=(count, count))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], int)


def components_of_all(
    comm: Any, count: int, rows: Array, lowest: Callable[[Array], Array]
) -> Array:
    """For each row of items, the number of its component among those of all ranks.

    `lowest` gives each item the lowest value that any rank has for it.
    """
    own, label = np.unique(components(count, rows)[rows[:, 0]], return_inverse=True)
    counts = comm.allgather(len(own))
    if comm.size == 1 or not sum(counts):
        return label
    label, at = label + sum(counts[: comm.rank]), np.full(count, sum(counts))
    at[rows] = label[:, None]
    links = np.column_stack([at, lowest(at)])
    links = np.unique(links[(links[:, 1] < at) & (at < sum(counts))], axis=0)
    return np.asarray(components(sum(counts), joined(comm, links))[label])
