"""The part, cut along its `[[bond]]` tables."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe2frac.case import Case
from fe2frac.case.fracture import Bond
from fe2frac.macro.part import Boundary, Load, Part, Seams, held_by
from fe2frac.macro.places import corners
from fe2frac.meshing import boxes, search
from fe2frac.meshing.body import neighbours
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, is_among, label_rows, place
from fe2frac.meshing.seams import area_vectors, cut_along, smoothed
from fe2frac.micro.cell.build import refuse_bonds
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import modulus_of
from fe2frac.problem.model import Zone
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, find_name, require_name

log = logging.getLogger("fe2frac")


def _between(case: Case, bond: Bond, names: Array, key: str) -> tuple[Array, Array]:
    """By both sides' names: the facets between its materials, and those that face backwards."""
    known = [*case.materials, "rve", *case.rves]
    first, second = (require_name(name, known, key, "material") for name in bond.between or ())
    ahead, behind = ((names == own).all(axis=1) for own in ([first, second], [second, first]))
    if first == second or not (ahead | behind).any():
        raise InputError(f"{key}: {first!r} and {second!r} do not touch anywhere in the part")
    return ahead | behind, behind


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


def _springs(bond: Bond, grid: Grid, sides: Array, nodes: Array, stairs: bool) -> tuple[Array, ...]:
    """Of one bond: its pairs of nodes, their normals and areas, and a facet of each."""
    vectors, pairs = area_vectors(grid, sides[:, 0]).reshape(-1, grid.dim), nodes.reshape(-1, 2)
    parted = np.flatnonzero(pairs[:, 0] != pairs[:, 1])  # where a bond ends, its nodes are shared
    _, first, which = np.unique(label_rows(pairs[parted]), return_index=True, return_inverse=True)
    kept, vectors = pairs[parted[first]], vectors[parted]
    sums, areas = np.zeros((len(kept), grid.dim)), np.linalg.norm(vectors, axis=1)
    np.add.at(sums, which, np.where(pairs[parted, :1] == kept[which, :1], vectors, -vectors))
    normals = sums
    if stairs and bond.between:
        pixel = float(np.median(grid.sizes(sides[:, 0, 0]))) * grid.element.degree
        normals = smoothed(grid.points[kept[:, 0]], sums, 1.5 * pixel)
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    areas = (sums * normals).sum(axis=1) if stairs else np.bincount(which, areas)
    return kept, normals, areas.clip(0), parted[first] // nodes.shape[1]


def _numbers(bond: Bond, key: str, modulus: Array, depth: Array, size: Array) -> Array:
    """The columns of `Seams` from its `numbers` on, for the facets with these properties.

    An intact bond gives as a twentieth of the element beside it does, or less.
    """
    strengths = np.array([bond.strength, bond.shear_strength or bond.strength])
    gc = np.array([bond.gc, bond.shear_gc or bond.gc])
    zone = np.median(modulus * (gc / strengths**2).min() / size)
    if zone < 2:
        log.warning(
            "%s: its process zone, E gc / strength², spans %.2g elements. With less than two, a "
            "crack along it needs too high a load. Refine the mesh.",
            key,
            zone,
        )
    penalty = np.maximum(20 * modulus / depth, 10 * strengths.max() ** 2 / gc.min())
    given = np.tile([*strengths, *gc, bond.exponent], (len(depth), 1))
    return np.column_stack([given, penalty, strengths.min() / modulus])


def with_bonds(case: Case, part: Part, zones: Sequence[Zone], stairs: bool) -> Part:
    """With `stairs`, the elements are pixels, whose interfaces stand for smooth ones."""
    assert case.macro is not None
    if case.macro.adapts:
        raise InputError(
            'bond: a mesh that adapts cannot have bonds, nor can macro.resolved = "cracks". Take a '
            "fixed mesh that is fine along them, or macro.resolved = true"
        )
    grid, zone = part.grid, np.zeros(len(part.grid.cells), int)
    for k, own in enumerate(zones):
        zone[own.cells] = k
        if isinstance(own.material, Cell):
            refuse_bonds(case, own.material)
    inner = np.array(neighbours(grid))
    table = np.full(len(inner), -1)
    for i, bond in enumerate(case.bond):
        if bond.on:
            table[_on(case, bond.on, grid, inner, f"bond.{i}.on")] = i
            continue
        names = np.array([own.name for own in zones])[zone[inner[..., 0]]]
        found, behind = _between(case, bond, names, f"bond.{i}.between")
        table[found], inner[behind] = i, inner[behind, ::-1]
    parted, origin, nodes = cut_along(grid, inner, table >= 0)
    inner, table, rows = inner[table >= 0], table[table >= 0], []
    moduli = np.array([modulus_of(own.material, grid.dim) for own in zones])[zone]
    for i, bond in enumerate(case.bond):
        sides = inner[own_facets := table == i]
        if not np.ptp(nodes[own_facets], axis=2).any():
            raise InputError(
                f"bond.{i}: it parts no nodes. It is too short, or later ones cover it"
            )
        pairs, normals, areas, facet = _springs(bond, parted, sides, nodes[own_facets], stairs)
        modulus, depth = moduli[sides[..., 0]].min(axis=1), search.outward(grid, sides[:, 0])[1]
        size = np.linalg.norm(area_vectors(grid, sides[:, 0]).sum(axis=1), axis=1)
        size = size ** (1 / (grid.dim - 1)) / grid.element.degree
        numbers = _numbers(bond, f"bond.{i}", modulus, np.linalg.norm(depth, axis=1), size)[facet]
        rows.append((pairs, normals, areas, numbers[:, :-2], *numbers.T[-2:]))
    seams = Seams(*map(np.concatenate, zip(*rows, strict=True)))
    return replace(_moved(part, parted, origin), seams=seams)
