"""What a crack shows about its peak: that the resolution or a bare slit has decided it."""

from __future__ import annotations

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.problem import Problem
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.split import Splitting
from fe2frac.meshing.grid import place
from fe2frac.meshing.slits import slits_of
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.resolution import advice, blur_in, ductility, likely_error
from fe2frac.micro.cell.thin import thinnest
from fe2frac.problem.microstructure import LENGTHS, cells_of
from fe2frac.problem.model import CRACKED, Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first


def _splitting(model: Model, element: int) -> Splitting:
    own = next(zone.material for zone in model.zones if element in zone.cells)
    return (own.average or own.solids[0].splitting) if isinstance(own, Cell) else own.splitting


def _blur(first: Model, model: Model, element: int) -> float:
    if cells := [own for own in (*cells_of(first).values(), model.tile) if own and own.cracks]:
        return max(map(blur_in, cells))
    thickness, zone = np.inf, np.zeros(len(model.gc), int)
    for k, own in enumerate(model.zones):
        zone[own.cells] = k
    if zone.any():
        thickness = thinnest(model.part.grid, zone, None)
    return float(max(1 / ductility(_splitting(model, element)), model.length[element] / thickness))


def _of_resolution(first: Model, model: Model, crack: Array, damage: float) -> str | None:
    width = np.median(model.part.grid.sizes(crack) / model.length[crack])
    cohesive = MODELS[model.crack_model].STRENGTH is None
    blur = _blur(first, model, crack[len(crack) // 2]) if cohesive else 0.0
    return advice(likely_error(model.crack_model, damage, float(width), blur), "peak")


def _of_slits(model: Model, crack: Array) -> str | None:
    """A slit of a few lengths, or of a few process zones, is none to Griffith."""
    grid, slits = model.part.grid, slits_of(model.part.grid)
    broken, given = (grid.node_mask(grid.cells[own]) for own in (crack, model.part.cracked))
    cohesive = MODELS[model.crack_model].STRENGTH is None
    if model.part.seams:  # a bond's end is no slit
        given[grid.cells[grid.touching(model.part.seams.pairs)]] = True
    for k in np.flatnonzero(broken[slits.tips].any(axis=1) & ~given[slits.tips].any(axis=1)):
        element = slits.facets[slits.beside[k, 0], 0]
        short = not 0 < 2 * LENGTHS * model.length[element] < slits.lengths[k]
        if not (short or (cohesive and ductility(_splitting(model, element)) > LENGTHS)):
            return (
                f"The crack starts at the bare slit at {place(grid.points[slits.tips[k, 0]])}, "
                "where a whole phase field must first form. The peak can be a third above "
                "Griffith's load. If the slit is sharp, set fracture.sharp_slits = true."
            )
    return None


def hindsight(
    case: Case, first: Model, model: Model, problem: Problem, x: Array, damage: float
) -> list[str]:
    """From the unknowns after a peak, at which the phase field had that `damage`. Collective."""
    if not problem.cracks or model.hand_over:
        return []
    s = problem.whole.spread(x)[problem.phase][problem.whole.mesh.nodes].max(axis=1, initial=0)
    found = problem.comm.gather(problem.cells[(s > CRACKED) & (model.gc[problem.cells] > 0)])

    def judge() -> list[str]:
        assert case.macro is not None
        if not len(crack := np.sort(np.concatenate(found))):
            return []
        slit = None if case.macro.image else _of_slits(model, crack)
        return [*filter(None, (slit, _of_resolution(first, model, crack, damage)))]

    return on_first(problem.comm, judge)
