"""How far a finer resolution is likely to move a peak. It is a guess, which a study checks.

The factors are fitted to the studies of `benchmarks/error_bars.py`.
"""

from __future__ import annotations

import math

import numpy as np

from fe2frac.materials.cracks import MODELS
from fe2frac.materials.split import Splitting
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.thin import thinnest

_STUDY = "`fe2frac study CASE.toml --refine 2` finds the converged value, with its error."


def ductility(splitting: Splitting) -> float:
    """E gc / l fₜ², under the cohesive model."""
    return float(splitting.lost(np.array([1e-9]))[0] * 1e9 * math.pi / 4)


def likely_error(model: str, damage: float, width: float, blur: float) -> float:
    """Of a peak at this `damage`, with elements that are `width` lengths wide.

    Elements add to a crack's toughness, which counts as far as the crack has formed. A cohesive
    length blurs whatever is not uniform; `blur` is its share of the process zone or of a phase.
    """
    error = 0.3 * MODELS[model].EXCESS * width * damage
    return error + (0.6 * min(10 * damage, 1) * blur if MODELS[model].STRENGTH is None else 0)


def blur_in(cell: Cell) -> float:
    """Of the phase that cracks first."""
    if MODELS[cell.model].STRENGTH is not None or not cell.lengths:
        return 0.0
    ductilities = [ductility(solid.splitting) for solid in cell.solids]
    k = np.argmin(np.divide(cell.gc, cell.lengths) / ductilities)
    return max(
        1 / ductilities[k], cell.lengths[k] / thinnest(cell.grid, cell.phase, cell.constraint)
    )


def advice(error: float, what: str) -> str | None:
    """The warning, if that error is worth one."""
    text = f"A finer resolution is likely to move the {what} by more than 5 %. {_STUDY}"
    return text if error > 0.05 else None


def is_advice(text: str) -> bool:
    """Whether a warning is that one."""
    return text.endswith(_STUDY)


def advice_on_cell(cell: Cell, damage: float) -> str | None:
    """Of a strength that was found at this damage."""
    width = np.median(cell.grid.sizes() / np.array(cell.lengths)[cell.phase])
    return advice(likely_error(cell.model, damage, float(width), blur_in(cell)), "strength")
