"""Bonds against beam theory and a separate solver of one fibre, and a crack that meets one."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, choose, command, history
from page import Table

import fe2frac
from fe2frac.examples import file_of

TABLE = Table("Bonds", "Check", "Result")
E, H, SPAN, CRACK = 1e5, 1.0, 60.0, 25.0
GLUE = {"strength": 40.0, "gc": 0.1, "shear_strength": 60.0, "shear_gc": 0.3}
UPPER = {"name": "upper", "at": [0, 2 * H]}


def box(name, x, y):
    return {"name": name, "box": [[x[0], y[0]], [x[1], y[1]]]}


def beam(length, places, displacement, steps, size=0.25):
    """Two arms that are glued beyond the crack. Its faces have a bond of next to no strength."""
    places = [box("crack", (0, CRACK), (H, H)), box("glue", (CRACK, length), (H, H)), *places]
    return fe2frac.Case(
        macro={"shape": "rectangle", "size": [length, 2 * H], "cells": [round(length / size), 2]}
        | {"degree": 2, "plane": "stress", "material": "arm"},
        materials={"arm": {"law": "neo_hooke", "E": E, "nu": 0.0}},
        boundary=places,
        bond=[{"on": "crack", "strength": 1e-4, "gc": 1e-9}, {"on": "glue", **GLUE}],
        displacement=displacement,
        steps={"count": steps},
    )


def peeled(steps=20, changes=None):
    """Beam theory's force over ours, at each step after the peak."""
    ends = [UPPER, {"name": "lower", "at": [0, 0]}]
    held = [{"on": "upper", "y": 1.5}, {"on": "lower", "y": -1.5}, {"on": "right", "x": 0}]
    table = history(beam(SPAN, ends, held, steps).replace(changes or {}))
    force, opening = table["upper.fy"], table["upper.uy"] - table["lower.uy"]
    theory = np.sqrt(2 / 3 * GLUE["gc"] ** 1.5 * np.sqrt(E * H**3 / 12) / opening)
    return (force / theory)[force.argmax() + 1 :], table


def _along(force, moved, compliance, release, gc):
    """The same, with the crack's length from the compliance."""
    lengths = np.linspace(CRACK, SPAN, 2000)
    length = np.interp(moved / force, compliance(lengths), lengths)
    running = (np.arange(len(force)) > force.argmax()) & (length < 0.85 * SPAN)
    return (force * np.sqrt(release(length) / gc))[running]


def end_notched(steps=60):
    points = [{"name": name, "at": at} for name, at in (("a", [0, 0]), ("b", [2 * SPAN, 0]))]
    held = [{"on": "a", "y": 0}, {"on": "b", "x": 0, "y": 0}, {"on": "punch", "y": -2.6}]
    case = beam(2 * SPAN, [*points, {"name": "punch", "at": [SPAN, 2 * H]}], held, steps)
    table = history(case.replace({"steps": {"control": "dissipation", "until": 0.55}}))
    return _along(
        -table["punch.fy"],
        -table["punch.uy"],
        lambda a: (2 * SPAN**3 + 3 * a**3) / (8 * E * H**3),
        lambda a: 9 * a**2 / (16 * E * H**3),
        GLUE["shear_gc"],
    )


def mixed(steps=40):
    """One arm is lifted, so three sevenths of G are shear."""
    held = [{"on": "upper", "y": 5.0}, {"on": "right", "x": 0, "y": 0}]
    table = history(beam(SPAN, [UPPER], held, steps))
    return _along(
        table["upper.fy"],
        table["upper.uy"],
        lambda a: (7 * a**3 + SPAN**3) / (2 * E * H**3),
        lambda a: 21 * a**2 / (4 * E * H**3),
        GLUE["gc"] + (GLUE["shear_gc"] - GLUE["gc"]) * (3 / 7) ** 2,
    )


def beams():
    kinds = {"double cantilever": peeled()[0], "end-notched": end_notched(), "mixed mode": mixed()}
    for name, ratios in kinds.items():
        span = f"{ratios.min() - 1:+.1%} to {ratios.max() - 1:+.1%}"
        yield TABLE.row(f"{name}, against beam theory", f"{span}, over {len(ratios)} steps")


