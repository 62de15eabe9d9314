"""Phases that yield, against other codes: their results, and their speed.

The tables and cells of others are read from the folder `plastic` in $FE2FRAC_REFERENCE_DATA.
FANS is looked for as in `scan.py`.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from common import choose, gap, history
from page import Table
from scan import WORK, measure

import fe2frac
from fe2frac.materials.plastic import hencky

TABLE = Table("Plasticity", "Check", "Result")

ALUMINIUM = {"law": "j2", "E": 70000.0, "nu": 0.3, "yield_stress": 200.0, "hardening": 1000.0}
CARBIDE = {"law": "neo_hooke", "E": 400000.0, "nu": 0.2}

STEEL = {"law": "j2", "E": 206900.0, "nu": 0.29, "hardening": 129.24}
STEEL["yield_stress"] = "450 + 265 * (1 - exp(-16.93 * p))"
"""Simo's."""

SMALL = 1e-3
"""Strains and the first yield stress are scaled by this, to compare with small-strain results."""


def folder():
    return Path(os.environ["FE2FRAC_REFERENCE_DATA"], "plastic")


def tensors(rows):
    """From the components 11, 22, 33, 12, 13, 23."""
    return rows[:, [0, 3, 4, 3, 1, 5, 4, 5, 2]].reshape(-1, 3, 3)


def sphere_table(data, size, name, scale=SMALL):
    """The largest difference from FANS's stresses, relative to their peak; and the CPU seconds."""
    table = np.loadtxt(data / f"sphere{size}_{name}.csv", delimiter=",", skiprows=1)
    case = fe2frac.Case(
        rve={
            "image": data / f"sphere{size}.npy",
            "phases": {"0": "matrix", "1": "sphere"},
            "dilatation": "mean" if name.endswith("BBAR") else "pointwise",
        },
        materials={"matrix": ALUMINIUM | {"yield_stress": 200 * scale}, "sphere": CARBIDE},
    )
    start, rve = time.process_time(), fe2frac.RVE(case)
    stress = [rve.load(np.eye(3) + scale * e).stress / scale for e in tensors(table[:, 1:7])]
    return gap(stress, tensors(table[:, 7:])), time.process_time() - start


def spheres():
    names = ("uniaxial_strain_HEX8", "uniaxial_strain_BBAR", "shear_HEX8", "shear_BBAR")
    worst = max(sphere_table(folder(), size, name)[0] for size in (16, 32) for name in names)
    yield TABLE.row("against FANS, at small strain", f"Within {worst:.0e}")


def fans_table(size, name):
    """The same job for FANS at small strain, as a whole process. None if it is not found."""
    program = os.environ.get("FANS") or shutil.which("FANS")
    if not program:
        return None
    table = np.loadtxt(folder() / f"sphere{size}_{name}.csv", delimiter=",", skiprows=1)
    with h5py.File(WORK / "sphere.h5", "w") as file:
        file["ms"] = np.load(folder() / f"sphere{size}.npy").T
    E, nu = np.array([[m["E"], m["nu"]] for m in (ALUMINIUM, CARBIDE)]).T
    mandel = np.sqrt([1, 1, 1, 2, 2, 2])
    job = {
        "microstructure": {"filepath": "sphere.h5", "datasetname": "/ms", "L": [1, 1, 1]},
        "problem_type": "mechanical",
        "matmodel": "J2PlasticityNew_LinearIsotropicHardening",
        "strain_type": "small",
        "material_properties": {
            "bulk_modulus": list(E / (3 * (1 - 2 * nu))),
            "shear_modulus": list(E / (2 * (1 + nu))),
            "yield_stress": [200.0, 1e12],
            "isotropic_hardening_parameter": [1000.0, 0.0],
            "kinematic_hardening_parameter": [0.0, 0.0],
        },
        "FE_type": name[-4:],
        "method": "cg",
        "error_parameters": {"measure": "L2", "type": "absolute", "tolerance": 1.6e-3 / size},
        "n_it": 5000,
        "macroscale_loading": [(table[:, 1:7] * mandel).tolist()],
        "results": ["stress_average"],
    }
    (WORK / "job.json").write_text(json.dumps(job))
    (WORK / "out.h5").unlink(missing_ok=True)
    run = measure([program, "job.json", "out.h5"])
    with h5py.File(WORK / "out.h5") as file:
        file.visit((names := []).append)
        last = next(n for n in names if n.endswith(f"step{len(table) - 1}/stress_average"))
        run.answer = gap(file[last][()].ravel() / mandel, table[-1, 7:])
    return run


