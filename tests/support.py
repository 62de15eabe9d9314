import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, command, launcher
from verification import small_plate

import fe2frac
from fe2frac.examples import file_of
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.support import interrupts

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
SHEAR = file_of("shear")
F2 = np.array([[1.08, 0.05], [-0.02, 0.93]])
TWO_PHASES = {
    "matrix": {"law": "neo_hooke", "mu": 1.0, "lam": 1.5},
    "inclusion": {"law": "neo_hooke", "mu": 6.0, "lam": 4.0},
}


JOBS = ROOT / "benchmarks" / "jobs"
GLASS_AND_EPOXY = {
    "matrix": {"law": "neo_hooke", "E": 3350.0, "nu": 0.35},
    "inclusion": {"law": "neo_hooke", "E": 74000.0, "nu": 0.2},
}


def composite(**changes):
    """A small notched plate with a contrast of 20, which cracks at strains below 1 %."""
    case = fe2frac.load_case(JOBS / "open_hole/plate.toml", {"macro.cells": 4, "steps.count": 10})
    changes = {"fracture.length": 5.0} | {k.replace("__", "."): v for k, v in changes.items()}
    return case.replace(changes)


def block(material=None, size=(2.0, 1.0), cells=2, **tables):
    """A single-scale rectangle or box on rollers at its lower faces."""
    faces = {"left": "x", "bottom": "y", "back": "z"}
    rollers = [{"on": face, axis: 0} for face, axis in list(faces.items())[: len(size)]]
    macro = {"shape": "rectangle" if len(size) == 2 else "box", "size": size, "cells": cells}
    macro |= {"material": "solid"} | tables.pop("macro", {})
    tables["displacement"] = rollers + tables.get("displacement", [])
    solid = material or {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}
    return fe2frac.Case(macro=macro, materials={"solid": solid}, **tables)


def cli(*arguments, status=0, ranks=1, changes=None, cwd=None, env=None):
    words = command(*arguments, ranks=ranks, changes=changes)
    done = subprocess.run(
        words, env=ENVIRONMENT | (env or {}), cwd=cwd, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def script(code, ranks=1, cwd=ROOT / "benchmarks"):
    words = [*launcher(ranks), sys.executable, "-c", code]
    return subprocess.run(
        words, env=ENVIRONMENT, cwd=cwd, capture_output=True, text=True, timeout=300
    )


def plate(scale="macro", **changes):
    return fe2frac.example("shear", small_plate(scale, **changes))


def points(case, count=1, dim=None, **options):
    material = FullRVEs(rig_cell(case, dim=dim), **options)
    material.start(np.arange(count))
    return material


def cell(materials=TWO_PHASES, fracture=None, **rve):
    return fe2frac.RVE(fe2frac.Case(rve=rve, materials=materials, fracture=fracture))


def differences(function, z, step=1e-6):
    """Central differences; the last axis is the entry of z."""
    columns = [(function(z + e) - function(z - e)) / (2 * step) for e in step * np.eye(len(z))]
    return np.stack(columns, axis=-1)


def rotation(dim, seed=0):
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    Q[:, 0] *= np.linalg.det(Q)
    return Q


def stop_after(monkeypatch, owner, name, calls):
    """Make each launch of a run hear a signal after so many calls of a method."""
    original, count = getattr(owner, name), [0]

    def counted(*arguments):
        result = original(*arguments)
        count[0] += 1
        if count[0] % calls == 0:
            interrupts.note(signal.SIGUSR1)
        return result

    monkeypatch.setattr(owner, name, counted)
