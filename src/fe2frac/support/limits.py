"""Sizes past which input is refused, before memory is allocated for it."""

from __future__ import annotations

import contextlib
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

from fe2frac.support.errors import InputError

CASE_BYTES = 2**20
MESH_BYTES = 2**31
CELLS = 20_000_000
STEPS = 1_000_000
NESTING = 20
BYTES_PER_CELL, BYTES_PER_VOXEL = 4000, 700

OVERRIDE = "To try all the same, set the variable FE2FRAC_MEMORY to the GB to assume, or to inf"
"""The end of every refusal for want of memory."""

_CGROUP_LIMITS = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}

PROCESS_BYTES = 2.5e8
"""Of a rank, before it has a case."""


def check_file(path: Path, limit: int = MESH_BYTES) -> None:
    """Refuse a file that is missing, unreadable, empty or too large."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'this is not a' if path.exists() else 'no such'} file")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if size > limit:
        raise InputError(f"{path}: the file has {size:,} bytes, and the limit is {limit:,}")


def check_cells(count: int, each: int = BYTES_PER_CELL, advice: str = "Use fewer cells") -> None:
    """Refuse a mesh of more cells than the limit, or than fit in memory."""
    if count > CELLS:
        raise InputError(f"the mesh would have {count:,} cells, and the limit is {CELLS:,}")
    available = min(memory(), process_memory())
    if count * each > available:
        raise InputError(
            f"the mesh's {count:,} cells alone would need about {count * each / 1e9:.1f} "
            f"GB of memory, and there are {available / 1e9:.1f} GB. {advice}. {OVERRIDE}"
        )


def check_voxels(count: int) -> None:
    """The same of a regular grid, which needs less."""
    check_cells(count, BYTES_PER_VOXEL)


def _stated_memory() -> float | None:
    """The bytes that the user says there are."""
    text = os.environ.get("FE2FRAC_MEMORY", "").strip()
    if not text:
        return None
    with contextlib.suppress(ValueError):
        if (gigabytes := float(text.upper().removesuffix("B").removesuffix("G"))) > 0:
            return gigabytes * 1e9
    raise InputError(f"FE2FRAC_MEMORY: expected a positive number of GB, or inf, not {text!r}")


def _cgroup_files(process: Path) -> Iterator[Path]:
    """The memory limits of a process's control groups and their parents, in versions 1 and 2."""
    groups = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in (process / "mountinfo").read_text().splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        (root, place), kind = mount[3:5], system[0]
        # A container mounts its own group as the top.
        if kind in groups and groups[kind].is_relative_to(root):
            inner = groups[kind].relative_to(root)
            yield from (Path(place, up, _CGROUP_LIMITS[kind]) for up in (inner, *inner.parents))


def cgroup_memory(process: Path = Path("/proc/self")) -> float:
    """The bytes that a batch system or a container allows."""
    bounds = [math.inf]
    with contextlib.suppress(OSError, ValueError):  # not Linux
        for file in _cgroup_files(process):
            with contextlib.suppress(OSError, ValueError):  # no file, or "max"
                bounds.append(int(file.read_text()))
    return min(bounds)


def memory() -> float:
    """The bytes that all ranks on this machine can hold together."""
    return _stated_memory() or float(min(psutil.virtual_memory().total, cgroup_memory()))


def process_memory() -> float:
    """The bytes that `ulimit -v` allows each rank."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY or _stated_memory() else float(limit)
