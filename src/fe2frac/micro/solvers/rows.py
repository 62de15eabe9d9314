"""The state of an RVE as one row of a table, which kernels, checkpoints and ranks all share."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac import kernels
from fe2frac.kernels import Struct
from fe2frac.kernels.layout import SPRING
from fe2frac.materials.interface import Status, at_rest, response_type
from fe2frac.support.arrays import Array


def state_type(inputs: int, size: int, sensitivities: bool, springs: int = 0) -> np.dtype[Any]:
    """One point's state, with a z of `inputs` entries and `size` unknowns."""
    z = (inputs,)
    fields: list[Any] = [
        ("id", np.int64),
        ("last", float, z),  # the z that `unknowns` and `response` belong to
        ("anchor", float, z),  # the z of the tangent; zero if that is not exact
        ("response", response_type(*z)),
        ("unknowns", float, (size,)),
    ]
    if springs:  # of its bonds, before the step
        fields.append(("springs", float, (springs, len(SPRING))))
    if sensitivities:  # minus the derivative of the unknowns in z, to predict with
        fields.append(("sensitivity", np.float32, (size, *z)))
    return np.dtype(fields, align=True)


def predicts(rows: Array) -> bool:
    """Whether a table keeps sensitivities."""
    return "sensitivity" in (rows.dtype.names or ())


def history_of(row: Any) -> Array | None:
    """Of a committed row. Without one, nothing has flowed."""
    return row["history"] if "history" in row.dtype.names else None


def state_of(row: Any) -> Array:
    """A committed row's unknowns, followed by any history and springs."""
    names = [name for name in ("unknowns", "history", "springs") if name in row.dtype.names]
    return np.concatenate([row[name] for name in names], axis=None)


def unsolved(dtype: np.dtype[Any], ids: Array) -> Array:
    """Rows of undeformed RVEs."""
    rows = np.zeros(len(ids), dtype)
    rows["id"] = ids
    rows["last"] = at_rest(dtype["last"].shape[0])
    rows["response"]["status"] = Status.PENDING
    return rows


def responses_of(rows: Array, index: Array) -> Array:
    """A contiguous copy. NumPy would go field by field."""
    fields: Any = rows.dtype.fields
    kind, start = fields["response"][:2]
    raw = rows.view(np.uint8).reshape(len(rows), rows.itemsize)
    return np.asarray(raw[index, start : start + kind.itemsize].view(kind).ravel())


def points(z: Array, index: Array, trial: Array, committed: Array) -> Struct:
    """`Points` of `api.h`: the rows `index` of two tables, and their inputs."""
    fields: Any = dict(committed.dtype.fields or {}) | dict(trial.dtype.fields or {})
    names = ("last", "anchor", "response", "unknowns", "sensitivity", "history", "springs")
    z, index = np.ascontiguousarray(z, float), np.ascontiguousarray(index)
    return Struct(
        "Points",
        count=len(index),
        index=kernels.indices(index, len(index), min(len(trial), len(committed))),
        z=kernels.doubles(z, len(index), *trial.dtype["last"].shape),
        trial=kernels.pointer(trial, trial.dtype, len(trial)),
        committed=kernels.pointer(committed, committed.dtype, len(committed)),
        stride=trial.itemsize,
        committed_stride=committed.itemsize,
        **{name: fields[name][1] if name in fields else -1 for name in names},
    )


def answer_unmoved(
    z: Array, index: Array, rows: Array, slack: float, places: Array, responses: Array
) -> Array:
    """Answer into `responses[places]` where no solve is needed. Returns the other points."""
    library = kernels.load(["rows.c"], z.shape[1])
    table, rest = points(z, index, rows, rows), np.empty(len(index), np.int64)
    where = kernels.indices(np.ascontiguousarray(places), len(index), len(responses))
    answers = kernels.responses(responses, len(responses), z.shape[1])
    listed = kernels.pointer(rest, np.int64, len(index))
    return rest[: library.answer_points(table.pointer, slack, where, answers, listed)]
