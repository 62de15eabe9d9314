"""DICOM slices, in the axes and the order that their positions give.

VTK reads each header. The pixels are taken from the file here, because VTK's rescaling overflows
16 bits, and it gives the first frame of several without a word.
"""

from __future__ import annotations

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.formats.scans.scan import Scan, aligned, calibrated
from fe2frac.formats.scans.slices import numbers_in
from fe2frac.formats.scans.vtk_images import ask_vtk
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

EVEN = 0.05
"""Distances between slices that differ by less than this share are the same, but rounded."""

_PIXEL_DATA = re.escape(b"\xe0\x7f\x10\x00") + rb"(?:O[BW]\x00\x00)?"
_PADDING = b"\xfc\xff\xfc\xff"


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(1024)


def is_dicom(path: Path) -> bool:
    """By its suffix or its signature, since many have no suffix. An index is no slice."""
    if not path.is_file() or path.name.upper() == "DICOMDIR" or path.name.startswith("."):
        return False
    if path.suffix.lower() in (".dcm", ".dicom", ".ima"):
        return True
    return _start(path)[128:132] == b"DICM"


def _check_syntax(path: Path) -> None:
    syntax = re.search(rb"\x02\x00\x10\x00UI..([0-9.]+)", _start(path), re.DOTALL)
    if syntax and syntax[1] not in (b"1.2.840.10008.1.2", b"1.2.840.10008.1.2.1"):
        raise InputError(
            f"it is compressed or big-endian (transfer syntax {syntax[1].decode()}). Save it as "
            "uncompressed DICOM, or as TIFF"
        )


def _pixels(content: bytes, header: dict[str, Any]) -> Array:
    """[column, row], rescaled."""
    if header["components"] != 1 or header["bits"] not in (8, 16, 32):
        raise InputError("only grey slices of 8, 16 or 32 bits are supported")
    dtype = np.dtype(f"<{'i' if header['signed'] else 'u'}{header['bits'] // 8}")
    count = math.prod(header["shape"])
    size = count * dtype.itemsize + count * dtype.itemsize % 2
    for found in re.finditer(_PIXEL_DATA + re.escape(struct.pack("<I", size)), content):
        end = found.end() + size
        if end == len(content) or content[end:].startswith(_PADDING):
            stored = np.frombuffer(content, dtype, count, found.end())
            slope, intercept = header["rescale"]
            return (slope * stored.astype(float) + intercept).reshape(header["shape"], order="F")
    raise InputError("it is cut short, or it has several frames. Save one slice in each file")


def _stacking(headers: list[dict[str, Any]], normal: Array) -> tuple[Array, Array, list[str]]:
    """The order of the slices, the vector from one to the next, and notes on both."""
    positions = np.array([header["position"] for header in headers])
    if not np.ptp(positions, axis=0).any():
        note = "its slices give no positions, so their names order them, one thickness apart"
        return np.arange(len(headers)), normal * headers[0]["spacing"][2], [note]
    order = np.argsort(positions @ normal)
    gaps = np.diff(positions[order] @ normal)
    if gaps.min() <= EVEN * gaps.mean():
        raise InputError("two slices lie at one position. Keep one series in the folder")
    step = np.diff(positions[order], axis=0).mean(axis=0)
    if np.ptp(gaps) <= EVEN * gaps.max():
        return order, step, []
    note = (
        f"its slices are from {gaps.min():.6g} to {gaps.max():.6g} mm apart, so some may be "
        f"missing. All are taken as {np.median(gaps):.6g} mm thick"
    )
    return order, step * np.median(gaps) / gaps.mean(), [note]


def read_dicom(files: list[Path]) -> Scan:
    """One series. A single slice is a 2D picture."""
    files = sorted(files, key=lambda file: (numbers_in(file.name), file.name))
    for file in files:
        limits.check_file(file)
        with concerning(file.name):
            _check_syntax(file)
    headers, layers = ask_vtk("dicom", files, "DICOM"), []
    first = headers[0]
    limits.check_voxels(math.prod(first["shape"]) * len(files))
    for file, header in zip(files, headers, strict=True):
        with concerning(file.name):
            ours, theirs = (
                [*h["shape"], *h["spacing"][:2], *h["orientation"]] for h in (header, first)
            )
            if not np.allclose(ours, theirs, rtol=1e-3, atol=1e-4):
                raise InputError(f"it is not of one series with {files[0].name}")
            layers.append(_pixels(file.read_bytes(), header))
    inverted = b"MONOCHROME1" in files[0].read_bytes()
    if len(files) == 1:
        return calibrated(Scan(layers[0], spacing=first["spacing"][:2], inverted=inverted), "mm")
    across, down = np.reshape(first["orientation"], (2, 3))
    order, step, notes = _stacking(headers, np.cross(across, down))
    spacing = (*first["spacing"][:2], float(np.linalg.norm(step)))
    scan = Scan(np.dstack(layers)[..., order], spacing=spacing, inverted=inverted, notes=(*notes,))
    return calibrated(aligned(scan, np.column_stack([across, down, step])), "mm")
