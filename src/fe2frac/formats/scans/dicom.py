"""DICOM slices, in the axes and the order that their positions give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.formats.scans import dicom_codecs
from fe2frac.formats.scans.scan import Scan, aligned, calibrated, check_count, rescaled
from fe2frac.formats.scans.slices import in_sequence
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

EVEN = 0.05
"""Distances between slices that differ by less than this share are the same, but rounded."""

_SPACINGS = "PixelSpacing ImagerPixelSpacing NominalScannedPixelSpacing ImagePlanePixelSpacing"
_GROUPS = "PixelMeasures PlanePosition PlaneOrientation PixelValueTransformation"
"""The sequences in which an enhanced file has the tags of a frame."""


@dataclass(frozen=True)
class _Slice:
    """A file, or one frame of it."""

    file: Path
    sources: list[Any]
    """Of its tags, in order of precedence. The last is the file's own dataset."""

    def numbers(self, keywords: str, *default: float) -> Array:
        """Of the first of these tags that it has."""
        values = (source.get(word) for word in keywords.split() for source in self.sources)
        return np.array(next((v for v in values if v not in (None, "")), default), float, ndmin=1)

    @property
    def pixel(self) -> Array:
        """Its edges along a row and a column."""
        return self.numbers(f"{_SPACINGS} PixelAspectRatio", 1, 1)[[-1, 0]]

    @property
    def axes(self) -> Array:
        """The directions of a row and a column."""
        return self.numbers("ImageOrientationPatient", 1, 0, 0, 0, 1, 0).reshape(2, 3)


def is_dicom(path: Path) -> bool:
    """By its suffix or its signature, since many have no suffix. An index is no slice."""
    if not path.is_file() or path.name.upper() == "DICOMDIR" or path.name.startswith("."):
        return False
    with path.open("rb") as stream:
        return (
            path.suffix.lower() in (".dcm", ".dicom", ".ima") or stream.read(132)[128:] == b"DICM"
        )


def _slices(file: Path) -> list[_Slice]:
    """Without their pixels. A file that is no picture, such as a report, has none."""
    import pydicom

    limits.check_file(file)
    data = pydicom.dcmread(file, force=True, stop_before_pixels=True)
    if "Rows" not in data:
        return []
    if data.get("SamplesPerPixel", 1) != 1:
        raise InputError(f"{file.name}: it is coloured, and only grey DICOM is supported")
    count = int(data.get("NumberOfFrames") or 1)
    check_count(count * data.Rows * data.Columns)
    shared, own = (data.get(f"{of}FunctionalGroupsSequence", []) for of in ("Shared", "PerFrame"))
    slices = []
    for frame in range(count):
        groups = [*own[frame : frame + 1], *shared]
        items = [
            i for g in groups for name in _GROUPS.split() for i in g.get(f"{name}Sequence", [])
        ]
        slices.append(_Slice(file, [*items, data]))
    return slices


def _positions(slices: list[_Slice], normal: Array) -> Array:
    """(slice, 3). The frames of a file that is not enhanced may have offsets along the normal."""
    positions = np.array([each.numbers("ImagePositionPatient", 0, 0, 0) for each in slices])
    offsets = slices[0].numbers("GridFrameOffsetVector SliceLocationVector")
    if len(offsets) == len(slices) and not np.ptp(positions, axis=0).any():
        positions += np.outer(offsets, normal)
    return positions


def _unplaced(slices: list[_Slice], normal: Array) -> tuple[Array, Array, list[str]]:
    """As `_stacking`, for slices without positions."""
    order, by = np.arange(len(slices)), "names" if slices[0].file != slices[-1].file else "frames"
    numbers = np.concatenate([each.numbers("InstanceNumber", 0) for each in slices])
    if len(set(numbers)) == len(slices) and np.ptp(np.sign(np.diff(numbers))):
        order, by = np.argsort(numbers), "instance numbers"
    stated = abs(slices[0].numbers("SpacingBetweenSlices SliceThickness", 0)[0])
    apart = f"{stated:.6g} mm" if stated else "the width of a pixel"
    note = f"its slices give no positions, so their {by} order them, {apart} apart"
    return order, normal * float(np.float32(stated or slices[0].pixel[0])), [note]


