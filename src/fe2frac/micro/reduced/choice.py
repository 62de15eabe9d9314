"""Which reduced model serves a cell."""

from __future__ import annotations

from typing import Any

from fe2frac.case.schema import Solver
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.reduced.material import ReducedRVEs
from fe2frac.micro.reduced.paths.material import ReducedPaths
from fe2frac.support.errors import InputError

Reduced = ReducedRVEs | ReducedPaths


def _obstacle(cell: Cell) -> str:
    """What keeps both models from serving the cell."""
    if cell.seams:
        return "with bonds"
    if cell.cracks and (cell.yields or cell.mean_dilatation):
        what = "yields" if cell.yields else 'has rve.dilatation = "mean"'
        return f"that has micro fracture and {what}"
    return ""


def check_reducible(cell: Cell) -> None:
    """Refuse a cell that neither model serves."""
    if obstacle := _obstacle(cell):
        raise InputError(f'solver.rve: "reduced" takes no cell {obstacle}. Take "full"')


def route_of(solver: Solver, cell: Cell) -> str:
    """`solver.rve` for this cell. Where that is the default, it gives way to full RVEs."""
    return "full" if "rve" not in solver.model_fields_set and _obstacle(cell) else solver.rve


def reduced_rves(
    cell: Cell,
    voigt_above: float,
    tolerance: float,
    comm: Any,
    steps: int = 10**6,
    options: Options | None = None,
    sensitivities: bool = True,
) -> Reduced:
    """See `ReducedRVEs`. The full RVEs of a cell that yields may keep their `sensitivities`."""
    check_reducible(cell)
    if cell.yields or cell.mean_dilatation:
        return ReducedPaths(cell, tolerance, comm, steps, options, sensitivities)
    return ReducedRVEs(cell, voigt_above, tolerance, comm, steps, options)
