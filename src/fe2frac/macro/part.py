"""The part and its loads, checked against the mesh. On a piece of one, all of it is collective."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case.formula import value_at, variables_of
from fe2frac.case.schema import Case
from fe2frac.formats.files import read_mesh
from fe2frac.macro.picture import picture_grid
from fe2frac.macro.places import Probe, check_components, cracked_cells, find_places, find_probes
from fe2frac.materials.catalogue import temperature_unit
from fe2frac.meshing import measures
from fe2frac.meshing.body import check_body
from fe2frac.meshing.curves import with_curves
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.pieces import among, gathered, kept_of
from fe2frac.meshing.shapes import macro_shape
from fe2frac.meshing.slits import skin_of
from fe2frac.meshing.springs import Seams
from fe2frac.meshing.subdivision import subdivided
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined, together
from fe2frac.support.errors import InputError, concerning, find_name

log = logging.getLogger("fe2frac")

_TRIED = (1.0, 0.37)
"""The load factors at which formulas are checked and compared."""


@dataclass(frozen=True)
class Boundary:
    """A held or loaded boundary."""

    nodes: Array
    facets: Array
    """Rows of (cell, facet)."""
    held: Array
    """Per component."""


@dataclass(frozen=True)
class Load:
    """One table of the case, whose name is the `kind`."""

    kind: str
    key: str
    values: dict[int, float | str]
    """By component."""
    nodes: Array
    on: str = ""
    """A boundary."""
    cells: Array = field(default_factory=lambda: np.empty(0, int))
    weights: Array | None = None
    """(node, component): the force that a unit value puts on each node, where that is given."""


@dataclass(frozen=True)
class Part:
    """A mesh with all that the case names on it."""

    grid: Grid
    held: Array
    """(node, component)."""
    boundaries: dict[str, Boundary]
    loads: tuple[Load, ...]
    probes: dict[str, Probe]
    cracked: Array
    """The cells that are broken from the start."""
    thickness: float
    temperature_unit: float
    """The strain per degree that stands for the temperature in z."""
    mean_dilatation: bool = False
    """Whether each element has one change of volume."""
    seams: Seams | None = None
    springs: Array | None = None
    """In a piece: the numbers of its seams' springs in the whole."""

    @property
    def spring_ids(self) -> Array:
        """Those numbers, in any part."""
        own = np.arange(len(self.seams.areas) if self.seams else 0)
        return own if self.springs is None else self.springs

    def has_facets(self, name: str) -> bool:
        """Whether a boundary covers any, in any piece."""
        return self.grid.share.count(self.boundaries[name].facets) > 0


class _Boundaries:
    """Those that the case uses, in that order."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._places = grid, find_places(case, grid)
        self.used: dict[str, Boundary] = {}

    def find(self, word: str, key: str) -> str:
        """The label of a boundary in `used`."""
        grid, own = self._grid, find_name(word, self._places)
        if not (own or grid.boundaries or self._places):
            raise InputError(
                f"{key}.on: the mesh names no boundary. Name {word!r} by its position, in a "
                "[[boundary]] table with `at` or `box`"
            )
        name = own or grid.name("boundary", word, f"{key}.on")
        label = name if name.casefold() == word.strip().casefold() else word
        if label not in self.used:
            nodes, facets = self._places[own] if own else grid.boundary(name)
            if not grid.share.count(nodes):
                raise InputError(f"{key}.on: no node of {name!r} belongs to a cell")
            self.used[label] = Boundary(nodes, np.argwhere(facets), np.zeros(grid.dim, bool))
        return label

    def shares(self, label: str) -> Array | None:
        """Each node's share of a force, unless that is by outer area or equal."""
        grid, own, name = self._grid, self.used[label], None
        if grid.share.count(own.facets):
            return None
        if not find_name(label, self._places):
            name = grid.name("boundary", label, label)
        nodes = grid.share.distinct(grid.share.nodes[own.nodes])
        if len(nodes) == 1 or name in grid.separate:
            return None
        near = gathered(grid, grid.touching(own.nodes))
        edges = near.boundaries[name] if name and near.boundaries[name].shape[1] == 2 else None
        shares = measures.shares(near, among(near.share.nodes, nodes), edges)
        even = np.allclose(shares * len(shares), 1)
        return None if even else shares[among(nodes, grid.share.nodes[own.nodes])]


