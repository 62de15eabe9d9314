"""The search for the peak on random small parts, against finely stepped runs."""

import logging

import numpy as np
from common import choose
from page import Table

import fe2frac

TABLE = Table(
    "The search for the peak", "Seeds", "Within 1 %", "With a warning", "Wrong", "Worst without one"
)

RAMPS = {
    "ramp": "{a} * t",
    "smooth step": "{a} * t^3 * (10 - 15*t + 6*t^2)",
    "late": "{a} * max(t - 0.3, 0) / 0.7",
    "square": "{a} * t^2",
    "root": "{a} * sqrt(t)",
    "hold": "{a} * min(3*t, 1)",
    "up and down": "{a} * sin(pi * t)",
}
FRACTURE = [
    {"model": "AT1", "split": "no_tension"},
    {"model": "AT2", "split": "no_tension"},
    {"model": "cohesive", "criterion": "rankine"},
]
STEELS = [
    [[0, 250], [0.02, 250], [0.05, 380], [0.1, 460], [0.2, 520]],
    [[0, 300], [0.001, 250], [0.02, 250], [0.05, 380], [0.1, 460], [0.2, 520]],
]
KINDS = "pull pull shear bend preload force pressure heat steel".split()


def draw(seed):
    """A part of E = 30,000 and a strength of about 4: its words, and its case for a load's value.

    A value of 1 is of the order of the failure load.
    """
    random = np.random.default_rng(seed)
    kind, size = KINDS[seed % len(KINDS)], 10 ** random.uniform(0, 2.5)
    cells = 2 * int(random.integers(4, 7))
    length = 2.05 * size / cells
    fracture = FRACTURE[random.integers(3)] | {"scale": "macro", "length": length}
    fracture["gc"] = 16 / 30000 * length * {"AT1": 8 / 3, "AT2": 256 / 27}.get(fracture["model"], 0)
    if fracture["model"] == "cohesive":
        fracture |= {"strength": 4.0, "gc": 16 / 30000 * length * random.uniform(3.2, 10)}
    macro = {"shape": "rectangle", "size": size, "cells": cells, "material": "m"}
    tables = {"macro": macro, "fracture": fracture}
    tables["materials"] = {"m": {"law": "neo_hooke", "E": 30000.0, "nu": 0.2, "expansion": 1e-5}}
    shape = random.choice(["slit", "crack", "two cracks", "weak spot", "tough patch"])
    shape = "slit" if kind == "heat" and "crack" in shape else shape
    y = size * (random.integers(3, cells - 3) + 0.5) / cells
    if shape in ("slit", "tough patch"):
        macro["shape"] = "notched_square"
    if shape == "tough patch":
        box = size * np.array([[0.7, 0], [0.9, 1]])
        tables["region"] = [{"box": box.tolist(), "gc": fracture["gc"] * random.uniform(1.5, 5)}]
    if shape == "weak spot":
        weak = {"strength": 3.0} if "strength" in fracture else {"gc": 0.6 * fracture["gc"]}
        tables["region"] = [{"box": [[0, y - length], [0.3 * size, y + length]]} | weak]
    if "crack" in shape:
        tables["crack"] = [{"from": [0, y], "to": [size * random.uniform(0.15, 0.4), y]}]
    if shape == "two cracks":
        tables["crack"] += [{"from": [size, size - y], "to": [0.8 * size, size - y]}]
    move, held = size * 4 / 30000, [{"on": "bottom", "x": 0, "y": 0}]
    if kind == "steel":
        law = {"law": "j2", "E": 2e5, "nu": 0.3, "yield_stress": STEELS[random.integers(2)]}
        macro |= {"shape": "rectangle", "size": [size / 5, size], "cells": [2, 8]}
        tables, shape = {"macro": macro | {"plane": "stress"}, "materials": {"m": law}}, "strip"

    def case(value):
        def times(number):
            return f"({number!r}) * ({value})"

        match kind:
            case "pull" | "steel":
                loads = {"displacement": [{"y": times(0.1 * size if kind == "steel" else move)}]}
            case "shear":
                loads = {"displacement": [{"x": times(-2 * move), "y": times(move)}]}
            case "bend":
                loads = {"displacement": [{"y": f"{times(2 * move)} * (1 - x / {size!r})"}]}
            case "preload":
                loads = {"displacement": [{"y": f"{times(move)} - {move!r} * {seed % 4 - 0.2}"}]}
            case "force":
                loads = {"force": [{"value": [0, times(2 * size)]}]}
            case "pressure":
                loads = {"pressure": [{"value": times(-2)}]}
            case "heat":
                loads = {"displacement": [{"x": 0, "y": 0}]}
        loads = {key: [own[0] | {"on": "top"}] for key, own in loads.items()}
        loads["displacement"] = held + loads.get("displacement", [])
        heat = {"temperature": {"change": times(-10)}} if kind == "heat" else {}
        return fe2frac.Case(**tables, **loads, **heat)

    ramp = random.choice(list(RAMPS))
    overload = (4 if kind == "steel" else 12) * 10 ** random.uniform(0, 2 - (kind == "steel") * 1.5)
    count = int(random.choice([1, 1, 2, 5, 10, 40]))
    words = f"{kind}, {shape}, {fracture['model']}, {ramp} to {overload:.0f}, {count} steps"
    return words, kind, case, RAMPS[ramp].format(a=overload), count


