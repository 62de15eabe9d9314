"""The boxes and points of a case as geometry, and warnings where a mesh misses them."""

from __future__ import annotations

import logging

import numpy as np

from fe2frac.case import Case
from fe2frac.case.loads import Place
from fe2frac.macro.part import Part
from fe2frac.macro.places import corners, vector
from fe2frac.meshing import boxes, search
from fe2frac.meshing.fitting import ACROSS, Target
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.tolerances import CLOSE, MEANT
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined
from fe2frac.support.errors import find_name

log = logging.getLogger("fe2frac")


def _uses(case: Case, name: str) -> set[str]:
    kinds = "displacement", "force", "traction", "pressure"
    bonded = {"bond" for own in case.bond if own.on and find_name(own.on, [name])}
    return bonded | {
        k for k in kinds if any(find_name(table.on, [name]) for table in getattr(case, k))
    }


def _without_margins(box: Array, grid: Grid, area: bool) -> Array:
    """Flat along each axis on which the box only leaves room around a face, a line or a point.

    A box that must hold an `area` is flat along one axis at most.
    """
    x, generous = grid.points[grid.facets[grid.exterior]], np.ptp(box, axis=0).all()
    low, high, slack = x.min(axis=1), x.max(axis=1), grid.round_off
    near = ((high >= box[0] - slack) & (low <= box[1] + slack)).all(axis=1)
    inner = np.clip(box, *grid.box)
    box, sides = box.copy(), np.ptp(inner, axis=0)
    for axis in np.argsort(sides)[: 1 if area else None]:
        faces = near & (low[:, axis] >= box[0, axis]) & (high[:, axis] <= box[1, axis])
        faces &= (high - low)[:, axis] <= slack
        faces &= ACROSS * sides[axis] < (high - low).max(axis=1)
        if generous and grid.share.any(faces):
            box[:, axis] = grid.share.min(low[faces, axis]), grid.share.max(high[faces, axis])
        elif 0 < sides[axis] < CLOSE * grid.diameter and not area:
            ids = grid.share.nodes
            first = ids == grid.share.min(ids[boxes.holds(box, grid.points, slack)])
            held = joined(grid.share.comm, grid.points[first, axis])
            box[:, axis] = held[0] if len(held) else inner[:, axis].mean()
    return box


def _of_point(at: Array, grid: Grid) -> Target:
    """One that is meant to lie on an oblique or curved surface is a short line through that."""
    true = grid if grid.curved is None else grid.elevate(2)
    facets, box = np.argwhere(true.exterior), np.array([at, at])
    low, high = search.facet_bounds(true, facets)
    sizes = (high - low).max(axis=1, keepdims=True)
    near = boxes.holds(np.array([low - MEANT * sizes, high + MEANT * sizes]), at)
    near &= np.ptp(true.points[true.facets[*facets.T]], axis=1).min(axis=1) > grid.round_off
    if near.any():
        facets, sizes = facets[near], sizes[near, 0]
        gaps = search.nearest_on_facets(true, facets, np.tile(at, (len(facets), 1)))[0]
        if gaps[k := gaps.argmin()] < MEANT * sizes[k]:
            box[:, np.abs(search.outward(true, facets)[1][k]).argmax()] += [-sizes[k], sizes[k]]
            return Target(box, surface=True, nearest=True)
    return Target(box, nearest=True)


def _of_place(case: Case, spec: Place, grid: Grid, key: str) -> Target | None:
    if not (uses := _uses(case, spec.name)):
        return None
    if spec.box is None:
        return _of_point(vector(spec.at or (), grid, f"{key}.at"), grid)
    area = bool(uses & {"traction", "pressure"})
    if "bond" in uses:
        return Target(corners(spec.box, grid, f"{key}.box"))
    box = _without_margins(corners(spec.box, grid, f"{key}.box"), grid, area)
    if "force" in uses and not area:  # it acts on the outer facets, if there are any
        x = grid.points[boxes.as_pieces(grid, grid.facets[grid.exterior], grid.dim - 1)]
        pieces = boxes.clipped(x.reshape(-1, *x.shape[2:]), box, grid.round_off)[0]
        least = grid.round_off * grid.diameter ** (grid.dim - 2)
        area = grid.share.sum(boxes.sizes(pieces)) > least
    return Target(box, surface=area and "displacement" not in uses)


def targets(case: Case, grid: Grid) -> dict[str, Target]:
    """By key: the boxes of regions, and the places that are held, loaded or bonded."""
    found: dict[str, Target | None] = {}
    for i, region in enumerate(case.region):
        key = f"region.{i}"
        found[key] = region.box and Target(corners(region.box, grid, f"{key}.box"), nearest=True)
    for i, spec in enumerate(case.boundary):
        found[f"boundary.{i}"] = _of_place(case, spec, grid, f"boundary.{i}")
    return {key: target for key, target in found.items() if target}