def beside_fans(size, name):
    """Ours at the table's own strains, and so at finite strain."""
    code = "import plastic; plastic.sphere_table(plastic.folder(), {}, {!r}, 1.0)"
    path = f"import sys; sys.path.insert(0, {str(Path(__file__).parent.absolute())!r}); "
    measure([sys.executable, "-c", path + code.format(16, name)])  # so no compilation is timed
    own, other = (
        measure([sys.executable, "-c", path + code.format(size, name)]),
        fans_table(size, name),
    )
    if other is None:
        return f"{size}³ {name}: {own}; FANS was not found"
    ratio = f"{own.cpu / other.cpu:.2f}× its CPU time"
    return f"{size}³ {name}: {own}; FANS {other}, off its table by {other.answer:.0e}; {ratio}"


def fans32():
    yield beside_fans(32, "uniaxial_strain_BBAR")
    yield beside_fans(32, "shear_BBAR")


def fans64():
    yield beside_fans(64, "uniaxial_strain_HEX8")


def cook_rise(cells, **macro):
    """Of the membrane's corner. Simo and Armero (1992) give 6.97."""
    case = fe2frac.Case(
        macro={"shape": "cook", "size": 48.0, "cells": cells, "material": "steel"} | macro,
        materials={"steel": STEEL},
        displacement=[{"on": "left", "x": 0.0, "y": 0.0}],
        traction=[{"on": "right", "value": [0.0, 312.5]}],
        probe=[{"name": "corner", "at": [48.0, 60.0]}],
        steps={"count": 20},
    )
    return history(case)["corner.uy"].iloc[-1]


def cook():
    meshes = [(16, {}), (32, {}), (32, {"dilatation": "pointwise"}), (16, {"degree": 2})]
    for cells, keys in (*meshes, (16, {"degree": 2, "simplices": True})):
        rise = cook_rise(cells, **keys)
        yield f"{cells}² {keys}: {rise:.3f}, {rise / 6.97 - 1:+.1%}"
        if (cells, keys) == (32, {}):
            yield TABLE.row("against Simo and Armero (1992)", f"{rise / 6.97 - 1:+.1%}")


def write_bar(path, across, along):
    """An eighth of Simo's bar: a square core and two blocks around it, finer towards the neck."""
    import meshio

    u, v = np.meshgrid(*[np.linspace(0, 1, across + 1)] * 2, indexing="ij")
    core = np.stack([u, v], axis=-1) / 2 * (1 - 0.15 * u * v)[..., None]
    rim = np.stack([np.cos(np.pi / 4 * v), np.sin(np.pi / 4 * v)], axis=-1)
    side = (1 - u[..., None]) * core[-1] + u[..., None] * rim
    disc = np.reshape([core, side, side.swapaxes(0, 1)[..., ::-1]], (-1, 2))
    disc, node = np.unique(disc.round(12), axis=0, return_inverse=True)
    n = node.reshape(3, across + 1, across + 1)
    quads = np.stack([n[:, :-1, :-1], n[:, 1:, :-1], n[:, 1:, 1:], n[:, :-1, 1:]], -1).reshape(
        -1, 4
    )
    t = np.linspace(0, 1, along + 1)
    heights = 0.2 * t + 0.8 * t**3
    points = [np.c_[6.413 * (0.982 + 0.018 * h) * disc, [26.667 * h] * len(disc)] for h in heights]
    layers = [np.c_[quads, quads + len(disc)] + k * len(disc) for k in range(along)]
    meshio.write_points_cells(path, np.vstack(points), [("hexahedron", np.vstack(layers))])


