"""Studies against much finer runs, as batch jobs, and with random strengths."""

import contextlib
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from common import ENVIRONMENT, case_file, choose, command, gap
from page import Table, reference

import fe2frac
from fe2frac.micro.cell.resolution import is_advice
from fe2frac.studies.jobs import perform
from fe2frac.studies.plan import jobs_of

JOBS, OUT = Path(__file__).with_name("jobs"), Path(tempfile.mkdtemp(prefix="fe2frac-studies-"))
LEVELS = Table("Error bars", "Case", "Single run", "Study", "Finer run", "Held")
BATCH = Table("Samples", "Trial", "Result")
MODELS = ("AT1", "AT2", "cohesive")
PULLED = [{"on": "bottom", "x": 0.0, "y": 0.0}, {"on": "top", "y": 0.3}]
HOLE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 12, 12}; Disk(2) = {6, 6, 0, 2.5};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} Mesh.MeshSizeMax = 2;
Physical Surface("plate") = Surface{:};
Physical Curve("bottom") = Curve In BoundingBox{-1, -1, -1, 13, 0.1, 1};
Physical Curve("top") = Curve In BoundingBox{-1, 11.9, -1, 13, 13, 1};
"""


def tables(model, scale="macro", length=2.0):
    """Two materials, of about the same strengths under all models."""
    soft = {"law": "neo_hooke", "E": 3000.0, "nu": 0.3, "gc": 0.1}
    hard = {"law": "neo_hooke", "E": 15000.0, "nu": 0.2, "gc": 0.5}
    for own in (soft, hard) if model == "cohesive" else ():
        own["strength"] = (own["E"] * own["gc"] / length / 4) ** 0.5
    fracture = {"scale": scale, "model": model, "split": "no_tension", "length": length}
    return {"materials": {"matrix": soft, "inclusion": hard}, "fracture": fracture}


def slit(model):
    macro = {"shape": "notched_square", "size": 12.0, "cells": 12, "material": "matrix"}
    return tables(model) | {"macro": macro, "displacement": PULLED}


def hole(model):
    (path := OUT / "hole.geo").write_text(HOLE)
    macro = {"file": str(path), "material": "matrix", "adapt": True}
    return tables(model, length=1.5) | {"macro": macro, "displacement": PULLED}


def picture(model):
    x, y = np.indices((14, 12)) + 0.5
    image = np.where(np.hypot(x - 4, y - 6) < 2.3, 0, 1 + (np.hypot(x - 10, y - 7) < 2.8))
    macro = {"image": image, "size": 14.0, "phases": {0: "void", 1: "matrix", 2: "inclusion"}}
    return tables(model) | {"macro": macro, "displacement": PULLED}


def cell(model):
    return tables(model, "micro") | {"rve": {"shape": "fibre", "size": 12.0, "cells": 12}}


def against_finer(name, case, level):
    """The finer run is on that level of the study."""
    found = fe2frac.study(case, OUT / name, refine=2)
    finer = case.replace(jobs_of(case, level, 1, [{}])[-1].changes)
    value = reference(
        f"level {level}: {name}",
        lambda: perform(finer, OUT / f"{name}-finer", MPI.COMM_SELF)["value"],
    )
    warned = any(map(is_advice, found.runs[0]["warnings"]))
    yield f"{name}: {found}; the levels are {found.levels}"
    yield LEVELS.row(
        name,
        f"{found.levels[0] / found.value - 1:+.1%}" + ", warned" * warned,
        f"{found.value:.4g}" + (f" ± {found.error / found.value:.1%}" if found.error else ""),
        f"{value:.4g} ({2**level}×)",
        "No error" if not found.error else ["No", "Yes"][abs(value - found.value) <= found.error],
    )


def models(make):
    """From 12 pixels, where a cohesive band is wider than the inclusion, the levels say that they
    do not converge. So that picture starts from 24, and that cell has a pore instead."""
    for model in MODELS[: 2 if make is cell else 3]:
        case, level = fe2frac.Case(**make(model)), 3 if make in (hole, cell) else 4
        if model == "cohesive" and make is picture:
            case, level = case.replace({"macro.refine": 1, "fracture.length": 1.0}), 3
        yield from against_finer(f"{make.__name__}, {model}", case, level)


def pore():
    changes = {"rve.phases": {"inclusion": "void"}, "rve.fraction": 0.15, "rve.cells": 12}
    case = fe2frac.Case(**cell("cohesive")).replace(changes)
    yield from against_finer("porous cell, cohesive", case, 3)


def too_coarse():
    path = JOBS / "too_coarse/case.toml"
    found = fe2frac.study(path, OUT / "fibres", refine=2)

    def finer():
        changes = {"rve.refine": 3, "fracture.length": fe2frac.load_case(path).fracture.length / 8}
        return fe2frac.study(fe2frac.load_case(path, changes), OUT / "fine fibres").value

    levels = ", ".join(f"{value:.1f}" for value in found.levels)
    result = f"{levels}; so {found.value:.1f} ± {found.error:.1f}. A fourth level gives "
    result += f"{reference('finer: six fibres', finer):.1f}"
    yield BATCH.row("six fibres, from elements of half a length", result)


def bar(blocks, modulus=8.0):
    """Without lateral contraction, and with blocks of twenty lengths."""
    return fe2frac.Case(
        macro={"shape": "rectangle", "size": [blocks, 0.025], "cells": [40 * blocks, 1]}
        | {"material": "m"},
        materials={"m": {"law": "neo_hooke", "E": 1e5, "nu": 0.0}},
        fracture={"scale": "macro", "model": "AT1", "split": "none", "gc": 4e-4 / 3}
        | {"strength": 10.0, "weibull": {"modulus": modulus, "size": 1.0}},
        displacement=[{"on": "left", "x": 0, "y": 0}, {"on": "right", "x": 2e-4 * blocks}],
        steps={"until": "peak"},
    )


def weibull(count=100, m=8.0):
    for blocks in (1, 8, 64):
        found = fe2frac.study(bar(blocks, m), OUT / f"bar{blocks}", samples=count)
        first, second = math.gamma(1 + 1 / m), math.gamma(1 + 2 / m)
        mean, scatter = np.array([first, (second - first**2) ** 0.5]) * 10 * blocks ** (-1 / m)
        yield BATCH.row(
            f"bars of {blocks} blocks",
            f"Mean {found.mean / 0.025:.2f} and scatter {found.deviation / 0.025:.2f}, for "
            f"Weibull's {mean:.2f} ± {2 * scatter / count**0.5:.2f} and "
            f"{scatter:.2f} ± {2 * scatter / (1.6 * count) ** 0.5:.2f}",
        )


LOOP = """import sys, fe2frac
for seed in range(20):
    case = fe2frac.load_case(sys.argv[1], {"fracture.weibull.seed": seed})
    fe2frac.run(case, f"{sys.argv[2]}/{seed}", quiet=True)
