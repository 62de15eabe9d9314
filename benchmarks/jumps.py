"""Cracks that jump, and peaks: the processor's seconds of whole processes, with a warm cache."""

import tempfile
from pathlib import Path

from common import case_file, choose, cpu_run, release
from plates import WEAK, plate_tables

import fe2frac

JOBS, OUT = Path(__file__).with_name("jobs"), Path(tempfile.mkdtemp(prefix="fe2frac-jumps-"))
NO_TENSION, PEAK = {"fracture.split": "no_tension"}, {"steps.until": "peak"}


def run(case, changes, env=None, name="run"):
    """Seconds, and the history."""
    warm = {"steps.path": [1e-3], "steps.until": 0.5}
    cpu_run(case, OUT / name, changes | warm, env)
    return cpu_run(case, OUT / name, changes, env)[0], fe2frac.Results(OUT / name).history


def _ends(name, case, changes):
    seconds, table = run(JOBS / name / case, NO_TENSION | changes, name=name)
    return f"{len(table)} steps in {seconds:.0f} s, in {OUT / name}", table


def disc():
    line, table = _ends("brazilian_disc", "disc1.toml", {})
    yield f"{line}; 2P / π D t = {-2 * table['up.fy'].min() / (3.14159 * 150 * 300):.2f}"


def pores():
    yield _ends("pressed_pores", "case.toml", {})[0]


def coating():
    tough = {"region.0.fracture": "macro", "region.0.gc": 1.0}
    yield _ends("coating", "coat.toml", {"macro.plane": "generalised"} | tough)[0]


def slab():
    (new, table), (old, _) = (run(JOBS / "slab/case.toml", own) for own in (NO_TENSION, {}))
    before = table["iterations"][: table["top.fy"].argmax() + 1].max()
    yield f"at most {before} iterations before the jump; {new:.0f} s against {old:.0f} s"


def _plate(count):
    """In steps of about 2 % of the load at the peak."""
    macro = {"shape": "notched_square", "size": count, "cells": 2, "resolved": True}
    tables = plate_tables(WEAK, count, macro, {"count": 100, "until": 0.1}, 0.02 * count**0.5)
    case = case_file(tables | {"output": {"every": 1000}}, OUT / "plate.toml")
    old, reference = run(case, {}, release("73e217c"))
    yield f"the release: {old:.0f} s, peak {reference['top.fy'].max():.4g}"
    for name, changes in ("to the end", {}), ("to the peak", PEAK | {"steps.count": 5}):
        seconds, table = run(case, changes)
        yield f"{name}: {seconds:.0f} s, {old / seconds:.1f}×, peak {table['top.fy'].max():.4g}"


def plate8():
    yield from _plate(8)


def plate16():
    yield from _plate(16)


if __name__ == "__main__":
    choose({f.__name__: f for f in (disc, pores, coating, slab, plate8, plate16)}, __doc__)