def neck(across=4, along=24):
    table = np.loadtxt(folder() / "ccx_neck_10x40.csv", delimiter=",", skiprows=1)[:24]
    faces = {"x": [0, 7, 27], "y": [7, 0, 27], "z": [7, 7, 0]}
    with tempfile.TemporaryDirectory() as scratch:
        write_bar(path := Path(scratch, "bar.vtu"), across, along)
        case = fe2frac.Case(
            macro={"file": path, "material": "steel"},
            materials={"steel": STEEL},
            boundary=[{"name": axis, "box": [[0, 0, 0], corner]} for axis, corner in faces.items()]
            + [{"name": "end", "box": [[0, 0, 26.667], [7, 7, 27]]}],
            displacement=[{"on": axis, axis: 0.0} for axis in faces] + [{"on": "end", "z": 6.0}],
            probe=[{"name": "neck", "at": [0.982 * 6.413, 0, 0]}],
            steps={"count": 48},
        )
        found = history(case)[1::2]
    force, radius = 4e-3 * found["end.fz"], 0.982 * 6.413 + found["neck.ux"]
    gaps = np.abs(np.column_stack([force, radius]) / table[:, 1:3] - 1).max(axis=0)
    yield TABLE.row("force and radius, against CalculiX", "Within {:.1%} and {:.1%}".format(*gaps))


def shear_gap(data):
    """Of the Cauchy stresses from the table's, relative to their peak; and the same of p."""
    table = np.loadtxt(data / "mfront_simple_shear.csv", delimiter=",", skiprows=1)[1:]
    cell = {"shape": "laminate", "cells": 2, "boundary": "voigt", "phases": {"*": "steel"}}
    rve = fe2frac.RVE(fe2frac.Case(rve=cell, materials={"steel": STEEL}))
    found = [rve.load([[1, shear], [0, 1]], steps=10) for shear in table[:, 0]]
    cauchy = np.array([r.stress @ r.F.T for r in found])[:, [0, 1, 0], [0, 1, 1]]
    return gap(cauchy, table[:, 6:9]), gap([r.plastic_strain for r in found], table[:, 9])


def shear():
    yield TABLE.row("against MFront", f"Within {max(shear_gap(folder())):.0e}")


DISCS = {"shape": "random", "cells": 48, "fraction": 0.3, "count": 6}


def turning_paths(count, steps=(10, 5, 10), spread=360):
    """(step, point, 2, 2). Each point is strained in its own direction by 0.5 to 3 %, taken back
    until its stress has turned, and sheared by up to 3 % across the first direction. The
    directions fill so many degrees of the circle of deviators."""
    angle, size, swelling, across = np.random.default_rng(0).random((count, 4)).T
    c, s = np.cos(np.radians(spread * angle)), np.sin(np.radians(spread * angle))
    along, turned = (np.moveaxis(np.array([[a, b], [b, -a]]), 2, 0) for a, b in ((c, s), (-s, c)))
    first = along + (0.2 * swelling - 0.1)[:, None, None] * np.eye(2)
    size = 0.005 + 0.025 * size[:, None, None]
    back = (size - 0.003) * first
    corners = [0 * first, size * first, back, back + (0.06 * across - 0.03)[:, None, None] * turned]
    legs = zip(corners, corners[1:], steps, strict=False)
    return np.eye(2) + np.concatenate([np.linspace(a, b, n + 1)[1:] for a, b, n in legs])


def along(paths, solver, rve=DISCS):
    """The stresses of `fe2frac.RVEs` on these paths, and the CPU seconds with the set-up."""
    materials = {"matrix": ALUMINIUM, "inclusion": CARBIDE}
    case = fe2frac.Case(rve=rve, materials=materials, solver=solver, steps={"count": len(paths)})
    start, rves, stresses = time.process_time(), fe2frac.RVEs(case, paths.shape[1]), []
    for F in paths:
        stresses.append(rves.evaluate(F).stress)
        rves.commit()
    return np.array(stresses), time.process_time() - start


def curve_gaps(stresses, reference):
    """Per point: the largest difference along its path, relative to its highest stress."""
    sizes = (np.linalg.norm(P, axis=(2, 3)).max(axis=0) for P in (stresses - reference, reference))
    return np.divide(*sizes)


