"""A metal begins to crack at its failure strain, and gc governs what follows."""

import numpy as np
import pytest
from common import gap, history
from support import block

import fe2frac

FORMULA = "0.3 * exp(-1.5 * triaxiality)"
METAL = {"law": "j2", "E": 70e3, "nu": 0.33, "yield_stress": 200.0, "hardening": 800.0}
METAL |= {"failure_strain": FORMULA}
CRACK = {"model": "AT1", "gc": 3.0, "length": 0.04}


def cell(plane="stress", **changes):
    rve = {"shape": "laminate", "size": 0.02, "cells": 2, "plane": plane}
    rve |= {"phases": {"matrix": "metal", "inclusion": "metal"}}
    fracture = CRACK | {"scale": "micro"}
    return fe2frac.Case(rve=rve, materials={"metal": METAL}, fracture=fracture).replace(changes)


def strained(case, kind, plastic, steps):
    """As far as it takes to reach that plastic strain."""
    shares = {"bar": (3**0.5, 3**0.5), "plate": (1.5, 2.5 - 0.66), "shear": (3, 2 * 1.33)}[kind]
    along = np.dot(shares, [plastic, (200 + 800 * plastic) / 70e3]) / 3**0.5
    F = [[1, along], [0, 1]] if kind == "shear" else [[np.exp(along), 0], [0, None]]
    return fe2frac.RVE(case).load(F, steps=steps)


@pytest.mark.parametrize("steps", [1, 30])
@pytest.mark.parametrize(
    ("kind", "plane", "triaxiality"),
    [("bar", "stress", 1 / 3), ("plate", "strain", 3**-0.5), ("shear", "strain", 0)],
)
def test_damage_starts_at_the_failure_strain(kind, plane, triaxiality, steps):
    strain = 0.3 * np.exp(-1.5 * triaxiality)
    before, after = (strained(cell(plane), kind, share * strain, steps) for share in (0.98, 1.02))
    assert before.plastic_strain == pytest.approx(0.98 * strain, rel=0.01)
    assert before.max_damage == 0 < after.max_damage


@pytest.mark.parametrize("model", ["AT2", "cohesive"])
def test_in_a_part_under_every_model(model):
    ends = np.expm1(np.array([0.98, 1.02]) * 0.1 + 280 / 70e3) * 0.02
    case = block(
        METAL | {"failure_strain": 0.1},
        size=(0.02, 0.02),
        macro={"plane": "stress"},
        fracture=CRACK | {"scale": "macro", "model": model},
        displacement=[{"on": "right", "x": 1.0}],
        steps={"path": ends.tolist(), "count": 1},
    )
    damage = history(case)["max_damage"].to_numpy()
    assert damage[-2] == 0 < damage[-1]


def test_the_crack_costs_gc_whatever_came_before():
    """A uniform AT1 field has 2 (1 − s) (Y + ΔW) = 2 Y, where ΔW is the work since the failure."""
    for strain in (0.05, 0.2):
        changes = {"materials.metal.failure_strain": strain}
        rve = fe2frac.RVE(cell(**changes))
        found = rve.load([[np.exp(strain + 0.04), 0], [0, None]], steps=20)
        Y, p = 3 * 3.0 / 16 / 0.04, found.plastic_strain
        since = (200 + 400 * (p + strain)) * (p - strain)
        assert found.max_damage == pytest.approx(since / (Y + since), rel=0.02)


def test_the_kernel_is_the_weak_form():
    curves = []
    for mode in ("full", "ufl"):
        rve = fe2frac.RVE(
            cell("strain", **{"solver.rve": mode, "materials.metal.failure_strain": 0.1})
        )
        rve.load([[1.05, 0.25], [0, 1 / 1.05]], steps=8)
        curves.append(rve.history[["P11", "max_damage", "dissipation_plastic"]].to_numpy())
    assert curves[0][-1, 1] > 0.1
    assert max(map(gap, curves[0].T, curves[1].T)) < 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"materials.metal.failure_strain": "0.5 - 0.4 * triaxiality"}, "triaxiality of 1.2"),
        ({"materials.metal.failure_strain": "p"}, "knows triaxiality"),
        ({"materials.metal.strength": 300.0}, "either a strength or a failure_strain"),
        ({"fracture.model": "cohesive", "fracture.criterion": "rankine"}, "criterion"),
        (
            {"materials.metal": {"law": "neo_hooke", "E": 1.0, "nu": 0.3, "failure_strain": 1.0}},
            "does not yield",
        ),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(fe2frac.InputError, match=words):
        fe2frac.RVE(cell(**changes))
