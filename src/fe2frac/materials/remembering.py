"""A wrapper that keeps a row of its own for each point."""

from __future__ import annotations

from typing import Any, ClassVar

from fe2frac.materials.interface import Wrapper
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import largest
from fe2frac.support.directory import collect

ITERATIONS = 30
"""Of Newton's method for the unknowns that such a wrapper has at each point."""

TOLERANCE = 1e-5
"""Of the last Newton step, relative to the strain. It is condensed, which squares the error."""

UNLOADED = 1e-9
"""Below this strain, that tolerance would be lost in round-off."""


class Remembering(Wrapper):
    """Its rows are the table `TABLE` of a checkpoint."""

    TABLE: ClassVar[str]
    _trial: Array
    _committed: Array
    _comm: Any

    def commit(self) -> bool:
        """With the inner material."""
        self._committed = self._trial.copy()
        return super().commit()

    def revert(self) -> None:
        """With the inner material."""
        self._trial = self._committed.copy()
        super().revert()

    def export(self) -> Tables:
        """Also its own table."""
        return super().export() | {self.TABLE: self._committed}

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """From rows that may be on any rank."""
        ids = self._trial["id"]
        count = int(largest(self._comm, ids.max(initial=0))) + 1
        self._trial = collect(self._comm, tables[self.TABLE], ids, count)
        self._committed = self._trial.copy()
        super().restore(
            {name: rows for name, rows in tables.items() if name != self.TABLE}, learned
        )
