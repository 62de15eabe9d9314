"""Meshes that adapt, against uniform ones; and meshed cracks, against the whole twin.

Times are the processor's seconds of whole processes, with a warm cache. The uniform runs and the
twins are taken from references.json where it has them.
"""

import re
import tempfile
from pathlib import Path

import numpy as np
from common import case_file, choose, cpu_run, cracks_across, timed_run
from page import Table, reference
from plates import CELLS, PARTS, WEAK, plate_mesh, plate_tables

import fe2frac
from fe2frac.examples import file_of

JOBS, OUT = Path(__file__).with_name("jobs"), Path(tempfile.mkdtemp(prefix="fe2frac-adaptive-"))
ADAPT, PEAK = {"macro.adapt": True}, {"steps.until": "peak", "steps.count": 4}
CRACKS, TWIN = PEAK | {"macro.resolved": "cracks"}, PEAK | {"macro.resolved": True}

MESHED = Table("Meshed cracks", "Part", "Peak against the twin")
SIZES = Table("The size effect", "Cells", "Meshed cracks", "`both`", "Twin")
ADAPTED = Table("Adapted meshes", "Part", "Peak", "Paths apart, in lengths", "Elements", "Seconds")
FURTHER = Table("Paths and further parts", "Part", "Result")


def run(case, changes, name="run"):
    """Seconds, the peak force, and the results."""
    seconds, summary = cpu_run(case, OUT / name, {"output.every": 1000} | changes)
    return seconds, summary["peak"]["force"], fe2frac.Results(OUT / name)


def crack_of(results):
    mesh = results.mesh()
    return mesh.points[mesh["phase_field"] > 0.9]


def path_gap(results, crack):
    """The farthest that either crack lies from the other, in lengths."""
    from scipy.spatial import KDTree

    a, b = crack_of(results), np.array(crack)
    gap = max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max())
    return gap / results.summary["case"]["fracture"]["length"]


def stored(name, case, changes, path=False):
    """A reference run: its peak, seconds and elements, and if asked for the nodes of its crack."""

    def compute():
        if not changes.get("macro.resolved"):  # to fill the cache
            run(case, changes | {"steps": {"path": [1e-3]}})
        seconds, peak, results = run(case, changes, "reference")
        found = {"peak": peak, "seconds": round(seconds), "elements": results.summary["elements"]}
        return found | ({"crack": crack_of(results).round(4).tolist()} if path else {})

    return reference(name, compute)


def against_uniform(name, case, coarse, fine, path=True):
    run(case, ADAPT | coarse | {"steps": {"path": [1e-3]}})  # to fill the cache
    seconds, peak, adapted = run(case, ADAPT | coarse, "adapted")
    uniform = stored(f"uniform: {name}", case, fine, path)
    return ADAPTED.row(
        name,
        f"{peak / uniform['peak'] - 1:+.1%}",
        f"{path_gap(adapted, uniform['crack']):.1f}" if "crack" in uniform else "",
        f"{adapted.summary['elements']:,} ({uniform['elements']:,})",
        f"{seconds:.0f} ({uniform['seconds']})",
    )


def _miehe(name, held, count):
    tables = {
        "macro": {"shape": "notched_square", "size": 1.0, "cells": 8, "material": "steel"},
        "materials": {"steel": {"law": "neo_hooke", "E": 210000.0, "nu": 0.3}},
        "fracture": {"scale": "macro", "gc": 2.7, "length": 0.015},
        "displacement": [{"on": "bottom", "x": 0.0, "y": 0.0}, *held],
        "steps": {"count": count},
    }
    return against_uniform(name, case_file(tables, OUT / "miehe.toml"), {}, {"macro.cells": 128})


def tension():
    yield _miehe("Miehe's plate, pulled", [{"on": "top", "y": 0.0065}], 65)


