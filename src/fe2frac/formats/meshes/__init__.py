"""The readers of mesh formats. Each is imported when a file needs it."""

from __future__ import annotations

import importlib
import logging
from dataclasses import dataclass

from fe2frac.formats.meshes.contents import Contents, Request
from fe2frac.support.errors import Error, InputError, choices


@dataclass(frozen=True)
class Format:
    """A kind of file, and the module of this package whose `read` reads it."""

    title: str
    module: str
    keys: tuple[str, ...] = ()
    """The case's keys that choose something in such a file."""


_ARRAYS = ("region_array", "boundary_array")
FORMATS = {
    suffix: kind
    for suffixes, kind in {
        ".msh .msh2 .msh22 .msh4 .msh41": Format("gmsh", "msh"),
        ".geo .geo_unrolled": Format("gmsh", "geo"),
        ".inp .abq": Format("Abaqus", "abaqus"),
        ".xdmf .xmf .xdmf2 .xdmf3 .xmf2 .xmf3": Format("XDMF", "xdmf", (*_ARRAYS, "grid")),
        ".vtu .vtk": Format("VTK", "vtk_files", _ARRAYS),
        ".med .mmed .rmed": Format("MED", "med", (*_ARRAYS, "grid")),
        ".mesh .meshb": Format("Medit", "medit", _ARRAYS),
        ".bdf .nas .fem .dat .blk .bulk .nastran": Format("Nastran", "nastran"),
        ".e .exo .ex2 .exo2 .exii .exoii .g .gen": Format("Exodus", "exodus"),
        ".unv .uff": Format("I-DEAS universal", "unv"),
    }.items()
    for suffix in suffixes.split()
}


def read_contents(request: Request) -> Contents:
    """What a file holds, by the reader that its suffix calls for."""
    suffix = request.path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"unknown mesh format {suffix!r}. {choices(suffix, FORMATS)}")
    kind = FORMATS[suffix]
    for key in (*_ARRAYS, "grid"):
        if getattr(request, key) is not None and key not in kind.keys:
            raise InputError(f"the key {key} has nothing to choose in a {suffix} file; remove it")
    reader = importlib.import_module(f"{__name__}.{kind.module}")
    try:
        contents: Contents = reader.read(request)
    except Error:
        raise
    except MemoryError:
        raise InputError("it announces more nodes or cells than fit in memory") from None
    except Exception:
        # Libraries meet a damaged file with whatever exception comes first.
        logging.getLogger("fe2frac").debug("The %s reader failed.", kind.title, exc_info=True)
        raise InputError(
            f"it cannot be read as {kind.title}: it is damaged, cut short, or of another format"
        ) from None
    contents.check()
    return contents
