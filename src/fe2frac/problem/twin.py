"""The resolved twin of a two-scale part: every inclusion meshed."""

from __future__ import annotations

import contextlib
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from fe2frac.case import Case
from fe2frac.macro.part import Part, build_part
from fe2frac.macro.places import named_place, vector
from fe2frac.materials.turned import about_z
from fe2frac.meshing import search
from fe2frac.meshing.copies import lowest_corner
from fe2frac.meshing.element import Element
from fe2frac.meshing.fitting import fitted
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.shapes import box
from fe2frac.meshing.simplices import as_simplices
from fe2frac.meshing.tiling import tile_over
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.microstructure import phases_at, pixel
from fe2frac.problem.regions import Regions, owners
from fe2frac.problem.targets import targets
from fe2frac.problem.totals import with_totals
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all, heed, on_first
from fe2frac.support.errors import InputError, concerning, find_name

log = logging.getLogger("fe2frac")


def _fitted(case: Case, part: Grid) -> Grid:
    """The part, with nodes where its surface leaves a box, so that it has the true loads."""
    element, curved = Element(part.element.cell), part.points[part.cells]
    linear = replace(part, cells=part.cells[:, : len(element.nodes)], element=element)
    linear = replace(linear, curved=curved if part.element.degree > 1 else None)
    found = targets(case, part)
    keys = [f"boundary.{i}" for i, spec in enumerate(case.boundary) if spec.box]
    if not (wanted := [replace(found[key], surface=True) for key in keys if key in found]):
        return part
    linear = as_simplices(linear.keep(np.ones(len(part.cells), bool)))
    if all(target.fits(linear) for target in wanted):
        return part
    return fitted(linear, wanted).elevate(part.element.degree)


def _with_boxes(case: Case, part: Grid) -> Grid:
    """The part, with a boundary for each box of the case that holds some of its facets."""
    named, corners = {}, Element(part.element.cell).facets.shape[1]
    for i, spec in enumerate(case.boundary):
        if spec.box and not find_name(spec.name, part.boundaries):
            with contextlib.suppress(InputError):  # it may hold nodes of the tiling alone
                facets = named_place(spec, part, f"boundary.{i}")[1]
                if facets.any():
                    named[spec.name] = part.facets[facets][:, :corners]
    return replace(part, boundaries=part.boundaries | named)


def _boxes_on_tiling(case: Case, part: Grid, boxed: Grid, grid: Grid) -> tuple[Case, Grid]:
    """A box around a face follows that face to the tiling's steps. Any other stays a box."""
    tables, boundaries = [], dict(grid.boundaries)
    for i, spec in enumerate(case.boundary):
        if spec.name in boxed.boundaries and spec.name not in part.boundaries:
            held = np.zeros(0, int)
            with contextlib.suppress(InputError):
                held = named_place(spec, grid, f"boundary.{i}")[0]
            flat = len(named_place(spec, part, "")[0]) == len(boxed.boundary(spec.name)[0])
            if flat and not grid.share.all(np.isin(boundaries[spec.name], held)):
                continue
            del boundaries[spec.name]
        tables.append(spec)
    return case.model_copy(update={"boundary": tuple(tables)}), replace(grid, boundaries=boundaries)


def _warn_of_lost(part: Grid, grid: Grid) -> None:
    """Of the part's surface that lies deep inside the tiling."""
    centres = search.outward(part, np.argwhere(part.exterior))[0]
    surface = scipy.spatial.KDTree(grid.points[grid.facets[grid.exterior]].mean(axis=1))
    step = grid.share.max(np.linalg.norm(np.subtract(*grid.bounds[::-1]), axis=1))
    far = centres[grid.share.min(surface.query(centres)[0][None]) > step]
    if len(far) and len(lost := grid.share.distinct(search.holding(grid, far)[0])):
        log.warning(
            "macro.resolved: the hole at %s is no larger than an element of the RVE, so the twin "
            "lacks it. Give the RVE a finer mesh.",
            place(far[lost[0]]),
        )


def tiling_origin(case: Case, part: Grid) -> Array:
    """Where the lowest corner of one copy of the cell lies."""
    corner = case.macro.origin if case.macro else None
    return vector(corner, part, "macro.origin") if corner else np.asarray(part.box[0])


