"""The pool of a cell that yields. Only a committed row has a history, so a trial leaves none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe2frac.materials.interface import Request
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.pool import Pool
from fe2frac.micro.solvers.rows import history_of, predicts
from fe2frac.support.arrays import Array, recast

FARTHEST = 2.0
"""A step is predicted by at most so many times the last one."""


def with_history(state: np.dtype[Any], shape: tuple[int, ...], trend: bool) -> np.dtype[Any]:
    """A committed row: a trial's, any `history`, and as its `trend` the last step's changes."""
    fields: list[Any] = [(name, state[name]) for name in state.names or ()]
    if all(shape):
        fields.append(("history", float, shape))
    if trend:
        fields.append(("trend", [("z", state["last"]), ("x", "f4", state["unknowns"].shape)]))
    return np.dtype(fields, align=True)


def _bytes(rows: Array, like: Array) -> Array:
    """Those with which each row begins, and which are all of a row `like` the other."""
    return rows.view(np.uint8).reshape(len(rows), rows.itemsize)[:, : like.itemsize]


class HistoryPool(Pool):
    """Its solver can `advance` a history, of this `shape` for each RVE.

    No RVE answers from its tangent, since that of a plastic step is wrong for an elastic one.
    """

    def __init__(
        self,
        solver: Any,
        rows: Array,
        options: Options,
        shape: tuple[int, ...],
        cracks: bool = False,
    ) -> None:
        self._state, self._trend = rows.dtype, not (cracks or predicts(rows))
        self._stored = with_history(rows.dtype, shape, self._trend)
        self._advance = solver.advance
        super().__init__(solver, rows, options, jump=cracks)

    @property
    def stored_type(self) -> np.dtype[Any]:
        """See `with_history`."""
        return self._stored

    def hold(self, committed: Array, trial: Array | None = None) -> None:
        """Rows without a history have not flowed."""
        order = np.argsort(committed["id"])
        self.committed = recast(committed.take(order), self._stored)
        self.trial = np.empty(len(order), self._state) if trial is None else trial.take(order)
        self.ids, self._undo, self._window_mark = np.array(self.committed["id"]), [], 0
        if trial is None:
            _bytes(self.trial, self.trial)[:] = _bytes(self.committed, self.trial)

    def _extrapolate(self, z: Array, index: Array) -> None:
        """Flow goes on much as it did, so the first trial of a step follows the last step."""
        for own, i in zip(z, index, strict=True):
            row, trend = self.committed[i], self.committed[i]["trend"]
            along = (own - row["last"]) @ trend["z"]
            if along > 0 and np.array_equal(self.trial[i]["last"], row["last"]):
                share = min(along / (trend["z"] @ trend["z"]), FARTHEST)
                self.trial[i]["unknowns"] = row["unknowns"] + share * trend["x"]

    def answer(
        self, z: Array, request: Request, index: Array, responses: Array, places: Array
    ) -> None:
        """See `Pool`."""
        if self._trend:
            self._extrapolate(z, index)
        super().answer(z, replace(request, slack=0.0, coast=0.0), index, responses, places)

    def commit(self) -> None:
        """Take the history through the step."""
        trial, committed = self.trial, self.committed
        if len(trial) and history_of(committed) is not None:
            self._advance(trial, committed)
        if self._trend:
            committed["trend"]["z"] = trial["last"] - committed["last"]
            committed["trend"]["x"] = trial["unknowns"] - committed["unknowns"]
        _bytes(committed, trial)[:] = _bytes(trial, trial)
        self._undo, self._window_mark = [], 0

    def revert(self) -> None:
        """See `Pool`."""
        _bytes(self.trial, self.trial)[:] = _bytes(self.committed, self.trial)
        self._undo, self._window_mark, self._frozen = [], 0, 0


@dataclass(frozen=True)
class Past:
    """A committed row, as the steps that led to it. Those are far smaller than its history."""

    start: Array | None
    """The history before the steps; None if nothing had flowed."""
    steps: tuple[Array, ...]
    """The row that they start from, and the trial of each."""
    stored_type: np.dtype[Any]

    @classmethod
    def of(cls, committed: Array, state: np.dtype[Any]) -> Past:
        """From a table of one row, whose trial has the type `state`."""
        history = history_of(committed)
        start = history.copy() if history is not None and history.any() else None
        return cls(start, (recast(committed, state).copy(),), committed.dtype)

    def then(self, trial: Array) -> Past:
        """After one more step. Without a history, only the last one counts."""
        kept = self.steps if "history" in (self.stored_type.names or ()) else ()
        return replace(self, steps=(*kept, trial))

    def committed(self, solver: Any) -> Array:
        """The row itself."""
        row = recast(self.steps[-1], self.stored_type)
        if self.start is not None:
            row["history"] = self.start
        for trial in self.steps[1:]:
            solver.advance(trial, row)
        return row
