"""Laboratory tests against closed forms, simulations and an experiment. The tests run coarse ones.

Published curves are read from the folder that FE2FRAC_REFERENCE_DATA names.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tempfile
import time
from pathlib import Path

import numpy as np
from common import choose, gap, history
from page import Table
from scipy.integrate import quad

import fe2frac
from fe2frac.examples import files_of
from fe2frac.materials.cracks import MODELS, cohesive
from fe2frac.materials.interface import deformation

FOLDER = Path(tempfile.mkdtemp(prefix="fe2frac-laboratory-"))
E, STRENGTH, GC = 30000.0, 3.0, 0.12
CONCRETE = {"concrete": {"law": "neo_hooke", "E": E, "nu": 0.2}}
TABLE = Table("Laboratory tests", "Check", "Error")
BEAM = Table("A concrete beam", "Length", "Peak", "At 0.05 mm", "At 0.1 mm", "At 0.2 mm")


def data(name):
    return Path(os.environ["FE2FRAC_REFERENCE_DATA"], name)


def bar(size, h, load="displacement", weaker=0.998, **fracture):
    """A bar of unit section, whose middle cell is a little weaker.

    Its ends are stronger, since half a crack there would cost only half as much.
    """
    cells = 2 * round(size / h / 2) + 1
    h = size / cells
    pull = {"displacement": {"on": "right", "x": 1.0}, "force": {"on": "right", "value": [1.0, 0]}}
    tables = {"displacement": [{"on": "left", "x": 0}, {"on": "bottom", "y": 0}], "force": []}
    tables[load].append(pull[load])
    return fe2frac.Case(
        macro={"shape": "rectangle", "size": [size, h], "cells": [cells, 1], "material": "concrete"}
        | {"plane": "stress", "thickness": 1 / h},
        materials=CONCRETE,
        fracture={"scale": "macro", "gc": GC, "strength": STRENGTH} | fracture,
        region=[
            {"box": [[(size - h) / 2, 0], [(size + h) / 2, h]], "strength": weaker * STRENGTH},
            *(
                {"box": [[x, 0], [x + size / 10, h]], "strength": 1.1 * STRENGTH}
                for x in (0, 0.9 * size)
            ),
        ],
        steps={"control": "dissipation", "until": 0.01},
        **tables,
    )


def at1_strength_error(per_length):
    length = 3 * E * GC / (8 * STRENGTH**2)
    table = history(bar(8 * length, length / per_length, model="AT1"))
    return table["right.fx"].max() / STRENGTH - 1


def softening_curve(softening):
    """The model's own σ / fₜ and w fₜ / gc at small strain, by quadrature of its first integral."""
    p, a2, a3 = cohesive.SOFTENING[softening]

    def compliance(s):
        return s * (1 + a2 * s + a2 * a3 * s**2) / (1 - s) ** p

    def point(peak):
        ratio = (2 * peak - peak**2) / compliance(peak)

        def integrand(angle):
            s = peak * np.sin(angle) ** 2
            rest = 2 * s - s**2 - ratio * compliance(s)
            return compliance(s) / np.sqrt(rest) * peak * np.sin(2 * angle)

        stress = np.sqrt(ratio / 2)
        return stress, 8 / np.pi * stress * quad(integrand, 0, np.pi / 2)[0]

    return np.array([(1, 0), *map(point, np.sin(np.linspace(0.02, 1.55, 200)) ** 2)]).T


def cohesive_errors(softening, size, length, per_length, load="displacement"):
    """Of the strength, of the stress at each opening (relative to the strength), and of gc."""
    case = bar(
        size, length / per_length, load, model="cohesive", softening=softening, length=length
    )
    table = history(case)
    stress, u = table["right.fx"].to_numpy(), table["right.ux"].to_numpy()
    opening, past = (u - stress * size / E) * STRENGTH / GC, slice(stress.argmax(), None)
    exact, exact_opening = softening_curve(softening)
    curve = np.abs(stress / STRENGTH - np.interp(opening, exact_opening, exact))[past].max()
    tail = exact <= stress[-1] / STRENGTH
    energy = np.trapezoid(stress / STRENGTH, opening) + np.trapezoid(
        exact[tail], exact_opening[tail]
    )
    return stress.max() / STRENGTH - 1, curve, energy - 1, table


