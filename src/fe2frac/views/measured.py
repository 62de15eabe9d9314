"""A user's measured curve or band, from a CSV file or a table in memory."""

from __future__ import annotations

import csv
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning
from fe2frac.support.text import decode
from fe2frac.views.headings import Heading, choose_columns

log = logging.getLogger("fe2frac")

FILE_BYTES = 2**27


@dataclass(frozen=True)
class Plotted:
    """The columns of the history that a measurement is laid over, and the case's units."""

    x: str | None = None
    y: str | None = None
    units: Mapping[str, str | None] = field(default_factory=dict)


_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")
"""Not a spreadsheet's error, such as #DIV/0!."""


type _Rows = list[tuple[int, list[str]]]
"""The entries of each line, with its number."""


def _number(word: str) -> float | None:
    try:
        return float(word.strip().replace("−", "-"))
    except ValueError:
        return None


def _numeric(word: str) -> bool:
    return word.strip().lstrip("+-−.")[:1].isdigit()


def _split(text: str) -> tuple[_Rows, str]:
    """Less comments and the empty rows and ends of a spreadsheet; and the delimiter."""
    lines = [(i, line.strip(" ")) for i, line in enumerate(text.split("\n"), 1)]
    lines = [(i, line) for i, line in lines if line.strip(';\t, "')]
    data = [line for _, line in lines if not _COMMENT.match(line)]
    data = [line for line in data if _numeric(line.lstrip('"'))] or data
    delimiter = next((mark for mark in ";\t|," if data and mark in data[-1].strip()), " ")
    rows = []
    for i, line in lines:
        if _COMMENT.match(line):
            continue
        try:
            line = line.rstrip().rstrip(delimiter)
            line = line.lstrip() if _numeric(line) else line
            words = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise InputError(f"line {i} is not a row of a table: {line!r:.60}") from None
        rows.append((i, [word.strip() for word in words]))
    return rows, delimiter


def _commented_names(text: str, before: int, delimiter: str) -> list[str]:
    """NumPy and gnuplot write the headings as a comment, right above the numbers."""
    line = ["", *text.split("\n")][before - 1].strip()
    words = re.split(re.escape(delimiter) + "+", line.lstrip("# "))
    return [word.strip() for word in words] if line.startswith("#") else []


def _parse(text: str) -> tuple[list[str], _Rows]:
    """A heading for each column, or none; and the lines of numbers.

    Above the numbers may stand a title and notes, then the names, and then the units.
    """
    rows, delimiter = _split(text)
    first = next((k for k, (_, words) in enumerate(rows) if _numeric(words[0])), len(rows))
    plain = [k for k in range(first) if not any(map(_numeric, rows[k][1]))]
    start = plain[-1] + 1 if plain else 0
    if not (data := rows[start:]):
        return [], data
    width = len(data[0][1])
    heads: list[list[str]] = []
    for k in range(start - 1, max(start - 3, -1), -1):
        words = rows[k][1]
        if delimiter == " ":  # a unit in brackets belongs to the name before it
            words = re.findall(r"\S+(?: [(\[]\S+)?", " ".join(words))
        uneven = len(words) > 1 and not heads and (len(words) < width or delimiter != " ")
        if k not in plain or not (len(words) == width or uneven):
            break
        heads.insert(0, (words + [""] * width)[:width])
    if not heads and len(commented := _commented_names(text, data[0][0], delimiter)) == width:
        heads = [commented]
    names = [" ".join(parts).strip() for parts in zip(*heads, strict=True)]
    if names and not names[0]:
        raise InputError("its first column has no name. If it numbers the rows, remove it")
    for i, words in data:
        if len(words) != width:
            raise InputError(f"line {i} has {len(words)} entries, and the first has {width}")
    return names, data if delimiter in ", " else _with_points(data)


def _with_points(rows: _Rows) -> _Rows:
    """A comma is a decimal one if no entry has a point, and some comma cannot part thousands."""
    words = [word for _, words in rows for word in words]
    commas = [word for word in words if re.fullmatch(r"[-+−]?\d*,\d+([eE][-+]?\d+)?", word)]
    grouped = all(re.fullmatch(r"[-+−]?[1-9]\d{0,2},\d{3}", word) for word in commas)
    if grouped or any("." in word and _number(word) is not None for word in words):
        return rows
    return [(i, [word.replace(",", ".") for word in words]) for i, words in rows]


def _numbers(rows: _Rows, columns: list[int]) -> list[list[float | None]]:
    table = []
    for i, words in rows:
        table.append([_number(words[k]) for k in columns])
        if None in table[-1]:
            word = words[columns[table[-1].index(None)]]
            hint = ". Write decimals with a point, and no separator of thousands" * ("," in word)
            raise InputError(f"line {i}: {word!r:.60} is not a number{hint}")
    return table


def _meant(names: list[str], plotted: Plotted) -> list[int]:
    """The columns to draw. What is not plain from their headings is said."""
    headings = [Heading(name) for name in names]
    columns, doubtful = choose_columns(headings, plotted.x, plotted.y)
    x, *y = (repr(names[k]) for k in columns)
    if doubtful:
        drawn = y[0] if len(y) == 1 else f"the band between {y[0]} and {y[1]}"
        log.warning("measured: %s is drawn against %s.", drawn, x)
    for heading in (headings[k] for k in columns):
        own = plotted.units.get("length" if heading.kind == "opening" else heading.kind or "")
        if own and heading.unit and own != heading.unit:
            log.warning(
                "measured: %r is not in %s, as the case is, and is not converted.",
                heading.text,
                own,
            )
    return columns


def _checked(values: Any) -> Array:
    try:
        table = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError("it must be the path of a CSV file, or a table of numbers") from None
    if table.ndim != 2 or len(table) < 2 or table.shape[1] not in (2, 3):
        raise InputError(
            "it needs two or more rows, with two columns for a curve (x, y) or three for a band "
            f"(x, lower, upper), but its shape is {table.shape}"
        )
    if len(bad := np.flatnonzero(~np.isfinite(table).all(axis=1))):
        raise InputError(f"row {bad[0] + 1} of its numbers has a value that is missing or infinite")
    width = table[:, -1] - table[:, 1]
    if width.min() < 0 < width.max():
        raise InputError("three columns are a band (x, lower, upper), but its two edges cross")
    table[:, 1:].sort(axis=1)
    return table


def _from_file(path: Path, plotted: Plotted) -> Array:
    names, rows = _parse(decode(path.read_bytes()))
    columns = list(range(len(rows[0][1]) if rows else 0))
    table = _checked(_numbers(rows, _meant(names, plotted) if len(names) > 1 else columns))
    if not names and len(columns) == 3:
        log.warning("measured: its three columns have no headings, and are drawn as a band.")
    return table


def read_measured(source: Any, plotted: Plotted | None = None) -> Array:
    """One row for each point: (x, y) of a curve, or x and the two edges of a band."""
    plotted = plotted or Plotted()
    with concerning("measured"):
        if not isinstance(source, str | os.PathLike):
            names = list(getattr(source, "columns", ()))
            if len(names) > 1 and all(isinstance(name, str) for name in names):
                source = np.asarray(source, object)[:, _meant(names, plotted)]
            return _checked(source)
        path = Path(source)
        limits.check_file(path, FILE_BYTES)
        with concerning(path):
            return _from_file(path, plotted)
