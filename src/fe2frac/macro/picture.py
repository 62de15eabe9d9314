"""A part whose elements are the solid voxels of a picture."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from mpi4py.util import pkl5

import numpy as np
import scipy

from fe2frac.case.schema import Case
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.labels import Labels, corners_of, grouped
from fe2frac.meshing.pieces import partition
from fe2frac.meshing.shapes import FACES, cut_into_simplices
from fe2frac.meshing.share import Share
from fe2frac.micro.cell.phases import VOID, read_phases
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import Route, together
from fe2frac.support.errors import InputError, concerning, find_name

log = logging.getLogger("fe2frac")


def materials_of(case: Case) -> list[str]:
    """What a voxel can be made of."""
    return [*case.materials, *case.rves, *["rve"] * (case.rve is not None)]


def phases_of(case: Case, grid: Grid) -> Array:
    """For each element of a picture's grid, an index into `materials_of`."""
    phases = np.zeros(len(grid.cells), int)
    for k, name in enumerate(materials_of(case)):
        phases[grid.regions.get(name, [])] = k
    return phases


def _bodies(piece: Array, used: Collection[str]) -> Array:
    """By piece: the largest, and any other that spans it between two faces that the case uses."""
    sizes = np.bincount(piece[piece > 0])
    bodies = np.arange(len(sizes)) == sizes.argmax()
    boxes = np.array(
        [[(s.start, s.stop) for s in box] for box in scipy.ndimage.find_objects(piece)]
    )
    main = boxes[sizes.argmax() - 1]
    spans = (boxes[..., 0] <= main[:, 0]) & (boxes[..., 1] >= main[:, 1])
    bodies[1:] |= spans[:, [set(pair) <= set(used) for pair in FACES[: piece.ndim]]].any(axis=1)
    return np.asarray(bodies)


def _held(piece: Array, bodies: Array) -> Array:
    """By piece: the bodies, and what they hold so that it cannot turn about a node or an edge."""
    dim, held = piece.ndim, bodies.copy()
    fixed = scipy.ndimage.maximum_filter(np.pad(held[piece], [(0, 1)] * dim), 2, mode="constant")
    voxels = np.flatnonzero((piece > 0) & ~held[piece])
    nodes, owner = corners_of(voxels, piece.shape).ravel(), piece.ravel()[voxels].repeat(2**dim)
    while True:
        joint = fixed.ravel()[nodes]
        pieces, first, own = np.unique(owner[joint], return_index=True, return_inverse=True)
        x = np.column_stack(np.unravel_index(nodes[joint], fixed.shape))
        arms, spread = x - x[first][own], np.zeros((len(pieces), dim, dim))
        np.add.at(spread, own, arms[:, :, None] * arms[:, None])
        if not len(pieces) or not len(new := pieces[np.linalg.matrix_rank(spread) >= dim - 1]):
            return held
        held[new] = True
        fixed.ravel()[nodes[held[owner]]] = True
        nodes, owner = nodes[~held[owner]], owner[~held[owner]]


def _without_islands(labels: Labels, solid: Array, used: Collection[str], drop: bool) -> Array:
    piece, count = scipy.ndimage.label(solid)
    if count == 1:
        return solid
    bodies = _bodies(piece, used)
    if bodies.sum() > 1:
        log.warning("macro: %d separate bodies of the picture share the load.", bodies.sum())
    held = _held(piece, bodies)
    loose = solid & ~held[piece]
    if not loose.any():
        return solid
    first = np.unravel_index(loose.argmax(), loose.shape)
    centre = [line[i : i + 2].mean() for line, i in zip(labels.lines, first, strict=True)]
    found = (
        f"{loose.sum():,} voxels in {count - held.sum():,} islands, "
        f"{100 * loose.sum() / solid.sum():.3g} % of the material, are loose or hang by a corner "
        f"or an edge, the first at {place(np.array(centre))}"
    )
    if not drop:
        raise InputError(f'{found}. To make them void, set islands = "drop"')
    log.warning("macro: %s. They are dropped.", found)
    return np.asarray(held[piece])


