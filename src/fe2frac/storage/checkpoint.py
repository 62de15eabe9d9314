"""Checkpoints: all of a simulation's committed state, for any number of ranks."""

from __future__ import annotations

import logging
import time
from typing import Any

from fe2frac.collective import largest, on_first, together
from fe2frac.errors import InputError
from fe2frac.simulation import Simulation
from fe2frac.storage import hdf, physics
from fe2frac.storage.folder import Folder

log = logging.getLogger("fe2frac")

SPACING = 30
"""A checkpoint is due after so many times the last one's duration, which bounds their cost."""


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

    def save(self, simulation: Simulation, record: dict[str, Any]) -> None:
        """Write the state, with the run's own `record`."""
        start, serial = time.monotonic(), max(self._serials, default=0) + 1
        tables, learned, ledger = simulation.export()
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

    def load(self, simulation: Simulation, fingerprint: dict[str, Any]) -> dict[str, Any] | None:
        """Restore the newest sound checkpoint and return its record; None if there is none yet."""
        comm, faults = self._comm, []
        for serial in reversed(self._serials):
            try:
                with together(comm), hdf.read(self._folder.checkpoint_file(serial)) as stored:
                    record = stored.meta
                    physics.require_same(record["physics"], fingerprint)
                    done = [row["load_factor"] for row in record["history"]]
                    physics.require_extension(done, record["ledger"]["factor"], simulation.factors)
                    tables = {
                        name: stored.share(name, comm.rank, comm.size) for name in stored.spread
                    }
                    learned = {name: stored[name] for name in stored.shared}
            except hdf.Damaged as fault:
                faults.append(str(fault))
                continue
            if faults and comm.rank == 0:
                log.warning("%s. The previous checkpoint serves.", faults[0])
            simulation.restore(tables, learned, record["ledger"])
            self._sound = serial
            return record
        if faults:
            raise InputError(
                f"no checkpoint is sound: {'; '.join(faults)}. --overwrite starts anew"
            )
        return None
