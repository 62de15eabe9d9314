"""Parts that yield, on one scale and on two."""

import re

import numpy as np
import pytest
from common import gap, history
from plastic import ALUMINIUM, CARBIDE, cook_rise
from support import block

import fe2frac
from fe2frac.problem.build import build_model

CELL = {"shape": "cross", "cells": 8, "width": 0.25, "span": 0.5}


def bent(material="rve", **changes):
    """A short cantilever, pushed down and lifted back."""
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": [2.0, 1.0], "cells": [3, 2], "material": material},
        rve=CELL,
        materials={"matrix": ALUMINIUM, "inclusion": CARBIDE},
        displacement=[{"on": "left", "x": 0.0, "y": 0.0}, {"on": "right", "y": -0.05}],
        steps={"count": 4, "path": [1.0, 0.0]},
        output={"watch": [[0.0, 0.0]]},
    )
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def test_cooks_membrane_does_not_lock():
    assert cook_rise(32) == pytest.approx(6.97, rel=0.02)


def test_rubber_does_not_lock_with_a_mean_dilatation():
    rubber = {"law": "neo_hooke", "E": 10.0, "nu": 0.4999}
    case = bent("matrix", materials__matrix=rubber, macro__cells=[16, 8], steps={"count": 1})
    mean, plain = (history(case.replace({"macro.dilatation": d})) for d in ("mean", "pointwise"))
    softer = history(case.replace({"materials.matrix.nu": 0.49, "macro.dilatation": "mean"}))
    assert mean["right.fy"][0] == pytest.approx(softer["right.fy"][0], rel=0.02)
    assert plain["right.fy"][0] / mean["right.fy"][0] > 2
    with fe2frac.Simulation(case.replace({"macro.dilatation": "mean"})) as simulation:
        *_, before, last = next(simulation.steps()).residuals
    assert last < 1e-3 * before  # only the exact matrix converges so fast


def test_linear_triangles_that_yield_are_warned_of(caplog):
    build_model(bent(macro__simplices=True, rve__simplices=True))
    assert [r.getMessage().split(":")[0] for r in caplog.records if "flow" in r.msg] == [
        "rve",
        "macro",
    ]


def test_a_uniform_cell_is_its_law():
    one, two = history(bent("matrix")), history(bent(materials__inclusion=ALUMINIUM))
    assert one["right.fy"].iloc[-1] > 10
    for column in ("right.fy", "dissipation_plastic", "elastic_energy"):
        assert gap(two[column], one[column]) < 1e-5


def test_the_balance_closes_and_plastic_work_only_grows():
    table = history(bent("matrix", steps__count=40))
    assert (np.diff(table["dissipation_plastic"]) > -1e-12).all()
    assert table["dissipation_plastic"].iloc[-1] > 0.8 * table["external_work"].iloc[-1]
    assert table["jump_loss"].abs().max() < 3e-3 * table["external_work"].max()


@pytest.mark.parametrize("material", ["matrix", "rve"])
def test_a_resumed_run_remembers_its_flow(material, tmp_path):
    whole = history(bent(material))
    fe2frac.run(bent(material, steps__path=[1.0]), tmp_path, quiet=True)
    results = fe2frac.run(bent(material), tmp_path, resume=True, quiet=True)
    for column in ("right.fy", "dissipation_plastic"):
        assert gap(results.history[column], whole[column]) < 1e-7
    flow = results.mesh()["plastic_strain"]
    assert flow.max() > 0.005
    if material == "rve":
        inside = results.rve([0.0, 0.0])
        assert inside["plastic_strain"][inside["material"] == 1].max() == 0
        assert inside["plastic_strain"].mean() > flow.max()
        assert 200 < inside["von_mises"][inside["material"] == 0].max() < 400
        assert results.rve([0.0, 0.0], step=2)["plastic_strain"].max() > 0


def uniform_peak(model, gc, across=0.5):
    """Of a bar in plane strain with l = 0.4, with this share of its stress across the plane."""
    E, nu, p = ALUMINIUM["E"], ALUMINIUM["nu"], np.linspace(0, 0.2, 2001)
    stress = (200 + 1000 * p) / (1 - across + across**2) ** 0.5
    psi = 200 * p + 500 * p**2 + stress**2 * (1 - nu**2) / (2 * E)
    nominal = stress * np.exp(-(3**0.5) / 2 * p - stress * (1 - nu**2) / E)
    if model == "AT2":
        return np.max(nominal / (1 + 2 * 0.4 * psi / gc) ** 2)
    confined = E * (1 - nu) / ((1 + nu) * (1 - 2 * nu))
    onset = 3 * gc / (16 * 0.4) if model == "AT1" else 600**2 / (2 * confined)
    return np.interp(onset, psi, nominal)


@pytest.mark.parametrize("model", ["AT1", "AT2", "cohesive"])
def test_a_bar_yields_and_then_breaks(model, caplog):
    fracture = {"scale": "macro", "model": model, "gc": 30.0, "length": 0.4}
    case = block(
        ALUMINIUM,
        size=(2.0, 0.2),
        cells=[10, 1],
        fracture=fracture | ({"strength": 600.0} if model == "cohesive" else {}),
        displacement=[{"on": "right", "x": "0.8 * t^2"}],
        region=[{"box": [[0, 0], [0.2, 1]], "gc": 27.0}],
        steps={"count": 60},
    )
    table = history(case)
    force = table["right.fx"] / 0.2
    # That share grows from ν to 1/2 as the bar flows, and AT2 peaks as soon as it does.
    weak = uniform_peak(model, 27.0, 0.3 if model == "AT2" else 0.5)
    strong = uniform_peak(model, 30.0)
    assert 0.99 * weak < force.max() < 1.005 * strong
    if model == "cohesive":
        told = re.search(r"fracture: a bar of this material carries (\d+)", caplog.text)[1]
        assert float(told) == pytest.approx(strong, rel=0.01)
    assert table["dissipation_plastic"].max() > 5 * table["elastic_energy"].max()
    assert force.iloc[-1] < 0.05 * force.max()
    assert table["jump_loss"].abs().max() < 0.01 * table["external_work"].max()


@pytest.mark.parametrize(
    ("material", "fracture"),
    [
        ("matrix", {"model": "cohesive", "criterion": "rankine", "strength": 260.0}),
        ("rve", {"model": "AT1", "degrades": "average", "gc": 1.0}),
    ],
)
def test_a_crack_in_series_lets_what_has_yielded_unload(material, fracture):
    fracture = {"scale": "macro", "gc": 3.0, "length": 0.4} | fracture
    case = bent(
        material,
        macro__size=[2.0, 0.2],
        macro__cells=[10, 1],
        fracture=fracture,
        region=[{"box": [[0, 0], [0.2, 1]], "gc": 0.9 * fracture["gc"]}],
        displacement=[
            {"on": "left", "x": 0.0},
            {"on": "bottom", "y": 0.0},
            {"on": "right", "x": 0.2},
        ],
        steps={"count": 40},
    )
    table = history(case)
    force, plastic = table["right.fx"] / 0.2, table["dissipation_plastic"]
    assert plastic[force.idxmax()] > 3 * table["elastic_energy"].max()
    assert force.iloc[-1] < 0.05 * force.max()
    assert plastic.iloc[-1] == pytest.approx(plastic[force.idxmax() + 2], rel=1e-3)
