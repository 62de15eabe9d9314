"""A study as a batch job: its folder, its ranks, and what it returns."""

from __future__ import annotations

import contextlib
import csv
import functools
import io
import json
import logging
import math
import re
import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe2frac.case import Case, load_case
from fe2frac.micro.cell.resolution import is_advice
from fe2frac.specimens.campaign import Say, silent
from fe2frac.storage import hdf
from fe2frac.storage.lock import FileLock
from fe2frac.studies.findings import findings
from fe2frac.studies.jobs import Record, perform, recorded
from fe2frac.studies.plan import Job, identity, jobs_of, noise_of, points_of
from fe2frac.support import interrupts
from fe2frac.support.collective import never_hanging, on_first, together
from fe2frac.support.errors import InputError, Stopped

log = logging.getLogger("fe2frac")


@dataclass(frozen=True)
class Study:
    """What a study has found. As text, it is the line for a paper.

    With `vary`, the numbers are in `sweep`, which has one dictionary of them for each combination.
    """

    quantity: str
    value: float | None
    """The best estimate of the converged mean."""
    error: float | None
    """The half width of an interval that holds it; None where the levels do not converge."""
    levels: list[float | None]
    samples: list[float | None]
    """On the first level; None for a run that has failed."""
    mean: float | None
    deviation: float | None
    runs: list[dict[str, Any]]
    """Each with its `changes`, `value`, `folder`, `failure` and `warnings`."""
    sweep: list[dict[str, Any]]
    line: str

    def __str__(self) -> str:
        return self.line


def _claim(folder: Path, lock: FileLock, case: str, resume: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.create()
    except OSError as error:
        raise InputError(f"{folder}: results cannot go here: {error.strerror}") from None
    with contextlib.suppress(OSError):
        end = time.monotonic() + 3  # the ranks of a killed job take a moment to go
        while not lock.acquire():
            if time.monotonic() > end:
                raise InputError(f"{folder}: another study is writing to this folder")
            time.sleep(0.1)
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} holds a single run. Choose another folder with --out")
    if not (folder / "study.json").exists():
        return
    if not resume:
        raise InputError(
            f"{folder} already holds a study. Continue or extend it with --resume, or choose "
            "another folder with --out"
        )
    if hdf.read_json(folder / "study.json").get("identity") != case:
        raise InputError(
            f"{folder} holds a study of another case, or of other files. Choose another folder "
            "with --out"
        )


def _table(runs: list[dict[str, Any]], keys: list[str]) -> str:
    def cell(value: Any) -> Any:
        """A spreadsheet must not run a text as a formula."""
        text = (
            value if isinstance(value, str | float | int | None) else json.dumps(value, default=str)
        )
        return re.sub(r"(^|;)(?=\s*[=+\-@])", r"\1'", text) if isinstance(text, str) else text

    text, names = io.StringIO(), ["sample", "level", "value", "failure", "folder"]
    rows: list[list[Any]] = [
        [*(run["changes"][key] for key in keys), *map(run.get, names)] for run in runs
    ]
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in [keys + names, *rows])
    return text.getvalue()


def _waves(case: Case, jobs: list[Job]) -> list[list[Job]]:
    """Runs that cost about the same. A cell takes one rank, so there the dearest only go first."""
    if not case.macro:
        return [sorted(jobs, key=lambda job: -job.level)] * bool(jobs)
    return [[job for job in jobs if job.level == k] for k in sorted({job.level for job in jobs})]