def reduced(spread=45, count=2000, checked=32):
    """Full RVEs cost the same at each point, so they are run on the first few alone."""
    paths, solver = turning_paths(count, spread=spread), {"rve": "reduced", "rve_tolerance": 1e-2}
    along(paths[:1, :4], solver)  # so that no compilation is timed
    cheap, seconds = along(paths, solver)
    full, each = along(paths[:, :checked], {})
    gaps, whole = curve_gaps(cheap[:, :checked], full), each * count / checked
    yield f"{seconds:.1f} s; full {each:.1f} s for {checked} points; {whole / seconds:.1f}× faster"
    result = f"{whole / seconds:.1f} times as fast, and within {gaps.max():.1%}"
    yield TABLE.row(f"{count:,} reduced RVEs within {spread}°, against full ones", result)
    yield f"the largest gap is {gap(cheap[:, :checked], full):.2%} of the highest stress"


def reduced_all_ways():
    yield from reduced(spread=360)


def limit_load(ligament):
    """Of a quarter of a bar that is 20 wide, over the yield stress in shear."""
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": [10.0, 15.0], "cells": [4, 6], "material": "metal"}
        | {"adapt": True},
        materials={"metal": {"law": "j2", "E": 2e5, "nu": 0.3, "yield_stress": 2.0}},
        boundary=[{"name": "ligament", "box": [[x, 0.0] for x in ligament]}],
        displacement=[{"on": "ligament", "y": 0}, {"on": "left", "x": 0}, {"on": "top", "y": 2e-3}],
        steps={"count": 6},
    )
    return history(case)["top.fy"].iloc[-1] / np.ptp(ligament) / (2.0 / 3**0.5)


def limits():
    edges, middle = limit_load((0.0, 1.0)) / (2 + np.pi), limit_load((5.0, 10.0)) / 2
    what = "adapted bars with two slits or one, against their limit loads"
    yield TABLE.row(what, f"{edges - 1:+.1%}, {middle - 1:+.1%}")


def bar(cells, resolved):
    """The peak force of a slit square of so many cells a side, and the CPU seconds."""
    metal = {"law": "j2", "E": 7e4, "nu": 0.33, "gc": 0.3}
    metal["yield_stress"] = [[0.0, 200.0], [0.01, 260.0], [0.05, 320.0], [0.3, 400.0]]
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": 0.02 * cells, "cells": 4, "resolved": resolved},
        rve={"image": 1 * (np.hypot(*np.indices((10, 10)) - 4.5) < 2.7), "size": 0.02}
        | {"phases": {0: "metal", 1: "particle"}},
        materials={"metal": metal, "particle": {**CARBIDE, "E": 41e4, "nu": 0.17, "gc": 0.02}},
        fracture={"scale": "micro", "model": "AT1", "split": "no_tension", "length": 0.004},
        displacement=[{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.0015 * cells}],
        steps={"count": 20, "until": "peak"},
    )
    start = time.process_time()
    return history(case)["top.fy"].max(), time.process_time() - start


def bars():
    for cells in (4, 8):
        (own, seconds), (twin, whole) = bar(cells, "cracks"), bar(cells, True)
        result = f"{own / twin - 1:+.1%}, in {seconds:.0f} s; the twin takes {whole:.0f} s"
        yield TABLE.row(f"meshed cracks in {cells}² cells of a metal with particles", result)


def wide_bar():
    peak, seconds = bar(32, "cracks")
    yield TABLE.row("the same in 32² cells", f"A peak of {peak:.4g}, in {seconds:.0f} s")


def membrane(particles, elements, **solver):
    """Cook's, bent and then bent back. Yields each step's force."""
    case = fe2frac.Case(
        macro={"shape": "cook", "size": 48.0, "cells": elements},
        rve={"shape": "random", "cells": 40, "fraction": 0.25, "count": particles},
        materials={"matrix": ALUMINIUM, "inclusion": CARBIDE},
        displacement=[{"on": "left", "x": 0.0, "y": 0.0}, {"on": "right", "y": 1.0}],
        steps={"count": 5, "path": [1.0, 0.0]},
        solver=solver,
    )
    with fe2frac.Simulation(case) as simulation:
        yield from (step.row["right.fy"] for step in simulation.steps())


