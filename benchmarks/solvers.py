"""Multigrid against MUMPS, on parts that jump, buckle and snap back."""

import time
from pathlib import Path

import laboratory
import numpy as np
from common import choose, history
from page import Table
from verification import small_plate

import fe2frac

JOBS = Path(__file__).with_name("jobs")
TABLE = Table("Multigrid against MUMPS", "Part", "Steps compared", "Apart by", "Seconds (MUMPS)")
PLAIN, CONVEX = {"macro.material": "matrix"}, {"fracture.split": "no_tension"}


def column():
    """Pressed to five times the strain at which it buckles."""
    held = [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "x": 0, "y": -0.8}]
    return fe2frac.Case(
        macro={"shape": "rectangle", "size": [1.0, 20.0], "cells": [6, 120], "material": "a"},
        materials={"a": {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}},
        displacement=held,
        steps={"count": 20},
    )


CASES = {
    "l_panel": (lambda: fe2frac.load_case(JOBS / "l_panel/L.toml"), "load.fy"),
    "shear": (lambda: fe2frac.example("shear", small_plate("macro") | PLAIN), "top.fx"),
    "shear_3d": (lambda: fe2frac.example("shear_3d", PLAIN), "top.fx"),
    "slab": (lambda: fe2frac.load_case(JOBS / "slab/case.toml", CONVEX), "top.fy"),
    "column": (column, "top.fy"),
    "snap_back": (lambda: laboratory.snap_back_case(0.02), None),
}


def compare(name):
    """Up to the first jump, in which the force loses a tenth. A path that is followed has steps of
    its own, so its forces are compared at the same dissipation."""
    (make, force), tables, seconds = CASES[name], [], []
    for solver in ("direct", "multigrid"):
        start = time.process_time()
        tables.append(history(case := make().replace({"solver.linear": solver})))
        seconds.append(time.process_time() - start)
    force = force or tables[0].filter(like=".f").abs().max().idxmax()
    direct, other = (table[force].abs().to_numpy() for table in tables)
    if case.steps.control == "dissipation":
        spent = [table["dissipation_macro"].to_numpy() for table in tables]
        shared = (spent[0] > spent[1][0]) & (spent[0] < spent[1][-1])
        direct, other = direct[shared], np.interp(spent[0][shared], spent[1], other)
    else:
        steps = np.append(direct[1:] < 0.9 * direct[:-1], True).argmax() + 1
        direct, other = direct[:steps], other[:steps]
    apart = np.abs(other - direct).max() / direct.max()
    yield TABLE.row("", len(direct), f"{apart:.0e}", "{1:.0f} ({0:.0f})".format(*seconds))


if __name__ == "__main__":
    choose({name: lambda name=name: compare(name) for name in CASES}, __doc__)
