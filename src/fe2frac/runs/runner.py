"""A simulation with its files: history, fields, summary and checkpoints."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe2frac.case import Case, load_case
from fe2frac.driver.simulation import Step
from fe2frac.driver.verdict import DOUBTS
from fe2frac.problem.build import checked_model
from fe2frac.runs.simulation import Simulation
from fe2frac.runs.summary import summarise
from fe2frac.specimens.calibration import calibrated
from fe2frac.storage import physics
from fe2frac.storage.checkpoint import Checkpoints
from fe2frac.storage.fields import FieldWriter, write_model
from fe2frac.storage.folder import Folder
from fe2frac.storage.results import Results
from fe2frac.storage.series import Series
from fe2frac.support import interrupts
from fe2frac.support.collective import never_hanging, on_first
from fe2frac.support.errors import ConvergenceError, InputError, Stopped
from fe2frac.views.progress import Progress, audit_line, duration, hand_over_line, peak_line

log = logging.getLogger("fe2frac")


@contextlib.contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    messages: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in messages
        messages.extend([record.getMessage()] * new)
        return new

    log.addFilter(note)
    try:
        yield messages
    finally:
        log.removeFilter(note)


class _Run:
    """One launch of a run. All methods are collective."""

    def __init__(
        self, simulation: Simulation, folder: Folder, progress: Progress, warnings: list[str]
    ) -> None:
        self.simulation, self.folder, self.progress = simulation, folder, progress
        self.comm, self.warnings, self.start = simulation.comm, warnings, time.monotonic()
        self.checkpoints = Checkpoints(folder, self.comm)
        self.series = Series(folder, simulation.first.part.grid)
        self._fields: dict[int, FieldWriter] = {}
        self.record: dict[str, Any] = {
            "physics": physics.fingerprint(simulation.case, simulation.first, self.comm),
            "history": [],
            "seconds": 0.0,
            "highest": 0,  # the step that has fields because it has the highest force so far
        }
        self._earlier = 0.0

    def resume(self) -> None:
        """Take up the newest sound checkpoint."""
        factors, searches = self.simulation.factors, self.simulation.case.steps.until == "peak"
        same = functools.partial(
            physics.require_resumable, self.simulation.case, self.record["physics"]
        )
        found = self.checkpoints.load(same, factors, searches)
        if found is None:
            if on_first(self.comm, self.folder.summary.exists):
                stored = on_first(self.comm, self.folder.read_summary)
                on_first(self.comm, lambda: same(stored["physics"]))
                if stored["steps_done"] and stored["status"] != "stopped":
                    raise InputError(
                        f"{self.folder.path} has results, but its checkpoints are gone. "
                        "--overwrite starts anew"
                    )
            self.progress.say(
                f"No checkpoint in {self.folder.path} yet: starting from the beginning."
            )
            return
        state, record = found
        self.simulation.restore(*state)
        self.simulation.replay(record["history"])
        self.record |= {
            key: record[key] for key in self.record.keys() & record.keys() - {"physics"}
        }
        names = self.simulation.column_names()
        self.record["history"] = [dict.fromkeys(names, math.nan) | row for row in record["history"]]
        self.simulation.notices.said = record["notices"]
        self._earlier = record["seconds"]
        known = {*self.warnings, *DOUBTS.values()}
        self.warnings += [text for text in record["warnings"] if text not in known]
        self.progress.say(f"Resuming after step {len(record['history'])}.")

    def summarise(self, status: str, message: str) -> dict[str, Any]:
        """Write `summary.json`."""
        summary = {
            "status": status,
            "message": message,
            "wall_seconds": time.monotonic() - self.start,
            "earlier_seconds": self._earlier,
            "checkpoint_seconds": self.checkpoints.seconds,
            "warnings": self.warnings,
            **summarise(self.simulation, self.record["history"]),
            "physics": self.record["physics"],
        }
        on_first(self.comm, lambda: self.folder.write_summary(summary))
        return summary

    def save(self) -> None:
        """Write a checkpoint."""
        self.record["seconds"] = self._earlier + time.monotonic() - self.start
        said = {"warnings": self.warnings, "notices": self.simulation.notices.said}
        self.checkpoints.save(self.simulation.export(), self.record | said)

    def _save_if_due(self) -> None:
        if self.simulation.case.output.checkpoints and self.checkpoints.due():
            self.save()
            self.summarise("stopped", "running, or killed")

    def _write(self, step: Step) -> None:
        if step.mesh not in self._fields:
            scene = step.scene
            writer = FieldWriter(self.folder, scene.model, scene.problem, scene.material, step.mesh)
            self._fields = {step.mesh: writer}
        self._fields[step.mesh].write(step.trial, step.row, step.residuals)
        on_first(self.comm, lambda: self.series.write(int(step.row["step"])))

    def _take_steps(self) -> None:
        simulation, output = self.simulation, self.simulation.case.output
        unwritten, searches = None, simulation.case.steps.until == "peak"
        try:
            for step in simulation.steps():
                number, unwritten = step.row["step"], None
                peak = searches and simulation.peak([*self.record["history"], step.row])
                highest = peak and peak["step"] == number
                if highest and (earlier := self.record["highest"]) % output.every:
                    on_first(self.comm, functools.partial(self.folder.drop, earlier))
                if highest:
                    self.record["highest"] = number
                if number % output.every == 0 or simulation.finished or highest:
                    self._write(step)
                else:
                    unwritten = step
                on_first(self.comm, lambda row=step.row: self.folder.append(row))  # type: ignore[misc]
                self.record["history"].append(step.row)
                count = simulation.problem.grid.share.cell_count
                self.progress.step(step.row, count if step.mesh else None)
                if not simulation.finished:
                    self._save_if_due()
        except (Stopped, ConvergenceError, InputError):
            # After a failed write the state is ahead of the files, and the last checkpoint serves.
            if len(self.record["history"]) == simulation.ledger.step:
                self.save()
                if unwritten and simulation.stands_at(unwritten):
                    self._write(unwritten)
            raise
        if unwritten:  # only the attempt after it has shown that it was the last
            self._write(unwritten)
        self.save()

    def complete(self) -> None:
        """Take the remaining steps."""
        simulation, history = self.simulation, self.record["history"]
        self.summarise("stopped", "running, or killed")
        write_model(self.folder.model, simulation.piece)
        on_first(self.comm, lambda: self.series.write(len(history)))
        on_first(self.comm, lambda: self.folder.rewind(history, simulation.ledger.mesh))
        self.progress.begin(len(history), simulation.planned, simulation.activity)
        simulation.on_sub_step = self._save_if_due
        try:
            self._take_steps()
        except (Stopped, ConvergenceError, InputError) as error:
            with contextlib.suppress(Stopped):
                self.summarise("stopped" if isinstance(error, Stopped) else "failed", str(error))
            kept = f"The {len(history)} converged steps are in {self.folder.path}"
            ending = "; continue with --resume." if isinstance(error, Stopped) else "."
            raise type(error)(f"{str(error).rstrip('.')}. {kept}{ending}") from None
        finally:
            self.progress.end()
        summary = self.summarise("finished", "")
        self.progress.say(
            f"Finished in {duration(summary['wall_seconds'])}. Results: {self.folder.path}"
        )
        if summary["peak"] and (summary["peak"]["passed"] or simulation.case.steps.until):
            self.progress.say(peak_line(summary["peak"], simulation.case.output.units.force))
        for audit in summary["reduction"]:
            self.progress.say(audit_line(audit))


def _claim(folder: Folder, resume: bool, overwrite: bool) -> None:
    folder.lock()
    if folder.files() and not (resume or overwrite):
        raise InputError(
            f"{folder.path} already holds results. Continue them with --resume, replace them with "
            "--overwrite, or choose another folder with --out"
        )


def _measured(folder: Folder, resume: bool) -> list[dict[str, Any]]:
    """What the failure tests of the run that is resumed have found."""
    with contextlib.suppress(InputError):
        summary = folder.read_summary() if resume else {}
        return list(summary.get("hand_over", ()) if summary.get("steps_done") else ())
    return []


def _as_begun(case: Case, folder: Folder) -> Case:
    """A run that began with linear elements by default keeps them, though it yields and adapts."""
    if case.macro and case.macro.degree > 1 and "degree" not in case.macro.model_fields_set:
        with contextlib.suppress(InputError):
            if "macro.degree" not in folder.read_summary()["physics"]:
                return case.replace({"macro.degree": 1})
    return case


def run(
    case: Case | str | Path,
    out: str | Path = "results",
    *,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Any = MPI.COMM_WORLD,
) -> Results:
    """Run a case, or a case file, on all ranks of `comm`, and write its results to `out`.

    Raises `InputError`, `ConvergenceError` or `Stopped` on every rank.
    """
    start, folder = time.monotonic(), Folder(out)
    with never_hanging(comm), _collecting_warnings() as warnings, contextlib.ExitStack() as stack:
        if resume and overwrite:
            raise InputError("give --resume or --overwrite, not both")
        ready = case if isinstance(case, Case) else on_first(comm, lambda: load_case(case))
        if resume:
            ready = on_first(comm, functools.partial(_as_begun, ready, folder))
        stack.enter_context(interrupts.watching(start + (ready.output.time_limit or math.inf)))
        progress = Progress(comm.rank == 0 and not quiet)
        stack.enter_context(progress.alive())
        try:
            model = checked_model(ready, comm)
            stack.callback(folder.unlock)
            on_first(comm, lambda: _claim(folder, resume, overwrite))
            model = calibrated(
                ready, model, comm, on_first(comm, lambda: _measured(folder, resume)), progress.say
            )
            for found in model.hand_over:
                progress.say(hand_over_line(found))
            simulation = stack.enter_context(Simulation(ready, comm, model))
        except Stopped as error:
            raise Stopped(
                f"{error} while preparing. Only a failure test that was under way is lost; go on "
                "with --resume."
            ) from None
        if overwrite:
            on_first(comm, folder.clear)
        launch = _Run(simulation, folder, progress, warnings)
        launch.start = start
        if resume:
            with interrupts.postponed():
                launch.resume()
        launch.complete()
    return Results(out)