def _warn_of_ragged(solid: Array, used: Collection[str]) -> None:
    """A platen on the highest voxels of a rough or slanted end would crush just those."""
    for axis, pair in enumerate(FACES[: solid.ndim]):
        areas = np.trim_zeros(solid.sum(axis=tuple(set(range(solid.ndim)) - {axis})))
        for name, area in zip(pair, areas[[0, -1]], strict=True):
            if name in used and 2 * area < np.median(areas):
                log.warning(
                    "macro: the face %r touches only %d voxels, where the part's usual section has "
                    "%d. If that end is rough or slanted, cut it flat with `crop`.",
                    *(name, area, np.median(areas)),
                )


def _faces(grid: Grid) -> dict[str, Array]:
    """Of the box around the material."""
    faces = {}
    for x, ends, pair in zip(grid.points.T, grid.box.T, FACES, strict=False):
        for name, on in zip(pair, x == ends[:, None], strict=True):
            facets = grid.cells[grid.touching(on)][:, grid.element.facets]
            faces[name] = facets[on[facets].all(axis=2)]
    return faces


def _read(case: Case, named: Collection[str]) -> tuple[Labels, Array, Array]:
    """The picture, a mask of its solid voxels, and the material of each value."""
    spec, known = case.macro, materials_of(case)
    assert spec is not None
    if case.fracture and case.fracture.scale in ("micro", "both") and known == [*case.materials]:
        raise InputError('fracture.scale: a picture that is the part cracks on the scale "macro"')
    labels, material = read_phases(spec, known + [VOID] * (not find_name(VOID, known)), "macro")
    solid, used = (material < len(known))[labels.index], {word.strip().casefold() for word in named}
    with concerning("macro.image"):
        if not solid.any():
            raise InputError("it is void throughout")
        solid = _without_islands(labels, solid, used, spec.islands == "drop")
    _warn_of_ragged(solid, used)
    return labels, solid, material


def _piece(comm: Any, labels: Labels, voxels: Array, index: Array) -> tuple[Grid, Array]:
    """This rank's grid and its values, from some voxels of a picture and theirs. Collective."""
    shape = np.array([len(line) for line in labels.lines])
    at = np.column_stack(np.unravel_index(voxels, shape - 1))
    route = Route(comm, partition(comm, 1.0 * at, np.ones(len(at)), comm.size))
    at, voxels, index = map(route.send, (at, voxels, index))
    low = at.min(axis=0, initial=shape.max()).clip(max=shape - 2)
    solid = np.zeros((at - low).max(axis=0, initial=0) + 1, bool)
    solid[*(at - low).T] = True
    lines = [x[k : k + n + 1] for x, k, n in zip(labels.lines, low, solid.shape, strict=True)]
    with together(comm):
        grid = Labels(np.zeros(solid.shape, np.uint8), [""], lines).grid(solid)
    nodes = np.ravel_multi_index(tuple(map(np.searchsorted, labels.lines, grid.points.T)), shape)
    return replace(grid, piece=Share.numbered(comm, nodes, voxels)).measured(), index


def _regions(grid: Grid, index: Array, names: list[str]) -> dict[str, Array]:
    """Those that any piece has."""
    own = grouped(index, names)
    there = itertools.compress(names, grid.share.max(np.array([[k in own for k in names]])))
    return {name: own.get(name, np.empty(0, int)) for name in there}


def picture_grid(case: Case, named: Collection[str], comm: Any) -> Grid:
    """This rank's piece, with a region for each material and each value. Collective.

    The case uses the `named` boundaries. Only the first rank holds the picture's own values.
    """
    assert case.macro is not None
    slabs, known = None, materials_of(case)
    with together(comm), interrupts.at_once():
        if comm.rank == 0:
            labels, solid, material = _read(case, named)
            index, bare = labels.index[solid], replace(labels, index=labels.index[:0])
            rows = (np.array_split(own, comm.size) for own in (np.flatnonzero(solid), index))
            slabs = [(material, bare, *own) for own in zip(*rows, strict=True)]
    with concerning("macro.image"):
        if comm.size == 1:
            grid = labels.grid(solid)
        else:
            material, labels, *rows = pkl5.Intracomm(comm).scatter(slabs)
            grid, index = _piece(comm, labels, *rows)
    values = {k: own for k, own in _regions(grid, index, labels.names).items() if k not in known}
    grid = replace(grid, regions=_regions(grid, material[index], known) | values)
    grid = cut_into_simplices(grid) if case.macro.simplices else grid
    return replace(grid, boundaries=_faces(grid))
