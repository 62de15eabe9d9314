"""The strain at which a part's materials begin to crack."""

from __future__ import annotations

import math

import numpy as np

from fe2frac.materials.cracks import MODELS
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program
from fe2frac.materials.solid import Solid
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.locking import moduli
from fe2frac.problem.model import Model
from fe2frac.support.collective import joined

DAMAGE = 0.01
"""The uniform phase field that counts as the onset."""


def _strain(solid: Solid, opening: Program | None, gc: float, length: float, model: str) -> float:
    """At which `DAMAGE` releases as much energy from a bar as its crack energy costs."""
    bulk, shear = moduli(solid.energy)
    share = evaluate(opening, np.array([DAMAGE])).item() if opening else DAMAGE
    cost = gc * MODELS[model].density(DAMAGE, 0.0, length)
    return math.sqrt(2 * cost / (9 * bulk * shear / (3 * bulk + shear) * share * (2 - share)))


def onset_in_cell(cell: Cell) -> float:
    """The lowest of the phases and bonds of a cell that breaks, roughly."""
    phases = zip(cell.solids, cell.gc, cell.lengths or (), strict=cell.cracks)
    strains = [_strain(s, s.splitting.opening, gc, own, cell.model) for s, gc, own in phases]
    return min([*strains, *(cell.seams.onset.tolist() if cell.seams else ())])


def onset_strain(model: Model) -> float:
    """The lowest of all zones and phases, roughly; a small strain if nothing cracks. Collective."""
    share, seams = model.part.grid.share, model.part.seams
    strains = [float(np.median(joined(share.comm, seams.onset)))] if seams else []
    for zone in model.zones:
        own, cells = zone.material, zone.cells[model.gc[zone.cells] > 0]
        if isinstance(own, Cell) and own.breaks:
            strains.append(onset_in_cell(own))
        if share.count(cells) and not zone.cracks:
            rows = np.column_stack([model.gc[cells], model.length[cells]])
            weakest = share.first(np.divide(*rows.T), ids := share.cells[cells])
            gc, length = share.sum(rows[ids == weakest])
            for solid in own.solids if isinstance(own, Cell) else [own]:
                splitting = (isinstance(own, Cell) and own.average) or solid.splitting
                strains.append(_strain(solid, splitting.opening, gc, length, model.crack_model))
    weakening = share.max(model.scatter.weakening) if model.scatter else 1.0
    return min(strains, default=DAMAGE) / math.sqrt(weakening)
