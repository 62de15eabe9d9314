"""Failure loads from `fracture.scale = "both"`, against plates with every inclusion meshed."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
from common import choose
from page import Table, reference

import fe2frac

FOLDER = Path(tempfile.mkdtemp(prefix="fe2frac-plates-"))
PIXELS, LENGTH = 16, 0.125
JOBS = Path(__file__).with_name("jobs")
ADAPT, TWIN = {"macro.adapt": True}, {"macro.resolved": True}
PARTS = {
    "layers along the slit": JOBS / "plates/layers_0.toml",
    "layers at 45°": JOBS / "plates/layers_45.toml",
    "layers across the slit": JOBS / "plates/layers_90.toml",
    "shear": JOBS / "plates/shear.toml",
    "biaxial tension": JOBS / "plates/biaxial.toml",
}
BOTH = Table("Fracture on both scales", "Part", "Peak against the twin")


def solid(E, gc):
    return {"law": "neo_hooke", "E": E, "nu": 0.3, "gc": gc}


def discs(centres, radius):
    x = (np.stack(np.indices((PIXELS, PIXELS)), axis=-1) + 0.5) / PIXELS
    return 1 * np.any(
        [np.linalg.norm((x - c + 0.5) % 1 - 0.5, axis=-1) < radius for c in centres], 0
    )


WEAK = discs([(0.5, 0.0)], 0.28), solid(1000.0, 0.02)
CELLS = {
    "weak": WEAK,
    "stiff": (discs([(0.25, 0.25), (0.75, 0.75)], 0.22), solid(30000.0, 1.0)),
    "pores": (discs([(0.5, 0.0)], 0.2), None),
}


def cell_tables(cell, folder=FOLDER):
    """Of a picture and its inclusions' material; None makes them pores."""
    picture, inclusion = cell
    np.save(path := folder / f"cell-{abs(hash(picture.tobytes()))}.npy", picture)
    return {
        "rve": {"image": str(path), "size": picture.shape[0] / PIXELS}
        | {"phases": {"0": "matrix", "1": "inclusion" if inclusion else "void"}},
        "materials": {"matrix": solid(3000.0, 0.1)}
        | ({"inclusion": inclusion} if inclusion else {}),
        "fracture": {"scale": "both", "length": LENGTH},
    }


def plate_mesh(count, notch, h, folder=FOLDER):
    """A square of `count` cells, with elements of size h along the ligament."""
    half, reach = count / 2, max(2.0, count / 6)
    corners = [(0, 0), (count, 0), (count, count), (0, count)]
    if notch == "slit":  # its lips are a hair apart
        corners += [(0, half + 1e-5), (half, half), (0, half - 1e-5)]
    n = len(corners)
    lines = [f"Point({i + 1}) = {{{x}, {y}, 0}};" for i, (x, y) in enumerate(corners)]
    lines += [f"Line({i + 1}) = {{{i + 1}, {(i + 1) % n + 1}}};" for i in range(n)]
    lines += [f"Curve Loop(1) = {{1:{n}}};"]
    if notch == "hole":
        lines += [f"Circle(9) = {{{half}, {half}, 0, {count / 8}}}; Curve Loop(2) = {{9}};"]
    lines += [f"Plane Surface(1) = {{1{', 2' * (notch == 'hole')}}};"]
    start, end = (
        (half - 1, half + reach)
        if notch == "slit"
        else (half - count / 8 - reach, half + count / 8 + reach)
    )
    end = count if count <= 32 else min(end, half + 8)
    start = 0 if notch == "hole" and count <= 32 else start
    lines += [
        'Physical Surface("plate") = {1};',
        'Physical Curve("bottom") = {1}; Physical Curve("top") = {3};',
        f"Field[1] = Box; Field[1].VIn = {h}; Field[1].VOut = {max(h, count / 10)};",
        f"Field[1].XMin = {start}; Field[1].XMax = {end}; Field[1].Thickness = {count / 3};",
        f"Field[1].YMin = {half - 1.2}; Field[1].YMax = {half + 1.2}; Background Field = 1;",
        "Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromCurvature = 24;",
    ]
    path = folder / f"{notch}-{count}-{h}.geo"
    path.write_text("\n".join(['SetFactory("OpenCASCADE");', *lines, ""]))
    return {"file": str(path)}


def plate_tables(cell, count, macro, steps, pull, folder=FOLDER):
    held = [{"on": "bottom", "x": 0.0, "y": 0.0}, {"on": "top", "x": 0.0, "y": pull}]
    return cell_tables(cell, folder) | {"macro": macro, "displacement": held, "steps": steps}


