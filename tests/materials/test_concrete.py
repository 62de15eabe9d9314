"""The closed surface against Kupfer's biaxial tests, and the warning of the open cone."""

import re

import numpy as np
import pytest
from common import history
from support import block

import fe2frac
from fe2frac.materials.concrete import kupfer
from fe2frac.materials.numeric import evaluate

FT, FC, E = 4.0, 45.0, 25000.0
SOLID = {"law": "neo_hooke", "E": E, "nu": 0.2}
CRACK = {"model": "cohesive", "criterion": "kupfer", "length": 2.0, "gc": 0.06}
CRACK |= {"strength": FT, "compressive_strength": FC}


def mortar(plane="strain", **fracture):
    rve = {"shape": "laminate", "size": 4.0, "cells": 4, "phases": {"*": "mortar"}, "plane": plane}
    fracture = CRACK | {"scale": "micro"} | fracture
    return fe2frac.Case(rve=rve, materials={"mortar": SOLID}, fracture=fracture)


def gauge(ratio, stresses):
    """In tensile strengths."""
    return np.sqrt(evaluate(kupfer(ratio, 0.5), np.array(stresses, float))[..., 0])


def biaxial(ratio):
    """The strengths, in compressive ones, as the second stress grows from none to the first."""
    share = np.linspace(0, 1, 21)
    return share, 1 / gauge(ratio, -ratio * np.column_stack([share, 0 * share, 1 + 0 * share]))


def test_an_ordinary_concrete_follows_kupfer_and_gerstles_curve():
    share, strengths = biaxial(FC / FT)
    assert strengths == pytest.approx((1 + 3.65 * share) / (1 + share) ** 2, rel=0.06)


@pytest.mark.parametrize("ratio", [3.0, 8.0, 20.0, 300.0])
def test_the_surface_has_its_strengths_and_is_convex_and_closed(ratio):
    assert gauge(ratio, [[0, 1, 0], [0, 0, -ratio]]) == pytest.approx(1, rel=1e-12)
    _, strengths = biaxial(ratio)
    assert strengths[-1] == pytest.approx(1.16)
    assert 1.2 < strengths.max() < 1.3
    a, b = np.random.default_rng(0).normal(size=(2, 2000, 3)) - 1
    assert (gauge(ratio, a + b) < gauge(ratio, a) + gauge(ratio, b) + 1e-12).all()
    assert gauge(ratio, a).min() > 0
    assert gauge(ratio, [-1, -1, -1]) < 1e-12


@pytest.mark.parametrize(
    ("plane", "strains", "low", "high"),
    [
        ("strain", [FT, None], 0.98 * FT, 1.001 * FT),
        ("strain", [-1.25 * FC, None], 1.2 * FC, 1.3 * FC),
        ("stress", [-1.03 * FC, None], 0.99 * FC, 1.001 * FC),
        ("stress", [-0.96 * FC, -0.96 * FC], 1.15 * FC, 1.161 * FC),
    ],
)
def test_a_cell_of_mortar_fails_at_kupfers_stresses(plane, strains, low, high, caplog):
    rve = fe2frac.RVE(mortar(plane))
    for share in np.linspace(0.9, 1, 21):
        x, y = (own and 1 + share * own / E for own in strains)
        rve.load([x, 0, 0, y])
        if rve.responses[-1].max_damage:
            break
    assert rve.responses[-1].max_damage > 0
    assert low < rve.history["P11"].abs().max() < high
    assert "open" not in caplog.text


@pytest.mark.parametrize("model", [None, "full", "reduced"])
def test_a_prism_in_plane_strain_is_crushed_on_the_macro_scale(model):
    case = block(
        SOLID,
        size=(1.0, 1.0),
        cells=1,
        fracture=CRACK | {"scale": "macro"},
        displacement=[{"on": "right", "x": "-0.002 * (1 + t) * (t > 0)"}],
        steps={"count": 40},
    )
    if model:
        rve = {"shape": "laminate", "cells": 4, "phases": {"*": "solid"}}
        case = case.replace({"rve": rve, "macro.material": "rve", "solver.rve": model})
    stress = -history(case)["right.fx"]
    assert 1.2 * FC < stress.max() < 1.3 * FC
    assert stress.iloc[-1] < 0.9 * stress.max()


@pytest.mark.parametrize(
    ("ratio", "words"), [(FC / FT, 'is open.*"kupfer"'), (2.5, "about 4 times"), (1.5, None)]
)
def test_an_open_cone_is_warned_of(ratio, words, caplog):
    fe2frac.RVE(mortar(criterion="drucker_prager", compressive_strength=ratio * FT))
    assert re.search(words, caplog.text) if words else "cone" not in caplog.text