def bars():
    yield TABLE.row("AT1's strength", f"{at1_strength_error(10):+.2%}")
    errors = [
        cohesive_errors(softening, 200.0, length, 30)[:3]
        for softening in cohesive.SOFTENING
        for length in (10.0, 40.0)
    ]
    worst = "{:.2%}, {:.1%}, {:.1%}".format(*np.abs(errors).max(axis=0))
    yield TABLE.row("cohesive strength, softening curve and gc", worst)
    gaps = []
    for load in ("displacement", "force"):
        table = cohesive_errors("linear", 2000.0, 40.0, 30, load)[3]
        table = table[table["right.fx"].argmax() :]
        stress = table["right.fx"]
        exact = stress * 2000 / E + 2 * GC / STRENGTH * (1 - stress / STRENGTH)
        gaps.append(gap(table["right.ux"], exact))
    yield TABLE.row("the closed-form snap-back", f"{max(gaps):.1%}")


def beam_case(length, per_length=4):
    text = files_of("concrete_beam")[1].read_text().replace("0.625", str(length / per_length))
    (path := FOLDER / f"beam-{length}.geo").write_text(text)
    changes = {"macro.file": path, "fracture.length": length, "fracture.split": "stretch"}
    return fe2frac.example("concrete_beam", changes)


def beam():
    from matplotlib.figure import Figure

    band = np.loadtxt(data("gregoire2013_half_notched_D50.csv"), delimiter=",", skiprows=1)
    ax = Figure((5.6, 4.0), layout="constrained").subplots()
    ax.fill_between(*band.T, color="0.85", label="measured (Grégoire and others, 2013)")
    for length in (2.5, 1.25):
        table = history(beam_case(length))
        opening, force = table["cmod.dx"], -table["punch.fy"]
        ax.plot([0, *opening], [0, *force], label=f"l = {length} mm")
        later = (f"{np.interp(w, opening, force):,.0f} N" for w in (0.05, 0.1, 0.2))
        peak = f"{force.max():,.0f} N at {opening[force.argmax()]:.3f} mm"
        yield BEAM.row(f"{length} mm", peak, *later)
    ax.set(xlabel="Notch opening (mm)", ylabel="Force (N)", xlim=(0, 0.25), ylim=(0, 1500))
    ax.legend()
    ax.figure.savefig(FOLDER / "beam.png", dpi=110)
    yield f"the figure is {FOLDER / 'beam.png'}"


def write_grid(path, x, y):
    """Quadrilaterals between these coordinates."""
    import meshio

    from fe2frac.meshing.shapes import block

    grid = block([x, y])
    meshio.write_points_cells(
        path, np.pad(grid.points, [(0, 0), (0, 1)]), [("quad", grid.cells[:, [0, 1, 3, 2]])]
    )
    return path


def graded(h, fine, end, growth=1.15):
    """Coordinates from 0 with the spacing h up to `fine`, and then ever wider."""
    x = list(np.arange(0, fine + h / 2, h))
    while x[-1] + 1.5 * (step := min(growth * (x[-1] - x[-2]), end / 40)) < end:
        x.append(x[-1] + step)
    return np.array([*x, end])


def snap_back_case(h=0.01):
    """Half of phasefieldx's beam. Far from the crack its cells are longer than theirs."""
    x = graded(h, 0.2, 3.9)
    x = np.append(x, np.linspace(3.9, 4, round(0.1 / h) + 1)[1:])
    mesh = write_grid(FOLDER / "half.vtu", x, np.linspace(0, 1, round(1 / h) + 1))
    return fe2frac.Case(
        macro={"file": mesh, "material": "solid"},
        materials={"solid": {"law": "neo_hooke", "E": 20800.0, "nu": 0.3}},
        fracture={"scale": "macro", "gc": 0.5, "length": 0.03, "split": "none"},
        boundary=[
            {"name": "ligament", "box": [[0, 0.2], [0, 1]]},
            {"name": "support", "box": [[3.925, 0], [4, 0]]},
            {"name": "punch", "box": [[0, 1], [0.075, 1]]},
        ],
        displacement=[{"on": "ligament", "x": 0}, {"on": "support", "y": 0}],
        force=[{"on": "punch", "value": [0, -1.0]}],
        steps={"control": "dissipation", "until": 0.35},
    )


