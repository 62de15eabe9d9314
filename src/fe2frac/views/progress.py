"""A progress bar on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import contextlib
import datetime
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich import progress
from rich.console import Console

from fe2frac.support.heartbeat import INTERVAL

RECENT = 0.5
"""The weight of the last step in the pace that the time left goes by."""


def duration(seconds: float) -> str:
    """As hours:minutes:seconds."""
    return str(datetime.timedelta(seconds=round(min(seconds, 1e12))))


def audit_line(audit: dict[str, Any]) -> str:
    """Of an entry of the summary's `reduction`."""
    found = "No reduced point was audited in a step that stood."
    if audit["audited_points"]:
        force = audit["driving_force_error"]  # an undamaged cell under an averaged crack has none
        found = (
            f"Audit of {audit['audited_points']} reduced points: worst error "
            f"{audit['stress_error']:.1e} in stress"
            + f" and {force:.1e} in driving force" * bool(force)
            + f", at a tolerance of {audit['tolerance']:g}."
        )
    if audit.get("given_up"):
        found += " Reduction did not pay at this tolerance, so the run went on with full RVEs."
    return f"{found} Share of full solves: {100 * audit['full_share']:.3g} %."


def peak_line(peak: dict[str, Any], unit: str | None) -> str:
    """Of the summary's `peak`."""
    factor = f"the load factor {peak['load_factor']:.5g}"
    if peak["force"] is not None:
        what = "Peak force" if peak["passed"] else "Highest force so far"
        force = f"{peak['force']:.5g} {unit or ''}".strip()
        line = f"{what}: {force} ({peak['column']}), at {factor}."
    elif peak["passed"]:
        line = f"Failure: the first crack runs at {factor}. The loads have no net force."
    else:
        line = f"No failure so far: the part carries {factor}. The loads have no net force."
    if peak.get("sampled") and peak["passed"]:
        which = "highest sample" if peak["force"] is not None else "nearest step"
        line += f' This is only the {which}; steps.until = "peak" finds it to 1 %.'
    return f"{line} {peak.get('caveat') or ''}".strip()


def hand_over_line(found: dict[str, Any]) -> str:
    """Of an entry of the summary's `hand_over`."""
    where = "in its weakest direction" if found["direction"] is None else "at {direction:g}°"
    doubt = f", uncertain by {100 * found['uncertainty']:.0f} %" * bool(found["uncertainty"])
    return (
        f"The RVE {{rve!r}} {where} has the strength {{strength:.4g}} and the toughness "
        f"{{toughness:.4g}}{doubt}. The macro length is {{macro_length:.3g}}."
    ).format(**found)


class Progress:
    """Prints nothing unless it is `shown`."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._console = shown, Console(markup=False, highlight=False)
        self._bar: Any = None
        self._done, self._pace = 0, 0.0
        self._total: int | None = None
        self._spoken = self._stepped = time.monotonic()
        self._activity: Callable[[], str] | None = None

    def say(self, text: str) -> None:
        """One line."""
        self._spoken = time.monotonic()
        if self._shown:
            with contextlib.suppress(OSError):  # a full or closed log must not end the run
                print(text + "\n", end="", flush=True)

    @contextlib.contextmanager
    def alive(self) -> Iterator[None]:
        """Report from a thread of its own, since a kernel or another rank can take minutes."""
        over = threading.Event()

        def beat() -> None:
            while not over.wait(0.25):
                self._beat()

        thread = threading.Thread(target=beat, daemon=True)
        if self._shown:
            thread.start()
        try:
            yield
        finally:
            over.set()
            if self._shown:
                thread.join()
            self.end()

    def _count(self, step: int) -> str:
        return f"{step}/{self._total}" if self._total else str(step)

    def _beat(self) -> None:
        now, activity, bar = time.monotonic(), self._activity, self._bar
        if bar and activity:
            bar.update(self._task, description=activity())
        elif now - self._spoken > INTERVAL:
            doing = (
                f"in step {self._count(self._done + 1)}  {activity()}" if activity else "preparing"
            )
            self.say(f"  {doing}  for {duration(now - self._stepped)}")

    def begin(self, done: int, total: int | None, activity: Callable[[], str]) -> None:
        """Before the first step. `activity` tells what a step is doing."""
        self._done, self._total, self._stepped = done, total, time.monotonic()
        if self._shown and self._console.is_terminal and not self._console.is_jupyter:
            columns = (
                progress.TextColumn("step"),
                progress.MofNCompleteColumn(),
                progress.BarColumn(),
            )
            text = progress.TextColumn("{task.description}  {task.fields[left]}")
            bar = progress.Progress(*columns, text, console=self._console)
            self._task = bar.add_task("", total=total, completed=done, left="")
            bar.start()
            self._bar = bar
        self._activity = activity

    def step(self, row: dict[str, float], elements: int | None = None) -> None:
        """After a step. `elements` counts those of a mesh that has changed."""
        self._done, before, self._stepped = int(row["step"]), self._stepped, time.monotonic()
        took = self._stepped - before
        self._pace = RECENT * took + (1 - RECENT) * (self._pace or took)
        left = f"damage {row['max_damage']:.3f}"
        if elements:
            left += f"  {elements:,} elements"
        if self._total:
            left += f"  {duration(self._pace * (self._total - self._done))} left"
        if self._bar:
            self._bar.update(self._task, completed=self._done, left=left)
        else:
            load = f"load factor {row['load_factor']:.4g}  {row['iterations']} iterations"
            self.say(f"step {self._count(self._done)}  {load}  {left}")

    def end(self) -> None:
        """Give the terminal back."""
        bar, self._bar, self._activity = self._bar, None, None
        if bar:
            bar.stop()
