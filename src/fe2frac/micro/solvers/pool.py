"""The states of the points that one solver serves."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from fe2frac.kernels.layout import Kind
from fe2frac.materials.interface import Request, Status
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.rows import answer_unmoved, predicts, responses_of, unsolved
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array, chunks, copy_rows, interleave, put_rows, repeat_rows

JUMP = 5
"""A solve of more Newton iterations may have crossed into another minimum."""


class Solver(Protocol):
    """A kernel, the weak form, or several attempts with kernels."""

    def solve(
        self, z: Array, index: Array, trial: Array, committed: Array, options: Options
    ) -> None:
        """Solve the rows `index` of a state table at z, in place."""


class Pool:
    """Trial and committed states, in ascending order of id.

    If its RVEs can `jump`, a trial that a line search rejects is taken back where they did.
    """

    def __init__(self, solver: Solver, rows: Array, options: Options, jump: bool = False) -> None:
        self.solver, self.options, self._jump = solver, options, jump
        self._frozen = 0
        self.work = np.zeros(2)
        """Newton iterations and solves so far."""
        self.hold(rows)

    @property
    def stored_type(self) -> np.dtype[Any]:
        """Of a committed row."""
        return self.trial.dtype

    def hold(self, committed: Array, trial: Array | None = None) -> None:
        """Replace all points."""
        order = np.argsort(committed["id"])
        self.committed = committed.take(order)
        self.trial = (committed if trial is None else trial).take(order)
        self.ids = np.array(self.committed["id"])
        self._undo: list[tuple[Array, Array]] = []
        self._window_mark = 0

    def start(self, ids: Array, at_rest: Array | None = None) -> None:
        """Hold undeformed points. They are all alike, so one solved row serves."""
        if at_rest is None:
            self.hold(unsolved(self.trial.dtype, np.zeros(1)))
            self.solve(np.array(self.trial["last"]), Request())
            at_rest = self.trial
        rows = repeat_rows(at_rest, len(ids))
        rows["id"] = ids
        self.hold(rows)

    def add(self, committed: Array, trial: Array) -> None:
        """Take over more points. The present trial can still be taken back."""
        if len(committed):
            ids = np.sort(np.r_[self.ids, committed["id"]])
            places = np.searchsorted(ids, self.ids), np.searchsorted(ids, committed["id"])
            self.committed = interleave([self.committed, committed], places)
            self.trial, self.ids = interleave([self.trial, trial], places), ids
            self._undo = [(np.searchsorted(ids, rows["id"]), rows) for _, rows in self._undo]

    def remove(self, ids: Array) -> None:
        """Drop those of `ids` that are here."""
        kept = np.flatnonzero(~np.isin(self.ids, ids))
        if len(kept) < len(self.ids):
            self.hold(self.committed.take(kept), self.trial.take(kept))

    def begin(self, request: Request, whole: bool) -> None:
        """Before a call for all points, or for a window's: take back or keep the last trial."""
        first = 0 if whole else self._window_mark
        while request.retry and len(self._undo) > first:
            put_rows(self.trial, *self._undo.pop())
        if whole and not request.continues:
            self._undo = []
        self._window_mark = len(self._undo)

    def _options(self, request: Request) -> Options:
        frozen = (
            request.freeze_fluctuation << Kind.FLUCTUATION | request.freeze_damage << Kind.DAMAGE
        )
        if frozen != self._frozen:
            self.trial["response"]["status"], self._frozen = Status.PENDING, frozen
        # One Newton step keeps up with the macro iteration only from a predicted start.
        options = replace(
            self.options, frozen=frozen, one_step=request.one_step * predicts(self.trial)
        )
        options = replace(options, coast=request.coast, drift=request.slack)
        if request.alternate:
            return replace(options, alternate=True, iterations=20 * options.iterations)
        return options

    def answer(
        self, z: Array, request: Request, index: Array, responses: Array, places: Array
    ) -> None:
        """Answer for the rows `index` into `responses[places]`, with `cost` in seconds."""
        options = self._options(request)
        moved = answer_unmoved(z, index, self.trial, request.slack, places, responses)
        if not len(moved):
            return
        z, index, start = z[moved], index[moved], time.perf_counter()
        for part in chunks(len(z), self.trial.itemsize, 32) if self._jump else [slice(None)]:
            interrupts.check()
            rows = index[part]
            before = self.trial.take(rows) if self._jump else None
            self.solver.solve(z[part], rows, self.trial, self.committed, options)
            if before is not None:
                jumped = np.flatnonzero(self.trial["response"]["cost"][rows] > JUMP)
                self._undo.append((rows[jumped], before.take(jumped)))
        solved = responses_of(self.trial, index)
        iterations = solved["cost"].sum()
        self.work = np.add(self.work, [iterations, len(solved)])
        solved["cost"] *= (time.perf_counter() - start) / max(iterations, 1)
        put_rows(responses, places[moved], solved)

    def solve(self, z: Array, request: Request, index: Array | None = None) -> Array:
        """The responses of all points, or of the rows `index`."""
        index = np.arange(len(self.ids)) if index is None else index
        responses = np.empty(len(z), self.trial.dtype["response"])
        self.answer(z, request, index, responses, np.arange(len(z)))
        return responses

    def commit(self) -> None:
        """Make the trial states history."""
        copy_rows(self.committed, self.trial)
        self._undo, self._window_mark = [], 0

    def revert(self) -> None:
        """Go back to the committed states."""
        copy_rows(self.trial, self.committed)
        self._undo, self._window_mark, self._frozen = [], 0, 0
