"""The part, cut along its `[[bond]]` tables."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.part import Boundary, Load, Part, held_by
from fe2frac.macro.places import corners
from fe2frac.meshing import boxes
from fe2frac.meshing.body import neighbours
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, is_among, place
from fe2frac.meshing.seams import facing, on_copies, parted
from fe2frac.meshing.springs import Cut, between, stairs_of
from fe2frac.micro.cell.bonded import materials_of_bond, require_bonds_used
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import modulus_of
from fe2frac.problem.model import Zone
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, find_name

_modulus = functools.lru_cache(maxsize=16)(modulus_of)


def _in_flat_box(box: Array, grid: Grid, key: str) -> Array:
    """For each node. The mesh must have facets all over the box, and no element within it."""
    inside, (low, high) = boxes.holds(box, grid.points, grid.round_off), grid.bounds
    if inside[grid.cells].all(axis=1).any():
        raise InputError(f"{key}: its box holds whole elements. Make it flat")
    axis, centres = int(np.ptp(box, axis=0).argmin()), grid.centres
    centres[:, axis] = box[0, axis]
    across = np.minimum(box[0] - low, high - box[1])[:, axis] > grid.round_off
    if (cut := across & boxes.holds(box, centres)).any():
        raise InputError(
            f"{key}: its box runs through the element at {place(centres[cut][0])}. The mesh needs "
            "facets all along a bond"
        )
    return inside


def _on(case: Case, word: str, grid: Grid, inner: Array, key: str) -> Array:
    vertices = grid.cells[inner[:, 0, :1], Element(grid.element.cell).facets[inner[:, 0, 1]]]
    places = {own.name: own for own in case.boundary}
    if own := find_name(word, places):
        box = corners(places[own].box or (places[own].at or (),) * 2, grid, key)
        found = _in_flat_box(box, grid, key)[vertices].all(axis=1)
    elif (rows := grid.boundaries[grid.name("boundary", word, key)]).shape[1] == vertices.shape[1]:
        found = is_among(vertices, rows)
    else:
        found = grid.node_mask(rows)[vertices].all(axis=1)
    if not found.any():
        raise InputError(f"{key}: no facet of {word!r} lies between two elements")
    return np.asarray(found)


def _moved(part: Part, grid: Grid, origin: Array) -> Part:
    """Onto the cut grid. A face that ends at a seam keeps the nodes on its own side."""

    def copies(own: Boundary) -> Array:
        covered = np.unique(grid.facets[*own.facets.T])
        others = np.isin(origin, np.setdiff1d(own.nodes, origin[covered]))
        return np.union1d(covered[np.isin(origin[covered], own.nodes)], np.flatnonzero(others))

    def moved(load: Load) -> Load:
        nodes = np.flatnonzero(np.isin(origin, load.nodes))
        nodes = boundaries[load.on].nodes if load.on else nodes
        weights = load.weights
        if weights is None and load.kind == "force" and not len(part.boundaries[load.on].facets):
            weights = np.full((len(load.nodes), grid.dim), 1 / len(load.nodes) / part.thickness)
        if weights is None:
            return replace(load, nodes=nodes)
        old = np.argsort(load.nodes)[np.searchsorted(np.sort(load.nodes), origin[nodes])]
        return replace(load, nodes=nodes, weights=(weights[old].T / np.bincount(old)[old]).T)

    boundaries = {name: replace(own, nodes=copies(own)) for name, own in part.boundaries.items()}
    loads = tuple(map(moved, part.loads))
    return replace(part, grid=grid, held=held_by(loads, grid), boundaries=boundaries, loads=loads)


def _numbered(case: Case, grid: Grid, names: Array, inner: Array) -> Array:
    """The bond of each inner facet, or -1. The facets are turned to face as their bond does."""
    table = np.full(len(inner), -1)
    for i, bond in enumerate(case.bond):
        if bond.on:
            table[_on(case, bond.on, grid, inner, f"bond.{i}.on")] = i
            continue
        materials = materials_of_bond(case, bond, f"bond.{i}.between")
        found, behind = between(names[inner[..., 0]], *materials)
        table[found], inner[behind] = i, inner[behind, ::-1]
    return table


def stairs_in(case: Case, first: Grid, cells: Mapping[str, Cell | None]) -> float:
    """The size of a part's pixels: those of its `first` grid, or of the cells that it meshes."""
    assert case.macro is not None
    if case.macro.image:
        return stairs_of(first, case.macro)
    meshed = ((own, case.microstructure(name)[1]) for name, own in cells.items() if own)
    return max((stairs_of(own.grid, spec) for own, spec in meshed if own.voxels), default=0.0)


def with_bonds(case: Case, part: Part, zones: Sequence[Zone], stairs: float) -> Part:
    """`stairs` is from `stairs_in`."""
    grid, zone = part.grid, np.zeros(len(part.grid.cells), int)
    for k, own in enumerate(zones):
        zone[own.cells] = k
    inner = np.array(neighbours(grid))
    table = _numbered(case, grid, np.array([own.name for own in zones])[zone], inner)
    if not (bonded := table >= 0).any():
        return replace(part, held=held_by(part.loads, grid))
    places = facing(grid, inner)
    grid, origin = on_copies(grid, parted(grid.cells.ravel(), places, bonded)[1])
    moduli = np.array([_modulus(own.material, grid.dim) for own in zones])[zone]
    cut = Cut(grid, inner[bonded], grid.cells.ravel()[places[bonded]], grid.points, moduli, stairs)
    return replace(_moved(part, grid, origin), seams=cut.seams(case.bond, table[bonded]))


def require_all_bonds(case: Case, part: Part, zones: Sequence[Zone]) -> None:
    """Each must lie in the part or in one of its cells."""
    seams = [zone.material.seams for zone in zones if isinstance(zone.material, Cell)]
    tables = (own.table.tolist() for own in (part.seams, *seams) if own)
    require_bonds_used(case, set().union(*tables), "the part")
