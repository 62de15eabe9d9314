"""A thin layer that slips far in one step. Its stress is the yield stress in shear."""

import numpy as np
import pytest
from common import history

import fe2frac

LIMIT, SHEAR = 30.0, [[1.0, 0.05], [0.0, 1.0]]
MATERIALS = {
    "0": {"law": "neo_hooke", "E": 7e4, "nu": 0.3},
    "1": {"law": "j2", "E": 7e4, "nu": 0.3, "yield_stress": LIMIT * 3**0.5},
}
LAYER = np.zeros((40, 40), int)
LAYER[:, 20] = 1
CELL = fe2frac.Case(rve={"image": LAYER}, materials=MATERIALS)


def sheared(scales, **solver):
    held = {"x": "0.05 * y * t", "y": 0.0}
    macro = {"image": LAYER, "size": 1.0}
    tables = {"displacement": [{"on": "bottom", **held}, {"on": "top", **held}]}
    if scales == 2:
        macro, tables["rve"] = {"shape": "rectangle", "size": 1.0, "cells": 1}, {"image": LAYER}
    case = fe2frac.Case(
        macro=macro, materials=MATERIALS, steps={"count": 1}, solver=solver, **tables
    )
    return history(case)["top.fx"].item()


@pytest.mark.parametrize("solver", ["full", "ufl"])
def test_a_cell_halves_the_step(solver):
    changes = {"solver.rve": solver, "rve.image": LAYER[:2], "rve.size": [0.05, 1.0]}
    stress = fe2frac.RVE(CELL.replace(changes)).load(SHEAR).stress
    assert stress[0, 1] == pytest.approx(LIMIT, rel=0.01)


def test_a_cell_warns_when_its_halvings_are_used_up(monkeypatch, caplog):
    thin = CELL.replace({"rve.image": LAYER[:2], "rve.size": [0.05, 1.0]})
    fe2frac.RVE(thin).load(SHEAR)
    assert "too long" not in caplog.text
    monkeypatch.setattr("fe2frac.micro.rig.grips.MAX_CUTS", 1)
    assert fe2frac.RVE(thin).load(SHEAR).stress[0, 1] < 0.95 * LIMIT
    assert "Step 1 is too long for the flow" in caplog.text


@pytest.mark.parametrize("scales", [1, 2])
def test_a_part_halves_the_step_or_warns(scales, caplog):
    assert sheared(scales) == pytest.approx(LIMIT, rel=0.015)
    assert "too long" not in caplog.text
    assert sheared(scales, max_cuts=0) < 0.8 * LIMIT
    assert "too long for the slip" in caplog.text


def test_rves_whose_steps_are_the_users_warn(caplog):
    rves = fe2frac.RVEs(CELL, 1)
    rves.evaluate([[[1.0, 0.003], [0.0, 1.0]]])
    assert "too long" not in caplog.text
    assert rves.evaluate([SHEAR]).stress[0, 0, 1] < 0.8 * LIMIT
    assert "too long for the slip" in caplog.text
