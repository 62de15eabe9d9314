"""XDMF files with several grids, as DOLFINx writes a mesh and its tags."""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fe2frac.formats.meshes.contents import Contents, Request
from fe2frac.formats.meshes.tagged import Tagged, contents_of
from fe2frac.formats.meshes.xdmf_grid import read_grid, read_points
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_INCLUDE = "{*}include"


def _grids(parent: Element, request: Request) -> list[Element]:
    """Those with a topology. A collection counts only where no plain grid has one."""
    if plain := parent.findall("Grid[Topology]"):
        if parent.tag == "Grid" and len(plain) > 1:
            if parent.get("CollectionType") != "Temporal":
                raise InputError("its mesh is a collection of pieces; join them into one grid")
            request.warn("it is a series in time, of which the first mesh is read.")
            return plain[:1]
        return plain
    return [grid for child in parent.findall("Grid") for grid in _grids(child, request)]


def _geometry(grid: Element, grids: list[Element]) -> Element | None:
    """A grid's own geometry, or the one that it points to."""
    own = grid.find("Geometry")
    if own is not None and len(own):
        return own
    pointers = [link.get("xpointer", "") for link in grid.findall(_INCLUDE)]
    pointers += [] if own is None else [own.get("Reference", ""), own.text or ""]
    wanted = re.findall(r"""@Name=['"](.*?)['"]""", " ".join(pointers))
    owners = [other for other in grids if other.find("Geometry/DataItem") is not None]
    named = [other for other in owners if other.get("Name") in wanted]
    return next((other.find("Geometry") for other in named or owners), None)


def _choose_mesh(meshes: list[tuple[str, Tagged]], request: Request) -> list[Tagged]:
    """One mesh, followed by the grids that tag it."""
    families: dict[str, list[Tagged]] = {}
    for name, mesh in meshes:
        same = [own for own in families.values() if np.array_equal(own[0].points, mesh.points)]
        if same and mesh.cell_data:
            same[0].append(mesh)
        elif not same or mesh.dim >= same[0][0].dim:
            families[name + "'" * (name in families)] = [mesh]
    return families[request.choose_mesh(families)]


def read(request: Request) -> Contents:
    """A mesh with its tags, or the tags alone for the mesh of another file."""
    try:
        domain = ElementTree.parse(request.path).getroot().find("Domain")
    except ElementTree.ParseError as error:
        raise InputError(f"it is not whole XML: see line {error.position[0]}") from None
    grids = [] if domain is None else _grids(domain, request)
    geometries = [_geometry(grid, grids) for grid in grids]
    if not grids or (geometries[0] is None and request.mesh is None):
        raise InputError("it has no grid with a topology and a geometry")
    folder, meshes = request.path.parent, []
    points: dict[Element | None, Array] = {
        geometry: read_points(geometry, folder)
        for geometry in set(geometries)
        if geometry is not None
    }
    for grid, geometry in zip(grids, geometries, strict=True):
        own = request.mesh.points if geometry is None and request.mesh else points[geometry]
        meshes.append((grid.get("Name", "grid"), read_grid(grid, own, folder)))
    return contents_of(_choose_mesh(meshes, request), request)
