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
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.pieces import among, grown, restricted
from fe2frac.meshing.rows import is_among
from fe2frac.meshing.seams import facing, on_copies, parted
from fe2frac.meshing.share import Share
from fe2frac.meshing.springs import SMOOTHING, Cut, Seams, between, stairs_of, with_springs
from fe2frac.micro.cell.bonded import materials_of_bond, require_bonds_used
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import modulus_of
from fe2frac.problem.model import Zone, zone_numbers
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all, together
from fe2frac.support.directory import Groups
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
    return np.asarray(found)


def _moved(part: Part, grid: Grid, origin: Array) -> Part:
    """Onto the cut grid. A face that ends at a seam keeps the nodes on its own side."""
    old = part.grid

    def copies(own: Boundary) -> Array:
        covered = grid.share.at_nodes(grid.node_mask(grid.facets[*own.facets.T]))
        others = ~old.share.at_nodes(old.node_mask(origin[covered]))[origin]
        return np.flatnonzero(old.node_mask(own.nodes)[origin] & (covered | others))

    def moved(load: Load) -> Load:
        nodes = np.flatnonzero(old.node_mask(load.nodes)[origin])
        nodes = boundaries[load.on].nodes if load.on else nodes
        weights = load.weights
        if weights is None and load.kind == "force" and not part.has_facets(load.on):
            count = old.share.sum(old.share.owned[load.nodes])
            weights = np.full((len(load.nodes), grid.dim), 1 / count / part.thickness)
        if weights is None:
            return replace(load, nodes=nodes)
        counts = np.bincount(origin[nodes[grid.share.owned[nodes]]], minlength=len(old.points))
        counts = old.share.at_nodes(counts, np.add)[origin[nodes], None]
        return replace(
            load, nodes=nodes, weights=weights[among(load.nodes, origin[nodes])] / counts
        )

    boundaries = {name: replace(own, nodes=copies(own)) for name, own in part.boundaries.items()}
    loads = tuple(map(moved, part.loads))
    return replace(part, grid=grid, held=held_by(loads, grid), boundaries=boundaries, loads=loads)


def _numbered(case: Case, grid: Grid, names: Array, inner: Array, share: Share) -> Array:
    """The bond of each inner facet, or -1. The facets are turned to face as their bond does."""
    table = np.full(len(inner), -1)
    for i, bond in enumerate(case.bond):
        if bond.on:
            with together(share.comm):
                table[found := _on(case, bond.on, grid, inner, f"bond.{i}.on")] = i
            if not share.any(found):
                raise InputError(f"bond.{i}.on: no facet of {bond.on!r} lies between two elements")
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


def _own(part: Part, wide: Grid, cut: Grid, origin: Array, seams: Seams | None) -> Part:
    """The part on its piece of a `wide` grid that has been `cut`, whose nodes have an `origin`."""
    share, cells = part.grid.share, among(wide.share.cells, part.grid.share.cells)
    nodes, seams, _ = with_springs(cut, cells, seams)
    ids = wide.share.nodes[origin[nodes]]
    keys = np.column_stack([ids, wide.share.cells[cut.first_cells[nodes]]])
    piece = replace(Share.numbered(share.comm, keys, share.cells), box=part.grid.box)
    grid = replace(restricted(cut, cells, nodes), regions=part.grid.regions, piece=piece)
    part = _moved(part, grid, among(share.nodes, ids))
    if seams:
        # In this order `Cut` has them.
        ends = np.sort(piece.nodes[seams.pairs], axis=1)[:, ::-1]
        first = seams.table * piece.node_count + ends[:, 0]
        count = (int(share.max(seams.table)) + 1) * piece.node_count
        springs = Groups(share.comm, np.column_stack([first, ends[:, 1]]), count).numbers()[0]
        part = replace(part, seams=seams, springs=springs)
    return part


def with_bonds(case: Case, part: Part, zones: Sequence[Zone], stairs: float) -> Part:
    """`stairs` is from `stairs_in`. A piece is cut along with the elements around it."""
    share, wide = part.grid.share, grown(part.grid, 3 * SMOOTHING * stairs)
    zone, inner = share.of_cells(wide.share.cells)(zone_numbers(zones)), np.array(neighbours(wide))
    table = _numbered(case, wide, np.array([own.name for own in zones])[zone], inner, share)
    if not share.any(bonded := table >= 0):
        return replace(part, held=held_by(part.loads, part.grid))
    places = facing(wide, inner)
    copies = parted(wide, wide.cells.ravel(), places, bonded)[1]
    grid, origin = on_copies(replace(wide, piece=None), copies)
    moduli = first_then_all(share.comm, lambda: [_modulus(z.material, grid.dim) for z in zones])
    nodes = grid.cells.ravel()[places[bonded]]
    cut = Cut(grid, inner[bonded], nodes, grid.points, np.array(moduli)[zone], stairs)
    cut = replace(cut, comm=share.comm, borrowed=~np.isin(wide.share.cells, share.cells))
    seams = cut.seams(case.bond, table[bonded])
    if part.grid.piece:
        return _own(part, wide, grid, origin, seams)
    return replace(_moved(part, grid, origin), seams=seams)


def require_all_bonds(case: Case, part: Part, zones: Sequence[Zone]) -> None:
    """Each must lie in the part or in one of its cells."""
    seams = [zone.material.seams for zone in zones if isinstance(zone.material, Cell)]
    tables = (part.grid.share.distinct(own.table).tolist() for own in (part.seams, *seams) if own)
    require_bonds_used(case, set().union(*tables), "the part")
