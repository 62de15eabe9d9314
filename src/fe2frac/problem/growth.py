"""How far a mesh that adapts can be expected to grow. The widths are from `benchmarks/`."""

from __future__ import annotations

import math

import numpy as np

from fe2frac.problem.microstructure import cells_of, pixel, radius
from fe2frac.problem.model import Model

BAND = 9
"""In lengths: the width of a fine mesh that has as many elements as that around a macro crack."""


def expected_elements(model: Model) -> tuple[int, int]:
    """When a crack starts, and once it has crossed the part's shortest way."""
    grid = model.part.grid
    if model.phase is not None:
        width, size = max((2 * radius(c), 0.93 * pixel(c)) for c in cells_of(model).values())
    elif model.gc.any():
        length = model.length[model.gc > 0].min()
        width, size = BAND * length, 0.45 * length
    else:
        return len(grid.cells), len(grid.cells)
    sides = np.sort(np.ptp(grid.points, axis=0))
    density = math.factorial(grid.dim) / (size * grid.element.degree) ** grid.dim
    boxes = np.minimum(sides, width), [*sides[:-1], min(sides[-1], width)]
    start, end = (len(grid.cells) + round(density * np.prod(box)) for box in boxes)
    return start, end
