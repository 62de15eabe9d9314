"""What the runs of a study have shown, in numbers and in one line."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.studies.estimates import estimate, rounded
from fe2frac.studies.plan import LADDERS, seeds_of


def _numbers(runs: list[dict[str, Any]], levels: int, noise: float) -> dict[str, Any]:
    values = {(run["sample"], run["level"]): run["value"] for run in runs}
    samples = [value for (_, level), value in sorted(values.items()) if not level]
    known = [value for value in samples if value is not None]
    ladders = [[values.get((k, level)) for level in range(levels)] for k in range(LADDERS)]
    whole: list[Any] = [ladder for ladder in ladders if None not in ladder]
    whole = whole if levels > 1 else [[value] for value in known]
    found: dict[str, Any] = dict.fromkeys(("value", "error", "order", "mean", "deviation"))
    found |= {"levels": ladders[0], "samples": samples}
    if known:
        found["mean"] = mean = float(np.mean(known))
        found["deviation"] = float(np.std(known, ddof=1)) if len(known) > 1 else None
    if whole:
        found |= vars(estimate(known, whole, noise))
        found["levels"] = np.mean([np.divide(own, own[0]) * mean for own in whole], axis=0).tolist()
    return found


def _unit(case: Case, quantity: str) -> str:
    units = case.output.units
    stress = units.stress or (units.force and units.length and f"{units.force}/{units.length}²")
    return {"peak force": units.force, "load factor": ""}.get(quantity, stress) or ""


def _line(case: Case, found: dict[str, Any], runs: list[dict[str, Any]]) -> str:
    quantity, levels, unit = found["quantity"], found["levels"], f" {found['unit']}".rstrip()
    count = sum(value is not None for value in found["samples"])
    if found["value"] is None:
        words = [f"no {quantity}"]
    elif found["error"] is None:
        words = [f"{quantity} {found['value']:.4g}{unit}"]
    else:
        words = ["{} {} ± {}{}".format(quantity, *rounded(found["value"], found["error"]), unit)]
    if found["deviation"] is not None:
        noun = "cells" if any(key.startswith("rve") for key in seeds_of(case)) else "samples"
        words.append(f"scatter {float(f'{found["deviation"]:.2g}'):g}{unit} over {count} {noun}")
    elif count and seeds_of(case):
        words.append("it is of one seed, whose scatter was not studied")
    if len(levels) == 1:
        words.append("its resolution was not studied")
    elif found["value"] is not None and found["error"] is None:
        shown = ", ".join(f"{value:.4g}" for value in levels)
        words.append(f"the levels ({shown}) do not converge, so it has no error")
    elif any(spec and spec.image for spec in (case.macro, case.rve, *case.rves.values())):
        words.append("the picture's steps are kept")
    for what, number in (
        ("failed", sum(bool(run["failure"]) for run in runs)),
        ("have not ended", sum(run["value"] is None and not run["failure"] for run in runs)),
    ):
        words += [f"{number} of {len(runs)} runs {what}, and are left out"] * bool(number)
    return "; ".join(words)


def findings(
    case: Case, point: dict[str, Any], runs: list[dict[str, Any]], levels: int, noise: float
) -> dict[str, Any]:
    """Of one point of the sweep."""
    quantity = next(filter(None, (run.get("quantity") for run in runs)), "result")
    found = {"quantity": quantity, "unit": _unit(case, quantity), **_numbers(runs, levels, noise)}
    label = ", ".join(f"{key} = {json.dumps(value, default=str)}" for key, value in point.items())
    line = f"{label}: " * bool(label) + _line(case, found, runs)
    return found | {"changes": point, "line": line}