FIBRE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, SIZE, SIZE};
Disk(2) = {0.5, 0.5, 0, 0.35};
BooleanIntersection(3) = {Surface{2}; Delete;}{Surface{1};};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{3};}; Coherence; Mesh.MeshSizeMax = 0.0172;
Physical Surface("fibre") = {3}; Physical Surface("matrix") = {4};
"""
STRAINS = {"tension": np.diag([2e-4, 0]), "shear": np.array([[0, 2.5e-4], [2.5e-4, 0]])}
STRESSES = {
    "tension": np.array([20.49, 35.05, 38.63, 38.87, 36.21, 32.95, 33.42, 35.07, 37.37, 40.04]),
    "shear": np.array([11.02, 22.05, 33.07, 39.22, 43.00, 44.82, 49.97, 56.26, 62.59, 68.66]),
}
"""At each tenth of the path, from a separate solver for small strains in a periodic cell, with 128
elements around the fibre. Its strength varies by 1e-4 around it, so that one pole can open alone.
Here strains and stresses are scaled by a hundredth."""

SYMMETRIC = np.array([20.49, 35.05, 38.64, 39.98, 40.57])
"""The first five in tension, without that. The last two of them are unstable."""


def fibre_case(macro, size=1.0, **more):
    laws = {"fibre": (70e3, 0.22), "matrix": (3.5e3, 0.35)}
    held = [{"on": "left", "x": 0}, {"on": "bottom", "y": 0}, {"on": "top", "y": 0}]
    return fe2frac.Case(
        macro=macro,
        materials={k: {"law": "neo_hooke", "E": E, "nu": nu} for k, (E, nu) in laws.items()},
        bond=[{"between": ["fibre", "matrix"], "strength": 0.4, "gc": 2e-5}],
        displacement=[*held, {"on": "right", "x": 2e-4 * size}],
        steps={"count": 40},
        **more,
    )


def pixels(count):
    x, y = (np.indices((count, count)) + 0.5) / count - 0.5
    image = 1 * (np.hypot(x, y) < 0.35)
    return fibre_case({"image": image, "size": 1.0, "phases": {0: "matrix", 1: "fibre"}})


def fitted_quarter():
    """The stresses of a quarter of the cell on rollers, in which both poles open alike."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fibre.geo")).write_text(FIBRE.replace("SIZE", "0.5"))
        sides = {"left": ((0, 0), (0, 0.5)), "right": ((0.5, 0.5), (0, 0.5))}
        sides |= {"bottom": ((0, 0.5), (0, 0)), "top": ((0, 0.5), (0.5, 0.5))}
        more = {"boundary": [box(name, *own) for name, own in sides.items()]}
        more["region"] = [{"on": "fibre", "material": "fibre"}]
        case = fibre_case({"file": str(path), "material": "matrix"}, 0.5, **more)
        return 200 * history(case)["right.fx"].to_numpy()[3:20:4]


def cell_stresses(rve, load, degrees=0.0):
    """The stress that works on the strain of a `load`, which is turned along with the cell."""
    c, s, like = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), pixels(4)
    strain = np.array([[c, -s], [s, c]]) @ STRAINS[load] @ np.array([[c, s], [-s, c]])
    cell = fe2frac.RVE(fe2frac.Case(rve=rve, materials=like.materials, bond=like.bond))
    cell.load(np.eye(2) + strain, steps=40)
    works = [np.vdot(own.stress, strain) for own in cell.responses[3::4]]
    return 100 * np.array(works) / STRAINS[load].sum()


def fitted_cell(load):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "fibre.geo")).write_text(FIBRE.replace("SIZE", "1"))
        return cell_stresses({"file": str(path)}, load)


def turned_pixels(count):
    """The same lattice of fibres, at 45° to pixels that are as large."""
    x = (np.indices((round(count * 2**0.5),) * 2) + 0.5) / round(count * 2**0.5)
    near = np.minimum(np.hypot(*x - 0.5), np.hypot(*np.minimum(x, 1 - x))) * 2**0.5
    return {"image": 1 * (near < 0.35), "size": 2**0.5, "phases": {0: "matrix", 1: "fibre"}}


def fibre():
    picture = pixels(48).macro.model_dump(include={"image", "size", "phases"})
    for load, wanted in STRESSES.items():
        fitted = fitted_cell(load)
        for name, own, other in (
            ("a fitted cell, against a separate solver", fitted, wanted),
            ("48² pixels, against the fitted cell", cell_stresses(picture, load), fitted),
            ("those turned by 45°", cell_stresses(turned_pixels(48), load, 45), fitted),
        ):
            yield f"{own.round(2)} against {other.round(2)}"
            yield TABLE.row(f"in {load}, {name}", f"Within {np.abs(own / other - 1).max():.1%}")


