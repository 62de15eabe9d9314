"""C kernels, specialised and compiled on first use."""

from __future__ import annotations

import functools
import os
import platform
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from fe2frac.kernels import layout
from fe2frac.support import cache
from fe2frac.support.errors import InputError

_HERE = Path(__file__).parent / "c"
_FLAGS = ["-O2", "-ftree-vectorize", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"]
_FLAGS += ["-fno-semantic-interposition"]

ffi = cffi.FFI()
ffi.cdef((_HERE / "api.h").read_text("utf-8"))

_DTYPES = {"double": "f8", "float": "f4", "long": "i8", "int": "i4", "char": "i1"}
_POINTERS = {np.dtype(code): ffi.typeof(f"{name} *") for name, code in _DTYPES.items()}


@functools.cache
def processor_features() -> str:
    """What the machine code depends on; nodes that differ here share no kernels."""
    try:
        text = Path("/proc/cpuinfo").read_text()
    except OSError:
        return platform.processor()
    found = re.search(r"^(flags|Features)\s*:(.*)$", text, re.MULTILINE)
    return found[2] if found else platform.processor()


def compiler() -> list[str]:
    """The command of the C compiler, which need not be installed."""
    try:
        return shlex.split(os.environ.get("CC", "")) or ["cc"]
    except ValueError:
        raise InputError("the variable CC has a quote that is not closed") from None


def compiled(key: Sequence[str], build: Callable[[Path], object]) -> Path:
    """The cache's folder for some code. Only code that is not there yet needs a compiler."""
    command = compiler()
    key = [*key, *(word for word in command if word.startswith("-"))]
    if shutil.which(command[0]):
        return cache.cached(key, build, tool=shlex.join(command))
    if entry := cache.built_by_any(key):
        return entry
    raise InputError(
        f"the C compiler {command[0]!r} was not found, and the cache {cache.location()} lacks code "
        "that this case needs. Install one (Debian and Ubuntu: apt-get install build-essential), "
        "or name yours in the variable CC. Or fill the cache by running the case on a machine "
        "that has one; if its processor differs, set FE2FRAC_MARCH on both, to x86-64-v3 say"
    )


def _target() -> tuple[str, str]:
    """The compiler's flag for the processor, and what else the machine code then depends on."""
    flag = "-march" if platform.machine() == "x86_64" else "-mcpu"
    name = os.environ.get("FE2FRAC_MARCH") or "native"
    return f"{flag}={name}", processor_features() if name == "native" else ""


def load(
    sources: Sequence[str], size: int, defines: Mapping[str, int] | None = None, generated: str = ""
) -> Any:
    """The library of some files in `c/` for a z of that size, with the text of `generated.h`."""
    macros = tuple(f"-D{name}={int(value)}" for name, value in (defines or {}).items())
    return _load(tuple(sources), layout.header(size), macros, generated)


@functools.cache
def _load(sources: tuple[str, ...], shared: str, defines: tuple[str, ...], generated: str) -> Any:
    target, features = _target()
    more = os.environ.get("FE2FRAC_CFLAGS", "").split()
    flags = [*_FLAGS, target, *more, *defines, "-shared", "-fPIC"]
    command = [*compiler(), *flags]
    texts = [path.read_text("utf-8") for path in sorted(_HERE.glob("*.[ch]"))]

    def build(folder: Path) -> None:
        (folder / "layout.h").write_text(shared, "utf-8")
        (folder / "generated.h").write_text(generated, "utf-8")
        files = [f"-I{folder}", *(str(_HERE / name) for name in sources), "-lm"]
        words = [*command, *files, "-o", str(folder / "kernel.so")]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        if done.returncode:
            raise InputError(f"{command[0]} could not compile a kernel:\n{done.stderr[-2000:]}")

    folder = compiled([*sources, *flags, shared, generated, features, *texts], build)
    return ffi.dlopen(str(folder / "kernel.so"))


def pointer(array: np.ndarray, dtype: Any, *shape: int) -> Any:
    """To an array's own memory, which must be what C takes it for. Every array passes here.

    The pointer has the array's type, which cffi holds against `api.h`. Records have none.
    """
    if array.dtype != dtype:
        raise TypeError(f"a kernel needs an array of {np.dtype(dtype)}, not of {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"a kernel needs an array of the shape {shape}, not {array.shape}")
    if not (array.flags.c_contiguous and array.flags.aligned):
        raise ValueError("a kernel needs an array that is contiguous in C's order, and aligned")
    return ffi.from_buffer("char[]" if array.dtype.names else _POINTERS[array.dtype], array)


def doubles(array: np.ndarray, *shape: int) -> Any:
    """`pointer`, for numbers in double precision."""
    return pointer(array, float, *shape)


def responses(table: np.ndarray, count: int, size: int) -> Any:
    """`pointer`, for so many responses to a z of that size."""
    pointer(table, layout.response_type(size), count)
    return ffi.from_buffer("double *", table)


def indices(array: np.ndarray, count: int, rows: int) -> Any:
    """`pointer`, for `count` places in a table of so many `rows`."""
    found = pointer(array, np.int64, count)
    if count and array.view(np.uint64).max() >= rows:  # a negative one is huge there
        raise IndexError(f"a kernel was given a place outside a table of {rows} rows")
    return found


def _constant(array: np.ndarray, dtype: str) -> Any:
    """To a table that C only reads. It may be copied, and integers converted without loss."""
    if array.dtype.kind in "biu" and array.dtype != dtype:
        given, array = array, array.astype(dtype)
        if not np.array_equal(given, array):
            raise OverflowError(f"a kernel's table has integers that do not fit {array.dtype}")
    return pointer(np.ascontiguousarray(array), dtype, *array.shape)


class Struct:
    """A struct of `api.h` that keeps alive the arrays it points to."""

    def __init__(self, name: str, /, **fields: Any) -> None:
        self.pointer = ffi.new(f"{name} *")
        self._types = {key: field.type for key, field in ffi.typeof(name).fields}
        self._held: dict[str, Any] = {}
        self.set(**fields)

    def set(self, **fields: Any) -> None:
        """Assign numbers, pointers, arrays to read, structs, or lists of structs or pointers."""
        for key, given in fields.items():
            kind = self._types[key]
            if isinstance(given, Struct):
                value = given.pointer[0]
            elif isinstance(given, np.ndarray):
                value = _constant(given, _DTYPES[kind.item.cname])
            elif isinstance(given, list):
                items = [item.pointer[0] if isinstance(item, Struct) else item for item in given]
                value = ffi.new(ffi.getctype(kind.item, "[]"), items)
            else:
                value = given
            self._held[key] = given, value
            setattr(self.pointer, key, value)
