"""A folder of pictures, as the layers of one scan."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe2frac.formats.scans.scan import Scan
from fe2frac.support import limits
from fe2frac.support.errors import InputError, concerning

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".pgm", ".pbm", ".ppm")


def numbers_in(name: str) -> list[int]:
    """By which files are sorted, so that `s2` comes before `s10`."""
    return [int(digits) for digits in re.findall(r"[0-9]+", name)]


def _numbers(path: Path) -> list[int]:
    return numbers_in(path.stem)


def _series(folder: Path) -> tuple[list[Path], list[str]]:
    """The slices in the order of their numbers, and notes on what is odd about them."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    files = [entry for entry in entries if entry.suffix.lower() in SUFFIXES]
    if not files:
        raise InputError(f"this folder holds no slices ({', '.join(SUFFIXES)}, or DICOM)")
    notes = []
    if others := [entry.name for entry in entries if entry.suffix.lower() not in SUFFIXES]:
        notes.append(f"{', '.join(others[:3])}{', ...' * (len(others) > 3)}: not read as a slice")
    kinds = {re.sub(r"[0-9]+", "0", file.name.lower()): file.name for file in files}
    if len(kinds) > 1:
        if any(map(_numbers, files)):
            first, second, *_ = kinds.values()
            raise InputError(
                f"{first} and {second} are not of one series. The names of slices may differ only "
                "in their numbers; move other pictures away"
            )
        return files, [*notes, "its slices have no numbers, and are taken in alphabetical order"]
    files.sort(key=_numbers)
    steps = np.diff([_numbers(file) for file in files], axis=0)
    if len(uneven := np.flatnonzero((steps != steps[:1]).any(axis=1))):
        k = uneven[0] if steps[uneven[0]].sum() > steps[0].sum() else 0
        notes.append(
            f"its slices are not evenly numbered: {files[k + 1].name} follows {files[k].name}"
        )
    return files, notes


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
            limits.check_voxels(scans[0].values.size * len(files))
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
