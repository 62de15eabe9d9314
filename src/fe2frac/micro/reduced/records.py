"""What the audit has done and found, for the summary and for checkpoints."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

_COUNTERS = (
    "reviews",
    "since",
    "repeats",
    "full",
    "reduced",
    "solves",
    "redone",
    "given_up",
    "fresh",
    "drawn_at",
    "learnt_at",
)


class Records:
    """Of its `counts`, "since" is in steps without an audit, "repeats" is of this step, and
    "fresh" is of the top rung's snapshots that no cubature has been fitted to."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.counts = dict.fromkeys(_COUNTERS, 0)
        self._calls = np.zeros(2)
        self._audits = np.empty((0, 4))
        """Per audit: the worst error in stress and in driving force, its size, and if it stood."""
        self._pending: list[Array] = []

    def count(self, full: int, reduced: int) -> None:
        """Note which model answered at the points of one evaluation."""
        self._calls += full, reduced

    def note(self, errors: Array, size: int) -> None:
        """The errors, (point, 2), that an audit of this size has found."""
        if len(errors):
            self._pending.append(np.r_[errors.max(axis=0), size])

    def close(self, again: bool, examined: bool = True) -> None:
        """End a review. Its audit stands unless the step is solved `again`. Collective."""
        counts = self.counts
        rows = [np.r_[record, not again] for record in self._pending]
        self._audits, self._pending = np.vstack([self._audits, *rows]), []
        counts["repeats"] = counts["repeats"] + examined if again else 0
        counts["redone"] += again
        counts["since"] += not again
        for name, calls in zip(("full", "reduced"), total(self._comm, self._calls), strict=True):
            counts[name] += int(calls)
        self._calls[:] = 0

    def summary(self) -> dict[str, Any]:
        """Errors are the worst in the audits of accepted steps, and None without any."""
        counts, stood = self.counts, self._audits[self._audits[:, 3] > 0]
        solves = counts["full"] + counts["solves"]
        return {
            "stress_error": stood[:, 0].max() if len(stood) else None,
            "driving_force_error": stood[:, 1].max() if len(stood) else None,
            "audited_points": int(stood[:, 2].sum()),
            "full_solves": solves,
            "full_share": solves / max(solves + counts["reduced"], 1),
            "steps_redone": counts["redone"],
            "given_up": bool(counts["given_up"]),
            "audits": self._audits.tolist(),
        }

    def export(self) -> dict[str, Array]:
        """What a checkpoint keeps."""
        counts = {f"audit_{name}": np.array([count]) for name, count in self.counts.items()}
        return counts | {"audit_records": self._audits}

    def restore(self, stored: dict[str, Array]) -> None:
        """From `export`."""
        self.counts = {name: int(stored.get(f"audit_{name}", [0])[0]) for name in _COUNTERS}
        self._audits = stored["audit_records"]