def _displacements(case: Case, grid: Grid, boundaries: _Boundaries) -> list[Load]:
    loads = []
    for i, condition in enumerate(case.displacement):
        label = boundaries.find(condition.on, f"displacement.{i}")
        for axis, value in enumerate((condition.x, condition.y, condition.z)):
            key = f"displacement.{i}.{'xyz'[axis]}"
            if value is None:
                continue
            if axis >= grid.dim:
                raise InputError(f"{key}: the mesh is 2D")
            (own := boundaries.used[label]).held[axis] = True
            loads.append(Load("displacement", key, {axis: value}, own.nodes, label))
    return loads


def held_by(loads: Sequence[Load], grid: Grid, final: bool = True) -> Array:
    """(node, component). Until the grid is `final`, bonds may part a node that is held twice."""
    seen, share = np.full((*grid.points.shape, len(_TRIED)), np.nan), grid.share
    for load in (load for load in loads if load.kind == "displacement"):
        ((axis, value),), nodes, key = load.values.items(), load.nodes, load.key
        with together(share.comm):
            own = np.column_stack([value_at(value, grid.points[nodes], t, key) for t in _TRIED])
        slack = 1e-12 * share.max(np.abs(own).ravel(), 0)
        if share.all(clashes := (np.abs(seen[nodes, axis] - own) > slack).any(axis=1)):
            raise InputError(f"{key}: {load.on!r} already has another displacement")
        if final and (count := share.sum(clashes & share.owned[nodes])):
            log.warning("%s replaces an earlier value at %d shared nodes.", key, count)
        seen[nodes, axis] = own
    return ~np.isnan(seen[..., 0])


def _forces(case: Case, grid: Grid, boundaries: _Boundaries) -> list[Load]:
    loads = []
    for kind in ("traction", "force", "pressure", "body_force"):
        for i, table in enumerate(getattr(case, kind)):
            key = f"{kind}.{i}"
            if kind != "pressure":
                check_components(table.value, grid, f"{key}.value")
            values = {0: table.value} if kind == "pressure" else dict(enumerate(table.value))
            if kind == "body_force":
                cells = np.arange(len(grid.cells))
                cells = (
                    grid.regions[grid.name("region", table.on, f"{key}.on")] if table.on else cells
                )
                nodes = np.flatnonzero(grid.nodes_in(cells))
                loads.append(Load(kind, f"{key}.value", values, nodes, "", cells))
                continue
            label = boundaries.find(table.on, key)
            if kind != "force" and not grid.share.count(boundaries.used[label].facets):
                raise InputError(
                    f"{key}.on: {table.on!r} covers no outer facet of the mesh. A load on points "
                    "is a [[force]]"
                )
            load = Load(kind, f"{key}.value", values, boundaries.used[label].nodes, label)
            if case.macro and (shares := boundaries.shares(label)) is not None:
                load = replace(
                    load, weights=np.outer(shares, [1 / case.macro.thickness] * grid.dim)
                )
            loads.append(load)
    return loads


def _check_formulas(loads: list[Load], grid: Grid) -> None:
    for load in loads:
        for value in load.values.values():
            if grid.dim == 2 and "z" in variables_of(value):
                raise InputError(f"{load.key}: the formula uses z, but the mesh is 2D")
            if load.kind != "temperature" and isinstance(value, str):
                value_at(value, grid.points[load.nodes], 0.0, load.key)


def _check_supported(grid: Grid, held: Array) -> None:
    """Refuse a body that can move without strain."""
    share, bodies = grid.share, np.full(len(grid.points), -1)
    bodies[grid.cells] = grid.bodies()[:, None]
    own = np.flatnonzero(share.owned & ((bodies := share.at_nodes(bodies, np.maximum)) >= 0))
    sizes = np.bincount(bodies[own], minlength=int(share.max(bodies)) + 1)
    for nodes in np.split(own[np.argsort(bodies[own], kind="stable")], np.cumsum(sizes)[:-1]):
        x = grid.points[nodes]
        node, axis = np.nonzero(held[nodes])
        centre = share.sum(x) / share.count(x)
        arm = (x[node] - centre) / np.ptp(share.extent(x), axis=0).max()
        motions = [axis == i for i in range(grid.dim)] + [
            (axis == j) * arm[:, i] - (axis == i) * arm[:, j]
            for i, j in itertools.combinations(range(grid.dim), 2)
        ]
        spans = joined(share.comm, np.linalg.qr(np.array(motions, float).T, "r"))
        if len(spans) and np.linalg.matrix_rank(spans, 1e-7) == len(motions):
            continue
        free = ", ".join("xyz"[i] for i in range(grid.dim) if not share.any(axis == i))
        body = "the body" if len(sizes) == 1 else f"the piece at {place(centre)}"
        raise InputError(
            f"displacement: {body} is free to move as a rigid body: it can "
            f"{f'slide along {free}' if free else 'rotate'}. Hold more components"
        )


