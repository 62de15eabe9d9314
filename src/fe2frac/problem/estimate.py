"""The memory that a run needs, from its sizes alone. The constants are fits to `benchmarks/`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.macro.options import names_a_solver, wants_multigrid
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import keeps_sensitivities
from fe2frac.micro.reduced.choice import route_of
from fe2frac.micro.solvers.choice import takes_voxel_solver
from fe2frac.micro.solvers.rows import state_type
from fe2frac.problem.model import Model
from fe2frac.support import limits
from fe2frac.support.collective import largest, on_this_machine, together
from fe2frac.support.errors import InputError


def factor_entries(unknowns: float, dim: int) -> float:
    """Of the macro matrix's factor."""
    return 7 * unknowns * math.log2(unknowns + 2) if dim == 2 else 16 * unknowns ** (4 / 3)


def by_multigrid(case: Case, nodes: float, dim: int, cracks: bool) -> bool:
    """Whether the part's equations are solved without a factor."""
    large = wants_multigrid(case.solver.linear, int(nodes), dim, dim + cracks)
    return large and not names_a_solver(case.solver.petsc)


def memory_needed(case: Case, model: Model, ranks: int, added: int = 0) -> float:
    """Bytes, for all ranks together, once a whole mesh has `added` elements around cracks."""
    grid = model.part.grid
    dim, cracks, whole = grid.dim, bool(added or model.phase_field), grid.share
    per_cell = len(grid.element.quadrature(cracks)[1])
    points = (whole.cell_count + added) * per_cell
    nodes = whole.node_count + added * grid.element.degree**dim / math.factorial(dim)
    lean = not (
        model.part.mean_dilatation
        or model.angles is not None
        or (case.macro and case.macro.tied)
        or any(zone.yields or isinstance(zone.material, Cell) for zone in model.zones)
    )
    size, block = dim**2 + 1, dim + cracks
    memory = ranks * limits.PROCESS_BYTES + points * (40 * size if lean else 60 * size**2)
    memory += nodes * (12 * 3**dim * grid.element.degree * block**2 + 300)
    if lean and case.fracture and case.fracture.criterion != "energy":
        memory += min(8 * points * (size + 1) ** 2, ranks * limits.PROCESS_BYTES)
    if not by_multigrid(case, nodes, dim, cracks):
        memory += 16 * factor_entries(nodes * block, dim)
    for zone in model.zones:
        share = np.count_nonzero(model.gc[zone.cells]) / (np.count_nonzero(model.gc) or 1)
        cell, count = zone.material, (whole.count(zone.cells) + share * added) * per_cell
        if not isinstance(cell, Cell) or cell.trivial:
            continue
        voxels = dim == 3 and takes_voxel_solver(cell)
        each = 600 if voxels else (6e3 if dim == 2 else 2e4) * cell.grid.element.degree**2
        memory += ranks * cell.size * each
        if route_of(case.solver, cell) == "reduced":
            memory += count * cell.yields * (4e4 * (dim - 1) + 400 * case.steps.expected)
            memory += count * 6e3 * (1 + cell.cracks) + ranks * cell.size * min(each, 4e3)
        else:
            row = state_type(cell.inputs, cell.size, keeps_sensitivities(cell, count / ranks))
            memory += (2 if ranks == 1 else 3) * count * row.itemsize  # trial, committed, moving
            memory += (1 if ranks == 1 else 2) * count * 8 * math.prod(cell.history_shape)
    return memory


def _advice(case: Case, model: Model, added: int) -> str:
    """What would make the run smaller."""
    assert case.macro is not None
    rves = any(isinstance(zone.material, Cell) for zone in model.zones)
    refined = added or (
        model.nest and model.nest.flat.share.cell_count > len(model.nest.first.cells)
    )
    if case.macro.twin or (refined and case.macro.resolved):
        return "an RVE with fewer elements"
    reduce = 'solver.rve = "reduced", ' * (rves and case.solver.rve == "full")
    if refined:
        return f"{reduce}a larger fracture.length"
    if not case.macro.shape:
        return f"{reduce}a coarser mesh"
    return f"{reduce}fewer macro.cells" + " or rve.cells" * rves


def memory_fault(
    case: Case, model: Model, ranks: int, ranks_here: int, added: int = 0
) -> str | None:
    """Why the run would not fit on this machine, or None."""
    return _fault(case, model, memory_needed(case, model, ranks, added) / ranks, ranks_here, added)


def _fault(case: Case, model: Model, each: float, ranks_here: int, added: int) -> str | None:
    if each * ranks_here > limits.memory():
        needed, available = each * ranks_here, limits.memory()
        where, more = "on this machine, which has", "machines"
    elif each > limits.process_memory():
        needed, available = each, limits.process_memory()
        where, more = "on each rank, and `ulimit -v` allows", "ranks"
    else:
        return None
    return (
        f"the run needs an estimated {needed / 1e9:.1f} GB of memory {where} "
        f"{available / 1e9:.1f} GB. Use {_advice(case, model, added)}, or more {more}. "
        f"{limits.OVERRIDE}"
    )


def require_memory(case: Case, model: Model, comm: Any, added: int = 0) -> None:
    """Refuse a run that would not fit. Collective."""
    here = on_this_machine(comm)
    each = largest(comm, memory_needed(case, model, comm.size, added)) / comm.size
    with together(comm):
        if fault := _fault(case, model, each, here, added):
            raise InputError(fault)