"""


def _random_plate():
    own = slit("AT1") | {"steps": {"until": "peak"}}
    own["macro"]["cells"], own["fracture"]["weibull"] = 32, {"modulus": 8.0, "size": 1.5}
    return case_file(own, OUT / "samples.toml")


def killed():
    def study(name, patience=None):
        words = command("study", _random_plate(), "--samples", 12, "--json", "--resume")
        words += ["--out", OUT / name]
        with contextlib.suppress(subprocess.TimeoutExpired):  # which sends SIGKILL
            output = subprocess.check_output(words, env=ENVIRONMENT, timeout=patience)
            return np.array(json.loads(output)["samples"])

    whole, draws, kills = study("whole"), np.random.default_rng(0), 0
    while (found := study("killed", draws.uniform(2, 5) + kills / 2)) is None:
        kills += 1
    yield BATCH.row("12 plates", f"After {kills} kills, they differ by {gap(found, whole):.0e}")


def batch():
    path = _random_plate()

    def timed(words):
        start = time.perf_counter()
        done = subprocess.run(words, env=ENVIRONMENT, check=True, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout

    timed(command("run", path, "--out", OUT / "warm"))
    loop = timed([sys.executable, "-c", LOOP, path, OUT / "loop"])[0]
    (one, first), (two, second) = (
        timed(command("study", path, "--samples", 20, "--json", "--out", OUT / f"on{n}", ranks=n))
        for n in (1, 2)
    )
    assert json.loads(first)["samples"] == json.loads(second)["samples"]
    result = f"{one:.0f} s with the report, and {two:.0f} s on two ranks; a loop takes {loop:.0f} s"
    yield BATCH.row("20 small plates", result)


if __name__ == "__main__":
    kinds = {f.__name__: lambda f=f: models(f) for f in (slit, hole, picture, cell)}
    choose(kinds | {f.__name__: f for f in (pore, too_coarse, weibull, batch, killed)}, __doc__)
