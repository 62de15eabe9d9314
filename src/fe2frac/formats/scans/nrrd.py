"""NRRD. VTK's reader takes a short first axis for colours and crashes on 2D, so it is not used."""

from __future__ import annotations

import bz2
import gzip
import io
import math
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from fe2frac.case.microstructure import Microstructure
from fe2frac.formats.scans.scan import Scan, aligned, calibrated, check_shape, one_channel
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_BYTES = {"char": 1, "short": 2, "longlong": 8, "int": 4}
_UNPACK: dict[str, Any] = {"gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}
_TEXT = ("ascii", "text", "txt")
_SPATIAL = ("domain", "space", "none", "???")


def _header(stream: IO[bytes]) -> dict[str, str]:
    """The fields, by their names without spaces. It leaves the stream at the data."""
    if not stream.readline(100).startswith(b"NRRD"):
        raise InputError("it is not a NRRD file")
    fields = {}
    while line := stream.readline().decode(errors="replace").strip():
        key, _, value = line.partition(":")
        if not line.startswith("#") and not value.startswith("="):
            fields[key.replace(" ", "").lower()] = value.strip()
    if missing := {"type", "sizes", "encoding"} - set(fields):
        raise InputError(f"its header lacks the field {min(missing)!r}")
    return fields


def _dtype(fields: dict[str, str]) -> np.dtype[Any]:
    """The format knows each type by its names in C."""
    name = fields["type"].lower().replace(" ", "").removesuffix("_t")
    if re.fullmatch("u?int(8|16|32|64)|float|double", name):
        dtype = np.dtype("float32" if name == "float" else name)
    elif size := next((size for word, size in _BYTES.items() if word in name), None):
        dtype = np.dtype(f"{'u' if name[0] == 'u' else 'i'}{size}")
    else:
        raise InputError(f"its type {fields['type']!r} is not supported")
    if dtype.itemsize == 1 or fields["encoding"].lower() in _TEXT:
        return dtype
    if (endian := fields.get("endian", "").lower()) not in ("big", "little"):
        raise InputError("its header does not say whether it is big- or little-endian")
    return dtype.newbyteorder(">" if endian == "big" else "<")


def _data(stream: IO[bytes], fields: dict[str, str], count: int) -> Array:
    encoding, dtype = fields["encoding"].lower(), _dtype(fields)
    for _ in range(int(fields.get("lineskip", 0))):
        if not stream.readline():
            break
    skip, size = int(fields.get("byteskip", 0)), count * dtype.itemsize
    if encoding in _UNPACK:
        stream = _UNPACK[encoding](stream)
    elif encoding not in ("raw", *_TEXT):
        raise InputError(f"its encoding {encoding!r} is not supported")
    if skip < 0:
        stream.seek(-size, io.SEEK_END)
    else:
        stream.read(skip)
    if encoding in _TEXT:
        values = np.array(stream.read().replace(b",", b" ").split(), float)
    else:
        content = stream.read(size + dtype.itemsize + 2)  # a writer may end it with a new line
        content = content if content[size:].strip(b"\r\n") else content[:size]
        values = np.frombuffer(content, dtype, len(content) // dtype.itemsize)
    if len(values) != count:
        more = "more" if len(values) > count else f"only {len(values):,}"
        raise InputError(f"its header describes {count:,} values, but it has {more}")
    return values


def read_nrrd(path: Path, spec: Microstructure) -> Scan:
    """With its voxels inside or in one file beside it. The first axis runs fastest."""
    with path.open("rb") as stream:
        fields = _header(stream)
        sizes = [int(size) for size in fields["sizes"].split()]
        vectors = re.findall(r"\([^)]*\)|none", fields.get("spacedirections", ""))
        kinds = fields.get("kinds", "").lower().split() or ["none"] * len(sizes)
        in_space = [v != "none" for v in vectors] or [kind in _SPATIAL for kind in kinds]
        spatial = np.flatnonzero(in_space)
        check_shape(shape := tuple(sizes[axis] for axis in spatial))
        limits.check_voxels(math.prod(sizes))
        if name := fields.get("datafile"):
            if name.startswith("LIST") or "%" in name:
                raise InputError("its voxels are in several files, which is not supported")
            limits.check_file(path.parent / name)
        with (path.parent / name).open("rb") if name else stream as source:
            values = _data(source, fields, math.prod(sizes)).reshape(sizes, order="F")
    values = np.moveaxis(values, spatial.tolist(), range(len(shape))).reshape(*shape, -1)
    values = one_channel(values, spec.channel)
    if vectors:
        axes = np.array([vectors[axis].strip("()").split(",") for axis in spatial], float).T
    else:
        steps = np.array(fields.get("spacings", "nan " * len(sizes)).split(), float)[spatial]
        axes = np.diag(np.ones(len(shape)) if np.isnan(steps).all() else steps)
    units = re.findall(r'"([^"]+)"', fields.get("spaceunits", fields.get("units", "")))
    if len(set(units)) > 1:
        raise InputError(f"its axes have different units, {' and '.join(sorted(set(units)))}")
    scan = Scan(values, spacing=tuple(np.linalg.norm(axes, axis=0).tolist()))
    return calibrated(aligned(scan, axes), units[0] if units else None)
