"""A folder of pictures, as the layers of one scan."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe2frac.formats.scans.scan import Scan, check_count
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".pgm", ".pbm", ".ppm")


_NUMBER = re.compile(r"([-−+]?)([0-9]+)(?:[.,]([0-9]+))?")


def _numbers(files: list[Path]) -> tuple[Array, list[str]]:
    """(file, number): those in the names of one series, and notes where signs or points count."""
    columns: list[Array] = []
    notes = []
    for found in zip(*(_NUMBER.finditer(file.name) for file in files), strict=True):
        if len({number[0] for number in found}) == 1:
            continue
        before = found[0].string[: found[0].start()].lower()
        signs = np.array([-1 if number[1] in ("-", "−") else 1 for number in found])
        # After a word, a hyphen in every name may only set the number apart.
        if signs.max() < 0 and before[-1:].isalnum():
            signs, padded = -signs, any(re.match("0[0-9]", number[2]) for number in found)
            if not padded or re.search("(?<![a-z])[xyz]$", before):
                notes.append(
                    f"the hyphen in {files[-1].name} is not taken as a minus sign. If it is one, "
                    "the slices are in reverse; put _ before it"
                )
        elif signs.min() < 0:
            notes.append(f"the hyphen in {files[signs.argmin()].name} is taken as a minus sign")
        counted = signs * np.array([[float(n[2]), float(n[3] or 0)] for n in found]).T
        decimal = signs * np.array([float(f"{n[2]}.{n[3] or 0}") for n in found])
        order = np.lexsort(counted[::-1])
        in_turn = np.isin(np.diff(counted[:, order]), (0, 1)).all()  # as 1.8, 1.9 and 1.10 are
        if (np.diff(decimal[order]) < 0).any():
            kind = "two counters" if in_turn else "decimals"
            notes.append(f"numbers such as that in {files[-1].name} are taken as {kind}")
        columns += list(counted) if in_turn else [decimal]
    return np.array(columns or [np.zeros(len(files))]).T, notes


def _kinds(files: list[Path]) -> list[str]:
    """One name for each way in which they differ by more than their numbers."""
    return list({_NUMBER.sub("0", file.name.lower()): file.name for file in files}.values())


def in_sequence(files: list[Path]) -> tuple[list[Path], list[str]]:
    """By their numbers, so that `s2` comes before `s10`; and notes on what is odd about those."""
    if len(_kinds(files := sorted(files))) > 1:
        files.sort(key=lambda file: [int(digits) for digits in re.findall("[0-9]+", file.name)])
        return files, []
    numbers, notes = _numbers(files)
    order = np.lexsort(numbers.T[::-1])
    files, steps = [files[i] for i in order], np.diff(numbers[order], axis=0)
    if len(uneven := np.flatnonzero(~np.isclose(steps, steps[:1]).all(axis=1))):
        k = uneven[0] if steps[uneven[0]].sum() > steps[0].sum() else 0
        notes.append(
            f"its slices are not evenly numbered: {files[k + 1].name} follows {files[k].name}"
        )
    return files, notes


def _series(folder: Path) -> tuple[list[Path], list[str]]:
    """The slices in the order of their numbers, and notes on what is odd about them."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    files = [entry for entry in entries if entry.suffix.lower() in SUFFIXES]
    if not files:
        raise InputError(f"this folder holds no slices ({', '.join(SUFFIXES)}, or DICOM)")
    notes = []
    if others := [entry.name for entry in entries if entry.suffix.lower() not in SUFFIXES]:
        notes.append(f"{', '.join(others[:3])}{', ...' * (len(others) > 3)}: not read as a slice")
    if len(kinds := _kinds(files)) > 1:
        if any(_NUMBER.search(file.name) for file in files):
            raise InputError(
                f"{kinds[0]} and {kinds[1]} are not of one series. The names of slices may differ "
                "only in their numbers; move other pictures away"
            )
        notes.append("its slices have no numbers, and are taken in alphabetical order")
    files, doubts = in_sequence(files)
    return files, notes + doubts


def read_slices(folder: Path, read: Callable[[Path], Scan]) -> Scan:
    """The first slice is at the lowest z."""
    files, notes = _series(folder)
    scans: list[Scan] = []
    for file in files:
        limits.check_file(file)
        with concerning(file.name):
            scans.append(read(file))
            shape, first = scans[-1].values.shape, scans[0].values.shape
            if len(shape) > 2:
                raise InputError("a slice must have one page")
            if shape != first:
                raise InputError(f"it has {shape} pixels, but {files[0].name} has {first}")
        if len(scans) == 1:
            check_count(scans[0].values.size * len(files))
    spacing = scans[0].spacing
    if spacing and (scans[0].unit or spacing[0] != spacing[1]):
        notes.append("slices give no distance between them, so that is the width of a pixel")
    return replace(
        scans[0],
        values=np.dstack([scan.values for scan in scans]),
        other=np.dstack([scan.values if scan.other is None else scan.other for scan in scans]),
        colours=any(scan.colours for scan in scans),
        spacing=spacing and (*spacing, spacing[0]),
        inverted=any(scan.inverted for scan in scans),
        notes=tuple(dict.fromkeys([*notes, *(note for scan in scans for note in scan.notes)])),
    )
