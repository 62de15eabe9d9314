"""A program for `mpirun`: small cases on all ranks, each against one rank's result."""

import logging
import sys
from logging.handlers import BufferingHandler

from mpi4py import MPI

import numpy as np
import pandas

import fe2frac

WORLD = MPI.COMM_WORLD
SOFT, HARD = ({"law": "neo_hooke", "E": E, "nu": 0.3} for E in (1e3, 3e3))
METAL = {"law": "j2", "E": 1e3, "nu": 0.3, "yield_stress": 4.0, "hardening": 50.0}
CRACKS = {"scale": "macro", "split": "no_tension", "gc": 0.01, "length": 2.0}
BOND = {"between": ["soft", "hard"], "strength": 3.0, "gc": 0.1}
DISC = 1 * (np.hypot(*np.indices((6, 6)) - 2.5) < 1.7)
SCAN = np.random.default_rng(0).choice(3, (9, 8), p=[0.1, 0.6, 0.3])
SCAN[[0, -1]] = SCAN[:, [0, -1]] = 1
PHASES = {0: "void", 1: "soft", 2: "hard"}
PLACES = {
    "boundary": [
        {"name": "tip", "at": [8.0, 7.0]},
        {"name": "line", "box": [[1.0, 1.0], [8.0, 1.0]]},
        {"name": "side", "box": [[9.0, 1.5], [9.0, 6.0]]},
    ],
    "force": [{"on": "tip", "value": [0.1, 0]}, {"on": "line", "value": [0.2, 0.1]}],
    "traction": [{"on": "side", "value": ["0.01 * y * t", 0]}],
    "pressure": [{"on": "left", "value": 0.02}],
    "body_force": [{"value": [0.01, 0]}],
    "probe": [{"name": "a", "at": [8.5, 0.5]}, {"name": "b", "at": [0, 4], "relative_to": "a"}],
    "region": [{"box": [[0, 0], [2, 2]], "material": "hard"}],
}
SLIT = {"shape": "notched_square", "size": 6.0, "cells": 2}
CRACK = [{"from": [0.0, 4.0], "to": [2.0, 4.0]}]


def case(macro, pull=0.02, **tables):
    axes = "xyz"[: np.ndim(macro.get("image", 0)) or max(np.size(macro["size"]), 2)]
    grips = [{"on": "bottom", **dict.fromkeys(axes, 0)}, {"on": "top", "y": pull}]
    common = {"materials": {"soft": SOFT, "hard": HARD}, "steps": {"count": 2}}
    return fe2frac.Case(macro=macro, **common | {"displacement": grips} | tables)


def picture(image=SCAN, **keys):
    return {"image": image, "phases": PHASES, "size": len(image), "islands": "drop"} | keys


def plate(**keys):
    return {"shape": "rectangle", "size": [9.0, 8.0], "cells": [9, 8], "material": "soft"} | keys


def two_scales(macro, second="hard", pull=0.03, image=DISC, **tables):
    rve = {"image": image, "size": 1.0, "phases": {0: "soft", 1: second}}
    return case(macro, pull, rve=rve, **tables)


