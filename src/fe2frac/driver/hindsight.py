"""What a crack shows about its peak: that the resolution or a bare slit has decided it."""

from __future__ import annotations

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.problem import Problem
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.split import Splitting
from fe2frac.meshing.grid import place
from fe2frac.meshing.slits import skin_of
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.resolution import advice, blur_in, ductility, likely_error
from fe2frac.micro.cell.thin import thinnest
from fe2frac.problem.microstructure import LENGTHS, cells_of
from fe2frac.problem.model import CRACKED, Model, zone_numbers
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined


def _splitting(model: Model, zone: int) -> Splitting:
    own = model.zones[zone].material
    return (own.average or own.solids[0].splitting) if isinstance(own, Cell) else own.splitting


def _blur(first: Model, model: Model, crack: Array) -> float:
    if cells := [own for own in (*cells_of(first).values(), model.tile) if own and own.cracks]:
        return max(map(blur_in, cells))
    grid, zones = model.part.grid, zone_numbers(model.zones)
    thickness = thinnest(grid, zones, None) if len(model.zones) > 1 else np.inf
    together = grid.share.together(crack)
    zone, length = (
        rows[len(rows) // 2] for rows in map(together, (zones[crack], model.length[crack]))
    )
    return float(max(1 / ductility(_splitting(model, zone)), length / thickness))


def _of_resolution(first: Model, model: Model, crack: Array, damage: float) -> str | None:
    grid = model.part.grid
    width = np.median(joined(grid.share.comm, grid.sizes(crack) / model.length[crack]))
    blur = _blur(first, model, crack) if MODELS[model.crack_model].STRENGTH is None else 0.0
    return advice(likely_error(model.crack_model, damage, float(width), blur), "peak")


def _of_slits(model: Model, crack: Array) -> str | None:
    """A slit of a few lengths, or of a few process zones, is none to Griffith."""
    grid, part, (skin, slits, of_skin) = model.part.grid, model.part, skin_of(model.part.grid)
    broken, given = grid.nodes_in(crack), grid.nodes_in(part.cracked)
    if part.seams:  # a bond's end is no slit
        given |= grid.nodes_in(grid.touching(grid.share.at_nodes(grid.node_mask(part.seams.pairs))))
    broken, given = (
        skin.node_mask(skin.cells[of_skin(own[grid.cells])]) for own in (broken, given)
    )
    zones, lengths = of_skin(zone_numbers(model.zones)), of_skin(model.length)
    cohesive = MODELS[model.crack_model].STRENGTH is None
    for k in np.flatnonzero(broken[slits.tips].any(axis=1) & ~given[slits.tips].any(axis=1)):
        element = slits.facets[slits.beside[k, 0], 0]
        short = not 0 < 2 * LENGTHS * lengths[element] < slits.lengths[k]
        if not (short or (cohesive and ductility(_splitting(model, zones[element])) > LENGTHS)):
            return (
                f"The crack starts at the bare slit at {place(skin.points[slits.tips[k, 0]])}, "
                "where a whole phase field must first form. The peak can be a third above "
                "Griffith's load. If the slit is sharp, set fracture.sharp_slits = true."
            )
    return None


def hindsight(
    case: Case, first: Model, model: Model, problem: Problem, x: Array, damage: float
) -> list[str]:
    """From the unknowns after a peak, at which the phase field had that `damage`. Collective."""
    assert case.macro is not None
    if not problem.cracks or model.hand_over:
        return []
    s = problem.whole.spread(x)[problem.phase][problem.whole.mesh.nodes].max(axis=1, initial=0)
    crack = problem.cells[(s > CRACKED) & (model.gc[problem.cells] > 0)]
    if not problem.grid.share.count(crack):
        return []
    slit = None if case.macro.image else _of_slits(model, crack)
    return [*filter(None, (slit, _of_resolution(first, model, crack, damage)))]