class _Batch:
    """All methods are collective."""

    def __init__(
        self, case: Case, refine: int, samples: int, vary: Any, folder: Path, comm: Any
    ) -> None:
        self._case, self._refine, self._folder, self._comm = case, refine, folder, comm
        self._points, self._taken = points_of(vary), folder / ".taken"
        with together(comm):
            self._jobs = jobs_of(case, refine, samples, self._points)
        self.identity = on_first(comm, lambda: identity(case))
        self._records: dict[str, Record | None] = {}

    def _place(self, job: Job) -> Path:
        return self._folder / "runs" / job.name

    def recall(self) -> None:
        """What has ended before."""
        self._records = on_first(
            self._comm, lambda: {job.name: recorded(self._place(job)) for job in self._jobs}
        )

    def _takes(self, job: Job) -> bool:
        """Whether this rank is the first to ask for it."""
        with hdf.writing(self._taken), contextlib.suppress(FileExistsError):
            (self._taken / job.name).mkdir(parents=True)
            return True
        return False

    def _share(self, jobs: list[Job], comm: Any, say: Say) -> dict[str, Any]:
        """Of a group of ranks. If it is stopped, the reason is under the empty name."""
        found: dict[str, Any] = {}
        try:
            for job in jobs:
                with together(comm):
                    interrupts.check()
                if not on_first(comm, functools.partial(self._takes, job)):
                    continue
                case = self._case.replace(job.changes | {"output.time_limit": None})
                record = found[job.name] = perform(case, self._place(job), comm)
                done = sum((self._place(own) / "value.json").exists() for own in self._jobs)
                outcome = "failed" if record["failure"] else f"{record['value']:.5g}"
                say(f"{done}/{len(self._jobs)} runs done. {job.name}: {outcome}")
        except Stopped as error:
            found[""] = re.split(r"\. | while ", str(error))[0]
        return found

    def work(self, say: Say) -> None:
        """Runs go to whichever rank is free. Where ranks are left over, each takes several."""
        world, left = self._comm, [job for job in self._jobs if not self._records[job.name]]
        clear = functools.partial(shutil.rmtree, self._taken, ignore_errors=True)
        on_first(world, clear)  # a killed job leaves it behind
        for wave in _waves(self._case, left):
            groups = min(len(wave), world.size) if self._case.macro else world.size
            comm = world.Split(world.rank * groups // world.size)
            mine = self._share(wave, comm, say if world.rank == 0 else silent)
            comm.Free()
            for found in world.allgather(mine if world.rank * groups % world.size < groups else {}):
                self._records |= found
            on_first(world, clear)
            if reason := self._records.pop("", None):
                self.save()
                raise Stopped(
                    f"{reason}. {self._folder} has all that is done; go on with --resume."
                )
            records = [own for own in self._records.values() if own]
            if all(own.get("refused") for own in records):
                on_first(world, (self._folder / "study.json").unlink)
                raise InputError(records[0]["failure"])

    def save(self) -> dict[str, Any]:
        """Write `study.json` and `study.csv`, and return the former."""
        runs, sweep = list[dict[str, Any]](), []
        for job in self._jobs:
            record = self._records[job.name] or {"value": None, "failure": None, "warnings": []}
            runs.append(vars(job) | record | {"folder": str(self._place(job))})
        for number, point in enumerate(self._points):
            case, own = self._case.replace(point), [run for run in runs if run["point"] == number]
            sweep.append(findings(case, point, own, self._refine + 1, noise_of(case, self._refine)))
        content = {"format_version": hdf.FORMAT_VERSION, "identity": self.identity, **sweep[0]}
        if len(sweep) > 1:
            content |= dict.fromkeys(("value", "error", "order", "mean", "deviation", "changes"))
            content |= {"levels": [], "samples": []}
        content |= {"line": "\n".join(own["line"] for own in sweep), "runs": runs, "sweep": sweep}
        text = json.dumps(content, indent=1, default=str)

        def write() -> None:
            hdf.write_text(self._folder / "study.json", text + "\n")
            hdf.write_text(self._folder / "study.csv", _table(runs, list(self._points[0])))

        on_first(self._comm, write)
        return dict(json.loads(text))


def _warn(runs: list[dict[str, Any]], refined: bool) -> None:
    """Of each kind of warning once, whatever its numbers."""
    kinds: dict[str, list[str]] = {}
    for run in runs:
        for text in (own for own in run["warnings"] if not (refined and is_advice(own))):
            kinds.setdefault(re.sub(r"[-+.,e\d]*\d", "", text), []).append(text)
        if run["failure"]:
            log.warning("The run in %s has failed: %s", run["folder"], run["failure"])
    for texts in kinds.values():
        log.warning("In %d of %d runs: %s", len(texts), len(runs), texts[0])


def study(
    case: Case | str | Path,
    out: str | Path = "study",
    *,
    refine: int = 0,
    samples: int = 1,
    vary: Mapping[str, Sequence[Any]] | None = None,
    resume: bool = False,
    comm: Any = MPI.COMM_WORLD,
    say: Say | None = None,
) -> Study:
    """A part's peak force, or a cell's strength or modulus along x, with its error.

    `refine` adds finer levels, `samples` takes so many seeds, and `vary` has values for dotted
    keys. `say` is given lines of progress. With `resume`, no run is made twice.
    """
    start, folder = time.monotonic(), Path(out)
    lock = FileLock(folder / ".lock")
    with never_hanging(comm), contextlib.ExitStack() as stack:
        for name, count, least in (("refine", refine, 0), ("samples", samples, 1)):
            if not (hasattr(count, "__index__") and count >= least):
                raise InputError(f"{name}: expected a whole number from {least} on, not {count!r}")
        ready = case if isinstance(case, Case) else on_first(comm, lambda: load_case(case))
        stack.enter_context(interrupts.watching(start + (ready.output.time_limit or math.inf)))
        batch = _Batch(ready, refine, samples, vary or {}, folder, comm)
        stack.callback(lock.release)
        on_first(comm, lambda: _claim(folder, lock, batch.identity, resume))
        batch.recall()
        batch.save()
        batch.work(say or silent)
        content = batch.save()
    if comm.rank == 0:
        _warn(content["runs"], refined=refine > 0)
    return Study(*(content[field.name] for field in fields(Study)))
