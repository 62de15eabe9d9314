"""Meshes that adapt, against uniform ones; and meshed cracks, against the whole twin.

Times are the processor's seconds of whole processes, with a warm cache.
"""

import re
import tempfile
from pathlib import Path

import numpy as np
from common import case_file, choose, cpu_run, timed_run
from plates import CELLS, WEAK, plate_mesh, plate_tables

import fe2frac
from fe2frac.examples import file_of

JOBS, OUT = Path(__file__).with_name("jobs"), Path(tempfile.mkdtemp(prefix="fe2frac-adaptive-"))
ADAPT, PEAK = {"macro.adapt": True}, {"steps.until": "peak", "steps.count": 4}
CRACKS, TWIN = PEAK | {"macro.resolved": "cracks"}, PEAK | {"macro.resolved": True}


def run(case, changes, name="run"):
    """Seconds, the peak force, and the results."""
    seconds, summary = cpu_run(case, OUT / name, {"output.every": 1000} | changes)
    return seconds, summary["peak"]["force"], fe2frac.Results(OUT / name)


def path_gap(results, reference):
    """The farthest that either crack lies from the other."""
    from scipy.spatial import KDTree

    a, b = (m.points[m["phase_field"] > 0.9] for m in (results.mesh(), reference.mesh()))
    return max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max())


def against_uniform(name, case, coarse, fine):
    for own in (ADAPT | coarse, fine):  # to fill the cache
        run(case, own | {"steps": {"path": [1e-3]}})
    new, found, adapted = run(case, ADAPT | coarse, name)
    old, exact, uniform = run(case, fine, f"{name}-uniform")
    length = adapted.summary["case"]["fracture"]["length"]
    return (
        f"peak {found:.4g} against {exact:.4g} ({found / exact - 1:+.1%}); paths within "
        f"{path_gap(adapted, uniform) / length:.1f} l; {adapted.summary['elements']:,} elements "
        f"against {uniform.summary['elements']:,}; {new:.0f} s and {old:.0f} s, {old / new:.1f}×"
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
    yield _miehe("tension", [{"on": "top", "y": 0.0065}], 65)


def shear():
    sides = [{"on": side, "y": 0.0} for side in ("left", "right")]
    yield _miehe("shear", [{"on": "top", "x": 0.014, "y": 0.0}, *sides], 70)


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
    yield against_uniform("l_panel", JOBS / "l_panel/L.toml", coarse, fine)


def holed_beam():
    geo = JOBS / "holed_beam/beam.geo"
    coarse, fine = _remeshed(geo, r"h=1\.5", "h=15"), _remeshed(geo, "VOut=15", "VOut=1.5")
    yield against_uniform("holed_beam", JOBS / "holed_beam/beam.toml", coarse, fine)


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
    (new, found, _), (old, exact, _) = (run(case, PEAK | own) for own in (ADAPT, fine))
    gap = found / exact - 1
    yield f"peak {found:.4g} against {exact:.4g} ({gap:+.1%}); {new:.0f} s and {old:.0f} s"


def twisted_path():
    case, past = _torn(1.0, 0.0625, cells=[4, 4, 1]), {"steps.count": 1, "steps.path": [0.82]}
    yield against_uniform("twist", case, past, past | {"macro.cells": [32, 32, 8]})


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
    for name, changes in (("adapted", ADAPT | {"macro.cells": 16}), ("uniform", {})):
        seconds, _, results = run(case, changes, f"paper-{name}")
        at = results.history.query("max_damage > 0.9")["load_factor"].iloc[0]
        elements = results.summary["elements"]
        yield f"{name}: onset at t = {at:.4f}; {elements:,} elements, {seconds:.0f} s"


def against_twin(name, case, changes):
    (new, found, _), (old, exact, _) = (run(case, changes | own) for own in (CRACKS, TWIN))
    peaks = f"{found:.4g} against {exact:.4g} ({found / exact - 1:+.1%})"
    return f"{name}: {peaks}; {new:.0f} s against {old:.0f} s"


def _plate(cell, count, notch):
    shape = {"shape": "notched_square", "size": count, "cells": 8}
    macro = shape if notch == "slit" else plate_mesh(count, notch, count / 8)
    pull = 0.02 * count**0.5 if notch == "slit" else 0.008 * count
    tables = plate_tables(cell, count, macro, {}, pull)
    return case_file(tables, OUT / f"{notch}-{count}.toml")


def _plates(count):
    """`plates.py` gives their twins."""
    for name, cell in CELLS.items():
        for notch in ("slit", "hole"):
            seconds, peak, _ = run(_plate(cell, count, notch), CRACKS)
            yield f"{name}, {notch}: {peak:.4g} in {seconds:.0f} s"


def plates8():
    yield from _plates(8)


def plates12():
    yield from _plates(12)


def loads():
    for case in sorted(JOBS.glob("plates/*.toml")):
        yield against_twin(case.stem, case, {"macro.cells": 8})


def layers():
    for angle in (0, 45, 90):
        changes = {"fracture.length": 0.07, "macro.angle": angle, "macro.size": 3.2}
        changes |= {"macro.cells": 6, "displacement.1.y": 0.2}
        yield against_twin(f"{angle}°", JOBS / "printed_layers/fdm.toml", changes)


def beam():
    yield against_twin("concrete", JOBS / "notched_beam/beam.toml", {})


def paths():
    """Until half of the force is lost."""
    cases = {"weak discs": _plate(WEAK, 8, "slit"), "layers at 45°": JOBS / "plates/layers_45.toml"}
    for name, case in (cases | {"concrete": JOBS / "notched_beam/beam.toml"}).items():
        more = {"steps.until": 0.5, "steps.count": 20} | (
            {"macro.cells": 8} if "layers" in name else {}
        )
        meshed, twin = (
            run(case, own | more, str(own["macro.resolved"]))[2] for own in (CRACKS, TWIN)
        )
        gap = path_gap(meshed, twin) / twin.summary["case"]["fracture"]["length"]
        yield f"{name}: the paths are within {gap:.1f} l"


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
    everything, peaks = (8, 16, 32, 100, 1000), {}
    for name, changes, counts in (
        ("Meshed cracks", CRACKS, everything),
        ("A macro crack from failure tests", ADAPT | PEAK, everything),
        ("Whole twin", TWIN, (8, 16)),
    ):
        for count in counts:
            seconds, peak, results = run(_plate(WEAK, count, "slit"), changes, f"{count}")
            peaks.setdefault(name, {})[count], elements = peak, results.summary["elements"]
            yield f"{name}, {count}² cells: {peak:.4g} in {seconds:.0f} s, {elements:,} elements"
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
    stress, elements = summary["peak"]["force"] / 6, summary["elements"]
    yield f"{stress:.4g} MPa in {seconds:.0f} s on the clock, {elements:,} elements"


def eccentric():
    """García-Álvarez, Gettu and Carol (2012) measured peaks of 4,894 to 5,405 N."""
    seconds, peak, results = run(JOBS / "eccentric_beam/beam.toml", {}, "eccentric")
    yield f"peak {peak:.0f} N, {results.summary['elements']:,} elements, {seconds:.0f} s"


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
    meshed = plates8, plates12, loads, layers, beam, paths, sizes, ply
    choose({f.__name__: f for f in (*adapted, *meshed)}, __doc__)