def shear():
    sides = [{"on": side, "y": 0.0} for side in ("left", "right")]
    yield _miehe("Miehe's plate, sheared", [{"on": "top", "x": 0.014, "y": 0.0}, *sides], 70)


def _remeshed(geo, pattern, size):
    (path := OUT / f"{size}-{geo.name}").write_text(re.sub(pattern, size, geo.read_text()))
    return {"macro.file": str(path)}


def l_panel():
    """With a length of 5 mm, and a point load that breaks nothing."""
    geo, sizes = JOBS / "l_panel/L.geo", r"h=40; f=9"
    shorter = {"fracture.length": 5.0, "steps.count": 80, "steps.path": [0.6]}
    shorter["region"] = [{"box": [[400, 240], [510, 510]], "fracture": "none"}]
    irregular = "h=2.5;f=2.5;Mesh.Algorithm=5"  # a crack would follow the default's rows
    coarse, fine = (_remeshed(geo, sizes, own) | shorter for own in ("h=40;f=40", irregular))
    yield against_uniform("an L-shaped panel", JOBS / "l_panel/L.toml", coarse, fine)


def holed_beam():
    geo = JOBS / "holed_beam/beam.geo"
    coarse, fine = _remeshed(geo, r"h=1\.5", "h=15"), _remeshed(geo, "VOut=15", "VOut=1.5")
    yield against_uniform("a beam with holes", JOBS / "holed_beam/beam.toml", coarse, fine)


def _torn(size, length, **macro):
    """A slit plate that is pulled and torn, so that its crack's front twists."""
    grips = [[[0, y * size, 0], [size, (y + 0.25) * size, 1]] for y in (0, 0.75)]
    tables = {
        "macro": {"shape": "notched_square", "size": [size, size, 0.25], "material": "solid"}
        | macro,
        "materials": {"solid": {"law": "neo_hooke", "E": 3000.0, "nu": 0.3}},
        "fracture": {"scale": "macro", "model": "AT1", "split": "no_tension", "gc": 0.1},
        "displacement": [
            {"on": "bottom", "x": 0.0, "y": 0.0, "z": 0.0},
            {"on": "top", "x": 0.0, "y": 0.012 * size**0.5, "z": 0.03 * size},
        ],
        "region": [{"box": box, "fracture": "none"} for box in grips],
        "steps": {"count": 4, "until": 0.5},
    }
    tables["fracture"]["length"] = length
    return case_file(tables, OUT / "twist.toml")


def twist():
    """Small enough for the uniform mesh to be run."""
    case, fine = _torn(1.0, 0.0625, cells=[4, 4, 1]), {"macro.cells": [32, 32, 8]}
    yield against_uniform("a torn 3D plate", case, PEAK, PEAK | fine, path=False)


def twisted_path():
    case, past = _torn(1.0, 0.0625, cells=[4, 4, 1]), {"steps.count": 1, "steps.path": [0.82]}
    uniform = stored("uniform: a twisted path", case, past | {"macro.cells": [32, 32, 8]}, True)
    gap = path_gap(run(case, ADAPT | past)[2], uniform["crack"])
    yield FURTHER.row("the torn 3D plate", f"{gap:.1f} lengths from the uniform mesh's path")


def large_twist():
    """The uniform run is estimated: as many iterations, each as dear as an elastic one."""
    case = _torn(3.0, 0.0625, cells=[12, 12, 1])
    new, peak, adapted = run(case, ADAPT | PEAK, "large")
    iterations, elements = adapted.history["iterations"].sum(), adapted.summary["elements"]
    yield f"peak {peak:.4g}; {elements:,} elements, {iterations} iterations, {new:.0f} s"
    fine = {"macro.cells": [96, 96, 8], "steps": {"path": [0.01]}}
    seconds, _, uniform = run(case, fine, "large-uniform")
    estimate = seconds / (uniform.history["iterations"].sum() + 1) * iterations  # 1: the set-up
    yield f"uniform: {uniform.summary['elements']:,} elements, an estimated {estimate:.0f} s"