def snap_back():
    table = history(snap_back_case())
    force, u = -table["punch.fy"], -table["punch.uy"]
    yield (
        f"stiffness {force[0] / u[0]:.1f} (published 79.0), peak {force.max():.3f} (6.18) at "
        f"{u[force.argmax()]:.4f} (0.086), back to {u[force.argmax() :].min():.4f} (0.0711)"
    )
    errors = f"{force.max() / 6.18 - 1:+.1%}, {u[force.argmax() :].min() / 0.0711 - 1:+.1%}"
    yield TABLE.row("peak and turn of phasefieldx's beam", errors)


PLY = {"E_z": 146.45, "E_x": 8.88, "G_xz": 4.44, "nu_zx": 0.304}
PLY_EXPANSION = {"alpha_z": -0.14e-6, "alpha_x": 33.7e-6}
CARBON = {"law": "transverse", "EL": 262.2, "ET": 11.8, "GL": 18.9, "nuL": 0.17, "nuT": 0.21}
IM7 = {
    "fibre": CARBON | {"axis": [0, 0, 1], "expansion": [-0.9e-6, 9e-6]},
    "matrix": {"law": "neo_hooke", "E": 4.67, "nu": 0.45, "expansion": 42e-6},
}


def ply(pixels, solid=True):
    """IM7/8552 as a hexagonal array of 55 % fibres: one layer of voxels, or a picture."""
    size = np.array([1, 3**0.5])
    shape = np.round(pixels * size).astype(int)
    x = (np.stack(np.indices(shape), axis=-1) + 0.5) / shape * size
    distance = np.minimum(
        *(np.linalg.norm((x - c * size) % size - size / 2, axis=-1) for c in (0, 0.5))
    )
    picture = 1 * (distance < np.quantile(distance, 0.55))
    np.save(FOLDER / "ply.npy", picture[..., None] if solid else picture)
    rve = {"image": FOLDER / "ply.npy", "phases": {"0": "matrix", "1": "fibre"}}
    rve |= {"size": [*size, 1 / pixels]} if solid else {"size": list(size), "plane": "generalised"}
    return fe2frac.RVE(fe2frac.Case(rve=rve, materials=IM7))


def carbon():
    found = ply(120).constants
    yield ", ".join(f"{k} {found[k]:.4g} ({found[k] / v - 1:+.2%})" for k, v in PLY.items())
    yield ", ".join(f"{k} {found[k]:.3g} ({found[k] - v:+.1e})" for k, v in PLY_EXPANSION.items())
    worst = max(abs(found[k] / v - 1) for k, v in PLY.items())
    yield TABLE.row("an IM7/8552 ply's constants, against FANS", f"{worst:.1%}")


