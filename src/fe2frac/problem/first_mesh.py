"""The mesh that an adapting part starts from, on which all places of the case are fixed."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.places import corners, crack_points, find_places
from fe2frac.meshing.curves import with_curves
from fe2frac.meshing.fitting import ACROSS, fitted
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.refinement import Nest, Sizing, around, finest
from fe2frac.meshing.rows import is_among
from fe2frac.meshing.shapes import macro_shape, per_axis
from fe2frac.meshing.simplices import as_simplices
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.microstructure import follows_pixels, meshed_width, pixels_across
from fe2frac.problem.scatter import extent_of, random_strengths
from fe2frac.problem.targets import targets
from fe2frac.support.arrays import Array

FEW = 24
"""Elements along an edge that cost next to nothing."""


def _of_box(box: Array, size: float) -> Sizing:
    low, high = box
    return lambda x: size + np.linalg.norm(np.maximum(low - x, 0) + np.maximum(x - high, 0), axis=1)


def _needs(case: Case, grid: Grid) -> list[Sizing]:
    """A place that is smaller than the elements would be missed, or shrink to one node."""
    limits, sizings = grid.box, []
    for kind, extent in (("boundary", np.max), ("region", np.min)):
        for i, spec in enumerate(getattr(case, kind)):
            if spec.box:
                box = corners(spec.box, grid, f"{kind}.{i}.box")
                sides = np.diff(np.clip(box, *limits), axis=0)[0]
                sides = sides[sides < np.ptp(limits, axis=0)]
                if len(sides) and extent(sides) > CLOSE * grid.diameter:
                    sizings.append(_of_box(box, extent(sides) / ACROSS))
    for i, crack in enumerate(case.crack):
        crack_points(crack, grid, f"crack.{i}", grid.diameter)  # this checks it
        size = float(np.linalg.norm(np.subtract(crack.to, crack.start)[:2])) / ACROSS
        sizings.append(around(crack_points(crack, grid, f"crack.{i}", size), size, size))
    for key, weibull in random_strengths(case).items():
        (cells, boxes), size = extent_of(case, grid, key.rpartition(".")[0]), weibull.size / ACROSS
        sizings += [_of_box(box, size) for box in boxes]
        if cells.any():
            sizings.append(around(grid.centres[cells], size, grid.sizes(cells).max()))
    return sizings


def _lines(size: float, pixel: float, wanted: int, even: bool) -> Array:
    """Along an axis of a shape: lines that are a power of two of pixels apart, but at its ends."""
    steps = pixel * 2.0 ** np.arange(max(round(np.log2(size / wanted / pixel)), 0), -1, -1)
    counts = size / steps / (1 + even)
    whole = (np.abs(counts - counts.round()) < 1e-6) & (counts <= max(wanted, FEW))
    step, count = steps[whole.argmax()], max(round(counts[whole.argmax()]), 1) * (1 + even)
    lines = step * np.arange(count + 1) + even * (size - step * count) / 2
    return np.r_[0, lines[1:-1], size]


def _on_pixels(case: Case, grid: Grid, cell: Cell) -> Grid:
    """A shipped shape anew, such that halving its elements leads to the pixels of a cell."""
    macro = case.macro
    assert macro is not None
    size, wanted = np.ptp(grid.points, axis=0), per_axis(macro.counts, grid.dim, "cells")
    pixels = np.subtract(*cell.grid.bounds[::-1])[0] / cell.grid.element.degree
    pixels *= pixels_across(case, cell)
    if float(macro.angle) % 180:
        pixels[:2] = pixels[1], pixels[0]
    even = [macro.shape == "notched_square" and axis < 2 for axis in range(grid.dim)]
    lines = [_lines(*own) for own in zip(size, pixels, wanted, even, strict=True)]
    counts = tuple(len(own) - 1 for own in lines)
    grid = macro_shape(macro.model_copy(update={"cells": counts, "simplices": False, "refine": 0}))
    index = np.rint(grid.points / size * counts).astype(int)
    return replace(
        grid, points=np.column_stack([x[i] for x, i in zip(lines, index.T, strict=True)])
    )


def _faces(simplices: Array, width: int) -> Array:
    own = [*itertools.combinations(range(simplices.shape[1]), width)]
    return simplices[:, np.array(own, int)].reshape(-1, width)


def _rows(grid: Grid, nodes: Array) -> Array:
    """A place as a boundary. Nodes of the surface alone would gain no inner ones when refined."""
    surface, named = grid.facets[grid.exterior], grid.node_mask(nodes)
    if np.isin(nodes, surface).all():
        near = grid.cells[named[grid.cells].any(axis=1)]
        for width in range(grid.dim + 1, 1, -1):
            rows, outer = _faces(near, width), _faces(surface, width)
            if len(rows := np.unique(np.sort(rows[named[rows].all(axis=1)], axis=1), axis=0)):
                inner = np.isin(nodes, rows).all() and not is_among(rows, outer).all()
                return rows if inner else nodes[:, None]
    return nodes[:, None]


def first_nest(case: Case, grid: Grid, cell: Cell | None = None) -> Nest:
    """From the part's linear grid. It fits the case's places, which are among its boundaries.

    If it can, halving it leads to the pixels of a `cell`.
    """
    assert case.macro is not None
    pixel = None
    if cell and follows_pixels(case, cell):
        grid, pixel = _on_pixels(case, grid, cell), meshed_width(case, cell)
    grid = as_simplices(grid)
    grid = with_curves(grid) if case.macro.file else grid
    if needs := _needs(case, grid):
        grid = Nest.of(grid).refined(finest(needs)).grid()
    wanted = targets(case, grid)
    grid = fitted(grid, [*wanted.values()], pixel)
    places = {}
    for i, (name, (nodes, _)) in enumerate(find_places(case, grid).items()):
        target = wanted.get(f"boundary.{i}")
        places[name] = _rows(grid, nodes) if target and not target.surface else nodes[:, None]
    return Nest.of(replace(grid, boundaries=grid.boundaries | places))


def placed(case: Case) -> Case:
    """The case without the places that a nest has among its boundaries."""
    return case.model_copy(update={"boundary": ()})
