"""MED files, from version 2 on.

meshio reads only the simplest of them, and gmsh drops the cells that it does not know in silence.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from fe2frac.formats.meshes.contents import Block, Contents, Request
from fe2frac.formats.meshes.tagged import FAMILIES, Cells, Tagged, contents_of
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

# meshio's name, and the columns that give VTK's order. MED 2.1 may add a column of its own.
_TYPES = {
    name: (kind, list(range(count)))
    for kind, counts in {
        "vertex": {"PO1": 1},
        "line": {"SE2": 2, "SE3": 3, "SE4": 4},
        "triangle": {"TR3": 3, "TR6": 6, "TR7": 6},
        "quad": {"QU4": 4, "QU8": 8, "QU9": 9},
        "tetra": {"TE4": 4, "T10": 10},
        "pyramid": {"PY5": 5, "P13": 13},
        "wedge": {"PE6": 6, "P15": 15, "P18": 18},
        "hexahedron": {"HE8": 8, "H20": 20},
    }.items()
    for name, count in counts.items()
} | {"H27": ("hexahedron", [*range(20), 24, 22, 21, 23, 20, 25, 26])}
_UNSUPPORTED = {"POG": "polygons", "PO2": "polygons", "POE": "polyhedra", "O12": "hexagonal prisms"}
_NAME = 80
"""The bytes of a group's name."""


def _text(value: Any) -> str:
    """Names are UTF-8, or Latin-1 in older files."""
    data = value.encode(errors="surrogateescape") if isinstance(value, str) else bytes(value)
    data = data.partition(b"\0")[0].strip()
    try:
        return unicodedata.normalize("NFC", data.decode())
    except UnicodeError:
        return data.decode("latin-1")


def _table(dataset: h5py.Dataset) -> Array:
    """One row for each node or element.

    The file has one column after the other, unless the `ILC` of version 6 says that it has rows.
    """
    if dataset.nbytes > limits.MESH_BYTES:
        raise InputError(f"its dataset {dataset.name} is too large")
    if (interlace := dataset.attrs.get("ILC", 1)) not in (0, 1):
        raise InputError(f"its dataset {dataset.name} has the unknown order ILC = {interlace}")
    return np.reshape(dataset[()], (int(dataset.attrs["NBR"]), -1), order="CF"[interlace])


def _families(parent: h5py.Group, rest: list[str]) -> dict[int, list[str]]:
    """The groups of each family, by its number. If only some have any, the others get `rest`."""
    groups, others = {}, {}
    for family in parent.values():
        if "GRO/NOM" in family:
            data = family["GRO/NOM"][()].tobytes()
            names = (_text(data[at : at + _NAME]) for at in range(0, len(data), _NAME))
            groups[int(family.attrs["NUM"])] = list(filter(None, names))
        elif "NUM" in family.attrs:
            others[int(family.attrs["NUM"])] = rest
    return groups and groups | others


def _state(mesh: h5py.Group, request: Request) -> h5py.Group:
    """The group with the nodes and elements. From version 3 on, that is a step in time."""
    if mesh.attrs.get("TYP", 0):
        raise InputError("structured MED grids are not supported; convert it to unstructured")
    steps = [mesh] if "NOE" in mesh else [step for step in mesh.values() if "NOE/COO" in step]
    if not steps:
        raise InputError("its mesh has no nodes")
    if mesh.attrs.get("REP", steps[0]["NOE/COO"].attrs.get("REP", 0)) in (1, 2):
        raise InputError("cylindrical and spherical coordinates are not supported")
    if len(steps) > 1:
        request.warn("it is a series in time, of which the first mesh is read.")
    return min(steps, key=lambda step: (step.attrs.get("NDT", 0), step.attrs.get("NOR", 0)))


def _elements(state: h5py.Group) -> Iterator[tuple[str, Cells, Array]]:
    """For each type: the name by which fields refer to it, its elements, and their families."""
    for entity in ("MAI", "FAC", "ARE"):  # cells, and the faces and edges of older files
        for name, stored in state.get(entity, {}).items():
            if name not in _TYPES:
                raise InputError(
                    f"its {_UNSUPPORTED.get(name, 'cells')} ({name}) are not supported"
                )
            if "NOD" not in stored:
                raise InputError("descending connectivity is not supported; save it as nodal")
            kind, columns = _TYPES[name]
            if stored["NOD"].size:
                nodes = _table(stored["NOD"])[:, columns] - 1
                families = stored["FAM"][()] if "FAM" in stored else np.zeros(len(nodes), int)
                if families.shape != (len(nodes),):
                    raise InputError(f"its {name} do not have one family each")
                yield f"{entity}.{name}", Cells(kind, nodes), families


def _fields(file: h5py.File, mesh: str, sizes: dict[str, int]) -> dict[str, dict[str, Array]]:
    """By name and by support: the fields that have one value for each node or element of it."""
    fields: dict[str, dict[str, Array]] = {}
    for name, field in file.get("CHA", {}).items():
        if "MAI" not in field.attrs or _text(field.attrs["MAI"]) != mesh:
            continue
        for i, step in enumerate(field.values()):
            label = _text(name) + (f"[{i}] - {step.attrs['PDT']:g}" if len(field) > 1 else "")
            for support in sizes.keys() & step.keys():
                for profile, stored in step[support].items():
                    if stored["CO"].size == stored.attrs["NBR"] == sizes[support]:
                        values = stored["CO"][()]
                        if profile in file.get("PROFILS", {}):
                            values = values[np.argsort(file["PROFILS"][profile]["PFL"])]
                        fields.setdefault(label, {})[support] = values
    return fields


def read(request: Request) -> Contents:
    """Each element and node has a numbered family, which is in some named groups."""
    if not h5py.is_hdf5(request.path):
        raise InputError("it is not HDF5, so it is not a MED file")
    with h5py.File(request.path, "r") as file:
        meshes = {_text(key): key for key in file.get("ENS_MAA", {})}
        if not meshes:
            raise InputError("it holds no MED mesh. Results are often saved without theirs")
        key = meshes[name := request.choose_mesh(meshes)]
        mesh = file["ENS_MAA"][key]
        state = _state(mesh, request)
        points, elements = _table(state["NOE/COO"]), list(_elements(state))
        on_nodes = state["NOE/FAM"][()] if "NOE/FAM" in state else np.zeros(len(points), int)
        stored = mesh.get("FAS") or state.get("FAS") or file.get("FAS", {}).get(key, {})
        # Version 2.1 keeps all families together, and those of nodes are positive.
        of_cells = _families(stored.get("ELEME", stored), ["0"])
        of_nodes = _families(stored.get("NOEUD", stored), [])
        sizes = {support: len(cells.data) for support, cells, _ in elements}
        fields = _fields(file, name, sizes | {"NOE": len(points)})

    families = [own for _, _, own in elements]
    cell_data: dict[str, list[Any]] = {FAMILIES: families} if any(map(np.any, families)) else {}
    cell_data |= {label: list(map(field.get, sizes)) for label, field in fields.items()}
    point_data = {label: field["NOE"] for label, field in fields.items() if "NOE" in field}
    cells = [cells for _, cells, _ in elements]
    tagged = Tagged(points, cells, cell_data, {"point_tags": on_nodes} | point_data, {})
    contents = contents_of([tagged], request, families=of_cells)
    sets = [
        Block.of(group, 0, np.flatnonzero(on_nodes == family))
        for family, groups in of_nodes.items()
        for group in groups
        if family > 0 or "NOEUD" in stored
    ]
    return replace(contents, blocks=[*contents.blocks, *sets])
