"""Turn signals and the time limit into `Stopped`, raised only where a run can stop cleanly."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from fe2frac.support.errors import Stopped

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)

GRACE = 2.0
"""Seconds past a deadline, in which a quick set-up can still leave a result folder."""


@dataclass
class _Pending:
    reason: str = ""
    deadline: float = math.inf
    postponed: bool = False
    watched: bool = False
    at_once: bool = False


_pending = _Pending()


def note(number: int, frame: object = None) -> None:
    """A signal handler that only takes note, unless a block is to stop `at_once`."""
    _pending.reason = signal.Signals(number).name
    _end_block()


def _end_block(*_: object) -> None:
    if _pending.at_once and not _pending.postponed:
        _pending.at_once = False
        check()


def check(grace: float = 0.0) -> None:
    """Raise `Stopped` if this process has been asked to stop, or is so far past its deadline."""
    late = time.monotonic() > _pending.deadline + grace
    if not _pending.postponed and (_pending.reason or late):
        raise Stopped(f"stopped by {_pending.reason or 'the time limit'}")


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    """A batch system's signal also ends a compiler or a reader, whose failure is then no fault."""
    try:
        yield
    except Stopped:
        raise
    except Exception:
        check()
        raise


@contextlib.contextmanager
def watching(moment: float) -> Iterator[None]:
    """Take note of signals, and of a deadline on `time.monotonic`."""
    main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in SIGNALS if main}
    outermost, _pending.watched = not _pending.watched, True
    try:
        with deadline(moment):
            yield
    finally:
        if outermost:
            _pending.reason, _pending.watched = "", False
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextlib.contextmanager
def deadline(moment: float) -> Iterator[None]:
    """A block that is to stop at this moment of `time.monotonic`."""
    before, _pending.deadline = _pending.deadline, min(moment, _pending.deadline)
    try:
        yield
    finally:
        _pending.deadline = before


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """A block that is not to be stopped halfway."""
    before, _pending.postponed = _pending.postponed, True
    try:
        yield
    finally:
        _pending.postponed = before


@contextlib.contextmanager
def at_once() -> Iterator[None]:
    """A block that may be left anywhere, since it neither communicates nor changes a state.

    It may overrun a deadline by the `GRACE`.
    """
    main = threading.current_thread() is threading.main_thread()
    timed = main and _pending.deadline < math.inf and not signal.getitimer(signal.ITIMER_REAL)[0]
    previous = signal.signal(signal.SIGALRM, _end_block) if timed else None
    before = _pending.at_once
    try:
        with explaining():
            _pending.at_once = main
            check(math.inf)
            if timed:
                left = _pending.deadline - time.monotonic()
                signal.setitimer(signal.ITIMER_REAL, min(max(left, 0) + GRACE, 1e8))
            yield
    finally:
        _pending.at_once &= before
        if timed:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous or signal.SIG_DFL)


def alone(ranks: int) -> contextlib.AbstractContextManager[None]:
    """As `at_once`, for a block that communicates unless there is only one rank."""
    return at_once() if ranks == 1 else contextlib.nullcontext()
