"""The failure load that a run reports, and all that is doubtful about it."""

from __future__ import annotations

from typing import Any

from fe2frac.case import Case
from fe2frac.driver.course import Course
from fe2frac.driver.ledger import Ledger
from fe2frac.problem.model import TOLERATED, Model
from fe2frac.views.labels import kind_of

_MESHED = 'For a load to publish, take meshed cracks: macro.resolved = "cracks".'

DOUBTS = {
    "no_peak": "The load path ends before the force has fallen, so its highest value is no "
    "failure load. Extend steps.path, or raise the loads.",
    "no_crack": "The load path ends before a crack has run, so its last load factor is no "
    "failure load. Extend steps.path, or raise the temperature's change.",
    "runs_on": "The peak is the load at which a crack has run a long way without stopping. It was "
    "not followed until the force fell. If the part's shape can arrest it, set steps.until = 0.9.",
    "spread": "The peak is the load at which a wide area comes to its strength at once, as under a "
    "uniform stress. That area is too large to be meshed finely, so no crack was followed in it.",
    "unsolved": "The peak is the load at which no equilibrium was found any more, while the force "
    'fell or the part gave way. To check it, set steps.control = "dissipation".',
    "leap": "A load jumps, or the part fails at once, so the highest force may lie between two "
    "steps. Let the loads grow continuously from a safe start.",
    "preload": "The loads at t = 0 have cracked the part already, so the peak is that of the "
    "cracked part. To find the load at which it cracks, let them grow with t.",
    "micro": "With fracture in the RVEs alone, the peak depends on the macro mesh, and can be a "
    f"quarter too high or more. {_MESHED}",
    "both": 'With fracture.scale = "both", the peak can be a quarter off that of the fully meshed '
    f"part. {_MESHED}",
}
"""They are said at the end of each launch, and hold for that launch alone."""


def _route(model: Model) -> str:
    """The key of a route that is known to be far off."""
    if model.hand_over:
        return "both"
    return "micro" * (model.phase is None and any(zone.cracks for zone in model.zones))


def doubts(case: Case, model: Model, course: Course, ledger: Ledger) -> list[str]:
    """Of a finished run."""
    passed, keys = course.past_peak(ledger), []
    if course.seeks_peak:
        missing = "no_crack" if course.heats(ledger.stage) else "no_peak"
        keys = [ledger.pace.doubt, missing * (not passed)]
    return [DOUBTS[key] for key in (*keys, _route(model) * passed) if key]


def peak(
    case: Case, model: Model, course: Course, ledger: Ledger, history: list[dict[str, float]]
) -> dict[str, Any] | None:
    """In the column of the force that worked most in the step to the peak."""
    best = ledger.peak if ledger.peak.step else max(ledger.peaks, key=lambda own: own.step)
    heats, passed = course.heats(ledger.stage), course.past_peak(ledger)
    if not 0 < best.step <= len(history) or (heats and not model.cracks):
        return None
    row, before = history[best.step - 1], ([ledger.start, *history])[best.step - 1]

    def work(force: str) -> tuple[float, float]:
        moved = f"{force[:-2]}u{force[-1]}"
        return abs(row[force] * (row[moved] - before.get(moved, 0.0))), abs(row[force])

    least = TOLERATED * best.force * model.part.thickness  # less is no net force
    forces = [name for name in row if kind_of(name) == "f" and abs(row[name]) > least]
    given_way = best.final and ledger.pace.force > best.force
    rows = history[ledger.stage.step : best.step if given_way else None]
    last = history[-2 if best.final and len(history) > 1 else -1]

    def highest(force: str) -> dict[str, float]:
        return max([row, *rows], key=lambda own: own[force] / row[force])

    column = max(forces, key=work) if forces and not heats else None
    # Where several forces grow, one that rises on while their total falls is no failure load.
    if column and best.step < last["step"] <= highest(column)["step"]:
        fallen = [name for name in forces if work(name)[0] and highest(name)["step"] < last["step"]]
        column = max(fallen, key=work, default=column)
    row = highest(column) if column else row
    return {
        "force": abs(row[column]) if column else None,
        "load_factor": row["load_factor"],
        "step": int(row["step"]),
        "column": column,
        "passed": passed,
        "sampled": not (course.seeks_peak or course.follows or ledger.pace.found),
        "caveat": DOUBTS.get(_route(model)),
    }