@dataclass(frozen=True)
class _Tile:
    """The RVE of some regions, at their angle."""

    name: str
    cell: Cell
    angle: float

    @property
    def turn(self) -> Array:
        return about_z(np.array(self.angle), self.cell.dim).round(15)

    def phases_at(self, points: Array) -> Array:
        """At points that are measured from the tiling's origin."""
        lattice = self.cell.lattice
        local = (points @ self.turn @ np.linalg.inv(lattice)) % 1 @ lattice
        return phases_at(self.cell, local + lowest_corner(self.cell.grid, lattice))

    def fits(self, other: _Tile) -> bool:
        """Whether each of its pixels consists of whole pixels of the other."""
        if not (self.cell.voxels and other.cell.voxels):
            return False
        counts = (self.turn * self.cell.voxels.edges).T @ other.turn / other.cell.voxels.edges
        return (self.angle - other.angle) % 90 == 0 and np.allclose(counts, counts.round())


def _tiles(case: Case, regions: Regions) -> list[_Tile | None]:
    """For each number of `owners`; None for a plain material."""
    assert case.macro is not None
    tiles: list[_Tile | None] = []
    for index in (None, *range(len(case.region))):
        own = None if index is None else case.region[index].angle
        angle = case.macro.angle if own is None else own
        if (cell := regions.tile(index)) is None:
            tiles.append(None)
            continue
        if isinstance(angle, str):
            key = "macro" if own is None else f"region.{index}"
            raise InputError(
                f"macro.resolved: a region is tiled at one angle, so {key}.angle must be a number"
            )
        if cell.generalised and not cell.tied:
            raise InputError(
                "macro.resolved: on one scale, the cells cannot each have their own stretch across "
                'the plane. Set macro.plane = "generalised", which gives them one, or leave out '
                "rve.plane"
            )
        if not cell.tiles:
            raise InputError(
                "macro.resolved: the cell needs the boundary `periodic`, with nodes that match"
            )
        tiles.append(_Tile(regions.name(index), cell, angle))
    if not any(tiles):
        raise InputError("macro.resolved: neither macro.material nor a region names an RVE")
    return tiles


def _filled(cell: Cell) -> tuple[Grid, Array]:
    """A mesh and its lattice, for a cell whose pores another material may take."""
    if np.isclose(cell.fractions.sum(), 1):
        return cell.grid, cell.lattice
    size, degree = np.linalg.norm(cell.lattice, axis=1), cell.grid.element.degree
    counts = cell.voxels.shape if cell.voxels else np.rint(size / pixel(cell) / degree).astype(int)
    return box(list(size), list(counts)).elevate(degree), np.diag(size)


def _tiled(case: Case, part: Grid, tiles: list[_Tile | None], comm: Any) -> tuple[Grid, Array]:
    """All regions share the mesh of the finest cell, which joins them node to node."""
    used, origin = [tile for tile in tiles if tile], tiling_origin(case, part)
    finest = min(used, key=lambda tile: float(f"{pixel(tile.cell):.6g}"))
    same = [bool(tile and (tile.name, tile.angle) == (finest.name, finest.angle)) for tile in tiles]
    mesh, lattice = (finest.cell.grid, finest.cell.lattice) if all(same) else _filled(finest.cell)
    copied = [own and mesh is finest.cell.grid for own in same]
    others = (tile for tile, own in zip(tiles, copied, strict=True) if tile and not own)
    if rough := {f"{t.name!r} at {t.angle:g}°": 0 for t in others if not t.fits(finest)}:
        log.warning(
            "macro.resolved: all regions share one mesh, so the interfaces of the RVE %s become "
            "steps of about %.3g. Pictures with equal pixels, at right angles, would be exact.",
            " and ".join(rough),
            pixel(finest.cell),
        )

    def paint(grid: Grid, source: Array) -> Array:
        owner, centres, phase = owners(case, grid), grid.centres - origin, np.zeros_like(source)
        for i, tile in enumerate(tiles):
            if tile and (own := owner == i).any():
                phase[own] = (
                    tile.cell.phase[source[own]] if copied[i] else tile.phases_at(centres[own])
                )
        return phase

    with concerning("macro.resolved"):
        return tile_over(part, mesh, lattice, finest.turn, origin, paint, comm)


def resolve_part(case: Case, part: Grid, regions: Regions, comm: Any) -> tuple[Part, Array]:
    """This rank's piece of the twin, and each element's phase in its region's cell. Collective."""
    part = on_first(comm, interrupts.at_once()(lambda: _fitted(case, part)))
    tiles = first_then_all(comm, interrupts.at_once()(lambda: _tiles(case, regions)))
    boxed = _with_boxes(case, part)
    grid, phases = _tiled(case, boxed, tiles, comm)
    _warn_of_lost(part, grid)
    heed(comm)
    twin = build_part(*_boxes_on_tiling(case, part, boxed, grid))
    return with_totals(case, boxed, twin), phases
