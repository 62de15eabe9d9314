"""The microstructure itself, in those elements of a part that have become as small as a pixel."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import replace

import numpy as np

from fe2frac.case import Case
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.solid import Solid
from fe2frac.meshing import search
from fe2frac.meshing.copies import lowest_corner
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.tiling import CRUMBS
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.thin import thinnest
from fe2frac.micro.effective import tangent_at_rest
from fe2frac.problem.estimate import factor_entries
from fe2frac.problem.model import Model
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

HOMOGENIZED, VOID = -2, -1
"""An element's phase while it has RVEs, and in a pore. Any other is an index into its cell's."""

RADIUS = {2: 2.5, 3: 1.5}
"""In grains: how far around a crack the microstructure is meshed."""

LENGTHS, SAMPLES = 8, 100_000
"""The fewest lengths of a crack in a grain; the most points at which a cell's grain is measured."""

PIXELS = 1.1
"""The widest meshed element. Halving leaves them between 0.78 and 1.1 pixels, so a crack costs
about what it does in the cell."""

THIN = 4.5
"""In pixels. A thinner phase needs as many elements across it in any direction as it has pixels,
so oblique elements are halved once more."""

SOFTEST = 0.5
"""The share of its stiffness that a point in an RVE keeps. An RVE then cannot localise."""


def cells_of(first: Model) -> dict[int, Cell]:
    """The cells that crack or debond, by zone."""
    own = {i: zone.material for i, zone in enumerate(first.zones) if zone.breaks}
    return {i: cell for i, cell in own.items() if isinstance(cell, Cell)}


def period(cell: Cell) -> float:
    """The size of a cell."""
    return float(cell.volume ** (1 / cell.dim))


@functools.lru_cache(maxsize=8)
def grain(cell: Cell) -> float:
    """The size of its microstructure: twice the mean way from one edge of a phase to its next.

    It is a cell's size unless that holds many inclusions, and never less than a crack is wide.
    """
    count = min(round(2 * period(cell) / pixel(cell)), round(SAMPLES ** (1 / cell.dim)))
    shares = (np.indices((count,) * cell.dim).reshape(cell.dim, -1).T + 0.49) / count
    places = shares @ cell.lattice + lowest_corner(cell.grid, cell.lattice)
    phases = phases_at(cell, places).reshape((count,) * cell.dim)
    edges = min(
        np.mean([np.mean(own != np.roll(own, 1, axis)) for axis in range(cell.dim)]) * count
        for own in (phases == k for k in np.unique(phases))
    )
    least = LENGTHS * crack_length(cell)
    return min(max(2 * period(cell) / max(edges, 2), least), period(cell))


def radius(cell: Cell) -> float:
    """How far around a crack the microstructure is meshed."""
    return RADIUS[cell.dim] * grain(cell)


def pixel(cell: Cell) -> float:
    """The distance between its nodes."""
    return float(np.median(cell.grid.sizes()))


def crack_length(cell: Cell) -> float:
    """The longest length scale of its phases, or the two pixels that a crack takes at least."""
    return max([*(cell.lengths or ()), 2 * pixel(cell)])


def follows_pixels(case: Case, cell: Cell) -> bool:
    """Whether the part is a shape whose elements can be halved into the cell's pixels."""
    macro = case.macro
    assert macro is not None
    square = not isinstance(macro.angle, str) and macro.angle % 90 == 0
    return bool(cell.voxels) and macro.shape not in (None, "cook") and square


def pixels_across(case: Case, cell: Cell) -> int:
    """Of a meshed element. Flow follows the shapes of the phases, so in 2D it keeps each pixel."""
    assert case.macro is not None
    return 1 if cell.yields and cell.dim == 2 else case.macro.degree


def takes_inlay(case: Case, cell: Cell) -> bool:
    """Whether the cell's pixels can be laid into the mesh. If not, it is fitted to the phases."""
    return bool(cell.voxels) and cell.dim == 2 and pixels_across(case, cell) == 1


def meshed_width(case: Case, cell: Cell) -> float:
    """The widest that a meshed element may be."""
    size, oblique = pixel(cell), not (follows_pixels(case, cell) or takes_inlay(case, cell))
    thin = oblique and thinnest(cell.grid, cell.phase, cell.constraint) < THIN * size
    return pixels_across(case, cell) * size * PIXELS / (math.sqrt(2) if thin else 1)


