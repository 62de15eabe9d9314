"""What the commands `check` and `rve` print."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from fe2frac.case import Case
from fe2frac.meshing.body import touching
from fe2frac.meshing.grid import Grid, place
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.reduced.choice import route_of
from fe2frac.micro.rig.rig import RVE
from fe2frac.views.progress import duration

if TYPE_CHECKING:  # it would start PETSc, which one RVE does not need
    from fe2frac.problem.model import Model

_PLANES = {
    "strain": "plane strain",
    "stress": "plane stress",
    "generalised": "generalised plane strain",
}


def _bounding_box(grid: Grid) -> str:
    low, high = grid.points.min(axis=0), grid.points.max(axis=0)
    size = " × ".join(f"{length:.6g}" for length in high - low)
    return f"  bounding box: {size}, from {place(low)} to {place(high)}"


def describe_cell(name: str, cell: Cell) -> list[str]:
    """Sizes and volume fractions."""
    shares = dict(zip(cell.names, cell.fractions, strict=True))
    shares["void"] = shares.get("void", 0.0) + max(0.0, 1 - cell.fractions.sum())
    element = cell.grid.element
    return [
        f"RVE {name!r}: {len(cell.grid.cells):,} cells ({element.cell}, degree {element.degree}), "
        f"{cell.size:,} unknowns, {cell.boundary}{', micro fracture' if cell.cracks else ''}"
        + f", bonds at {cell.springs:,} pairs of nodes"
        * bool(cell.seams),
        _bounding_box(cell.grid),
        "  volume fractions: " + ", ".join(f"{key} {share:.4f}" for key, share in shares.items()),
    ]


def describe_model(case: Case, model: Model) -> list[str]:
    """Sizes."""
    grid, cracks = model.part.grid, bool(model.gc.any())
    filled = grid.volumes(model.rule).sum() / np.ptp(grid.points, axis=0).prod()
    lines = [
        f"Macro: {len(grid.cells):,} cells ({grid.element.cell}, degree {grid.element.degree}), "
        f"{len(grid.points) * (grid.dim + cracks):,} unknowns, "
        f"{len(grid.cells) * model.points_per_cell:,} Gauss "
        f"points{', macro fracture' if cracks else ''}",
        f"{_bounding_box(grid)}; void {max(0.0, 1 - filled):.4f}",
        f"  boundaries: {', '.join(grid.boundaries)}",
    ]
    if case.macro and case.macro.file and len(lips := touching(grid).places):
        lines.append(f"  slits: {len(lips):,} facets, the first at {place(lips[0])}")
    for zone in model.zones:
        points = f"at {len(zone.cells) * model.points_per_cell:,} points"
        if isinstance(zone.material, Cell):
            lines += [
                *describe_cell(zone.name, zone.material),
                f"  solved {points}, {route_of(case.solver, zone.material)}",
            ]
        else:
            lines.append(f"Material {zone.name!r}: {points}")
    follows = case.steps.control == "dissipation" or case.steps.until == "peak"
    return [
        *lines,
        "Steps: found on the way" if follows else f"Steps: {case.steps.expected:,}",
    ]


def describe_cost(cost: dict[str, Any]) -> list[str]:
    """Of what `check --json` prints."""
    ranks, bound = cost["ranks"], "at least " * cost["at_least"]
    lines = [
        f"Estimated time on {ranks} rank{'s' * (ranks > 1)}: {bound}{duration(cost['seconds'])}"
    ]
    if cost["crack_seconds"]:
        lines[0] += f"; a crack that runs adds {bound or 'about '}{duration(cost['crack_seconds'])}"
    return [*lines, f"Estimated memory: {cost['bytes'] / 1e9:.2f} GB"]


def rig_json(rve: RVE) -> dict[str, Any]:
    """The last response, the elastic constants, and the table."""
    content = asdict(rve.responses[-1]) | {"stiffness": rve.stiffness}
    lists = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in content.items()}
    return lists | {
        "constants": rve.constants,
        "expansion": rve.expansion.tolist(),
        "table": rve.rows(),
    }


def _matrix(values: Any, headings: list[int] | None = None) -> list[str]:
    shown = np.where(np.abs(values) < 1e-12 * np.abs(values).max(), 0.0, values)
    widths = [max(12, length) for length in headings or [0] * len(shown[0])]
    return ["".join(f" {x:{n}.6g}" for x, n in zip(row, widths, strict=True)) for row in shown]


def describe_row(row: dict[str, float]) -> list[str]:
    """Of the stress–strain table. The first comes with the headings."""
    headings = ["".join(f" {name:>12}" for name in row)] * (row["step"] == 1)
    return headings + _matrix(np.array([list(row.values())]), [len(name) for name in row])


def describe_rig(rve: RVE) -> list[str]:
    """What follows the stress–strain table: the elastic constants."""
    order = "11, 22, 12" if rve.dim == 2 else "11, 22, 33, 23, 13, 12"
    return [
        f"\nDriving force: {rve.responses[-1].driving_force:.6g}",
        f"\nStiffness at F = I, in the order {order}:",
        *_matrix(rve.stiffness),
        "\nEngineering constants"
        + (f", in {_PLANES[rve.cell.solids[0].plane]}:" if rve.dim == 2 else ":"),
        *(f"  {name} = {value:.6g}" for name, value in rve.constants.items()),
    ]
