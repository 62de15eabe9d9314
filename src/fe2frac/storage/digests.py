"""Digests of a model's objects, which take in every field without naming it."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fe2frac.macro.part import Load
from fe2frac.materials.program import Program
from fe2frac.materials.state import Flow
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array, mixed

DERIVED = frozenset(
    {
        "splitting",
        "average",
        "expansion",
        "ceiling",
        "failure",
        "gc",
        "length",
        "lengths",
        "confined",
        "onset",
        "penalty",
        "scatter",
        "upright",
        "zone",
    }
)
"""Fields that follow from the case and the other fields. Some are found by solving an RVE, and so
differ in their last digits from one machine to the next."""

LEVELS = 1e7 * np.pi
"""To which an array is rounded, in its largest value. No round number falls between two."""


def _hash(*parts: object) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(part if isinstance(part, bytes | memoryview) else repr(part).encode() + b";")
    return total.hexdigest()[:20]


def _of_program(program: Program) -> str:
    """Of its arithmetic, in whatever order the steps stand."""
    steps: list[str] = []
    for name, *arguments in program.steps:
        if name in ("number", "input"):
            steps.append(_hash(name, f"{arguments[0] + 0:.10g}"))
        else:
            operands = [steps[i] for i in arguments]
            steps.append(_hash(name, sorted(operands) if name in ("Sum", "Product") else operands))
    return _hash([steps[i] for i in program.outputs])


def _of_array(array: Array) -> str:
    scale = 1.0
    if array.dtype.kind == "f":
        scale = float(np.abs(array).max(initial=0)) or 1.0
        array = np.rint(array * (LEVELS / scale))
    return _hash(array.shape, f"{scale:.7g}", np.ascontiguousarray(array, "<i8").ravel().data)


def fields_of(value: Any) -> Iterator[tuple[str, Any]]:
    """Those of a dataclass that are not derived. One at its default is left out, so that a field
    of a later release changes no digest."""
    for field in dataclasses.fields(value):
        inner, default = getattr(value, field.name), field.default
        if field.default_factory is not dataclasses.MISSING:
            default = field.default_factory()
        plain = default is None or isinstance(default, str | float | int | tuple | dict)
        usual = plain and type(inner) is type(default) and inner == default
        if field.name not in DERIVED and not usual:
            yield field.name, inner


def digest(value: Any) -> str:
    """Of programs, arrays, and dataclasses and collections of them. Letter case does not count."""
    if isinstance(value, Program):
        return _of_program(value)
    if isinstance(value, Flow) and value.fitted:  # the case's keys say all of it
        return _hash(value.directions)
    if isinstance(value, np.ndarray):
        return _of_array(value)
    if sparse.issparse(value):
        return digest((value.data, value.indices, value.indptr))
    if dataclasses.is_dataclass(value):
        return digest(dict(fields_of(value)))
    if isinstance(value, dict | set | frozenset):
        return _hash(sorted(map(digest, value.items() if isinstance(value, dict) else value)))
    if isinstance(value, tuple | list):
        return _hash([*map(digest, value)])
    if isinstance(value, float | int | np.number):
        return _hash(f"{value + 0:.10g}")
    if isinstance(value, str | None):
        return _hash(value and value.casefold())
    return _hash(value if isinstance(value, bytes) else type(value).__name__)


def of_pieces(model: Model) -> str:
    """Of a part's mesh and all that is placed on it, however the ranks share it. Collective."""
    part, grid, share = model.part, model.part.grid, model.part.grid.share

    def rows(ids: Array, *columns: Array) -> int:
        state = mixed(ids.astype(np.uint64))
        for column in columns:
            state = mixed(state ^ column.astype(np.int64).view(np.uint64))
        return int(share.comm.allreduce(int(state.sum()))) % 2**64

    def nodes(own: Array, *columns: Array) -> int:
        once = share.owned[own]
        return rows(share.nodes[own[once]], *(column[once] for column in columns))

    def load(own: Load) -> tuple[int, str]:
        """A twin's weights come from the part's outline, which its mesh follows only roughly."""
        if own.weights is None:
            return nodes(own.nodes), ""
        most = float(share.max(np.abs(own.weights).ravel()))
        return nodes(own.nodes, *np.rint(own.weights * (LEVELS / most)).T), digest(most)

    places = np.rint((grid.points - grid.box[0]) * (LEVELS / grid.diameter))
    sets = [*grid.regions.values(), part.cracked, *(zone.cells for zone in model.zones)]
    sums = [
        nodes(np.arange(len(places)), *places.T, *part.held.T),
        rows(share.cells, *share.nodes[grid.cells].T),
        *map(load, part.loads),
        *(rows(share.cells[own]) for own in sets),
    ]
    return _hash(sums, digest([grid.box, *grid.regions, *(zone.name for zone in model.zones)]))
