"""What the command `check` finds out about a case."""

from __future__ import annotations

import logging
import os
from dataclasses import asdict
from typing import Any

from fe2frac.case import Case
from fe2frac.meshing.resolution import Resolution
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.build import build_model
from fe2frac.problem.estimate import memory_fault, memory_needed
from fe2frac.problem.forecast import forecast
from fe2frac.problem.growth import along_cracks, expected_elements, longest_crack
from fe2frac.problem.model import Model
from fe2frac.specimens.calibration import tests_to_come
from fe2frac.views.describe import describe_cell, describe_cost, describe_model
from fe2frac.views.progress import duration


def _warn_of_long_elements(model: Model) -> None:
    """A run knows where the tension acts, and warns only if it is along them."""
    if (cracks := model.gc > 0).any():
        Resolution(model.part.grid, model.length[cracks], "macro", cracks).warn_if_it_depends()
    for zone in model.zones:
        if isinstance(zone.material, Cell) and zone.cracks:
            zone.material.resolution(zone.name).warn_if_it_depends()


def _warn_of_memory(case: Case, model: Model, ranks: int, added: int) -> bool:
    """At the earliest stage at which it lacks; and whether that is the first mesh."""
    cracks, here = along_cracks(case, model), min(ranks, os.cpu_count() or 1)
    stages = [("", 0), (f"{longest_crack(cracks)}: " if cracks else "", sum(cracks))]
    for when, count in (*stages, ("Once a crack has crossed the part, ", added)):
        if fault := memory_fault(case, model, ranks, here, count):
            logging.getLogger("fe2frac").warning("%s%s.", when, fault)
            return not count
    return False


def check_case(case: Case, ranks: int) -> tuple[list[str], dict[str, Any]]:
    """Lines for a reader, and the estimates. A case without a part has none."""
    if case.macro is None:
        lines = describe_cell("rve", cell := rig_cell(case))
        if cell.cracks:
            cell.resolution("rve").warn_if_it_depends()
        return [*lines, "No [macro]: this case is for `fe2frac rve`."], {
            "seconds": None,
            "bytes": None,
        }
    model = build_model(case)
    _warn_of_long_elements(model)
    counts = expected_elements(case, model)
    early, added = (count - len(model.part.grid.cells) for count in counts)
    cost = asdict(forecast(case, model, ranks, not _warn_of_memory(case, model, ranks, added)))
    cost |= {"bytes": round(memory_needed(case, model, ranks, added)), "ranks": ranks}
    lines = describe_model(case, model)
    if added:
        start, end = (float(f"{count:.2g}") for count in counts)
        cost["elements"] = [start, end]
        lines.append(
            f"The mesh adapts: expect about {start:,.0f} elements when a crack starts, in "
            f"{memory_needed(case, model, ranks, early) / 1e9:.2f} GB, and {end:,.0f} once it has "
            "crossed the part, in the memory below."
        )
    if case.fracture and case.fracture.scale == "both" and not case.macro.resolved:
        tests, left, seconds = tests_to_come(case, model, ranks)
        cost |= {"failure_tests": tests, "failure_seconds": seconds}
        cost["seconds"] += seconds
        lines.append(
            f"Failure tests: about {tests}, of which {tests - left} are in the cache. The others "
            f"take roughly {duration(seconds)}, which the estimate includes."
        )
    return [*lines, *describe_cost(cost)], cost