RING = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {0, 2, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("wall") = {1}; Physical Curve("bore") = {4};
Physical Curve("x") = {1}; Physical Curve("y") = {3};
"""


def lame_error(h, plane):
    """Of the bore's displacement in a thick cylinder under pressure."""
    (FOLDER / "ring.geo").write_text(f"{RING}Mesh.MeshSizeMax = {h}; Mesh.ElementOrder = 2;\n")
    case = fe2frac.Case(
        macro={"file": FOLDER / "ring.geo", "material": "concrete", "plane": plane, "degree": 2},
        materials=CONCRETE,
        displacement=[{"on": "x", "y": 0}, {"on": "y", "x": 0}],
        pressure=[{"on": "bore", "value": 1.0}],
        probe=[{"name": "inside", "at": [1, 0]}],
    )
    exact = (0.8 + 1.2 * 4) / (3 * E) if plane == "stress" else 1.2 * (0.6 + 4) / (3 * E)
    return history(case)["inside.ux"][0] / exact - 1


def cylinder():
    worst = max(abs(lame_error(0.1, plane)) for plane in ("strain", "stress"))
    yield TABLE.row("Lamé's solution", f"{worst:.3%}")


def surfing_ratios(model, per_length, steps=16):
    """J over the discrete gc in each step, as a crack tip's field moves along a strip."""
    length, h, nu = 1.0, 1 / per_length, 0.2
    half = graded(h, 2.0, 8.0, 1.3) + h / 2
    mesh = write_grid(FOLDER / "strip.vtu", np.arange(0, 24 + h / 2, h), np.r_[-half[::-1], half])
    gc = 1e-3
    discrete, kappa, tip = (
        gc * (1 + MODELS[model].EXCESS * h / length),
        (3 - nu) / (1 + nu),
        "(6 + 10 * t)",
    )
    angle = f"atan2(y, x - {tip})"
    size = (E * discrete) ** 0.5 * (1 + nu) / E
    radial = f"{size} * sqrt(hypot(x - {tip}, y) / (2 * pi)) * ({kappa} - cos({angle}))"
    field = {"x": f"{radial} * cos({angle} / 2)", "y": f"{radial} * sin({angle} / 2)"}
    top, bottom = half[-1], -half[-1]
    boxes = [
        [[0, top], [24, top]],
        [[0, bottom], [24, bottom]],
        [[0, bottom], [0, top]],
        [[24, bottom], [24, top]],
    ]
    case = fe2frac.Case(
        macro={"file": mesh, "material": "concrete", "plane": "stress"},
        materials=CONCRETE,
        fracture={"scale": "macro", "gc": gc, "length": length, "model": model, "split": "none"},
        crack=[{"from": [0, 0], "to": [6, 0]}],
        boundary=[{"name": f"side{i}", "box": box} for i, box in enumerate(boxes)],
        displacement=[{"on": f"side{i}", **field} for i in range(4)],
        steps={"count": steps},
    )
    with fe2frac.Simulation(case) as simulation:
        problem, ratios = simulation.problem, []
        x, y = problem.positions.T
        # The domain integral, with a weight that falls from 1 to 0 along the strip's edges.
        edge = half[-3]
        along, across = (
            np.clip(np.minimum(x - 1, 23 - x), 0, 1),
            np.clip((top - abs(y)) / (top - edge), 0, 1),
        )
        slope = np.column_stack(
            [
                across * (1.0 * (abs(x - 1.5) < 0.5) - (abs(x - 22.5) < 0.5)),
                -along * np.sign(y) * (abs(y) > edge) / (top - edge),
            ]
        )
        for step in simulation.steps():
            response, H = step.trial.response, deformation(step.trial.z) - np.eye(2)
            eshelby = np.einsum("pij,pi->pj", deformation(response["flux"]), H[:, :, 0])
            eshelby[:, 0] -= response["energy"]
            ratios.append(problem.volumes @ np.sum(eshelby * slope, axis=1) / discrete)
    return np.array(ratios)


def surfing():
    worst = max(np.abs(surfing_ratios(model, 5)[8:] - 1).max() for model in ("AT1", "AT2"))
    yield TABLE.row("J against the discrete gc", f"{worst:.1%}")


def twins():
    """The cost of a macro iteration with full RVEs, against AT2 and isotropic phases."""
    base = {
        "macro.cells": 8,
        "fracture.length": 250.0,
        "steps.count": 6,
        "displacement.1.x": 30.0,
        "rve.cells": 32,
    }
    fibre = {
        "law": "transverse",
        "EL": 3e5,
        "ET": 1e5,
        "GL": 5e4,
        "nuL": 0.3,
        "nuT": 0.3,
        "axis": [1, 1, 0],
    }
    micro = {"fracture": {"scale": "micro", "length": 0.625, "gc": 25000.0}}
    cohesion = {"fracture.model": "cohesive", "fracture.strength": 1500.0}

    def seconds(changes):
        with fe2frac.Simulation(fe2frac.example("shear", base | changes)) as simulation:
            steps = simulation.steps()
            next(steps)
            start = time.perf_counter()
            iterations = sum(step.row["iterations"] for step in steps)
        return (time.perf_counter() - start) / iterations

    plain = seconds({})
    phases = {"materials.matrix": fibre, "materials.inclusion": fibre | {"EL": 1e5}}
    yield f"anisotropic: {seconds(phases) / plain:.2f}×"
    yield f"cohesive, macro: {seconds(cohesion) / plain:.2f}×"
    cohesion |= {"fracture.strength": 15000.0}
    yield f"cohesive, micro: {seconds(micro | cohesion) / seconds(micro):.2f}×"


if __name__ == "__main__":
    measured = (bars, beam, snap_back, carbon, cylinder, surfing, twins)
    choose({benchmark.__name__: benchmark for benchmark in measured}, __doc__)
