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
from fe2frac.meshing.pieces import within
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total
from fe2frac.support.errors import InputError, find_name

log = logging.getLogger("fe2frac")

DEGREE = 9
"""Of the rule on the part's facets, whose points also tell which way the surface faces."""


def _weighted(
    load: Load, part: Grid, smooth: Measure, tiled: Measure, twin: Part, step: float
) -> Load:
    """The load on the `tiled` place, with the integrals that it has on the part's `smooth` one."""
    sizes, pressure = tiled.sizes, load.kind == "pressure"
    whole, share = part.share, twin.grid.share

    def density(measure: Measure) -> Array:
        return -measure.normals if pressure else np.ones_like(measure.points)

    def at_nodes(values: Array) -> Array:
        return share.at_nodes(tiled.at_nodes(values, len(share.nodes)), np.add)[load.nodes]

    plain = at_nodes(sizes[..., None] * density(tiled))
    points, areas = smooth.points.reshape(-1, twin.grid.dim), smooth.sizes.ravel()
    if load.on:  # a step counts by its shadow on the part's surface
        near = within(whole.comm, points, tiled.points.reshape(-1, part.dim), step)
        nearest = scipy.spatial.KDTree(near(points)).query(tiled.points)[1]
        normals = near(smooth.normals.reshape(points.shape))[nearest]
        sizes = sizes * np.maximum(np.abs(np.sum(normals * tiled.normals, -1)), 1e-12)
    area = whole.sum(areas)
    scale = area / share.sum(sizes.ravel())
    shares = scale * at_nodes(sizes[..., None])
    weights = scale * plain if pressure else shares * np.ones(twin.grid.dim)

    arms = points - (centre := total(whole.comm, areas @ points) / area)
    spread, axes = np.linalg.eigh(total(whole.comm, (areas * arms.T) @ arms) / area)
    wide = spread > step**2  # across a face or a notch, the tiling cannot give a moment
    wide |= (spread > twin.grid.round_off**2) & (spread[0] <= twin.grid.round_off**2)
    axes = axes[:, wide] / np.sqrt(spread[wide])
    exact, own = (
        np.column_stack([np.ones(len(x)), (x - centre) @ axes])
        for x in (points, twin.grid.points[load.nodes])
    )
    modes, once = np.abs(shares) * own, own.T * share.owned[load.nodes]
    wanted = total(whole.comm, (areas * exact.T) @ density(smooth).reshape(points.shape))
    missing = wanted - total(share.comm, once @ weights)
    weights = weights + modes @ np.linalg.lstsq(total(share.comm, once @ modes), missing)[0]

    if share.all(np.abs(weights - plain) <= 1e-9 * share.max(np.abs(plain).ravel())):
        return load
    if load.kind == "force":
        weights = weights / area / twin.thickness
    values = dict.fromkeys(range(twin.grid.dim), load.values[0]) if pressure else load.values
    return replace(load, values=values, weights=weights)


def _on_surface(load: Load, case: Case, part: Grid, twin: Part, step: float) -> Load:
    facets = twin.boundaries[load.on].facets
    if not twin.has_facets(load.on):
        return load
    by_box = find_name(load.on, [spec.name for spec in case.boundary])
    name = by_box or twin.grid.name("boundary", load.on, load.key)
    nodes, mask = part.boundary(name) if name in part.boundaries else (None, None)
    if mask is not None and part.share.any(mask):
        tiles = twin.grid.points[twin.grid.facets[*facets.T].ravel()]
        ends = part.share.extent(part.points[nodes]), twin.grid.share.extent(tiles)
        if not by_box or ((ends[1] - ends[0]) * [[-1], [1]]).max() <= step:
            smooth = measures.of_facets(part, np.argwhere(mask), DEGREE)
            tiled = measures.of_facets(twin.grid, facets, 2 * twin.grid.element.degree)
            return _weighted(load, part, smooth, tiled, twin, step)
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
    step = twin.grid.share.max(np.linalg.norm(np.subtract(*twin.grid.bounds[::-1]), axis=1))
    loads, regions = [], (table.on for table in case.body_force)
    for load in twin.loads:
        if load.kind == "body_force":
            on, cells = next(regions), np.arange(len(part.cells))
            if not twin.grid.share.count(load.cells):
                raise InputError(f"{load.key}: the region {on!r} holds no element of the tiling")
            cells = part.regions[part.name("region", on, load.key)] if on else cells
            tiled = measures.of_elements(twin.grid, load.cells)
            load = _weighted(load, part, measures.of_elements(part, cells), tiled, twin, step)
        elif load.kind in ("traction", "pressure", "force"):
            load = _on_surface(load, case, part, twin, step)
        loads.append(load)
    return replace(twin, loads=tuple(loads))
