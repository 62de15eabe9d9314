"""The table of `fe2frac rve`, which is printed and saved as its rows converge."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Self

from fe2frac.storage.folder import csv_text
from fe2frac.support import interrupts
from fe2frac.support.errors import ConvergenceError, InputError, Stopped
from fe2frac.views.describe import describe_row


class RigTable:
    """With `as_json` nothing is printed on the way, but a test that is cut short gives its rows."""

    def __init__(self, csv: Path | None, as_json: bool) -> None:
        self._csv, self._as_json = csv, as_json
        self._rows: list[dict[str, float]] = []

    def add(self, row: dict[str, float]) -> None:
        """Keep a row. Then stop, if a signal has asked for that."""
        if self._csv:
            text = csv_text([row])
            try:
                with self._csv.open("a" if self._rows else "w", encoding="utf-8") as file:
                    file.write(text.partition("\n")[2] if self._rows else text)
            except OSError as error:
                raise InputError(f"--csv: {self._csv}: {error.strerror}") from None
        self._rows.append(row)
        if not self._as_json:
            print("\n".join(describe_row(row)), flush=True)
        interrupts.check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: Any, trace: Any) -> None:
        if self._as_json and isinstance(error, Stopped | ConvergenceError):
            print(json.dumps({"message": str(error), "table": self._rows}), flush=True)
        if isinstance(error, Stopped):
            saved = f", and the table is in {self._csv}" if self._csv and self._rows else ""
            raise Stopped(f"{error} after {len(self._rows)} steps of the cell{saved}.") from None
