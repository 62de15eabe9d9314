"""HDF5 files that all ranks write at once, and that appear whole or not at all.

Rank 0 lays out contiguous datasets with h5py. Each rank then writes its rows at their byte offset,
so h5py needs no MPI build. Every piece has a checksum.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together
from fe2frac.support.errors import InputError, Stopped

FORMAT_VERSION = 4


class Damaged(InputError):
    """A stored file cannot be read, or is not what was written."""


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """A failed write stops the run in a state that can be resumed."""
    try:
        yield
    except OSError as error:
        with contextlib.suppress(OSError):
            partial(path).unlink()
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise Stopped(f"{path} cannot be written: {reason}. Make room on the disk") from None


def partial(path: Path) -> Path:
    """The name of a file until it is complete."""
    return path.with_name(path.name + ".partial")


def write_text(path: Path, text: str) -> None:
    """Replace a text file in one move."""
    with writing(path):
        with partial(path).open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial(path).replace(path)


def check_version(version: object, path: Path) -> None:
    """Refuse a format of a later release."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and this fe2frac reads up to {FORMAT_VERSION}. "
            "Upgrade it"
        )


def read_json(path: Path) -> dict[str, Any]:
    """An object that has a format version."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = content["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise Damaged(f"{path} is damaged: {error!r}") from None
    check_version(version, path)
    return content


def _bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _lay_out(path: Path, shapes: dict[str, Any], header: bytes) -> dict[str, int]:
    """Create the datasets without filling them. Returns their offsets."""
    with partial(path).open("w+b") as raw:
        # HDF5 does not recover from a failed write, so first see that its part will fit.
        raw.write(bytes(len(header) + 8192 * (len(shapes) + 2)))
        raw.seek(sum(math.prod(shape) * dtype.itemsize for shape, dtype in shapes.values()), 1)
        raw.truncate()
        raw.truncate(raw.seek(0))
        with h5py.File(raw, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["header_checksum"] = zlib.crc32(header)
            file["header"] = np.frombuffer(header, np.uint8)
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            return {
                name: file.create_dataset(
                    name, *form, dcpl=early, fill_time="never"
                ).id.get_offset()
                for name, form in shapes.items()
            }


def write(
    path: Path, comm: Any, spread: dict[str, Array], shared: dict[str, Array], meta: dict[str, Any]
) -> None:
    """Write rows that are `spread` over the ranks, in rank order, and rank 0's `shared` arrays."""
    arrays = spread | {name: a if comm.rank == 0 else a[:0] for name, a in shared.items()}
    pieces = comm.gather({name: (len(a), zlib.crc32(_bytes(a))) for name, a in arrays.items()})

    def create() -> dict[str, list[int]]:
        by_name = {name: [piece[name] for piece in pieces] for name in arrays}
        rows = {name: np.cumsum([0, *(n for n, _ in by_name[name])]) for name in arrays}
        shapes = {
            name: ((int(rows[name][-1]), *a.shape[1:]), a.dtype) for name, a in arrays.items()
        }
        header = json.dumps({"meta": meta, "pieces": by_name, "spread": list(spread)}).encode()
        with writing(path):
            offsets = _lay_out(path, shapes, header)
        return {
            name: ((offsets[name] or 0) + rows[name] * a.itemsize * math.prod(a.shape[1:])).tolist()
            for name, a in arrays.items()
        }

    starts = on_first(comm, create)
    with together(comm), writing(path), partial(path).open("r+b") as file:
        for name, array in arrays.items():
            if array.size:
                start = file.seek(starts[name][comm.rank])
                with contextlib.suppress(OSError):  # makes NFS write through, as MPI-IO does
                    fcntl.lockf(file, fcntl.LOCK_EX, array.nbytes, start)
                file.write(_bytes(array).data)
        file.flush()
        os.fsync(file.fileno())
    with together(comm), writing(path):
        if comm.rank == 0:
            partial(path).replace(path)


class Stored:
    """An open file. Arrays are read only when asked for."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self.version = file.attrs["format_version"]
        check_version(self.version, path)
        text = file["header"][:].tobytes()
        if zlib.crc32(text) != file.attrs["header_checksum"]:
            raise ValueError("the checksum of its header is wrong")
        header = json.loads(text)
        self.file, self._pieces = file, header["pieces"]
        self.meta: dict[str, Any] = header["meta"]
        self.spread: list[str] = header["spread"]
        self.shared = [name for name in self._pieces if name not in self.spread]

    def __contains__(self, name: str) -> bool:
        return name in self._pieces

    def __getitem__(self, name: str) -> Array:
        self.verify(name)
        return np.asarray(self.file[name][:])

    def verify(self, name: str, rank: int = 0, ranks: int = 1) -> None:
        """Check this rank's share of an array's pieces."""
        dataset, start = self.file[name], 0
        width = dataset.dtype.itemsize * math.prod(dataset.shape[1:])
        if len(dataset) != sum(count for count, _ in self._pieces[name]):
            raise ValueError(f"{name} has the wrong length")
        with open(self.file.filename, "rb") as raw:
            for i, (count, expected) in enumerate(self._pieces[name]):
                if i % ranks == rank and count * width:
                    raw.seek(dataset.id.get_offset() + start * width)
                    found = 0
                    for left in range(count * width, 0, -(2**24)):
                        found = zlib.crc32(raw.read(min(left, 2**24)), found)
                    if found != expected:
                        raise ValueError(f"the checksum of {name} is wrong")
                start += count

    def share(self, name: str, rank: int, ranks: int) -> Array:
        """An equal share of an array's rows, for any number of ranks."""
        self.verify(name, rank, ranks)
        count = len(self.file[name])
        return np.asarray(self.file[name][count * rank // ranks : count * (rank + 1) // ranks])


@contextlib.contextmanager
def read(path: Path) -> Iterator[Stored]:
    """Open a file of `write`. Whatever goes wrong in reading it is `Damaged`."""
    if not path.is_file():
        raise Damaged(f"{path} is missing")
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield Stored(file, path)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise Damaged(f"{path} is damaged: {error}") from None
