"""Sizes past which input is refused, before memory is allocated for it."""

from __future__ import annotations

from pathlib import Path

from fe2frac.errors import InputError

CASE_BYTES = 2**20
MESH_BYTES = 2**31
CELLS = 20_000_000
STEPS = 1_000_000
NESTING = 20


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


def check_cells(count: int) -> None:
    """Refuse a mesh of too many cells."""
    if count > CELLS:
        raise InputError(f"the mesh would have {count:,} cells, and the limit is {CELLS:,}")