def peak(case, **changes):
    """The peak force of a case with these changes, and the processor's seconds after its tests."""
    settings = {"steps.until": "peak", "steps.count": 12, "solver.rve": "reduced"} | changes
    with fe2frac.Simulation(case.replace(settings)) as simulation:
        start = time.process_time()
        table = pandas.DataFrame(step.row for step in simulation.steps())
    return table.filter(regex=r"^(top|punch)\.f").abs().max().max(), time.process_time() - start


def plate(cell, count, notch):
    """With eight elements across."""
    shape = {"shape": "notched_square", "size": count, "cells": 8}
    macro = shape if notch == "slit" else plate_mesh(count, notch, count / 8)
    pull = 0.02 * count**0.5 if notch == "slit" else 0.008 * count
    return fe2frac.Case(**plate_tables(cell, count, macro, {}, pull))


def twelve():
    return {
        f"{name}, {notch}, {count}²": plate(cell, count, notch)
        for name, cell in CELLS.items()
        for notch in ("slit", "hole")
        for count in (8, 12)
    }


def other_loads():
    return {name: fe2frac.load_case(path, {"macro.cells": 8}) for name, path in PARTS.items()}


def real_jobs():
    printed = {"fracture.length": 0.07, "macro.angle": 45, "macro.size": 3.2, "macro.cells": 6}
    return {
        "printed at 45°": fe2frac.load_case(JOBS / "printed_layers/fdm.toml", printed),
        "notched concrete": fe2frac.load_case(JOBS / "notched_beam/beam.toml"),
    }


def _gap(name, case):
    """From the twin's peak, which is taken from references.json if it is there."""
    twin = reference(f"twin: {name}", lambda: {"peak": float(peak(case, **TWIN)[0])})
    return peak(case, **ADAPT)[0] / twin["peak"] - 1


def _rows(cases):
    return (BOTH.row(name, f"{_gap(name, case):+.0%}") for name, case in cases.items())


def small():
    gaps = []
    for name, case in twelve().items():
        gaps.append(_gap(name, case))
        yield f"{name}: {gaps[-1]:+.1%}"
    yield BOTH.row("the twelve plates", f"{min(gaps):+.0%} to {max(gaps):+.0%}")


def loads():
    yield from _rows(other_loads())


def jobs():
    yield from _rows(real_jobs())


def sensitivity():
    for name, case in {
        "slit": plate(WEAK, 8, "slit"),
        "beam": real_jobs()["notched concrete"],
    }.items():
        with fe2frac.Simulation(case.replace(ADAPT)) as simulation:
            length = simulation.model.hand_over[0]["macro_length"]
        whole, half = (
            peak(case, **ADAPT, **{"fracture.macro_length": length / k})[0] for k in (1, 2)
        )
        yield f"{name}: half the length {length:g} changes {whole:.4g} by {half / whole - 1:+.1%}"


def cells():
    """The strength and the toughness."""

    def test(picture, inclusion, direction=90):
        found = fe2frac.failure(fe2frac.Case(**cell_tables((picture, inclusion))), direction)
        return f"{found.strength:.4g}, {found.toughness:.4g} (peak {found.peak_toughness:.4g})"

    yield f"homogeneous (16.68 and 0.125): {test(WEAK[0], solid(3000.0, 0.1))}"
    yield f"weak discs: {test(*WEAK)}"
    yield f"the same, doubled: {test(np.tile(WEAK[0], (2, 2)), WEAK[1])}"
    layers = 1 * (np.indices((24, 24))[0] < 12), solid(3000.0, 0.05)
    yield f"a crack across layers (0.0625 and 0.125): {test(*layers)}"
    yield f"a crack along them: {test(*layers, 0)}"


def block():
    """A slit block of 6 × 6 × 3 cells, each of 4³ voxels with a weak cube."""
    picture = np.zeros((4, 4, 4), int)
    picture[1:3, [0, 3], 1:3] = 1
    macro = {"shape": "notched_square", "size": [6.0, 6.0, 3.0], "cells": [20, 20, 3]}
    tables = plate_tables((picture, WEAK[1]), 6, macro, {}, 0.045)
    changes = {"rve.size": 1.0, "fracture.length": 0.25, "fracture.split": "no_tension"}
    case = fe2frac.Case(**tables).replace(changes | {"displacement.0.z": 0.0})
    for name, more in {"predicted": {}, "twin": TWIN}.items():
        yield "{}: {:.4g} in {:.0f} s".format(name, *peak(case, **more))


if __name__ == "__main__":
    measured = cells, small, loads, jobs, sensitivity, block
    choose({f.__name__: f for f in measured}, __doc__)
