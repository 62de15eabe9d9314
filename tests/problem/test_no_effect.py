import numpy as np
import pytest
from support import plate

import fe2frac
from fe2frac.problem.build import build_model

BAR = fe2frac.Case(
    macro={"shape": "rectangle", "size": 1.0, "cells": 2, "material": "soft"},
    materials={"soft": {"law": "neo_hooke", "E": 1.0, "nu": 0.3}},
    displacement=[{"on": "left", "x": 0.0, "y": 0.0}, {"on": "right", "x": 0.01}],
    steps={"count": 2},
)
GRIP = {"box": [[0, 0], [500, 1000]]}


def idle(caplog):
    """The first word of each such warning."""
    return [text.split()[0] for text in caplog.messages if "no effect" in text]


@pytest.mark.parametrize(
    ("regions", "warned"),
    [
        ([], True),
        ([GRIP | {"material": "matrix"}], False),
        ([GRIP | {"material": "matrix", "fracture": "none"}], True),
        ([GRIP | {"fracture": "micro", "length": 2.5}], False),
    ],
)
def test_a_phases_gc_under_macro_fracture(regions, warned, caplog):
    build_model(plate(materials__matrix__gc=7.0, region=regions))
    assert idle(caplog) == ["materials.matrix.gc"] * warned


@pytest.mark.parametrize(("path", "warned"), [([0.5, 0.5, 1], True), ([0, 1, 0, 1], False)])
def test_a_hold(path, warned, caplog):
    build_model(BAR.replace({"steps.path": path}))
    assert idle(caplog) == ["steps.path:"] * warned


@pytest.mark.parametrize(
    ("options", "unread"),
    [
        ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10}, []),
        ({"mat_mumps_icntl_14": 80, "ksp_tpye": "cg"}, ["ksp_tpye"]),
        ({"pc_gamg_threshold": 0.1}, ["pc_gamg_threshold"]),
        ({"ksp_rtol": 1e-3, "snes_rtol": 1e-3}, ["ksp_rtol", "snes_rtol"]),
    ],
)
def test_petsc_options(options, unread, caplog):
    with fe2frac.Simulation(BAR.replace({"solver.petsc": options})) as simulation:
        list(simulation.steps())
    assert idle(caplog) == [f"solver.petsc.{key}" for key in unread]


@pytest.mark.parametrize("write", [False, True])
def test_writing_into_the_fields(write, caplog):
    with fe2frac.Simulation(BAR) as simulation:
        fields = simulation.fields
        if write:
            fields.x.array[:] = 5.0
        reached = [fields.x.array.max() for _ in simulation.steps()]
        assert simulation.fields is fields
    assert np.allclose(reached, [0.005, 0.01])
    assert idle(caplog) == ["Writing"] * write