def softened_at(solid: Solid) -> float:
    """The phase field at which a phase keeps the share `SOFTEST` of its stiffness."""
    opening, share = solid.splitting.opening, 1 - math.sqrt(SOFTEST)
    if opening is None:
        return share
    s = np.geomspace(1e-7, 0.999, 400)
    return float(np.interp(share, evaluate(opening, s[:, None])[:, 0], s))


def _check(case: Case, name: str, cell: Cell) -> None:
    key = case.microstructure(name)[0]
    if cell.boundary != "periodic":
        raise InputError(f'{key}.boundary: macro.resolved = "cracks" needs a periodic cell')
    if cell.confined:
        free, held = (tangent_at_rest(c, 2) for c in (cell, replace(cell, solids=cell.confined)))
        gap = np.abs(held - free).max(axis=1) / np.abs(free).max()
        if gap.max() > 2 * TOLERATED:
            raise InputError(
                f'{key}.plane: under macro.resolved = "cracks", a cell that is free across the '
                f"plane is meshed in plane strain, which is {100 * gap.max():.0f} % off for this "
                "one. Give the cell the plane state of the part"
            )
    dim = cell.dim
    unknowns = (dim + 1) * 2 * (dim - 1) * (radius(cell) / pixel(cell)) ** dim * 2
    assert case.macro is not None
    if (needed := 16 * factor_entries(unknowns, dim) + 3e3 * unknowns) > limits.memory():
        raise InputError(
            f'macro.resolved: "cracks" would start with an estimated {unknowns:,.0f} unknowns '
            f"around a crack, and need {needed / 1e9:.3g} GB of memory, where there are "
            f"{limits.memory() / 1e9:.3g} GB. Use a cell with fewer elements, or fracture.scale = "
            f'"both" without macro.resolved. {limits.OVERRIDE}'
        )


def ready_to_resolve(case: Case, model: Model) -> Model:
    """With RVEs that cannot localise, and nothing meshed yet."""
    assert case.macro is not None and model.nest is not None
    if not any(zone.breaks for zone in model.zones):
        raise InputError(
            'macro.resolved: "cracks" needs an RVE with bonds, or fracture.scale "micro" or "both"'
        )
    if any(isinstance(angle, str) for angle in (case.macro.angle, *(r.angle for r in case.region))):
        raise InputError("macro.resolved: cells can be tiled at one angle only, so give a number")
    zones = list(model.zones)
    for i, zone in enumerate(zones):
        if zone.breaks and isinstance(cell := zone.material, Cell):
            _check(case, zone.name, cell)
            ceiling = min(map(softened_at, cell.solids))
            zones[i] = replace(zone, material=replace(cell, ceiling=ceiling))
    return replace(model, zones=tuple(zones), phase=np.full(len(model.nest.root), HOMOGENIZED))


def in_cell(cell: Cell, local: Array) -> tuple[Array, Array]:
    """For points in the tiling's frame: which copy of the cell each is in, and its place there."""
    copies = np.floor(local @ np.linalg.inv(cell.lattice))
    return copies, local - copies @ cell.lattice + lowest_corner(cell.grid, cell.lattice)


def phases_at(cell: Cell, places: Array) -> Array:
    """At places of `in_cell`. A cell that is no box reaches into those of its neighbours."""
    if cell.voxels:
        shape, edges = cell.voxels.shape, cell.voxels.edges
        table = np.full(shape, VOID)
        table[*(cell.grid.centres // edges).astype(int).T] = cell.phase
        return np.asarray(table[*((places // edges).astype(int) % shape).T])
    phase = np.full(len(places), VOID)
    box = np.allclose(cell.lattice, np.diag(np.ptp(cell.grid.points, axis=0)))
    for shift in itertools.product([0] if box else [0, 1, -1], repeat=cell.dim):
        left = np.flatnonzero(phase == VOID)
        point, element = search.holding(cell.grid, places[left] + shift @ cell.lattice)
        phase[left[point]] = cell.phase[element]
    return phase


def without_crumbs(flat: Grid, phase: Array) -> Array:
    """The phases, with those small pieces void that pores have cut off from all RVEs."""
    share, solid = flat.share, np.flatnonzero(phase != VOID)
    if (count := share.count(solid)) == share.cell_count:
        return phase
    body = flat.bodies(solid, by_facets=True)
    sizes = share.tally(body)
    held = np.isin(body, share.distinct(body[phase[solid] == HOMOGENIZED]))
    phase = phase.copy()
    phase[solid[~held & (sizes[body] <= CRUMBS * count)]] = VOID
    return phase
