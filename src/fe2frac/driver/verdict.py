"""The failure load that a run reports, and all that is doubtful about it."""

from __future__ import annotations

from typing import Any

from fe2frac.case import Case
from fe2frac.driver.course import Course
from fe2frac.driver.ledger import Ledger
from fe2frac.meshing.tolerances import NEGLIGIBLE, TOLERATED
from fe2frac.problem.model import Model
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
    "preload": "The loads at t = 0, or an earlier temperature, have cracked the part already, so "
    "the peak is that of the cracked part. To find when it cracks, let only those grow with t.",
    "no_force": "The part fails while the loads that grow carry no force, so it has no peak. It is "
    "the other loads that break it, near the last load factor.",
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
    return "micro" * (model.phase is None and any(zone.breaks for zone in model.zones))


def doubts(case: Case, model: Model, course: Course, ledger: Ledger) -> list[str]:
    """Of a finished run."""
    passed, keys = course.past_peak(ledger), []
    if course.seeks_peak:
        missing = "no_crack" if course.heats(ledger.stage) else "no_peak"
        keys = [ledger.pace.doubt, "no_force" * (not ledger.peak.step) if passed else missing]
    return [DOUBTS[key] for key in (*keys, _route(model) * passed) if key]


def peak(
    case: Case, model: Model, course: Course, ledger: Ledger, history: list[dict[str, float]]
) -> dict[str, Any] | None:
    """In the column of the force that worked most in the step to the peak."""
    best, heats, passed = ledger.peak, course.heats(ledger.stage), course.past_peak(ledger)
    best = best if best.step or best.final else max(ledger.peaks, key=lambda own: own.step)
    if not 0 < best.step <= len(history) or (heats and not (model.cracks or case.bond)):
        return None
    row, before = history[best.step - 1], [ledger.start, *history][best.step - 1]
    # Where the part has failed, the last step is unloaded, or holds a load that it has let go.
    loaded = history[: max(len(history) - best.final, best.step)]

    def work(force: str) -> float:
        moved = f"{force[:-2]}u{force[-1]}"
        done = abs(row[force] * (row[moved] - before.get(moved, 0.0)))
        return done * (done > NEGLIGIBLE * abs(row["external_work"]))

    def highest(force: str) -> dict[str, float]:
        return max([row, *loaded], key=lambda own: own[force] / row[force])

    least = TOLERATED * best.force * model.part.thickness  # less is no net force
    forces = [name for name in row if kind_of(name) == "f" and abs(row[name]) > least and not heats]
    if column := max(filter(work, forces), key=work, default=None):
        # Where several forces grow, one that rises on while their total falls is no failure load.
        if best.step < len(loaded) == highest(column)["step"]:
            fallen = [name for name in filter(work, forces) if highest(name) is not loaded[-1]]
            column = max(fallen, key=work, default=column)
        row = highest(column)
    elif course.drive.resultant(ledger.stage) > TOLERATED:  # a support carries a body force
        column = max(forces, key=lambda name: abs(row[name]), default=None)
    return {
        "force": abs(row[column]) if column else None,
        "load_factor": row["load_factor"],
        "step": int(row["step"]),
        "column": column,
        "passed": passed,
        "sampled": not best.sought,
        "caveat": DOUBTS.get(_route(model)),
    }
