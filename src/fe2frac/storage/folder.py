"""The names in a result folder, its lock, and its two text files."""

from __future__ import annotations

import csv
import io
import json
import logging
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fe2frac.storage import hdf
from fe2frac.storage.lock import FileLock
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

_FORMULA = r"\s*[=+\-@]"


def _line(values: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(values)
    return text.getvalue()


def csv_text(rows: list[dict[str, float]]) -> str:
    """A table whose headers a spreadsheet shows as text, and never runs as a formula."""
    if not rows:
        return ""
    header = [re.sub(f"(^|;)(?={_FORMULA})", r"\1'", name) for name in rows[0]]
    return "".join(map(_line, [header, *(row.values() for row in rows)]))


def spans(steps: list[int]) -> str:
    """A short description of some steps."""
    if len(steps) > 8:
        return f"{steps[0]}, {steps[1]}, …, {steps[-1]}"
    return ", ".join(map(str, steps)) or "none"


class Folder:
    """In a run, only rank 0 touches the files through this."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.history = self.path / "history.csv"
        self.summary = self.path / "summary.json"
        self.series = self.path / "fields.xdmf"
        self.model = self.path / "fields" / "model.h5"
        self._lock = FileLock(self.path / ".lock")

    def step_file(self, step: int) -> Path:
        """The fields of one step."""
        return self.path / "fields" / f"step_{step:06d}.h5"

    def model_file(self, mesh: int) -> Path:
        """The mesh after so many changes."""
        return self.model.with_stem(f"model_{mesh:06d}") if mesh else self.model

    def mesh_of(self, step: int) -> int:
        """The number of a step's mesh."""
        with hdf.read(self.step_file(step)) as stored:
            return int(stored.meta.get("mesh", 0))

    def checkpoint_file(self, serial: int) -> Path:
        """Checkpoints are numbered in the order of writing."""
        return self.path / "checkpoints" / f"checkpoint_{serial:06d}.h5"

    def _numbers(self, pattern: str) -> list[int]:
        found = (re.fullmatch(r"[a-z]+_(\d+)", file.stem) for file in self.path.glob(pattern))
        return sorted(int(match[1]) for match in found if match)

    def steps(self) -> list[int]:
        """The steps that have fields."""
        return self._numbers("fields/step_*.h5")

    def resolve(self, step: int | None) -> int:
        """A step that has fields; None means the last."""
        steps = self.steps()
        if not steps:
            raise InputError(f"{self.path}: no step's fields are stored here")
        if step is not None and step not in steps:
            raise InputError(f"step {step} has no fields. Stored: {spans(steps)}")
        return steps[-1] if step is None else int(step)

    def checkpoints(self) -> list[int]:
        """Serial numbers, oldest first."""
        return self._numbers("checkpoints/checkpoint_*.h5")

    def files(self) -> list[Path]:
        """All that a run has written here."""
        fixed = [self.summary, self.history, self.series, self.model]
        numbered = [
            *map(self.checkpoint_file, self.checkpoints()),
            *map(self.step_file, self.steps()),
            *map(self.model_file, self._numbers("fields/model_*.h5")),
        ]
        return [file for file in numbered + fixed if file.exists()]

    def clear(self) -> None:
        """Remove an earlier run, and its report."""
        for file in [*self.files(), *self.path.glob("report.html")]:
            file.unlink()

    def lock(self, patience: float = 3.0) -> None:
        """Make the folder, and keep other runs out. The lock ends with the process."""
        try:
            for inner in (self.model, self.checkpoint_file(0)):
                inner.parent.mkdir(parents=True, exist_ok=True)
            self._lock.create()
        except OSError as error:
            raise InputError(f"{self.path}: results cannot go here: {error.strerror}") from None
        end = time.monotonic() + patience  # the ranks of a killed job take a moment to go
        try:
            while not self._lock.acquire():
                if time.monotonic() > end:
                    raise InputError(
                        f"{self.path}: another run is writing to this folder. If you started only "
                        "one, its ranks did not join: use the mpirun of the MPI that fe2frac "
                        "loads, or give srun the right --mpi"
                    )
                time.sleep(0.1)
        except OSError:
            log.warning("%s has no file locks: start only one run there.", self.path)

    def unlock(self) -> None:
        """Let other runs in."""
        self._lock.release()

    def is_locked(self) -> bool:
        """Whether a run is writing here now."""
        return self._lock.is_held()

    def rewind(self, rows: list[dict[str, float]], mesh: int) -> None:
        """Drop what came after these steps and this mesh, and all that was left half written."""
        hdf.write_text(self.history, csv_text(rows))
        later = [self.step_file(step) for step in self.steps() if step > len(rows)]
        later += [self.model_file(n) for n in self._numbers("fields/model_*.h5") if n > mesh]
        for file in [*later, *self.path.glob("*/*_??????.h5.partial")]:
            file.unlink()

    def drop(self, step: int) -> None:
        """A step's fields."""
        self.step_file(step).unlink(missing_ok=True)

    def append(self, row: dict[str, float]) -> None:
        """Add a step to the history."""
        with (
            hdf.writing(self.history),
            self.history.open("a", encoding="utf-8", newline="") as file,
        ):
            file.write(_line(row.values()) if file.tell() else csv_text([row]))

    def read_history(self) -> list[dict[str, float]]:
        """The complete rows."""
        try:
            text = self.history.read_text(encoding="utf-8-sig")
            header, *lines = [*csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))] or [[]]
            names = [re.sub(f"(^|;)'(?={_FORMULA})", r"\1", name) for name in header]
            if text and not {"step", "load_factor", "external_work"} <= set(names):
                raise ValueError("its columns are not those of a run")
            return [dict(zip(names, map(float, line), strict=True)) for line in lines]
        except (OSError, ValueError, csv.Error) as error:
            raise hdf.Damaged(f"{self.history} is missing or damaged: {error}") from None

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Replace `summary.json`."""
        content = {"format_version": hdf.FORMAT_VERSION, **summary}
        hdf.write_text(self.summary, json.dumps(content, indent=1) + "\n")

    def read_summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        if not self.path.is_dir():
            raise InputError(f"{self.path}: no such folder")
        if not self.summary.is_file():
            raise hdf.Damaged(f"{self.path} is not a result folder: it has no summary.json")
        summary = hdf.read_json(self.summary)
        if missing := {"status", "steps_done", "case", "physics", "versions"} - summary.keys():
            raise hdf.Damaged(f"{self.summary} is damaged: it lacks {', '.join(sorted(missing))}")
        return summary