def paper():
    """The paper's macro shear. Its onset is where the phase field passes 0.9."""
    case = file_of("paper_shear_macro")

    def measure(changes):
        seconds, _, results = run(case, changes, "paper")
        onset = float(results.history.query("max_damage > 0.9")["load_factor"].iloc[0])
        return {"onset": onset, "seconds": round(seconds), "elements": results.summary["elements"]}

    new, old = (
        measure(ADAPT | {"macro.cells": 16}),
        reference("uniform: paper", lambda: measure({})),
    )
    costs = (f"{new[key]:,} ({old[key]:,})" for key in ("elements", "seconds"))
    yield ADAPTED.row("with RVEs", f"Onset {new['onset'] / old['onset'] - 1:+.1%}", "", *costs)


def against_twin(name, case, changes):
    seconds, peak, _ = run(case, changes | CRACKS)
    twin = stored(f"twin: {name}", case, changes | TWIN)["peak"]
    yield f"{name}: {peak:.4g} against {twin:.4g}, in {seconds:.0f} s"
    yield MESHED.row(name, f"{peak / twin - 1:+.1%}")


def _plate(cell, count, notch):
    shape = {"shape": "notched_square", "size": count, "cells": 8}
    macro = shape if notch == "slit" else plate_mesh(count, notch, count / 8)
    pull = 0.02 * count**0.5 if notch == "slit" else 0.008 * count
    tables = plate_tables(cell, count, macro, {}, pull)
    return case_file(tables, OUT / f"{notch}-{count}.toml")


def _plates(count):
    for name, cell in CELLS.items():
        for notch in ("slit", "hole"):
            yield from against_twin(f"{name}, {notch}, {count}²", _plate(cell, count, notch), {})


def plates8():
    yield from _plates(8)


def plates12():
    yield from _plates(12)


def loads():
    for name, case in PARTS.items():
        yield from against_twin(name, case, {"macro.cells": 8})


def layers():
    for angle in (0, 45, 90):
        changes = {"fracture.length": 0.07, "macro.angle": angle, "macro.size": 3.2}
        changes |= {"macro.cells": 6, "displacement.1.y": 0.2}
        yield from against_twin(f"printed at {angle}°", JOBS / "printed_layers/fdm.toml", changes)


def beam():
    yield from against_twin("notched concrete", JOBS / "notched_beam/beam.toml", {})


def paths():
    """Until half of the force is lost."""
    cases = {"weak discs": _plate(WEAK, 8, "slit"), "layers at 45°": JOBS / "plates/layers_45.toml"}
    gaps = []
    for name, case in (cases | {"concrete": JOBS / "notched_beam/beam.toml"}).items():
        more = {"steps.until": 0.5, "steps.count": 20} | (
            {"macro.cells": 8} if "layers" in name else {}
        )
        crack = stored(f"twin's path: {name}", case, TWIN | more, path=True)["crack"]
        gaps.append(path_gap(run(case, CRACKS | more)[2], crack))
        yield f"{name}: the paths are within {gaps[-1]:.1f} l"
    yield FURTHER.row(
        "three meshed cracks", f"Within {max(gaps):.1f} lengths of their twins' paths"
    )


def draw_sizes(peaks, path):
    """`peaks` has the force for each route and number of cells. The first route has them all."""
    from matplotlib.figure import Figure

    ax = Figure(figsize=(5, 3.5), layout="constrained").subplots()
    for (name, own), style in zip(peaks.items(), ("o-", "s--", "kx"), strict=True):
        ax.loglog(list(own), [peak / count for count, peak in own.items()], style, label=name)
    counts, forces = np.array(list(next(iter(peaks.values())).items())).T
    ax.loglog(counts, forces[-1] / np.sqrt(counts[-1] * counts), ":k", label="Slope −1/2")
    ax.set(xlabel="Cells across the plate", ylabel="Peak force / width")
    ax.set_xticks(counts, labels=[f"{count:.0f}" for count in counts])
    ax.set_yticks([0.5, 1, 2, 4], labels=["0.5", "1", "2", "4"])
    ax.minorticks_off()
    ax.legend()
    ax.figure.savefig(path, dpi=110)


