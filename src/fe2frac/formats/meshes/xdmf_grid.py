"""One grid of an XDMF file. meshio fails on mixed cells that it has written itself."""

from __future__ import annotations

import contextlib
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type, xdmf_to_numpy_type

from fe2frac.formats.meshes.contents import whole
from fe2frac.formats.meshes.tagged import SHAPES, Cells, Tagged
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

_TYPES = {name.casefold(): kind for name, kind in xdmf_to_meshio_type.items()}
_COUNTED = ("vertex", "line")
"""In a mixed list, these state their count of nodes."""


def _kind(node: Element, default: str = "") -> str:
    return node.get(f"{node.tag}Type", node.get("Type", default))


def _data(item: Element | None, folder: Path) -> Array:
    """The numbers of a data item."""
    if item is None or "Reference" in item.attrib or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(
            "only plain data items are read, not references, slices or structured grids"
        )
    form, text = item.get("Format", "XML"), (item.text or "").strip()
    name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
    if form != "XML":
        if not (folder / name).is_file():
            raise InputError(f"its data are in the file {name!r}, which is not beside it")
        limits.check_file(folder / name, 2**63 if form == "HDF" else limits.MESH_BYTES)
    if form == "HDF":
        import h5py

        with h5py.File(folder / name, "r") as file:
            if not isinstance(file.get(dataset), h5py.Dataset):
                raise InputError(f"the file {name!r} has no dataset {dataset!r}")
            if file[dataset].nbytes > limits.MESH_BYTES:
                raise InputError(f"the dataset {dataset!r} is too large")
            return np.asarray(file[dataset][()])
    kind = item.get("DataType", item.get("NumberType", "Float")), item.get("Precision", "4")
    shape = [whole(word) for word in item.get("Dimensions", "-1").split()]
    if form not in ("XML", "Binary") or kind not in xdmf_to_numpy_type:
        raise InputError(f"data of the format {form!r} and the type {' '.join(kind)} are not read")
    dtype = np.dtype(xdmf_to_numpy_type[kind])
    try:
        if form == "XML":
            with np.errstate(over="ignore"):
                return np.array(text.split(), dtype).reshape(shape)
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        skip = whole(item.get("Seek", "0"))
        return np.fromfile(folder / name, dtype.newbyteorder(order), offset=skip).reshape(shape)
    except (ValueError, OverflowError):
        raise InputError("its numbers are not of the type and count that it announces") from None


def _size(kind: str) -> int:
    """The count of nodes."""
    shape = kind.rstrip("0123456789")
    return int(kind.removeprefix(shape) or SHAPES[shape][1])


def _mixed(stream: list[int]) -> list[Cells]:
    runs: list[tuple[str, list[list[int]]]] = []
    at = 0
    while at < len(stream):
        kind = xdmf_idx_to_meshio_type.get(stream[at])
        if kind is None:
            raise InputError(f"its cells of the type {stream[at]} are not supported")
        start, size = at + 1 + (kind in _COUNTED), _size(kind)
        if start + size > len(stream) or (kind in _COUNTED and stream[at + 1] != size):
            raise InputError(f"a {kind} in its list of cells does not have {size} nodes")
        if not runs or runs[-1][0] != kind:
            runs.append((kind, []))
        at = start + size
        runs[-1][1].append(stream[start:at])
    return [Cells(kind, np.array(rows)) for kind, rows in runs]


def _cells(topology: Element, folder: Path) -> list[Cells]:
    data, name = _data(topology.find("DataItem"), folder).astype(int), _kind(topology)
    if name.casefold() == "mixed":
        return _mixed(data.ravel().tolist())
    if name.casefold() not in _TYPES:
        raise InputError(f"its cells of the type {name!r} are not supported")
    kind = _TYPES[name.casefold()]
    if data.ndim != 2 and data.size % _size(kind):
        raise InputError(f"its list of cells does not have {_size(kind)} nodes for each")
    rows = data if data.ndim == 2 else data.reshape(-1, _size(kind))
    return [Cells(kind, rows - whole(topology.get("BaseOffset", "0")))]


def read_points(geometry: Element, folder: Path) -> Array:
    """The coordinates of the nodes."""
    kind, data = _kind(geometry, "XYZ").upper(), _data(geometry.find("DataItem"), folder)
    if kind not in ("XY", "XYZ") or (data.ndim != 2 and data.size % len(kind)):
        raise InputError("its geometry must be a list of points, of the type XY or XYZ")
    return data if data.ndim == 2 else data.reshape(-1, len(kind))


def read_grid(grid: Element, points: Array, folder: Path) -> Tagged:
    """The cells and the arrays of a grid."""
    mesh = Tagged(points, _cells(grid.findall("Topology")[0], folder), {}, {}, {})
    ends = np.cumsum([0, *(len(cells.data) for cells in mesh.cells)])
    for attribute in grid.findall("Attribute"):
        name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
        if centre not in ("Node", "Cell") or _kind(attribute, "Scalar") not in ("Scalar", "None"):
            continue
        with concerning(f"its array {name!r}"):
            values = np.atleast_1d(_data(attribute.find("DataItem"), folder))
            if centre == "Cell" and len(values) != ends[-1]:
                raise InputError(f"it has {len(values)} values for {ends[-1]} cells")
        if centre == "Cell":
            mesh.cell_data[name] = np.split(values, ends[1:-1])
        elif len(values) == len(points):
            mesh.point_data[name] = values
    for note in grid.findall("Information"):  # where meshio keeps gmsh's names
        with contextlib.suppress(ElementTree.ParseError, KeyError, ValueError):
            for entry in ElementTree.fromstring(note.text or ""):
                mesh.field_data[entry.attrib["key"]] = [
                    int(entry.text or ""),
                    int(entry.attrib["dim"]),
                ]
    return mesh
