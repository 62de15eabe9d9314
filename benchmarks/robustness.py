"""Kills and resumes, random strain paths, and leaks. The tests run a few of each."""

import contextlib
import gc
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from common import ENVIRONMENT, case_file, choose, command, history, timed_run
from page import Table
from verification import small_plate

import fe2frac
from fe2frac.examples import file_of
from fe2frac.materials.interface import Request, undeformed
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.rig.rig import rig_cell

TABLE = Table("Robustness", "Trial", "Result")


def kill_tree(process):
    for member in [*psutil.Process(process.pid).children(recursive=True), process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.send_signal(signal.SIGKILL)
    process.wait()


def wait_for(condition, process, seconds=120):
    end = time.monotonic() + seconds
    while not condition() and process.poll() is None and time.monotonic() < end:
        time.sleep(0.0005)


def kill_and_resume(folder, scale, kills, seed, steps=60):
    """`killed`, for the small plate with fracture on this scale."""
    changes = small_plate(scale, steps__count=steps)
    return killed(file_of("shear"), changes, Path(folder, f"{scale}{seed}"), kills, seed)


def killed(case, changes, out, kills, seed, pause=0.05):
    """Kill one run again and again, then let it finish.

    Returns its history, the uninterrupted one, and how many kills found it running.
    """
    random, steps, hits = np.random.default_rng(seed), changes["steps.count"], 0
    for attempt in range(kills + 1):
        ranks = int(random.integers(1, 4))
        words = command("run", case, "--out", out, "--resume", ranks=ranks, changes=changes)
        if attempt == kills:
            subprocess.run(words, env=ENVIRONMENT, capture_output=True, check=True)
            break
        with subprocess.Popen(
            words, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            # A kill comes some lines into the output, and then at a random time or inside a write.
            for _ in range(random.integers(1, 2 + steps // kills)):
                process.stdout.readline()
            if pattern := random.choice(["", "fields/*.partial", "checkpoints/*.partial"]):
                wait_for(lambda pattern=pattern: any(out.glob(pattern)), process, 0.3)
            else:
                time.sleep(random.uniform(0, pause))
            hits += process.poll() is None
            kill_tree(process)
    results = fe2frac.Results(out)
    assert results.steps == list(range(1, steps + 1)), "fields are missing"
    assert all(results.mesh(step).n_cells for step in results.steps)
    return results.history, history(fe2frac.load_case(case, changes)), hits


def history_gap(resumed, whole):
    """Over the force, the damage and the energies."""
    assert list(resumed["step"]) == list(whole["step"]), "a row is lost or doubled"
    columns = ["top.fx", "max_damage", "elastic_energy", "external_work"]
    return ((resumed[columns] - whole[columns]).abs().max() / whole[columns].abs().max()).max()


def _adapting():
    """The block is sheared and torn, and its mesh changes in most steps."""
    tables = {
        "macro": {"shape": "notched_square", "size": [1.0, 1.0, 0.25], "cells": [4, 4, 1]}
        | {"material": "solid", "adapt": True},
        "materials": {"solid": {"law": "neo_hooke", "E": 3000.0, "nu": 0.3}},
        "fracture": {"scale": "macro", "model": "AT1", "gc": 0.1, "length": 0.08},
        "displacement": [
            {"on": "bottom", "x": 0.0, "y": 0.0, "z": 0.0},
            {"on": "top", "x": 0.004, "y": 0.014, "z": 0.01},
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        case = case_file(tables, Path(folder, "block.toml"))
        resumed, whole, hits = killed(case, {"steps.count": 12}, Path(folder, "out"), 10, 0, 1.0)
    yield f"forces: {resumed['top.fy'].round(4).tolist()}, {whole['top.fy'].round(4).tolist()}"
    found = f"After {hits} kills, the histories differ by {history_gap(resumed, whole):.0e}"
    yield TABLE.row("the same, while a 3D mesh adapts", found)


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def random_path(seed, cells=16):
    """Out, partly back, and out in another direction. Even seeds have micro fracture.

    Returns None or why it did not converge, and the largest fall of the crack energy in a step.
    """
    random, micro = np.random.default_rng(seed), seed % 2 == 0
    changes = {"rve.cells": cells, "rve.width": 2.5, "rve.span": 7.5, "fracture.length": 20 / cells}
    rve = fe2frac.RVE(
        fe2frac.example("cell", changes | {"fracture.scale": "micro" if micro else "macro"})
    )
    axes = [turn(random.uniform(0, np.pi)) for _ in range(2)]
    first, second = (Q @ np.diag(random.uniform(0.6, 1.6, 2)) @ Q.T for Q in axes)
    stretches = [first, np.eye(2) + random.uniform(0, 0.5) * (first - np.eye(2)), second]
    angles, damages = np.cumsum(random.uniform(-0.8, 0.8, 3)), np.sort(random.uniform(0, 0.9, 3))
    failure, damage = None, [rve.mesh()["phase_field"]]
    try:
        for U, angle, s in zip(stretches, angles, damages, strict=True):
            start = rve.responses[-1].F if rve.responses else np.eye(2)
            for F in np.linspace(start, turn(angle) @ U, 6)[1:]:
                rve.load(F, 0 if micro else s)
                damage.append(rve.mesh()["phase_field"])
    except fe2frac.ConvergenceError as error:
        failure = f"seed {seed}: {error}"
    for r in rve.responses:
        assert np.isfinite([r.energy, *r.stress.ravel(), *r.tangent.ravel()]).all(), "not finite"
    assert np.diff(damage, axis=0).min() >= 0, f"seed {seed} healed"
    dissipation = np.array([0, *(r.dissipation for r in rve.responses)])
    assert dissipation.min() >= 0, f"seed {seed} has negative dissipation"
    return failure, -np.diff(dissipation).min() / max(dissipation.max(), 1e-300)


def resident():
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6


def growth(work, warm_up, count):
    """In MB, over `count` calls."""
    for _ in range(warm_up):
        work()
    before = resident()
    for _ in range(count):
        work()
    return resident() - before


def _kills():
    with tempfile.TemporaryDirectory() as folder:
        timed_run(file_of("shear"), f"{folder}/warm", small_plate("micro"))
        runs = [
            kill_and_resume(folder, ("macro", "micro")[seed % 2], 10, seed) for seed in range(5)
        ]
    worst = max(history_gap(resumed, whole) for resumed, whole, _ in runs)
    result = f"After {sum(run[2] for run in runs)} kills, the histories differ by {worst:.0e}"
    yield TABLE.row("SIGKILL, and a resume on 1 to 3 ranks", result)


def _paths():
    outcomes, falls = zip(*map(random_path, range(200)), strict=True)
    failures = list(filter(None, outcomes))
    result = f"{200 - len(failures)} converge; the crack energy falls by at most {max(falls):.1%}"
    yield TABLE.row("200 random strain paths of an RVE", result)
    yield from failures


def _leaks():
    material, random = FullRVEs(rig_cell(fe2frac.example("shear"))), np.random.default_rng(0)
    material.start(np.arange(10))

    def solve():
        material.evaluate(undeformed(2) + 0.02 * random.random((10, 5)), Request())
        material.commit()

    yield f"10,000 RVE solves: {growth(solve, 10, 1000):+.1f} MB"
    case = fe2frac.example("shear", small_plate("micro", steps__count=1))
    yield f"200 simulations: {growth(lambda: history(case), 20, 200):+.1f} MB"


if __name__ == "__main__":
    choose({"kills": _kills, "adapting": _adapting, "paths": _paths, "leaks": _leaks}, __doc__)