def _with_points_apart(case: Case, grid: Grid) -> Grid:
    """A group of points from gmsh is no set of nodes: what lies between two is not part of it."""
    spec = case.macro
    assert spec is not None and spec.file is not None
    gains_nodes = spec.adapts or spec.twin or spec.refine or spec.degree > 1
    words = [table.on for table in case.force]
    words += [table.on for table in case.displacement if gains_nodes]
    names = {
        find_name(word, grid.boundaries) or grid.tags.get(("boundary", word)) for word in words
    }
    sets = {k: rows for k, rows in grid.boundaries.items() if k in names and rows.shape[1] == 1}
    if spec.file.suffix.lower().startswith((".msh", ".geo")):
        near = (k for k, rows in sets.items() if grid.node_mask(rows)[grid.cells].sum(1).max() > 1)
        return replace(grid, separate=tuple(near))
    for name, rows in sets.items() if gains_nodes else ():
        if len(edges := grid.edges(rows)) and len(np.unique(edges)) == edges.size:
            log.warning(
                "The set of nodes %r also takes in the edge between two of them, at %s. If they "
                "are separate points, give each a set of its own.",
                name,
                place(grid.points[edges[0]].mean(axis=0)),
            )
    return grid


def part_mesh(case: Case, comm: Any = MPI.COMM_SELF) -> Grid:
    """Made or read, and checked. One that is to adapt stays linear, and keeps its curves.

    Of a picture, each rank makes its piece.
    """
    spec, tables = case.macro, (case.displacement, case.traction, case.force, case.pressure)
    if spec is None:
        raise InputError("macro: this table is required for a run")
    named = [table.on for own in tables for table in own]
    picture = picture_grid(case, named, comm) if spec.image else None
    with concerning("macro"):
        grid = (
            read_mesh(spec.file, spec, named, plane=spec.plane, thickness=spec.thickness)
            if spec.file
            else picture or macro_shape(spec)
        )
        if spec.file:
            grid = _with_points_apart(case, grid)
            grid = subdivided(with_curves(grid), spec.refine) if spec.refine else grid
        linear, grid = grid, grid.elevate(1 if spec.adapts else spec.degree)
        if not picture:
            grid.check_cells()
        if spec.file:
            check_body(grid, "macro", part=True)
    if grid.dim == 3 and spec.thickness != 1:
        raise InputError("macro.thickness: it applies only in 2D, and the mesh is 3D")
    return linear if spec.adapts else grid


def build_part(case: Case, grid: Grid) -> Part:
    """Find everything that the case names on the mesh."""
    assert case.macro is not None
    boundaries = _Boundaries(case, grid)
    held = held_by(loads := _displacements(case, grid, boundaries), grid, not case.bond)
    loads += _forces(case, grid, boundaries)
    if case.temperature:
        everywhere = np.arange(len(grid.points))
        loads.append(
            Load("temperature", "temperature.change", {0: case.temperature.change}, everywhere)
        )
    with together(grid.share.comm):
        _check_formulas(loads, grid)
    _check_supported(grid, held)
    cracked = [cracked_cells(crack, grid, f"crack.{i}") for i, crack in enumerate(case.crack)]
    return Part(
        grid,
        held,
        boundaries.used,
        tuple(loads),
        find_probes(case, grid, list(boundaries.used)),
        np.concatenate([np.empty(0, int), *cracked]),
        case.macro.thickness,
        temperature_unit(case),
    )


def with_sharp_slits(part: Part, breakable: Array, length: Array) -> Part:
    """Broken along the last `length` of each slit. Both arrays are by element."""
    skin, slits, of_skin = skin_of(part.grid)
    cells = kept_of(part.grid.share.cells, skin.share.cells[slits.behind(skin, of_skin(length))])
    return replace(part, cracked=np.union1d(part.cracked, cells[breakable[cells]]))
