"""Laws with a state as a material, which keeps the history of each of its points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe2frac.materials.interface import Request
from fe2frac.materials.law import Law, Mixture
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import largest
from fe2frac.support.directory import collect


class MixtureWithHistory(Mixture):
    """Only `commit` writes the history, so a trial leaves no trace.

    With a `comm`, its points stay on this rank, and `restore` is collective.
    """

    def __init__(self, laws: Sequence[Law], fractions: Sequence[float], comm: Any = None) -> None:
        super().__init__(laws, fractions)
        shape = len(laws), max(law.history_size for law in laws)
        self._comm, self._rows = comm, np.zeros(0, [("id", np.int64), ("history", float, shape)])
        self._z: Array | None = None

    def start(self, ids: Array) -> None:
        """Hold these points, without a past."""
        self._rows = np.zeros(len(ids), self._rows.dtype)
        self._rows["id"] = ids

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """From the committed history."""
        if at is None:
            self._z = z.copy()
        return self._sum(z, self._rows["history"][slice(None) if at is None else at])

    def commit(self) -> bool:
        """The points now stand on their yield surfaces, where the tangent is that of unloading."""
        if self._z is not None:
            for k, (law, _) in enumerate(self._parts):
                self._rows["history"][:, k] = law.advance(self._z, self._rows["history"][:, k])
        self._z = None
        return True

    def revert(self) -> None:
        """There is nothing left to commit."""
        self._z = None

    def export(self) -> Tables:
        """The table `history`."""
        return {"history": self._rows.copy()}

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """Without a `comm`, hold exactly these rows, in ascending order of id."""
        rows, ids, self._z = tables["history"], self._rows["id"], None
        if self._comm is None:
            self._rows = rows[np.argsort(rows["id"])]
        else:
            count = int(largest(self._comm, ids.max(initial=0))) + 1
            self._rows = collect(self._comm, rows, ids, count)

    def histories(self, ids: Array) -> dict[int, Array]:
        """(law, number), of those among `ids` that are held here."""
        rows = self._rows[np.isin(self._rows["id"], ids)]
        return dict(zip(rows["id"].tolist(), rows["history"], strict=True))


def mixture_at(
    laws: Sequence[Law], fractions: Sequence[float], ids: Array, comm: Any = None
) -> Mixture:
    """At the points `ids`, with a history if some law needs one."""
    if not any(law.history_size for law in laws):
        return Mixture(laws, fractions)
    material = MixtureWithHistory(laws, fractions, comm)
    material.start(ids)
    return material
