"""A sign of life during a long solve."""

from __future__ import annotations

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Callable, Iterator

INTERVAL = 5.0
"""Seconds between lines."""


@contextlib.contextmanager
def heartbeat(activity: Callable[[], str], interval: float | None = None) -> Iterator[None]:
    """Tell the activity on stderr, from a thread of its own."""
    over, start = threading.Event(), time.monotonic()

    def beat() -> None:
        while not over.wait(interval or INTERVAL):
            taken = datetime.timedelta(seconds=round(time.monotonic() - start))
            with contextlib.suppress(OSError):
                print(f"  {activity()}  after {taken}", file=sys.stderr, flush=True)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
