"""Checkpoints: all of a simulation's committed state, for any number of ranks."""

from __future__ import annotations

import itertools
import logging
import time
from collections.abc import Callable
from typing import Any

from fe2frac.storage import hdf, migration, physics
from fe2frac.storage.folder import Folder
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import largest, on_first, together
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

SPACING = 30
"""A checkpoint is due after so many times the last one's duration, which bounds their cost."""

type State = tuple[Tables, dict[str, Array], dict[str, Any]]
"""A simulation's: this rank's tables, with the mesh's; the arrays that all share; the ledger."""


def _go_on(ledger: dict[str, Any], done: list[float], planned: list[float], searches: bool) -> None:
    """Find the ledger's place among the planned load factors. A search takes steps of its own."""
    if not (searches or ledger["pace"].get("inserted")):
        physics.require_extension(done, ledger["factor"], planned)
        return
    passed = 0
    for start, end in itertools.pairwise([0.0, *done]):
        while passed < len(planned) and (planned[passed] - start) * (end - planned[passed]) >= 0:
            start, passed = planned[passed], passed + 1
    ledger["pace"]["inserted"] = len(done) - passed


class Checkpoints:
    """Keeps the last two. All methods are collective."""

    def __init__(self, folder: Folder, comm: Any) -> None:
        self._folder, self._comm = folder, comm
        self._serials = on_first(comm, folder.checkpoints)
        self._sound: int | None = None
        self._due = 0.0
        self.seconds = 0.0

    def due(self) -> bool:
        """Whether it is time for the next."""
        return largest(self._comm, time.monotonic() - self._due) >= 0

    def save(self, state: State, record: dict[str, Any]) -> None:
        """Write the state, with the run's own `record`."""
        start, serial = time.monotonic(), max(self._serials, default=0) + 1
        tables, learned, ledger = state
        path = self._folder.checkpoint_file(serial)
        hdf.write(path, self._comm, tables, learned, {"ledger": ledger, **record})
        if self._comm.rank == 0:
            for old in set(self._serials) - {self._sound}:
                self._folder.checkpoint_file(old).unlink(missing_ok=True)
        self._serials, self._sound = (
            [serial] if self._sound is None else [self._sound, serial],
            serial,
        )
        duration = time.monotonic() - start
        self.seconds += duration
        self._due = time.monotonic() + SPACING * duration

    def load(
        self, require_same: Callable[[dict[str, Any]], None], factors: list[float], searches: bool
    ) -> tuple[State, dict[str, Any]] | None:
        """The newest sound checkpoint, if it fits the physics and the load path; None if none."""
        comm, faults = self._comm, []
        for serial in reversed(self._serials):
            try:
                with together(comm), hdf.read(self._folder.checkpoint_file(serial)) as stored:
                    record = migration.record(stored.meta, stored.version)
                    if comm.rank == 0:
                        require_same(record["physics"])
                    done = [row["load_factor"] for row in record["history"]]
                    if factors and not record["ledger"].get("preloading"):
                        _go_on(record["ledger"], done, factors, searches)
                    # Earlier formats have the mesh among the shared arrays.
                    rows = [*stored.spread, *(k for k in stored.shared if k.startswith("mesh."))]
                    tables = {
                        name: migration.table(
                            stored.share(name, comm.rank, comm.size), stored.version
                        )
                        for name in rows
                    }
                    learned = {name: stored[name] for name in stored.shared if name not in rows}
            except hdf.Damaged as fault:
                faults.append(str(fault))
                continue
            if faults and comm.rank == 0:
                log.warning("%s. The previous checkpoint serves.", faults[0])
            self._sound = serial
            return (tables, learned, record["ledger"]), record
        if faults:
            raise InputError(
                f"no checkpoint is sound: {'; '.join(faults)}. --overwrite starts anew"
            )
        return None
