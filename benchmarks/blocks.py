"""Meshed cracks in 3D, against twins: slit blocks of cells of 8³ voxels, pulled or twisted."""

import tempfile
from pathlib import Path

import numpy as np
from common import case_file, choose, cpu_run, timed_run
from page import Table, reference
from plates import solid

OUT = Path(tempfile.mkdtemp(prefix="fe2frac-blocks-"))
TABLE = Table("Meshed cracks in 3D", "Block", "Peak against the twin", "Seconds (twin)")
VOXELS = 8

OFFSETS = (np.indices((VOXELS,) * 3) + 0.5) / VOXELS - 0.5
SPHERE, FIBRE = np.linalg.norm(OFFSETS, axis=0), np.linalg.norm(OFFSETS[1:], axis=0)
CELLS = {
    "spheres": (SPHERE < 0.35, solid(15000.0, 0.5)),
    "pores": (SPHERE < 0.3, None),
    "fibres": (FIBRE < 0.3, solid(15000.0, 0.5)),
}


def block(cell, width, thickness, twisted):
    """Its sizes are in cells. A twisted one is also torn across its plane."""
    picture, inclusion = CELLS[cell]
    np.save(image := OUT / f"{cell}.npy", 1 * picture)
    pull = 0.02 * width**0.5
    tables = {
        "macro": {"shape": "notched_square", "size": [width, width, thickness], "cells": [6, 6, 1]},
        "rve": {"image": str(image), "size": 1.0}
        | {"phases": {"0": "matrix", "1": "inclusion" if inclusion else "void"}},
        "materials": {"matrix": solid(3000.0, 0.1)}
        | ({"inclusion": inclusion} if inclusion else {}),
        "fracture": {"scale": "micro", "model": "AT1", "split": "no_tension", "length": 0.25},
        "displacement": [
            {"on": "bottom", "x": 0.0, "y": 0.0, "z": 0.0},
            {"on": "top", "x": 0.0, "y": pull, "z": 4 * pull * twisted},
        ],
        "steps": {"count": 4, "until": "peak"},
        "output": {"every": 1000},
    }
    return case_file(tables, OUT / f"{cell}-{width}-{twisted}.toml")


def _peak(case, resolved):
    seconds, summary = cpu_run(case, OUT / "run", {"macro.resolved": resolved})
    return {"peak": summary["peak"]["force"], "seconds": round(seconds)}


def _against_twins(twisted):
    for cell in CELLS:
        case = block(cell, 6, 1, twisted)
        twin = reference(f"twin: block of {cell}, {twisted=}", lambda own=case: _peak(own, True))
        own = _peak(case, "cracks")
        costs = f"{own['seconds']} ({twin['seconds']})"
        yield TABLE.row(cell, f"{own['peak'] / twin['peak'] - 1:+.1%}", costs)


def slit():
    yield from _against_twins(False)


def twisted():
    yield from _against_twins(True)


def wide():
    """Too large for a twin. On two ranks."""
    case = block("spheres", 100, 4, False)
    seconds, summary = timed_run(case, OUT / "wide", {"macro.resolved": "cracks"}, 2)
    yield f"peak {summary['peak']['force']:.4g}, from {summary['elements']:,} elements"
    yield TABLE.row("spheres, 100 × 100 × 4 cells, on two ranks", "", f"{seconds:.0f}")


if __name__ == "__main__":
    choose({f.__name__: f for f in (slit, twisted, wide)}, __doc__)