def _stacking(slices: list[_Slice], normal: Array) -> tuple[Array, Array, list[str]]:
    """The order of the slices, the vector from one to the next, and notes on both."""
    positions = _positions(slices, normal)
    if not np.ptp(positions, axis=0).any():
        return _unplaced(slices, normal)
    order = np.argsort(positions @ normal)
    gaps = np.diff(positions[order] @ normal)
    if gaps.min() <= EVEN * np.median(gaps):
        raise InputError("two slices lie at one position. Keep one series, of one time")
    # Checkpoints rest on single precision, so it is kept where it does no harm.
    step, single = (
        np.diff(positions[order].astype(kind).astype(float), axis=0).mean(axis=0)
        for kind in (float, np.float32)
    )
    step = single if np.linalg.norm(single - step) < CLOSE / 10 * gaps.mean() else step
    if np.ptp(gaps) <= EVEN * gaps.max():
        return order, step, []
    note = (
        f"its slices are from {gaps.min():.6g} to {gaps.max():.6g} mm apart, so some may be "
        f"missing. All are taken as {np.median(gaps):.6g} mm thick"
    )
    return order, step * np.median(gaps) / gaps.mean(), [note]


def _values(slices: list[_Slice]) -> Array:
    """[column, row, slice]."""
    frames: list[Array] = []
    for file in dict.fromkeys(each.file for each in slices):
        with concerning(file.name):
            frames += list(dicom_codecs.frames(file))
    slope = np.concatenate([each.numbers("RescaleSlope", 1) for each in slices])
    intercept = np.concatenate([each.numbers("RescaleIntercept", 0) for each in slices])
    return rescaled(np.array(frames).T, slope, intercept)


def read_dicom(files: list[Path]) -> Scan:
    """One series, in one file or many. A single slice is a 2D picture."""
    found = {file: _slices(file) for file in files}
    if not (pictures := [file for file in files if found[file]]):
        raise InputError("it holds no DICOM picture, or it is damaged or cut short")
    pictures, doubts = in_sequence(pictures)
    slices = [each for file in pictures for each in found[file]]
    first, data = slices[0], slices[0].sources[-1]
    check_count(len(slices) * data.Rows * data.Columns)
    layouts = [[*s.numbers("Rows"), *s.numbers("Columns"), *s.pixel, *s.axes.flat] for s in slices]
    if not (alike := np.isclose(layouts, layouts[0], CLOSE, CLOSE / 10).all(axis=1)).all():
        odd = slices[alike.argmin()].file.name
        raise InputError(f"{odd}: it is not of one series with {first.file.name}")
    scan = Scan(
        _values(slices),
        spacing=tuple(first.pixel.astype(np.float32).tolist()),
        inverted=data.get("PhotometricInterpretation") == "MONOCHROME1",
        lossy=data.get("LossyImageCompression") == "01",
        notes=tuple(f"{file.name} holds no picture" for file in files if not found[file]),
    )
    if "ModalityLUTSequence" in data:
        scan = scan.noting("`phases` and `threshold` mean its values before its modality table")
    if len(slices) == 1:
        scan = replace(scan, values=scan.values[..., 0])
    else:
        order, step, notes = _stacking(slices, np.cross(*first.axes))
        notes += [doubt for doubt in doubts if "names order" in "".join(notes)]
        spacing = (*(scan.spacing or ()), float(np.linalg.norm(step)))
        scan = replace(scan, values=scan.values[..., order], spacing=spacing).noting(*notes)
        scan = aligned(scan, np.column_stack([*first.axes, step]))
    return calibrated(scan, "mm") if first.numbers(_SPACINGS).size else scan