def in_turns(runs):
    """Each run's values and CPU seconds. They take turns, since a machine's speed drifts."""
    values, seconds = [[] for _ in runs], np.zeros(len(runs))
    while True:
        for k, run in enumerate(runs):
            start = time.process_time()
            values[k].append(next(run, None))
            seconds[k] += time.process_time() - start
        if values[0][-1] is None:
            return [(own[:-1], spent) for own, spent in zip(values, seconds, strict=True)]


def membranes(elements=20):
    list(membrane(3, 1, rve="reduced"))  # so that no compilation is timed
    solvers = {}, *({"rve": "reduced", "rve_tolerance": tolerance} for tolerance in (1e-2, 1e-3))
    for particles in (3, 5, 6, 8, 10):
        (full, seconds), *others = in_turns([membrane(particles, elements, **s) for s in solvers])
        found = [f"{seconds / own:#.3g}×, within {gap(cheap, full):.2%}" for cheap, own in others]
        result = "{:.0f} s in full. Reduced: {}; at the default tolerance {}"
        yield TABLE.row(
            f"{particles} particles, {elements**2} elements", result.format(seconds, *found)
        )


def textbook(steps=10):
    """Per RVE and step, with the tangent. Both have held faces, and a dilatation at each point."""
    from textbook_plastic import TextbookPlasticRVE

    for cells in (16, 32):
        rve = {"shape": "fibre", "cells": cells, "boundary": "dirichlet", "dilatation": "pointwise"}
        paths = turning_paths(32, (steps, steps // 2, steps))
        along(paths[:1, :4], {}, rve)  # so that no compilation is timed
        ours, seconds = along(paths, {}, rve)
        plain = TextbookPlasticRVE(fe2frac.Case(rve=rve, materials={}).rve, ALUMINIUM, CARBIDE)
        start = time.process_time()
        theirs = np.stack([plain.along(paths[:, k]) for k in range(2)], axis=1)
        each, own = (
            (time.process_time() - start) / theirs[..., 0, 0].size,
            seconds / ours[..., 0, 0].size,
        )
        apart = gap(ours[:, :2], theirs)
        times = f"{1e3 * own:.2f} ms; textbook {1e3 * each:.1f} ms"
        yield f"{cells}²: {times}; {each / own:.1f}× faster, apart by {apart:.0e}"


def crate(names=("discs200_uniaxial_strain", "discs200_symmetric_shear")):
    """The cells of CRATE's benchmarks, whose curves come from a mesh that is not given."""
    matrix = {"law": "j2", "E": 100.0, "nu": 0.3, "yield_stress": "5 + 0.3 * p^0.4"}
    materials = {"0": matrix, "1": {"law": hencky, "E": 500.0, "nu": 0.19}}
    for name in names:
        table = np.loadtxt(folder() / "crate" / f"{name}.csv", delimiter=",", skiprows=1)
        image = folder() / "crate" / f"{name.split('_')[0]}.npy"
        rve = fe2frac.RVE(fe2frac.Case(rve={"image": image}, materials=materials))
        i, j = (0, 1) if "shear" in name else (0, 0)
        if rve.dim == 3:
            table = table[:, [3 * j + i, 9 + 3 * j + i]]
        direction = np.zeros((rve.dim, rve.dim))
        direction[i, j] = direction[j, i] = 1
        direction = np.triu(direction) if "simple" in name else direction
        strains = table[:, 0] - (i == j)
        path = np.linspace(0, strains[-1], 11)[1:]
        found = np.array([rve.load(np.eye(rve.dim) + e * direction).stress[i, j] for e in path])
        ratios = found / np.interp(path, strains, table[:, 1]) - 1
        way = f"{ratios.min():+.2%} to {ratios.max():+.2%} on the way"
        check = f"{name.replace('_', ', ', 1).replace('_', ' ')}, against CRATE"
        yield TABLE.row(check, f"{ratios[-1]:+.2%} at the end, and {way}")


def crate_spheres():
    yield from crate(("spheres60_uniaxial_strain", "spheres60_simple_shear"))


if __name__ == "__main__":
    results, speeds = (spheres, cook, neck, shear, crate, crate_spheres), (fans32, fans64, textbook)
    choose(
        {
            f.__name__: f
            for f in (
                *results,
                *speeds,
                reduced,
                reduced_all_ways,
                membranes,
                limits,
                bars,
                wide_bar,
            )
        },
        __doc__,
    )
