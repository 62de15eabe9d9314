"""MetaImage: a header of keys, with its voxels after it or in other files."""

from __future__ import annotations

import math
import re
import zlib
from pathlib import Path

import numpy as np

from fe2frac.case.meshed import Meshed
from fe2frac.formats.scans.scan import Scan, aligned, calibrated, check_shape, one_channel
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name

_SIZES = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {
    f"MET_{u}{name}": f"{u.lower() or 'i'}{n}" for name, n in _SIZES.items() for u in ("", "U")
}
_TYPES |= {"MET_FLOAT": "f4", "MET_DOUBLE": "f8"}


def _pieces(path: Path, name: str, rest: bytes, layers: int) -> list[bytes]:
    """The content of each file of voxels. `rest` is what follows the header."""
    if name.upper() == "LOCAL":
        return [rest]
    names = [name]
    if name.startswith("LIST"):
        names = list(filter(None, map(str.strip, rest.decode().splitlines())))
    elif found := re.fullmatch(r"(.*%.*?)(?: +(\d+))?(?: +(\d+))?(?: +(\d+))?", name):
        first, last = int(found[2] or 1), int(found[3] or 0)
        step = int(found[4] or max(1, (last - first) // layers))
        names = [found[1] % (first + step * layer) for layer in range(layers)]
    for each in names:
        limits.check_file(path.parent / each)
    return [(path.parent / each).read_bytes() for each in names]


def _values(content: bytes, header: dict[str, str], count: int) -> Array:
    def says(key: str, default: str = "F") -> bool:
        return header.get(key, default)[0] in "Tt1"

    kind = require_name(header.get("ElementType"), _TYPES, "ElementType", "type")
    big = says("BinaryDataByteOrderMSB", header.get("ElementByteOrderMSB", "F"))
    dtype = np.dtype("<>"[big] + _TYPES[kind])
    needed, skip = count * dtype.itemsize, int(header.get("HeaderSize", 0))
    if not says("BinaryData", "T"):
        return np.array(content[max(skip, 0) :].split(), float).reshape(count)
    if says("CompressedData"):  # by zlib or gzip
        content = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(
            content[max(skip, 0) :], needed
        )
    elif skip:
        content = content[-needed:] if skip < 0 else content[skip : skip + needed]
    # Less than a row of something else may follow voxels that are inside the file.
    spare = int(header["DimSize"].split()[0]) + 1 if header["ElementDataFile"] == "LOCAL" else 1
    if len(content) < needed or len(content[needed:].strip()) >= spare:
        fault = "is cut short at" if len(content) < needed else "has"
        raise InputError(f"its header describes {needed:,} bytes, but it {fault} {len(content):,}")
    return np.frombuffer(content, dtype, count)


def read_meta(path: Path, spec: Meshed) -> Scan:
    """The first axis runs fastest, after the channels."""
    header: dict[str, str] = {}
    with path.open("rb") as stream:
        while "ElementDataFile" not in header and (line := stream.readline(10_000)):
            key, value, *_ = *re.split("[=:]", line.decode("utf-8-sig", "replace"), maxsplit=1), ""
            header[key.strip()] = value.strip()
        if missing := {"ElementDataFile", "DimSize"} - set(header):
            raise InputError(f"it is not a MetaImage: its header has no {min(missing)}")
        check_shape(shape := tuple(map(int, header["DimSize"].split())))
        pieces = _pieces(path, header["ElementDataFile"], stream.read(), shape[-1])
    dim, channels = len(shape), int(header.get("ElementNumberOfChannels", 1))
    count = channels * math.prod(shape) // len(pieces)
    values = np.concatenate([_values(piece, header, count) for piece in pieces])
    values = one_channel(
        np.moveaxis(values.reshape(channels, *shape, order="F"), 0, -1), spec.channel
    )
    steps = np.array(
        header.get("ElementSpacing", header.get("ElementSize", "1 1 1")).split(), float
    )
    axes = np.eye(dim)
    for key in {"TransformMatrix", "Orientation", "Rotation"} & set(header):
        axes = np.array(header[key].split(), float).reshape(dim, dim).T
    if shape[2:] == (1,):
        values, dim = values[..., 0], 2
    scan = Scan(values, spacing=tuple(np.abs(steps[:dim]).tolist()))
    scan = aligned(scan, axes[:, :dim] * np.sign(steps[:dim]))
    return calibrated(scan, header.get("DistanceUnits", "").strip("?"))