def _misfit(grid: Grid, rows: Array, dim: int, chosen: Array, box: Array) -> str | None:
    """How the size of the `chosen` elements or facets differs from what the box holds of all."""
    slack, x = grid.round_off, grid.points[rows.T]
    low, high = x.min(axis=0), x.max(axis=0)
    near = ((high >= box[0] - slack) & (low <= box[1] + slack)).all(axis=1)
    apart = ((high <= box[0] + slack) | (low >= box[1] - slack)) & (high - low > slack)
    whole = boxes.holds(box, low, slack) & boxes.holds(box, high, slack)
    if not grid.share.any(partly := near & ~whole & ~apart.any(axis=1)):
        return None
    x = grid.points[boxes.as_pieces(grid, rows[partly], dim)]
    pieces, own = boxes.clipped(x.reshape(-1, *x.shape[2:]), box, slack)
    inside = np.bincount(own // x.shape[1], boxes.sizes(pieces), len(x))
    errors = chosen[partly] * boxes.sizes(x).sum(axis=1) - inside
    found = _size(grid, rows[chosen], dim)
    if grid.share.sum(np.abs(errors)) <= CLOSE * found:
        return None
    word = ("a length", "an area", "a volume")[dim - 1]
    return f"{word} of {found:.6g}, where the box has {found - grid.share.sum(errors):.6g}"


def _span(extent: Array) -> str:
    low, high = map(place, extent)
    return f"at {low}" if low == high else f"from {low} to {high}"


def _shifted(found: Array, wanted: Array, smooth: Grid, grid: Grid, steps: bool) -> bool:
    """Whether the ends of a place differ, by more than the `steps` of a twin if those may."""
    step, sides = grid.share.max(np.subtract(*grid.bounds[::-1])), np.ptp(wanted, axis=0)
    allowed = np.tile(CLOSE * np.maximum(sides, step) + steps * step, (2, 1))
    if smooth is not grid:  # a twin's outline has steps and pores
        outline = np.abs(wanted - smooth.box[:, None]).min(axis=0) <= smooth.round_off
        allowed += np.where(outline, np.where(sides > step, np.inf, step), 0)
    return bool((np.abs(found - wanted) > allowed).any())


def _size(grid: Grid, rows: Array, dim: int) -> float:
    return float(grid.share.sum(boxes.sizes(grid.points[boxes.as_pieces(grid, rows, dim)]).ravel()))


def _grazed(smooth: Grid, facets: Array, grid: Grid, own: Array) -> str | None:
    """If a face meets far less of a twin's material than the part has on average."""
    dim, sample = grid.dim, grid.cells[grid.share.sampled(...)]
    volume = _size(grid, sample, dim) * grid.share.cell_count / grid.share.count(sample)
    solid = volume / _size(smooth, smooth.cells, dim)
    found, wanted = _size(grid, grid.facets[*own.T], dim - 1), _size(smooth, facets, dim - 1)
    return f"only {100 * found / wanted:.2g} % of it" if ACROSS * found < solid * wanted else None


def _wanted(target: Target, smooth: Grid) -> Array:
    """The extent of the part within a box."""
    low, high = smooth.bounds
    box, slack = target.box, smooth.round_off
    near = ((high >= box[0] - slack) & (low <= box[1] + slack)).all(axis=1)
    x = smooth.points[boxes.as_pieces(smooth, smooth.cells[near], smooth.dim)]
    pieces = boxes.clipped(x.reshape(-1, *x.shape[2:]), box, slack)[0]
    return (
        smooth.share.extent(pieces.reshape(-1, smooth.dim)) if smooth.share.count(pieces) else box
    )


def warn_of_missed(case: Case, smooth: Grid, part: Part) -> None:
    """Say what is really held, loaded or in a region. Only a twin's grid is not `smooth`."""
    grid, twin, found = part.grid, smooth is not part.grid, targets(case, smooth)
    fixed = case.macro and not (twin or case.macro.adapts)
    advice = " Put nodes there, or set macro.adapt = true." if fixed else ""

    def warn(key: str, text: str) -> None:
        mesh = "the twin's mesh" if twin else "the mesh"
        log.warning("%s: %s does not fit it, so it %s.%s", key, mesh, text, advice)

    for key, target in found.items():
        if key.startswith("region"):
            chosen = boxes.holds(target.box, grid.centres)
            if size := _misfit(grid, grid.cells, grid.dim, chosen, target.box):
                extent = grid.share.extent(grid.points[grid.cells[chosen].ravel()])
                warn(f"{key}.box", f"reaches {_span(extent)}, with {size}")
    names = [spec.name for spec in case.boundary]
    for label, boundary in part.boundaries.items():
        extent, size = grid.share.extent(grid.points[boundary.nodes]), None
        covers = part.has_facets(label)
        totals = twin and covers and not boundary.held.any()
        if (name := find_name(label, names)) is None:
            if not twin:
                continue
            key = f"The boundary {label!r}"
            nodes, mask = smooth.boundary(smooth.name("boundary", label, key))
            wanted = smooth.share.extent(smooth.points[nodes])
            size = _grazed(smooth, smooth.facets[mask], grid, boundary.facets)
        elif case.boundary[i := names.index(name)].box:
            key, target = f"boundary.{i}.box", found[f"boundary.{i}"]
            wanted = extent if target.surface and covers else _wanted(target, smooth)
            if covers and not twin:
                outer = grid.facets[grid.exterior]
                chosen = grid.node_mask(boundary.nodes)[outer].all(axis=1)
                size = _misfit(grid, outer, grid.dim - 1, chosen, target.box)
        else:
            continue  # a point has said where it went
        if size or _shifted(extent, wanted, smooth, grid, totals):
            other = f"on {size}" if size else f"and not {_span(wanted)}"
            warn(key, f"acts {_span(extent)}, {other}")
