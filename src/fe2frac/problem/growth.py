"""How far a mesh that adapts can be expected to grow. The widths are from `benchmarks/`."""

from __future__ import annotations

import math

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.places import crack_points
from fe2frac.problem.microstructure import cells_of, meshed_width, radius
from fe2frac.problem.model import Model

BAND = 9
"""In lengths: the width of a fine mesh that has as many elements as that around a macro crack."""

SHARE = {2: 2e-6, 3: 2e-5}
"""Of the part's energy: the error that one element may have."""

WORTH = {2: 0.004, 3: 0.02}
"""Of the part's energy: the error that is worth a new mesh for its own sake."""


def _band(case: Case, model: Model) -> tuple[float, float]:
    """The width of the fine mesh around a crack, and its elements per volume."""
    grid = model.part.grid
    if model.phase is not None:
        cells = cells_of(model).values()
        width, size = max((2 * radius(c), 0.85 * meshed_width(case, c)) for c in cells)
        width *= 1 + any(cell.yields for cell in cells)  # two bands of slip
    elif model.nest and model.gc.any():
        length = model.length[model.gc > 0].min()
        width, size = BAND * length, 0.45 * length * grid.element.degree
    else:
        return 0.0, 0.0
    return width, math.factorial(grid.dim) / size**grid.dim


def along_cracks(case: Case, first: Model) -> list[int]:
    """The elements that each `[[crack]]` adds before the first step."""
    (width, density), grid, counts = _band(case, first), first.part.grid, []
    limits = grid.box
    for crack in case.crack:
        x, y, *z = np.ptp(np.clip(crack_points(crack, grid, "", grid.diameter), *limits), axis=0)
        area = math.hypot(x, y) * math.prod(z) or x * y
        counts.append(round(density * area * min(width, np.ptp(limits, axis=0).max())))
    return counts


def longest_crack(counts: list[int]) -> str:
    """For a message, from `along_cracks`."""
    return f"crack.{np.argmax(counts)}: it takes about {float(f'{max(counts):.2g}'):,.0f} elements"


def expected_elements(case: Case, first: Model) -> tuple[int, int]:
    """When a crack starts, and once it has crossed the part's shortest way."""
    (width, density), grid = _band(case, first), first.part.grid
    sides, initial = np.sort(np.ptp(grid.points, axis=0)), sum(along_cracks(case, first))
    start = len(grid.cells) + initial + round(density * np.minimum(sides, width).prod())
    if grid.element.degree == 1:  # linear elements are refined for their stiffness too
        start = max(start, round(min(WORTH[grid.dim] / SHARE[grid.dim], density * sides.prod())))
    across = round(density * sides[:-1].prod() * min(sides[-1], width))
    return start, max(start, len(grid.cells) + across)
