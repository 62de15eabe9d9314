"""gmsh meshes, with the sets that Neper adds to them."""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe2frac.formats.meshes.contents import Block, Contents, Numbering, Request, whole
from fe2frac.formats.meshes.gmsh_process import load_meshes
from fe2frac.formats.meshes.groups import Names
from fe2frac.meshing.tolerances import NEGLIGIBLE
from fe2frac.support import limits
from fe2frac.support.errors import InputError, concerning
from fe2frac.support.text import decode


def _span(data: bytes, name: str) -> tuple[int, int] | None:
    """Where a section starts and ends, with its two marks."""
    found = re.search(rb"\$%s[ \r]*\n" % name.encode(), data)
    if found is None:
        return None
    end = data.find(f"$End{name}".encode(), found.start())
    if end < 0:
        raise InputError(f"its section ${name} has no end")
    return found.start(), end + len(f"$End{name}")


def _section(data: bytes, name: str) -> bytes:
    start, end = _span(data, name) or (0, 0)
    return data[start:end].partition(b"\n")[2].rpartition(b"$End")[0]


def _without(data: bytes, name: str) -> bytes:
    start, end = _span(data, name) or (0, 0)
    return data[:start] + data[end:].lstrip() if end else data


def _physical_names(data: bytes) -> dict[tuple[int, int], str]:
    """Both gmsh and meshio lose a name that two groups have."""
    text = _section(data, "PhysicalNames").decode(errors="replace")
    rows = re.findall(r'^[ \t]*([0-3])[ \t]+(\d{1,18})[ \t]+(?:"(.*)"|(\S+))', text, re.MULTILINE)
    return {(int(dim), int(tag)): quoted or bare for dim, tag, quoted, bare in rows}


def _neper_sets(data: bytes, name: str) -> dict[str, list[int]]:
    """The nodes of each set in $NSets, or in $Fasets, where a row is an element and its face."""
    text = _section(data, name).decode(errors="replace")
    rows = [line.split() for line in text.split("\n") if line.strip()]
    if name == "NSets":
        rows = [[word] for row in rows for word in row]
    sets, at = {}, 1
    with concerning(f"its section ${name}"):
        for _ in range(whole(rows[0][0]) if rows else 0):
            count = whole(rows[at + 1][0]) if at + 1 < len(rows) else -1
            if not 0 <= count <= len(rows) - at - 2:
                raise InputError("it has fewer entries than it announces")
            members = rows[at + 2 : at + 2 + count]
            sets[rows[at][0]] = [whole(word) for row in members for word in row[name == "Fasets" :]]
            at += 2 + count
        if at < len(rows):
            raise InputError("it has more entries than it announces")
    return sets


def _read_version_2(data: bytes, binary: bool, request: Request) -> tuple[Contents, Numbering]:
    """Here each element has its own group, but gmsh would give it those of its whole entity."""
    import meshio

    from fe2frac.formats.meshes.tagged import contents_of, listening

    count, _, nodes = _section(data, "Nodes").lstrip().partition(b"\n")
    words = [] if binary else nodes.decode(errors="replace").split()[::4]
    with concerning("its section $Nodes"):
        numbers = np.array([whole(word) for word in words], np.int64)
        if binary and whole(count.decode(errors="replace").strip()) <= len(data):
            numbers = 1 + np.arange(int(count))
        # meshio makes a table as long as the highest number.
        if not len(numbers) or not 1 <= numbers.min() <= numbers.max() <= 5 * limits.CELLS:
            raise InputError(f"it needs nodes with numbers from 1 to {5 * limits.CELLS:,}")
        numbering = Numbering(numbers)
        numbering.rows(numbering.repeated, "it")
    with tempfile.TemporaryDirectory() as folder, listening(request):
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(_without(_without(data, "Periodic"), "PhysicalNames"))
        mesh = meshio.gmsh.read(copy)
    if "gmsh:physical" in mesh.cell_data:
        mesh.cell_data = {"gmsh:physical": mesh.cell_data["gmsh:physical"]}
    return contents_of([mesh], request, Names(_physical_names(data))), numbering


def _read_version_4(data: bytes, request: Request) -> tuple[Contents, Numbering]:
    # gmsh moves periodic nodes to where their masters and the stored translation put them. That
    # removes rounding, but wrecks a mesh that was scaled as it was saved: the translation was not.
    plain = _without(data, "Periodic")
    model, *tied = load_meshes(".msh", plain, *([data] if len(plain) < len(data) else []))
    if tied and len(model.points) and tied[0].points.shape == model.points.shape:
        shift = np.abs(tied[0].points - model.points).max()
        model = tied[0] if shift <= NEGLIGIBLE * np.ptp(model.points, axis=0).max() else model
    model.pass_on_warnings(request)
    names = Names(model.names | _physical_names(data))
    return Contents(model.points, model.blocks(names), "gmsh", names.tags), model.numbering


def _report_groups(contents: Contents, data: bytes, request: Request) -> None:
    given = _physical_names(data)
    named = {name for block in contents.blocks for name in block.groups} - {"0"}
    if given and not named:
        request.warn(
            "it has names of groups, but no element is in a group. In format 2.2, Mesh.SaveAll "
            "or -save_all does that: save it without, or in format 4.1."
        )
        return
    Names(given).report(contents.blocks, request)
    cells = [block for block in contents.blocks if block.dim == contents.dim]
    if contents.convention == "gmsh":  # in format 4, a group may have the tag 0
        loose = sum(len(block.nodes) for block in cells if not block.groups)
        grouped = any(block.groups for block in cells)
    else:
        loose = sum(len(block.groups.get("0", ())) for block in cells)
        grouped = any(dim == contents.dim for dim, _ in given)
    if loose and grouped:
        request.warn(
            f"{loose} cells are in no named group, as when all elements are saved. They are "
            "part of the body, as the region '0'."
        )


def read(request: Request) -> Contents:
    """Formats 2.2 and 4.1, as text or binary."""
    data = request.path.read_bytes()
    binary = re.match(rb"\$MeshFormat\s+\S+ 1 ", data) is not None
    if not binary:
        data = decode(data).lstrip().encode()
    if not data.startswith((b"$MeshFormat", b"$Comments")) or b"$EndElements" not in data:
        raise InputError("it is not a whole gmsh mesh, with $MeshFormat, $Nodes and $Elements")
    for header in re.findall(rb"\$(?:Nodes|Elements)\r?\n([0-9 ]+)\r?\n", data):
        if any(len(word) > 18 or int(word) > len(data) for word in header.split()[:2]):
            raise InputError("it announces more nodes or elements than it can hold")
    if re.search(rb"\$MeshFormat\s+2", data):
        contents, numbering = _read_version_2(data, binary, request)
    else:
        contents, numbering = _read_version_4(data, request)
    _report_groups(contents, data, request)
    sets = [
        Block.of(name, 0, numbering.rows(np.array(nodes, np.int64), f"the set {name!r}"))
        for name, nodes in (_neper_sets(data, "Fasets") | _neper_sets(data, "NSets")).items()
    ]
    return replace(contents, blocks=[*contents.blocks, *sets])
