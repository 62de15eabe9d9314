"""NRRD. pynrrd knows one spelling of each field, where the format allows several."""

from __future__ import annotations

import bz2
import gzip
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fe2frac.case.meshed import Meshed
from fe2frac.formats.scans.scan import (
    Scan,
    aligned,
    calibrated,
    check_count,
    check_shape,
    one_channel,
)
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_UNPACK: dict[str, Any] = {"gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}
_SPATIAL = ("domain", "space", "none", "???")


def _fields(stream: IO[bytes]) -> Iterator[str]:
    """The header's lines as pynrrd spells them, without the writer's own keys."""
    if not stream.readline(100).startswith(b"NRRD"):
        raise InputError("it is not a NRRD file")
    yield "NRRD0005"
    while line := stream.readline().decode(errors="replace").strip():
        key, _, value = line.partition(":")
        key = re.sub("^space(?=.)", "space ", "".join(key.lower().split()))
        if not line.startswith("#") and value and not value.startswith("="):
            value = value if key.endswith(("datafile", "units")) else value.lower()
            value = re.sub(r"\([^)]*\)", lambda vector: "".join(vector[0].split()) + " ", value)
            yield f"{key.replace('centers', 'centerings')}: {value}"


def _data(stream: IO[bytes], header: dict[str, Any]) -> Array:
    """It is unpacked here, since pynrrd skips bytes both before and after unpacking."""
    import nrrd

    for _ in zip(range(header.pop("lineskip", 0)), stream, strict=False):
        pass
    if header.get("encoding") in _UNPACK:
        stream, header["encoding"] = _UNPACK[header["encoding"]](stream), "raw"
    content = stream.read(limits.MESH_BYTES)
    if header.get("encoding") != "raw":
        content, header["type"] = content.replace(b",", b" "), "double"
        header.setdefault("endian", "little")
    source = io.BytesIO(content)
    values: Array = nrrd.read_data(header, source)
    if len(rest := source.read()) >= values.itemsize and rest.strip(b"\r\n"):
        raise InputError(f"its header describes {values.size:,} values, but it has more")
    return values


def _steps(header: dict[str, Any]) -> Array:
    """Along each index, from `spacings` or else from its extent. NaN where neither is given."""
    sizes = header["sizes"]
    unknown = np.full(len(sizes), np.nan)
    on_nodes = np.array(header.get("centerings", ["cell"])) == "node"
    extent = header.get("axismaxs", unknown) - header.get("axismins", unknown)
    steps = header.get("spacings", unknown)
    return np.where(np.isnan(steps), extent / np.maximum(sizes - on_nodes, 1), steps)


def read_nrrd(path: Path, spec: Meshed) -> Scan:
    """With its voxels inside or in one file beside it. The first axis runs fastest."""
    import nrrd

    try:
        with path.open("rb") as stream:
            header = nrrd.read_header(list(dict.fromkeys(_fields(stream))))
            sizes = header["sizes"].tolist()
            header.setdefault("dimension", len(sizes))
            vectors = header.get("space directions")
            in_space = [kind in _SPATIAL for kind in header.get("kinds", ["none"] * len(sizes))]
            spatial = np.flatnonzero(in_space if vectors is None else ~np.isnan(vectors[:, 0]))
            check_shape(shape := tuple(sizes[axis] for axis in spatial))
            check_count(math.prod(sizes))
            if name := header.pop("datafile", None):
                if name.startswith("LIST") or "%" in name:
                    raise InputError("its voxels are in several files, which is not supported")
                limits.check_file(path.parent / name)
            with (path.parent / name).open("rb") if name else stream as source:
                values = _data(source, header)
    except nrrd.NRRDError as error:
        raise InputError(f"it is damaged or cut short ({error})") from None
    values = np.moveaxis(values, spatial.tolist(), range(len(shape))).reshape(*shape, -1)
    if vectors is None:
        steps = _steps(header)[spatial]
        axes = np.diag(np.ones(len(shape)) if np.isnan(steps).all() else steps)
    else:
        axes = vectors[spatial].T
    units = sorted(set(header.get("space units", header.get("units", []))) - {""})
    if len(units) > 1:
        raise InputError(f"its axes have different units, {' and '.join(units)}")
    spacing = tuple(np.linalg.norm(axes, axis=0).tolist())
    scan = aligned(Scan(one_channel(values, spec.channel), spacing=spacing), axes)
    return calibrated(scan, units[0] if units else None)
