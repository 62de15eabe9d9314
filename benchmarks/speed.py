"""Speed and memory, as ratios of runs made side by side. Use an idle machine with two cores."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, choose, gap, history, launcher, side_by_side, timed_run
from page import Table
from textbook import TextbookRVE
from verification import SCHEMES, small_plate

import fe2frac
from fe2frac.examples import file_of
from fe2frac.storage import hdf

SHEAR, OUT = file_of("shear"), Path(tempfile.mkdtemp(prefix="fe2frac-speed-"))
CROSS = {"rve.width": 1.25, "rve.span": 6.25}
WORK = CROSS | {"rve.boundary": "dirichlet", "displacement.1.x": 20.0, "steps.count": 20}
TOLERANCES = (1e-2, 1e-3, 1e-4)
TEXTBOOK = Table("Against a textbook RVE", "RVE", "Time", "Speed-up")
PAPER = Table("The paper's plate", "Run", "Time")
RANKS = Table("Two ranks", "RVEs", "One rank", "Two ranks", "Best possible speed-up")
ACCURACY = Table("The reduced model's tolerance", "Fracture", "1e-2", "1e-3", "1e-4")


def warm_run(changes, ranks=1, case=SHEAR):
    """The whole process, with its compiled code in the cache."""
    timed_run(
        case,
        OUT,
        changes | {"steps.count": 1, "steps.path": [1e-3], "macro.cells": warm_cells(changes)},
    )
    return timed_run(case, OUT, changes, ranks)


def warm_cells(changes):
    return [2, 2, 1] if isinstance(changes.get("macro.cells"), list) else 2


def against_textbook(label, changes, sampled):
    """The textbook RVE follows some points' own strain paths, at three calls a step.

    Its time for those points is scaled to all of them. Its calls are at 99 %, 99.99 % and 100 %
    of each increment, as in a Newton iteration that converges.
    """
    seconds, _ = warm_run(changes)
    results, case = fe2frac.Results(OUT), fe2frac.example("shear", changes)
    dim, paths = results.grid.dim, []
    for step in results.steps:
        with hdf.read(results.folder.step_file(step)) as stored:
            paths.append(stored["points.strain"].reshape(-1, dim * dim + 1))
    paths = np.array([0 * paths[0], *paths], float) + np.append(np.eye(dim), 0)
    textbook, points = TextbookRVE(case, dim), paths.shape[1]
    start = time.perf_counter()
    for point in np.random.default_rng(0).choice(points, sampled, replace=False):
        unknowns = np.zeros(len(textbook.state.x.array))
        for before, after in zip(paths[:-1, point], paths[1:, point], strict=True):
            for share in (0.99, 0.9999, 1):
                textbook(before + share * (after - before), unknowns)
    call = (time.perf_counter() - start) / (3 * sampled * len(results.steps))
    baseline = call * 3 * points * len(results.steps)
    return TEXTBOOK.row(label, f"{seconds:.1f} s", f"{baseline / seconds:.0f}×")


def full():
    yield against_textbook("32²", small_plate("macro") | WORK | {"rve.cells": 32}, 8)


def sizes():
    few = {"macro.cells": 4, "displacement.1.x": 8.0, "steps.count": 8}
    yield against_textbook("64²", small_plate("macro") | WORK | few | {"rve.cells": 64}, 2)
    yield against_textbook("128²", small_plate("macro") | WORK | few | {"rve.cells": 128}, 1)
    micro = (
        small_plate("micro") | WORK | {"rve.cells": 32, "fracture.length": 0.625, "macro.cells": 8}
    )
    yield against_textbook("32², micro fracture", micro | {"displacement.1.x": 10.0}, 2)
    solid = {"macro.cells": [2, 2, 1], "macro.size": [1000.0, 1000.0, 500.0], "rve.cells": 16}
    solid |= {
        "displacement.0.z": 0.0,
        "displacement.1.x": 4.0,
        "steps.count": 4,
        "fracture.scale": "none",
    }
    yield against_textbook("16³, no fracture", small_plate("macro") | WORK | solid, 1)


def paper():
    case, single = file_of("paper_shear_macro"), {"macro.material": "matrix"}
    plain_seconds, _ = warm_run(single, 2, case)
    forces = fe2frac.Results(OUT).history["top.fx"]
    yield PAPER.row("one scale", f"{plain_seconds:.0f} s")
    seconds, summary = warm_run({}, 2, case)
    audit = summary["reduction"][0]
    yield PAPER.row("reduced 128² RVEs at 65,536 points", f"{seconds:.0f} s")
    yield (
        f"reduced: {seconds:.0f} s, {seconds / plain_seconds:.2f}× the single scale; "
        f"{sum(summary['peak_memory']) / 1e9:.2f} GB; {audit['full_solves']} full solves; "
        "audited errors "
        f"{audit['stress_error']:.1e} and {audit['driving_force_error']:.1e}; "
        f"checkpoints {100 * summary['checkpoint_seconds'] / seconds:.1f} %"
    )
    adapted = {"macro.adapt": True, "macro.cells": 16}
    for name, changes in (("one scale", single), ("reduced RVEs", {})):
        yield PAPER.row(f"{name}, adapted", f"{warm_run(adapted | changes, 2, case)[0]:.0f} s")
    # The plain solver gets 1.5 times our time; it may not get through the running crack.
    script = (
        "import fe2frac, textbook, time\n"
        f"steps = textbook.single_scale(fe2frac.example('paper_shear_macro', {single}))\n"
        "start = None\n"
        "for force in steps:\n"
        "    start = start or time.perf_counter()\n"
        "    late = textbook.MPI.COMM_WORLD.bcast(time.perf_counter() - start)\n"
        "    textbook.MPI.COMM_WORLD.rank or print(force, late, flush=True)\n"
        f"    if late > {1.5 * plain_seconds}: break\n"
    )
    words = [*launcher(2), sys.executable, "-c", script]
    done = subprocess.run(
        words, env=ENVIRONMENT, cwd=Path(__file__).parent, capture_output=True, text=True
    )
    plain, times = np.loadtxt(done.stdout.splitlines()).T
    yield (
        f"plain NonlinearProblem: {len(plain)} of 320 steps in {times[-1]:.0f} s; "
        f"its curve differs by {gap(plain, forces[: len(plain)]):.1e}"
    )


def ranks():
    few, many = {"macro.cells": 8, "steps.count": 20}, {"macro.cells": 24, "steps.count": 14}
    cases = {
        "256, macro fracture": few | {"fracture.length": 250.0, "displacement.1.x": 70.0},
        "256, micro fracture": few | {"fracture.scale": "micro", "fracture.length": 0.625},
        "2,304, macro fracture": many | {"fracture.length": 83.4, "displacement.1.x": 42.0},
    }
    for name, changes in cases.items():
        yield from two_against_one(name, changes | {"rve.cells": 32})


def two_against_one(name, crack):
    (one, _), (two, summary) = warm_run(crack), timed_run(SHEAR, OUT, crack, 2)
    damage = fe2frac.Results(OUT).history["max_damage"].iloc[-1]
    shares = " and ".join(f"{seconds:.1f}" for seconds in summary["rve_seconds"])
    yield f"{shares} s in RVEs; the phase field reaches {damage:.2f}"
    both = side_by_side(SHEAR, OUT, crack)
    yield RANKS.row(name, f"{one:.1f} s", f"{two:.1f} s", f"{2 * one / both:.2f}×")


def points():
    base = {
        "macro.shape": "rectangle",
        "displacement.1.x": 6.0,
        "steps.count": 3,
        "output.checkpoints": False,
    }
    floor = timed_run(SHEAR, OUT, base | {"macro.cells": 2})[1]["peak_memory"][0]
    small, large = (
        timed_run(SHEAR, OUT, base | {"macro.cells": n})[1] for n in ([20, 16], [64, 50])
    )
    memory = (large["peak_memory"][0] - floor) / (small["peak_memory"][0] - floor)
    yield (
        f"10× the points: {large['rve_seconds'][0] / small['rve_seconds'][0]:.1f}× the RVE "
        f"time, {memory:.1f}× the added memory"
    )


def memory():
    seconds, summary = timed_run(
        SHEAR, OUT, {"macro.cells": 128, "steps.count": 1, "displacement.1.x": 1.0}
    )
    yield (
        "65,536 points with 16² RVEs, one step, one rank: "
        f"{summary['peak_memory'][0] / 1e9:.2f} GB, {seconds:.0f} s"
    )


def schemes():
    for scale in ("macro", "micro"):
        changes = small_plate(scale) | CROSS | {"rve.cells": 16}
        if scale == "micro":
            changes |= {"displacement.1.x": 30.0, "macro.cells": 8}
        times = {
            s: timed_run(SHEAR, OUT, changes | {"solver.scheme": s})[1]["wall_seconds"]
            for s in SCHEMES
        }
        yield f"{scale}: " + ", ".join(f"{name} {seconds:.1f} s" for name, seconds in times.items())


def reduced_gaps(changes):
    """How far the reduced load curve is from the full one at each tolerance; and the full one."""

    def curve(more):
        return history(fe2frac.example("shear", changes | more))["top.fx"]

    exact = curve({})
    reduced = (curve({"solver.rve": "reduced", "solver.rve_tolerance": t}) for t in TOLERANCES)
    return [gap(forces, exact) for forces in reduced], exact


def by_tolerance(name, gaps):
    return ACCURACY.row(name, *(f"{g:.1e}" for g in gaps))


def accuracy():
    micro = small_plate("micro") | CROSS | {"rve.cells": 16, "fracture.length": 1.25}
    voids = {"rve.phases": {"inclusion": "void"}, "displacement.1.x": 57.0, "steps.count": 19}
    cases = {
        "macro": small_plate("macro") | CROSS | {"rve.cells": 32},
        "micro, unloading": micro | {"steps.path": [0.6, 0.0, -0.4, 0.8]},
        "macro, with voids": small_plate("macro") | CROSS | {"rve.cells": 16} | voids,
    }
    for name, changes in cases.items():
        yield by_tolerance(name, reduced_gaps(changes)[0])
    # Where a micro crack jumps depends on the steps, so one step count would say little.
    gaps = [
        reduced_gaps(small_plate("micro", displacement__1__x=140.0, steps__count=count))[0]
        for count in range(10, 19)
    ]
    yield by_tolerance("micro, worst of nine", np.max(gaps, axis=0))
    yield f"at the default tolerance: {', '.join(f'{g:.1e}' for g in np.array(gaps)[:, 1])}"


if __name__ == "__main__":
    measured = (full, sizes, ranks, points, memory, schemes, accuracy, paper)
    choose({benchmark.__name__: benchmark for benchmark in measured}, __doc__)
