"""The cache of compiled code.

An entry is built in a private folder and published by one rename. Nothing is locked, so a killed
process leaves nothing to wait for, and any number of runs and hosts can share the cache. One that
cannot be written is still read, and what it lacks is built in a temporary folder.
"""

from __future__ import annotations

import atexit
import contextlib
import contextvars
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

_only_reading = contextvars.ContextVar("only_reading", default=False)


class _Missing(BaseException):
    """It passes all handlers of errors."""


@contextlib.contextmanager
def unless_missing() -> Iterator[None]:
    """A block that is left as soon as it would have to build an entry."""
    token = _only_reading.set(True)
    try:
        with contextlib.suppress(_Missing):
            yield
    finally:
        _only_reading.reset(token)


def location() -> Path:
    """The cache's folder, which need not exist."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("FE2FRAC_CACHE") or Path(home, "fe2frac")).absolute()


@functools.cache
def _writable(root: Path) -> Path:
    """The folder itself, or one in its place that ends with the process."""
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.mkdtemp(prefix="fe2frac-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def _name(key: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(key).encode()).hexdigest()[:24]


def _seal(folder: Path) -> bytes:
    """A digest of the files that are needed to load an entry. FFCx looks for its C file too."""
    digest = hashlib.sha256()
    for path in sorted([*folder.glob("*.so"), *folder.glob("*.cached"), *folder.glob("*.npz")]):
        digest.update(path.name.encode() + path.read_bytes())
    digest.update(" ".join(sorted(path.name for path in folder.glob("*.c"))).encode())
    return digest.digest()


def _sound(entry: Path) -> bool:
    with contextlib.suppress(OSError):
        return (entry / "seal").read_bytes() == _seal(entry)
    return False


def built_by_any(key: Iterable[str]) -> Path | None:
    """A sound entry for this key, whichever tool has built it."""
    with contextlib.suppress(OSError):
        return next(filter(_sound, sorted(location().glob(f"{_name(key)}-*"))), None)
    return None


def cached(key: Iterable[str], build: Callable[[Path], object], tool: str = "") -> Path:
    """The folder that `build` fills for this key and tool. A damaged one is built again."""
    name = f"{_name(key)}-{_name([tool])[:8]}"
    if _sound(location() / name):
        return location() / name
    if _only_reading.get():
        raise _Missing
    entry = _writable(location()) / name
    if entry.exists():
        if _sound(entry):
            return entry
        shutil.rmtree(entry, ignore_errors=True)
    private = Path(tempfile.mkdtemp(prefix="building-", dir=entry.parent))
    try:
        build(private)
        (private / "seal").write_bytes(_seal(private))
        private.chmod(0o755)
        try:
            private.rename(entry)
        except OSError:
            if not entry.exists():  # otherwise another process was quicker
                raise
    finally:
        shutil.rmtree(private, ignore_errors=True)
    return entry