COMPACT = """SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -2.4, 0, 5, 4.8}; Disk(2) = {0, 1.1, 0, 0.5}; Disk(3) = {0, -1.1, 0, 0.5};
Point(101) = {-1.2, 0.1, 0}; Point(102) = {1.6, 0.1, 0}; Point(103) = {1.8, 0, 0};
Point(104) = {1.6, -0.1, 0}; Point(105) = {-1.2, -0.1, 0};
For k In {0:4}
  Line(101 + k) = {101 + k, 101 + (k + 1) % 5};
EndFor
Curve Loop(101) = {101:105}; Plane Surface(4) = {101};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2, 3, 4}; Delete;};
Physical Surface("body") = {5}; Mesh.MeshSizeMax = 0.45;
"""


def wall(resolved, refine=0):
    """The peak of a compact specimen of bricks, which part from their mortar."""
    x, y = np.indices((20, 10))
    image, law = 1 * ((y % 5 > 1) & ((x - 10 * (y // 5)) % 20 > 1)), {"law": "neo_hooke", "nu": 0.3}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "compact.geo")).write_text(COMPACT)
        case = fe2frac.Case(
            macro={"file": str(path), "plane": "stress", "resolved": resolved, "angle": 90},
            rve={"image": image, "size": 1.0, "refine": refine}
            | {"phases": {0: "mortar", 1: "brick"}},
            materials={"brick": law | {"E": 3000.0}, "mortar": law | {"E": 1000.0}},
            fracture={"scale": "micro", "model": "cohesive", "criterion": "rankine", "length": 0.1}
            | {"strength": 50.0, "gc": 0.5},
            bond=[{"between": ["brick", "mortar"], "strength": 6.0, "gc": 0.02}],
            boundary=[box("up", (-0.2, 0.2), (1.5, 1.65)), box("down", (-0.2, 0.2), (-1.65, -1.5))],
            region=[{"box": [[-1.0, -2.4], [0.8, 2.4]], "fracture": "none"}],
            displacement=[{"on": "down", "x": 0, "y": 0}, {"on": "up", "x": 0, "y": 0.2}],
            steps={"count": 20, "until": "peak"},
        )
        return history(case)["up.fy"].max()


def bricks():
    twin = wall(True)
    yield TABLE.row("the peak with twice the pixels", f"{wall(True, 1) / twin - 1:+.1%}")
    yield TABLE.row("meshed cracks, against the twin", f"{wall('cracks') / twin - 1:+.1%}")


def meeting(share):
    """A crack ends at a bond in one material. Gives how far it then runs along that, and ahead."""
    gc, places = 0.01, [box("bond", (0.5, 0.5), (0, 1))]
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": 1.0, "cells": 100, "material": "m"},
        materials={"m": {"law": "neo_hooke", "E": 1e4, "nu": 0.3}},
        fracture={
            "scale": "macro",
            "model": "AT1",
            "split": "no_tension",
            "gc": gc,
            "length": 0.02,
        },
        boundary=places,
        bond=[{"on": "bond", "gc": share * gc, "strength": 43.3 * share**0.5}],
        displacement=[{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 2.5e-3}],
        steps={"count": 25},
    )
    with fe2frac.Simulation(case) as simulation:
        for step in simulation.steps():
            along, ahead = step.row["dissipation_bond"] / share, step.row["dissipation_macro"]
            if max(along, ahead) > 0.1 * gc:
                break
    return along / gc, ahead / gc


def junction():
    """In one material, He and Hutchinson's ratio of the toughnesses is about a quarter."""
    for share in (1 / 8, 1 / 2):
        along, ahead = meeting(share)
        found = f"It {'turns' if along > ahead else 'passes'}: {along:.2f} along, {ahead:.2f} ahead"
        yield TABLE.row(f"a crack meets a bond of {share:g} gc", found)


def ply():
    """The failure test of the example `debonding`. An empty cache holds no earlier answer."""

    def seconds(changes):
        with tempfile.TemporaryDirectory() as cache:
            environment = ENVIRONMENT | {"FE2FRAC_CACHE": cache}
            words = command("rve", file_of("debonding"), "--strength", changes=changes)
            start = time.perf_counter()
            subprocess.run(words, env=environment, check=True, capture_output=True)
            return f"{time.perf_counter() - start:.0f} s"

    found = f"{seconds({})} with bonds, and {seconds({'bond': []})} without"
    yield TABLE.row("the strength of 30 fibres, from an empty cache", found)


if __name__ == "__main__":
    choose({f.__name__: f for f in (beams, fibre, bricks, junction, ply)}, __doc__)
