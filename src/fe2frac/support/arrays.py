"""NumPy arrays, and tables of structured rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

type Array = npt.NDArray[Any]

CHUNK_BYTES = 2**24
"""Of the arrays of work that is done a part at a time."""

AKIN = 0.95
"""The cosine between two loads or strains, above which they go the same way."""

SAMPLED = 4096
"""So many of a mesh's points or elements stand for all of them."""

Tables = dict[str, Array]
"""State by name. Each table is a structured array with one row per item, and a field `id`."""


def sample(count: int) -> Array:
    """Those among so many that stand for all, in order."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, SAMPLED), replace=False))


# NumPy copies structured rows field by field; as raw bytes they go at the speed of memory.
def copy_rows(target: Array, source: Array) -> None:
    """Assign one contiguous table to another of its type."""
    target.view(np.uint8)[:] = source.view(np.uint8)


def put_rows(target: Array, index: Array, source: Array) -> None:
    """Assign a contiguous table to some rows of another of its type."""
    raw = np.dtype((np.void, target.itemsize))
    target.view(raw)[index] = source.view(raw)


def repeat_rows(rows: Array, count: int | Array) -> Array:
    """Each row of a table so many times."""
    return rows.view(np.dtype((np.void, rows.itemsize))).repeat(count).view(rows.dtype)


def join(tables: Sequence[Array]) -> Array:
    """Concatenate contiguous tables of one type."""
    return np.concatenate([table.view(np.uint8) for table in tables]).view(tables[0].dtype)


def interleave(tables: Sequence[Array], places: Sequence[Array]) -> Array:
    """As `join`, with each table's rows at its places. A join and a sort would copy all twice."""
    out = np.empty(sum(map(len, tables)), tables[0].dtype)
    for table, index in zip(tables, places, strict=True):
        put_rows(out, index, table)
    return out


def recast(rows: Array, dtype: np.dtype[Any]) -> Array:
    """Rows in another layout, by field name. Fields that they lack are zero."""
    if rows.dtype == dtype:
        return rows
    out = np.zeros(len(rows), dtype)
    for name in set(dtype.names or ()) & set(rows.dtype.names or ()):
        out[name] = recast(rows[name], dtype[name]) if dtype[name].names else rows[name]
    return out


def with_field(rows: Array, name: str, values: Array) -> Array:
    """A contiguous table without padding, and a further last field of numbers."""
    layout = [(key, rows.dtype[key]) for key in rows.dtype.names or ()]
    out = np.empty(len(rows), [*layout, (name, float, values.shape[1:])])
    raw = out.view(np.uint8).reshape(len(rows), out.itemsize)
    raw[:, : rows.itemsize] = rows.view(np.uint8).reshape(len(rows), rows.itemsize)
    out[name] = values
    return out


def offsets(sizes: Any) -> Array:
    """Where consecutive pieces of these sizes start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(int)


def in_chunks(count: int, work: Callable[[slice], Array]) -> Array:
    """The rows of so many items, worked out so few at a time that they stay in the cache."""
    return np.concatenate([work(slice(k, k + SAMPLED)) for k in range(0, max(count, 1), SAMPLED)])


def mixed(x: Array) -> Array:
    """A step of the generator SplitMix64, whose output has nothing in common with its input."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(x ^ (x >> np.uint64(31)))


def chunks(count: int, item_bytes: int, least: int = 1) -> Iterator[slice]:
    """Slices of so many items, of which each needs this much memory."""
    size = max(CHUNK_BYTES // item_bytes, least)
    return (slice(first, first + size) for first in range(0, count, size))
