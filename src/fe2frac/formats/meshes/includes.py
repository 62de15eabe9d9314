"""The files that a deck includes."""

from __future__ import annotations

from pathlib import Path

from fe2frac.formats.meshes.contents import Request
from fe2frac.support import limits
from fe2frac.support.errors import InputError, find_name
from fe2frac.support.text import decode

_MOST_FILES = 10_000
"""Files that include each other many times over would otherwise be read almost for ever."""


def _in_any_case(path: Path, name: str) -> Path:
    for part in Path(name).parts:
        if path.is_dir() and not (path / part).exists():
            part = find_name(part, (entry.name for entry in path.iterdir())) or part
        path /= part
    return path


class Includes:
    """Finds and reads the files of one deck, within limits."""

    def __init__(self, request: Request) -> None:
        self._request, self._files, self._bytes = request, 0, 0

    def text(self, path: Path, depth: int) -> str:
        """Of a file that is `depth` includes below the deck."""
        if path.is_file() and path.stat().st_size == 0:
            return ""
        limits.check_file(path)
        self._files, self._bytes = self._files + 1, self._bytes + path.stat().st_size
        if depth > limits.NESTING:
            raise InputError(f"its includes are nested more than {limits.NESTING} deep")
        if self._files > _MOST_FILES or self._bytes > limits.MESH_BYTES:
            raise InputError("it includes too many files, or too large ones")
        return decode(path.read_bytes())

    def find(self, name: str, beside: Path, place: str) -> Path:
        """Some programs look beside the file that asks, and others in the job's folder."""
        name = name.replace("\\", "/")
        try:
            paths = [_in_any_case(file.parent, name) for file in (beside, self._request.path)]
            found = list(dict.fromkeys(path.resolve() for path in paths if path.is_file()))
        except (OSError, ValueError):
            found = []
        if not found:
            raise InputError(f"there is no file {name[:200]!r}")
        if len(found) > 1:
            self._request.warn(f"{place}: {found[0]} is read, and not {found[1]}.")
        return next(path for path in paths if path.is_file())