def sizes():
    peaks = {"Meshed cracks": {}, "A macro crack from failure tests": {}, "Whole twin": {}}
    meshed, both, twins = peaks.values()
    for count in (8, 16, 32, 100, 1000):
        case, twin = _plate(WEAK, count, "slit"), ""
        seconds, meshed[count], _ = run(case, CRACKS)
        if count <= 100:  # the largest had not ended after six minutes
            both[count] = run(case, ADAPT | PEAK)[1]
        if count <= 16:
            found = stored(f"twin: size {count}²", case, TWIN)
            twins[count], twin = found["peak"], f"{found['peak']:.1f} in {found['seconds']} s"
        own = f"{meshed[count]:.1f} in {seconds:.0f} s"
        yield SIZES.row(f"{count:,}²", own, f"{both[count]:.1f}" if count in both else "", twin)
    draw_sizes(peaks, path := OUT / "size_effect_meshed.png")
    yield f"the figure is {path}"


def ply():
    """The coupon of 700 cells' width, with the cell of 40² pixels, on two ranks."""
    cell = fe2frac.load_case(JOBS / "ply_coupon/ply.toml")
    changes = {
        f"rve.{key}": getattr(cell.rve, key) for key in ("size", "cells", "count", "interphase")
    }
    changes |= {"fracture.length": cell.fracture.length, "fracture.split": "no_tension"}
    changes |= _remeshed(JOBS / "ply_coupon/hole.geo", r"VIn=0\.006", "VIn=0.1")
    seconds, summary = timed_run(JOBS / "ply_coupon/c2.toml", OUT / "ply", CRACKS | changes, 2)
    result = f"{summary['peak']['force'] / 6:.1f} MPa, in {seconds:.0f} s on two ranks"
    yield FURTHER.row("a holed coupon, 700 cells wide", result)


def cross_ply():
    """Fibres across the load, between two plies along it. Their ply cracks again and again."""
    found = []
    for way in ("cracks", True):
        seconds, _, results = run(
            JOBS / "cross_ply/case.toml", {"macro.resolved": way, "output.every": 1}
        )
        counts = [cracks_across(results.mesh(step), 0.01) for step in results.steps]
        found.append((seconds, results.history["right.fx"], counts))
        yield f"resolved = {way}: {seconds:.0f} s, cracks in each step {counts}"
    (seconds, force, counts), (twin_seconds, twin, twin_counts) = found
    first, twin_first = (np.flatnonzero(own)[0] + 1 for own in (counts, twin_counts))
    yield FURTHER.row(
        "a cross-ply",
        f"{counts[-1]} cracks from step {first} on, in {seconds:.0f} s; the twin has "
        f"{twin_counts[-1]} from step {twin_first} on, in {twin_seconds:.0f} s. "
        f"The forces differ by at most {np.abs(force / twin - 1).max():.1%}",
    )


def eccentric():
    """García-Álvarez, Gettu and Carol (2012) measured peaks of 4,894 to 5,405 N."""
    seconds, peak, _ = run(JOBS / "eccentric_beam/beam.toml", {}, "eccentric")
    yield FURTHER.row("an adapted concrete beam", f"{peak:,.0f} N, in {seconds:.0f} s")


if __name__ == "__main__":
    adapted = (
        tension,
        shear,
        l_panel,
        holed_beam,
        twist,
        twisted_path,
        large_twist,
        paper,
        eccentric,
    )
    meshed = plates8, plates12, loads, layers, beam, paths, sizes, ply, cross_ply
    choose({f.__name__: f for f in (*adapted, *meshed)}, __doc__)