def search(case):
    """The summary's peak, the history, and the warnings about the peak."""
    from fe2frac.driver.verdict import DOUBTS

    warnings, log = [], logging.getLogger("fe2frac")
    log.addFilter(note := lambda record: warnings.append(record.getMessage()))
    level, log.level = log.level, logging.WARNING
    log.setLevel(logging.WARNING)
    try:
        with fe2frac.Simulation(case) as simulation:
            rows = [step.row for step in simulation.steps()]
            return simulation.peak(rows), rows, [w for w in warnings if w in DOUBTS.values()]
    finally:
        log.removeFilter(note)
        log.setLevel(level)


def finely(case, kind, guess, column):
    """The failure load from plain steps of 5 % of the `guess`, and of 0.25 % near it.

    It is the highest force until the total has fallen; under a force, the last that is carried
    before the part gives way; under a temperature, the last value before a crack runs. That
    depends on the early steps too, which are therefore of 0.5 %.
    """
    early = np.arange(0.3, 0.946, 0.005) if kind == "heat" else np.arange(0.1, 0.92, 0.05)
    steps = np.r_[early, np.arange(0.95, 1.03, 0.0025), 1.03 * 1.04 ** np.arange(50)]
    fine = case(f"{guess!r} * t").replace({"steps": {"path": steps.tolist()}})
    if kind in ("force", "pressure"):  # beyond the limit load, nothing is to be gained
        fine = fine.replace({"solver.max_cuts": 0, "solver.max_iterations": 60})
    best, before, first = 0.0, None, None
    with fe2frac.Simulation(fine) as simulation:
        try:
            for step in simulation.steps():
                row, s = step.row, step.trial.x[2::3]
                first = s if row["step"] == 1 else first
                if kind == "heat":
                    if before is not None and max(np.max(s - before) / 0.3, s.max() / 0.9) > 1:
                        break
                    best, before = guess * row["load_factor"], s
                elif kind in ("force", "pressure"):
                    if before and row["top.uy"] > 2 * before and row["load_factor"] > 0.2:
                        break
                    best, before = row["top.fy"], row["top.uy"]
                else:
                    best = max(best, abs(row[column]) if kind == "shear" else row[column])
                    force = row["top.fy"] - 2 * row["top.fx"] * (kind == "shear")
                    before = max(before or 0, force)
                    fallen = force < (0.5 if kind == "steel" else 0.9) * before > 0
                    if fallen and (kind == "steel" or any(s - first > 0.5)):
                        break
        except fe2frac.ConvergenceError:
            if kind not in ("force", "pressure"):
                raise
    return best


def compare(seed):
    """The words of a seed's part, the error of its peak, and the warnings about that."""
    from fe2frac.case.formula import value_at

    words, kind, case, ramp, count = draw(seed)
    peak, rows, warnings = search(case(ramp).replace({"steps": {"count": count, "until": "peak"}}))
    value = float(value_at(ramp, np.zeros((1, 2)), peak["load_factor"], "")[0])
    fine = finely(case, kind, value, peak["column"])
    words += f"; {len(rows)} steps and {sum(row['iterations'] for row in rows)} iterations"
    return words, (value if kind == "heat" else peak["force"]) / fine - 1, warnings


def sweep(seeds=range(200)):
    right = warned = wrong = worst = 0
    for seed in seeds:
        words, error, warnings = compare(seed)
        yield f"{seed} ({words}): {100 * error:+.2f} % {' '.join(warnings)}"
        warned += bool(warnings)
        if not warnings:
            right, wrong = right + (abs(error) <= 0.01), wrong + (abs(error) > 0.01)
            worst = max(worst, error, key=abs)
    yield TABLE.row(f"{seeds[0]} to {seeds[-1]}", right, warned, wrong, f"{100 * worst:+.2f} %")


if __name__ == "__main__":
    choose({"sweep": sweep}, __doc__)
