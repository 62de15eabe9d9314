"""Which reduced model serves a cell."""

from __future__ import annotations

from typing import Any

from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.reduced.material import ReducedRVEs
from fe2frac.micro.reduced.paths.material import ReducedPaths
from fe2frac.support.errors import InputError

Reduced = ReducedRVEs | ReducedPaths


def check_reducible(cell: Cell) -> None:
    """Refuse a cell that neither model serves."""
    if cell.cracks and (cell.yields or cell.mean_dilatation):
        what = "yields" if cell.yields else 'has rve.dilatation = "mean"'
        raise InputError(
            f'solver.rve: "reduced" takes no cell that has micro fracture and {what}. Take "full"'
        )


def reduced_rves(
    cell: Cell,
    voigt_above: float,
    tolerance: float,
    comm: Any,
    steps: int = 10**6,
    options: Options | None = None,
) -> Reduced:
    """See `ReducedRVEs`."""
    check_reducible(cell)
    if cell.yields or cell.mean_dilatation:
        return ReducedPaths(cell, tolerance, comm, steps, options)
    return ReducedRVEs(cell, voigt_above, tolerance, comm, steps, options)
