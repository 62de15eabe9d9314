"""The loads of a resolved twin, which have the totals and the moments of the part's.

The tiling has steps where the part is smooth, and pores where it is solid. So each load gets nodal
weights that follow the tiling, with the least linear correction that restores the part's integrals.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import scipy

from fe2frac.case import Case
from fe2frac.macro.part import Load, Part
from fe2frac.meshing import measures
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.measures import Measure
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, find_name

log = logging.getLogger("fe2frac")

DEGREE = 9
"""Of the rule on the part's facets, whose points also tell which way the surface faces."""


def _weighted(load: Load, smooth: Measure, tiled: Measure, twin: Part, step: float) -> Load:
    """The load on the `tiled` place, with the integrals that it has on the `smooth` one."""
    sizes, count = tiled.sizes, len(twin.grid.points)
    pressure = load.kind == "pressure"

    def density(measure: Measure) -> Array:
        return -measure.normals if pressure else np.ones_like(measure.points)

    plain = tiled.at_nodes(sizes[..., None] * density(tiled), count)[load.nodes]
    points, areas = smooth.points.reshape(-1, twin.grid.dim), smooth.sizes.ravel()
    if load.on:  # a step counts by its shadow on the part's surface
        nearest = scipy.spatial.KDTree(points).query(tiled.points)[1]
        facing = np.abs(np.sum(smooth.normals.reshape(points.shape)[nearest] * tiled.normals, -1))
        sizes = sizes * np.maximum(facing, 1e-12)
    scale = areas.sum() / sizes.sum()
    shares = scale * tiled.at_nodes(sizes[..., None], count)[load.nodes]
    weights = scale * plain if pressure else shares * np.ones(twin.grid.dim)

    centre = areas @ points / areas.sum()
    spread, axes = np.linalg.eigh((areas * (points - centre).T) @ (points - centre) / areas.sum())
    wide = spread > step**2  # across a face or a notch, the tiling cannot give a moment
    wide |= (spread > twin.grid.round_off**2) & (spread[0] <= twin.grid.round_off**2)
    axes = axes[:, wide] / np.sqrt(spread[wide])
    exact, own = (
        np.column_stack([np.ones(len(x)), (x - centre) @ axes])
        for x in (points, twin.grid.points[load.nodes])
    )
    missing = (areas * exact.T) @ density(smooth).reshape(points.shape) - own.T @ weights
    modes = np.abs(shares) * own
    weights = weights + modes @ np.linalg.lstsq(own.T @ modes, missing)[0]

    if np.allclose(weights, plain, rtol=0, atol=1e-9 * np.abs(plain).max()):
        return load
    if load.kind == "force":
        weights = weights / areas.sum() / twin.thickness
    values = dict.fromkeys(range(twin.grid.dim), load.values[0]) if pressure else load.values
    return replace(load, values=values, weights=weights)


def _on_surface(load: Load, case: Case, part: Grid, twin: Part, step: float) -> Load:
    facets = twin.boundaries[load.on].facets
    if not len(facets):
        return load
    by_box = find_name(load.on, [spec.name for spec in case.boundary])
    name = by_box or twin.grid.name("boundary", load.on, load.key)
    nodes, mask = part.boundary(name) if name in part.boundaries else (None, None)
    if mask is not None and mask.any():
        ends = [
            np.array([x.min(axis=0), x.max(axis=0)])
            for x in (part.points[nodes], twin.grid.points[twin.grid.facets[*facets.T].ravel()])
        ]
        if not by_box or ((ends[1] - ends[0]) * [[-1], [1]]).max() <= step:
            smooth = measures.of_facets(part, np.argwhere(mask), DEGREE)
            tiled = measures.of_facets(twin.grid, facets, 2 * twin.grid.element.degree)
            return _weighted(load, smooth, tiled, twin, step)
    if load.kind != "force":
        log.warning(
            "%s: the part's own mesh has other facets on %r than the tiling, so the twin has "
            "another total load. Put nodes of the part at the ends of that boundary.",
            load.key,
            load.on,
        )
    return load


def with_totals(case: Case, part: Grid, twin: Part) -> Part:
    """The twin, whose forces add up to those on the `part`."""
    step = float(np.linalg.norm(np.subtract(*twin.grid.bounds[::-1]), axis=1).max())
    loads, regions = [], (table.on for table in case.body_force)
    for load in twin.loads:
        if load.kind == "body_force":
            on, cells = next(regions), np.arange(len(part.cells))
            if not len(load.cells):
                raise InputError(f"{load.key}: the region {on!r} holds no element of the tiling")
            cells = part.regions[part.name("region", on, load.key)] if on else cells
            tiled = measures.of_elements(twin.grid, load.cells)
            load = _weighted(load, measures.of_elements(part, cells), tiled, twin, step)
        elif load.kind in ("traction", "pressure", "force"):
            load = _on_surface(load, case, part, twin, step)
        loads.append(load)
    return replace(twin, loads=tuple(loads))
