"""Meshes that adapt to flow and to bonds, and meshed cracks in cells that have them."""

import math

import bonds
import numpy as np
import pytest
from common import gap, history
from support import stop_after

import fe2frac
from fe2frac.driver.simulation import ModelSimulation

METAL = {"law": "j2", "E": 2e5, "nu": 0.3, "yield_stress": 2.0}
DISC = 1 * (np.hypot(*np.indices((6, 6)) - 2.5) < 1.7)


def notched(**changes):
    """A quarter of a bar with two deep slits."""
    return fe2frac.Case(
        macro={"shape": "rectangle", "size": [10.0, 15.0], "cells": [4, 6], "material": "metal"}
        | {"adapt": True},
        materials={"metal": METAL},
        boundary=[{"name": "ligament", "box": [[0.0, 0.0], [1.0, 0.0]]}],
        displacement=[{"on": "ligament", "y": 0}, {"on": "left", "x": 0}, {"on": "top", "y": 2e-3}],
        steps={"count": 6},
    ).replace(changes)


def slit_plate(materials, cells, pull, **tables):
    return fe2frac.Case(
        macro={"shape": "notched_square", "size": cells, "cells": 4, "resolved": "cracks"},
        rve={"image": DISC, "size": 1.0, "phases": {0: "matrix", 1: "disc"}},
        materials=materials,
        displacement=[{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": pull}],
        steps={"count": 5},
        **tables,
    )


def test_a_notched_bar_has_prandtl_s_limit_load():
    limit = (2 + math.pi) * 2.0 / math.sqrt(3)
    assert history(notched())["top.fy"].iloc[-1] == pytest.approx(limit, rel=0.03)


def test_elements_are_quadratic_only_where_flow_would_lock_them():
    unused = {"materials.plain": {"law": "neo_hooke", "E": 1.0, "nu": 0.3}}
    linear = {"macro.degree": 1}, {"macro.adapt": False}, {"macro.plane": "stress"}
    assert notched().macro.degree == 2
    for changes in (*linear, unused | {"macro.material": "plain"}):
        assert notched(**changes).macro.degree == 1


def test_a_run_that_began_with_linear_elements_resumes_with_them(tmp_path):
    linear = notched(**{"macro.degree": 1, "steps.count": 2})
    with pytest.raises(fe2frac.Stopped), pytest.MonkeyPatch.context() as patch:
        stop_after(patch, ModelSimulation, "_refine", 1)
        fe2frac.run(linear, tmp_path, quiet=True)
    resumed = fe2frac.run(notched(**{"steps.count": 2}), tmp_path, quiet=True, resume=True)
    assert gap(resumed.history["top.fy"], history(linear)["top.fy"]) < 1e-4


def test_meshed_phases_go_on_with_the_flow_of_their_rves():
    metal = {"law": "j2", "E": 7e4, "nu": 0.33, "yield_stress": 200.0, "hardening": 3e3, "gc": 15.0}
    materials = {"matrix": metal, "disc": {"law": "neo_hooke", "E": 4e5, "nu": 0.2, "gc": 15.0}}
    fracture = {"scale": "micro", "model": "AT1", "split": "no_tension", "length": 0.34}
    case = slit_plate(materials, 4.0, 0.045, fracture=fracture)
    twin = case.replace({"macro.resolved": True, "rve.degree": 2})
    own, twin = history(case)[1:], history(twin)[1:]  # the first step has RVEs alone
    assert twin["dissipation_plastic"].iloc[-1] > 2 * twin["elastic_energy"].iloc[-1]
    assert gap(own["top.fy"], twin["top.fy"]) < 0.05
    assert gap(own["dissipation_plastic"], twin["dissipation_plastic"]) < 0.05


def test_cells_that_only_debond_are_meshed():
    laws = {"matrix": 3e3, "disc": 3e4}
    materials = {name: {"law": "neo_hooke", "E": E, "nu": 0.3} for name, E in laws.items()}
    bond = {"between": ["disc", "matrix"], "strength": 15.0, "gc": 0.05}
    case = slit_plate(materials, 8.0, 0.027, bond=[bond])
    own, twin = history(case), history(case.replace({"macro.resolved": True}))
    assert twin["top.fy"].iloc[-1] < 0.9 * 5 * twin["top.fy"].iloc[0]
    assert gap(own["top.fy"], twin["top.fy"]) < 0.05
    assert gap(own["dissipation_bond"], twin["dissipation_bond"]) < 0.1


def test_a_coarse_double_cantilever_adapts_to_its_process_zone():
    ratios, _ = bonds.peeled(10, {"macro.adapt": True, "macro.cells": [24, 2]})
    assert len(ratios) > 3
    assert ratios.to_numpy() == pytest.approx(1, rel=0.03)
