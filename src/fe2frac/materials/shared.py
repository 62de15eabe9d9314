"""One answer for all points of an element whose strain is uniform."""

from __future__ import annotations

import numpy as np

from fe2frac.materials.interface import Material, Request, Wrapper
from fe2frac.support.arrays import Array, Tables, repeat_rows


class Shared(Wrapper):
    """Around a material that holds the first of each `count` points of equal weight.

    Its tables have a row for every point, so nothing outside need know.
    """

    def __init__(self, inner: Material, count: int) -> None:
        super().__init__(inner)
        self._count = count

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """At each element's mean z. `at` holds whole elements."""
        count = self._count
        mean = z.reshape(-1, count, z.shape[1]).mean(axis=1)
        elements = None if at is None else at[::count] // count
        return repeat_rows(self.inner.evaluate(mean, request, elements), count)

    def freeze(self, points: Array) -> None:
        """The elements of these points."""
        self.inner.freeze(points.reshape(-1, self._count).any(axis=1))

    def switch(self, points: Array) -> None:
        """The elements of these points."""
        self.inner.switch(points.reshape(-1, self._count).any(axis=1))

    def export(self) -> Tables:
        """Each row once for each point of its element."""
        tables = {k: repeat_rows(rows, self._count) for k, rows in self.inner.export().items()}
        for rows in tables.values():
            rows["id"] += np.arange(len(rows)) % self._count
        return tables

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """From the rows of the first points."""
        firsts = {name: rows[rows["id"] % self._count == 0] for name, rows in tables.items()}
        self.inner.restore(firsts, learned)

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """Those of their elements."""
        firsts = ids - ids % self._count
        held = self.inner.unknowns(np.unique(firsts))
        pairs = zip(ids.tolist(), firsts.tolist(), strict=True)
        return {id_: held[first] for id_, first in pairs if first in held}