MICRO = CRACKS | {"scale": "micro", "length": 0.34}
GRADED = CRACKS | {"gc": "0.01 + 0.001 * x", "weibull": {"modulus": 5.0, "size": 2.0}}
MESHED, TWIN = SLIT | {"resolved": "cracks", "size": 4.0}, SLIT | {"resolved": True}
SIDE = {"force": [{"on": "right", "value": [0.1, 0]}], "body_force": PLACES["body_force"]}
CASES = {
    "tiny mesh": lambda: case(plate(cells=1), fracture=CRACKS | {"length": 20.0}),
    "mesh with a bond": lambda: case(plate(), bond=[BOND], **PLACES),
    "picture with cracks": lambda: case(picture(simplices=True), fracture=GRADED, crack=CRACK),
    "picture with bonds": lambda: case(picture(degree=2), bond=[BOND], **PLACES),
    "tiny picture": lambda: case(picture(np.array([[1, 2]])), bond=[BOND]),
    "picture with a short process zone": lambda: case(
        picture(np.repeat([[1, 1], [2, 2], [1, 1]], [5, 8, 5], axis=0)),
        pull=1e-3,
        boundary=[{"name": "seam", "box": [[0, 1], [18, 1]]}],
        bond=[{"on": "seam", "strength": 3.0, "gc": 0.01}],
    ),
    "picture of cells": lambda: two_scales(
        picture(SCAN[:4, :3] + 0, phases=PHASES | {2: "rve", 0: "soft"}, angle="10 * x"),
        output={"watch": [[1.0, 1.0]]},
    ),
    "twin, turned": lambda: two_scales(TWIN | {"angle": 30, "size": 4.0}, bond=[BOND], **SIDE),
    "twin with places": lambda: two_scales(
        plate(resolved=True, material="rve"), image=DISC[::2, ::2], **PLACES
    ),
    "twin in 3D": lambda: two_scales(
        TWIN | {"size": [4.0, 4.0, 1.0]},
        "void",
        image=np.pad([[[1]]], 1),
        pressure=PLACES["pressure"],
    ),
    "adapted slit": lambda: case(
        SLIT | {"material": "soft", "adapt": True},
        fracture=GRADED | {"length": 1.2, "sharp_slits": True},
        **SIDE,
    ),
    "adapted in 3D": lambda: case(
        SLIT | {"material": "soft", "adapt": True, "size": [6.0, 6.0, 1.0], "cells": [2, 2, 1]},
        fracture=CRACKS | {"length": 2.5},
    ),
    "adapted bond": lambda: case(
        plate(cells=[3, 2], adapt=True), bond=[BOND | {"gc": 0.04}], **PLACES
    ),
    "meshed pores": lambda: two_scales(MESHED, "void", fracture=MICRO, **SIDE),
    "meshed bonds": lambda: two_scales(MESHED, bond=[BOND | {"gc": 0.01}], pull=0.012),
    "meshed flow": lambda: two_scales(
        MESHED,
        image=DISC[::2, ::2],
        fracture=MICRO | {"length": 0.7, "gc": 0.05, "model": "AT1"},
        materials={"soft": METAL, "hard": HARD},
    ),
    "error: loose": lambda: case(picture(), displacement=[{"on": "bottom", "y": 0}]),
    "error: formula": lambda: case(picture(), pull="1 / (x - 9)"),
    "error: box": lambda: case(picture(), region=[{"box": [[20, 0], [22, 2]], "material": "hard"}]),
    "error: crack": lambda: case(
        picture(), fracture=CRACKS, crack=[{"from": [20, 4], "to": [22, 4]}]
    ),
    "error: twin": lambda: two_scales(TWIN | {"size": 0.01}),
}


def outcome(name, comm):
    """The history and the mesh's size, or the error; and the warnings."""
    heard = BufferingHandler(1000)
    heard.setLevel(logging.WARNING)
    logging.getLogger("fe2frac").handlers = [heard]
    try:
        with fe2frac.Simulation(CASES[name](), comm) as simulation:
            rows = pandas.DataFrame(step.row for step in simulation.steps())
            grid = simulation.problem.grid
            found = grid.share.cell_count
            assert len(grid.cells) <= 1.1 * found / comm.size + 8, name
    except fe2frac.InputError as error:
        rows, found = None, str(error)
    return rows, found, [record.getMessage() for record in heard.buffer]


def differences(name, alone):
    (rows, *rest), (expected, *same) = outcome(name, WORLD), alone
    if (rows is None) != name.startswith("error") or rest != same:
        return f"{rest}, but alone {same}"
    share = 1e-3 if name.startswith("meshed") else 1e-5  # the tolerance of reduced RVEs
    for column in [] if rows is None else rows.filter(regex=r"\.|energy|dissipation|damage"):
        if not np.allclose(rows[column], expected[column], share, 1e-7):
            return f"{column}: {rows[column].tolist()}, but alone {expected[column].tolist()}"
    return ""


if __name__ == "__main__":
    names = [name for name in CASES if name.startswith(tuple(sys.argv[1:]))]
    own = {name: outcome(name, MPI.COMM_SELF) for name in names[WORLD.rank :: WORLD.size]}
    alone = {name: found for part in WORLD.allgather(own) for name, found in part.items()}
    for name in names:
        if (found := differences(name, alone[name])) and WORLD.rank == 0:
            print(f"{name}: {found}")
    if WORLD.rank == 0:
        print(len(names), "compared")
