"""The tables of docs/benchmarks.md, which the benchmarks write, and their stored references.

A benchmark yields `TABLE.row(label, *cells)`, and `common.choose` puts that row under the heading
that has the table's name. It replaces the row of the same benchmark and label. The other rows, and
all text around the table, stay as they are.
"""

import contextlib
import fcntl
import json
import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
REFERENCES = Path(__file__).with_name("references.json")


class Table:
    """The first of the `columns` holds the rows' labels."""

    def __init__(self, name, *columns):
        self.name, self.columns = name, columns

    def row(self, label, *cells):
        if 1 + len(cells) != len(self.columns):
            raise ValueError(f"{self.name!r} has the columns {self.columns}, but got {cells}")
        return Row(self, label, tuple(map(_typeset, cells)))


@dataclass
class Row:
    table: Table
    label: str
    cells: tuple

    def __str__(self):
        return " | ".join((self.label, *self.cells))


def _typeset(cell):
    """Python's -1.0%, -0.0% and 1e-06 become −1.0 %, 0.0 % and 1e-6."""
    text = re.sub(r"(?<=\de-)0", "", str(cell)).replace("|", r"\|")
    text = re.sub(r"[+-](?=0(\.0+)?%)", "", text)
    return re.sub(r"(?<!\w)-(?=\d)", "−", re.sub(r"(?<=\d)%", " %", text))


def _line(cells):
    return f"| {' | '.join(cells)} |"


def machine():
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


@contextlib.contextmanager
def _locked(path):
    """Gives the file's text. The lock is on its folder, since `_replace` makes a new file."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield path.read_text(encoding="utf-8") if path.exists() else ""
    finally:
        os.close(folder)


def _replace(path, text):
    (partial := path.with_suffix(".partial")).write_text(text, encoding="utf-8")
    partial.replace(path)


def write(row, script, benchmark, machine, page=PAGE):
    """A new table is added at the end. A table whose columns have changed loses its old rows."""
    table, key = row.table, f"`{benchmark}`" + f": {row.label}" * bool(row.label)
    head = [_line(table.columns), "|---" * len(table.columns) + "|"]
    with _locked(page) as text:
        heading = rf"^#+ {re.escape(table.name)}\n"
        if not re.search(heading, text, re.MULTILINE):
            text += f"\n## {table.name}\n"
        parts = rf"{heading}(?:[^#|\n].*\n|\n)*(?P<old>(?P<rows>(?:\|.*\n)*)(?:\nLast run: .*\n)?)"
        found = re.search(parts, text, re.MULTILINE)
        old = found["rows"].splitlines()
        rows = {line.split(" | ")[0]: line for line in old[2:] if old[0] == head[0]}
        rows[f"| {key}"] = _line((key, *row.cells))
        stamp = f"Last run: `python benchmarks/{script}` on {machine}."
        new = "\n".join([*head, *rows.values(), "", stamp])
        before, after = text[: found.start("old")].rstrip(), text[found.end("old") :].strip()
        _replace(page, "\n\n".join(filter(None, (before, new, after))) + "\n")


def reference(name, compute, path=REFERENCES):
    """What `compute()` gave when it was first asked for under this name.

    A reference is a dear run to compare with, such as a twin. Delete its line from the file when
    its case changes, or set FE2FRAC_FRESH to compute anew all that are asked for.
    """
    with _locked(path) as text:
        stored = json.loads(text or "{}")
    if name in stored and not os.environ.get("FE2FRAC_FRESH"):
        return stored[name]
    value = compute()
    with _locked(path) as text:
        entries = sorted((json.loads(text or "{}") | {name: value}).items())
        lines = (json.dumps(dict([entry]), ensure_ascii=False)[1:-1] for entry in entries)
        _replace(path, "{\n" + ",\n".join(lines) + "\n}\n")
    return value
