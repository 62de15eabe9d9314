"""What the command `check` finds out about a case."""

from __future__ import annotations

import logging
import os
from dataclasses import asdict
from typing import Any

from fe2frac.case import Case
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.build import build_model
from fe2frac.problem.estimate import memory_fault, memory_needed
from fe2frac.problem.forecast import forecast
from fe2frac.views.describe import describe_cell, describe_cost, describe_model


def check_case(case: Case, ranks: int) -> tuple[list[str], dict[str, Any]]:
    """Lines for a reader, and the estimates. A case without a part has none."""
    if case.macro is None:
        lines = describe_cell("rve", rig_cell(case))
        return [*lines, "No [macro]: this case is for `fe2frac rve`."], {
            "seconds": None,
            "bytes": None,
        }
    model = build_model(case)
    if fault := memory_fault(case, model, ranks, min(ranks, os.cpu_count() or 1)):
        logging.getLogger("fe2frac").warning("%s.", fault)
    cost = asdict(forecast(case, model, ranks, measure=not fault))
    cost |= {"bytes": round(memory_needed(case, model, ranks)), "ranks": ranks}
    lines = [*describe_model(case, model), *describe_cost(cost)]
    if case.fracture and case.fracture.scale == "both" and not case.macro.resolved:
        lines.append("The cells' failure tests come first, and are not in these estimates.")
    return lines, cost
