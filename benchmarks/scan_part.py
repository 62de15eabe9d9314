"""A scanned porous cylinder is pulled until it breaks, here and by `textbook_scan.py`.

Each figure is of a whole process on one core, with its files, and with its code in the cache.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, case_file, choose, command, timed_run
from page import Table

TABLE = Table("A scan as the part", "Voxels", "Peak", "Time", "Memory", "For each solid voxel")
PULLS = {12: 0.03, 24: 0.06, 48: 0.1, 96: 0.2}
"""By the width in voxels. The script's crack length is two of them, so the strength differs."""


def cylinder(width):
    """Forty pores in a cylinder along z, in a box of `width` by `width` by twice that."""
    rng, finest = np.random.default_rng(2), max(width, 48)
    factor, (x, y, z) = (
        finest // width,
        (np.indices((finest, finest, 2 * finest)) + 0.5) * 48 / finest,
    )
    solid = np.hypot(x - 24, y - 24) < 20
    for _ in range(40):
        a, b, c = rng.uniform([6, 6, 8], [42, 42, 88])
        solid &= np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) > rng.uniform(3, 5)
    blocks = solid.reshape(width, factor, width, factor, 2 * width, factor)
    return (blocks.mean(axis=(1, 3, 5)) >= 0.5).astype(np.uint8)


def measured(words):
    """A process's output, its processor seconds and its largest memory in MB."""
    process = subprocess.Popen(words, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
    output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(output)
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def tables(image, size, pull, solid, fracture, steps):
    clamped = {"x": 0.0, "y": 0.0, "z": 0.0}
    return {
        "macro": {"image": str(image), "size": size, "phases": {"0": "void", "1": "solid"}},
        "materials": {"solid": {"law": "neo_hooke", "E": 1e4, "nu": 0.25, **solid}},
        "fracture": {"scale": "macro", **fracture},
        "displacement": [{"on": "back", **clamped}, {"on": "front", **clamped, "z": pull}],
        "steps": steps,
    }


def as_the_script(image, width):
    fracture = {"model": "AT1", "split": "none", "length": 2.0}
    return tables(image, width, PULLS[width], {"gc": 0.01}, fracture, {"count": 20, "until": 0.5})


def cohesive(image, width):
    """In mm and N."""
    fracture = {"model": "cohesive", "split": "no_tension", "length": 9.6 / width}
    solid = {"gc": 0.05, "strength": 12.0}
    return tables(image, 4.8, 0.02, solid, fracture, {"count": 10, "until": "peak"})


def ours(model, width):
    """Memory is counted from that of a bar of 16 voxels, whose run also fills the cache."""
    with tempfile.TemporaryDirectory() as name:
        folder, voxels = Path(name), cylinder(width)

        def run(picture, changes):
            np.save(folder / "scan.npy", picture)
            case_file(model(folder / "scan.npy", width), folder / "case.toml")
            words = "run", folder / "case.toml", "--out", folder / "out", "--overwrite"
            return measured(command(*words, changes=changes))[1:]

        small = {"steps": {"count": 1, "path": [1e-3]}, "solver.linear": "multigrid"}
        small["macro.size"] = model("", width)["macro"]["size"] * 2 / width
        start_up = run(np.ones((2, 2, 4), np.uint8), small)[1]
        seconds, memory = run(voxels, {})
        peak = json.loads((folder / "out/summary.json").read_text())["peak"]["force"]
    each = f"{1e3 * (memory - start_up) / voxels.sum():.1f} kB"
    label = f"{width} × {width} × {2 * width}"
    yield TABLE.row(label, f"{peak:.5g}", f"{seconds:.0f} s", f"{memory:.0f} MB", each)


def huge():
    """To its peak, on two ranks and by the clock. The memory is that of both."""
    with tempfile.TemporaryDirectory() as name:
        np.save(image := Path(name, "scan.npy"), voxels := cylinder(96))
        case = case_file(as_the_script(image, 96), Path(name, "case.toml"))
        changes = {"output.every": 100, "steps.until": "peak"}
        seconds, summary = timed_run(case, Path(name, "out"), changes, ranks=2)
    memory, peak = sum(summary["peak_memory"]), f"{summary['peak']['force']:.5g}"
    costs = f"{seconds:.0f} s", f"{memory / 1e6:.0f} MB", f"{memory / 1e3 / voxels.sum():.1f} kB"
    yield TABLE.row("96 × 96 × 192, to its peak on two ranks", peak, *costs)


def textbook(width):
    with tempfile.TemporaryDirectory() as name:
        np.save(image := Path(name) / "scan.npy", cylinder(width))
        script = Path(__file__).with_name("textbook_scan.py")
        output, seconds, memory = measured([sys.executable, script, image, str(PULLS[width]), "20"])
    peak, label = json.loads(output)["peak"], f"{width} × {width} × {2 * width}"
    yield TABLE.row(label, f"{peak:.5g}", f"{seconds:.0f} s", f"{memory:.0f} MB", "")


BENCHMARKS = {
    "script": lambda: textbook(24),
    "small": lambda: ours(as_the_script, 24),
    "large": lambda: ours(as_the_script, 48),
    "cohesive": lambda: ours(cohesive, 24),
    "large_script": lambda: textbook(48),
    "large_cohesive": lambda: ours(cohesive, 48),
    "huge": huge,
}

if __name__ == "__main__":
    choose(BENCHMARKS, __doc__)
