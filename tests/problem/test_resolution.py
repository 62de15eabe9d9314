"""An element's width across a crack, and phases that are too thin for their length."""

import re

import numpy as np
import pytest
from common import history
from support import block

import fe2frac
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.shapes import box, cut_into_simplices
from fe2frac.problem.both import Measured, with_macro_cracks
from fe2frac.problem.build import build_model
from fe2frac.runs.checking import check_case

SOLID = {"law": "neo_hooke", "E": 3760.0, "nu": 0.3}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_width_is_that_across_the_crack(dim, simplices, degree):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    for edges in ([0.02, 0.3, 4][:dim], [0.3] * dim):
        grid = box(edges, [1] * dim)
        grid = cut_into_simplices(grid) if simplices else grid
        grid = Grid(grid.points @ turn, grid.cells, grid.element).elevate(degree)
        for normal, edge in zip(turn, edges, strict=True):
            assert grid.sizes(across=normal) == pytest.approx(edge / degree)
    assert grid.sizes(across=np.eye(dim)[0]) == pytest.approx(0.3 / degree)


@pytest.mark.parametrize(
    ("cells", "angle", "direction"), [([1, 20], 0, 90), ([200, 20], 0, 90), ([1, 20], 60, 30)]
)
def test_the_excess_does_not_depend_on_the_elements_along_the_crack(
    cells, angle, direction, caplog
):
    case = block(size=(4.0, 6.0), cells=cells, macro={"material": "rve", "angle": angle}).replace(
        {
            "rve": {"shape": "laminate", "cells": 6},
            "materials": {"matrix": SOLID, "inclusion": SOLID},
            "fracture": {"scale": "both", "gc": 0.1, "length": 1 / 3, "macro_length": 0.68},
        }
    )
    found = Measured(direction, strength=10.0, toughness=0.11, ceiling=0.3, modulus=3000.0)
    model = with_macro_cracks(case, build_model(case), {0: found})
    assert model.gc == pytest.approx(0.11 / (1 + 0.3 / (0.68 * np.pi)))
    assert not caplog.text


@pytest.mark.parametrize(("cells", "coarse"), [([1, 8], False), ([64, 1], True)])
def test_long_elements_are_coarse_only_along_the_tension(cells, coarse, caplog):
    fracture = {"scale": "macro", "gc": 1.0, "length": 0.3}
    history(block(cells=cells, fracture=fracture, displacement=[{"on": "top", "y": 1e-3}]))
    assert ("3.33 lengths apart along the tension, (0, 1)" in caplog.text) == coarse
    assert len(caplog.messages) == coarse


def layered(fraction):
    materials = {
        "matrix": {"strength": 93.0, "gc": 0.09},
        "inclusion": {"strength": 50.0, "gc": 0.004},
    }
    return fe2frac.Case(
        rve={"shape": "laminate", "size": 0.008, "cells": [40, 1], "fraction": fraction},
        materials={name: SOLID | own for name, own in materials.items()},
        fracture={"scale": "micro", "model": "cohesive", "length": 0.0008},
    )


def test_a_thin_layer_is_about_as_strong_as_its_warning_says(caplog):
    rve = fe2frac.RVE(layered(0.075))
    said = re.search(r"inclusion: .* 0.75 lengths.* of 50\..* about ([\d.]+),", caplog.text)
    rve.load([1.025, 0, 0, None], steps=25)
    assert float(said[1]) == pytest.approx(rve.history["P11"].max(), rel=0.08)
    assert "does not resolve" not in caplog.text
    caplog.clear()
    check_case(layered(0.2), 1)
    assert "too thin" not in caplog.text
    assert "resolves only cracks that run along its long elements" in caplog.text


def test_a_thin_region_of_the_part(caplog):
    fracture = {"scale": "macro", "model": "cohesive", "gc": 0.09, "strength": 93.0, "length": 8e-4}
    weak = {"box": [[0.004, 0], [0.0046, 1]], "gc": 0.004, "strength": 50.0}
    build_model(block(SOLID, (0.008, 2e-4), [40, 1], fracture=fracture, region=[weak]))
    assert "region.0: it is about 0.0006 thick, or 0.75 lengths" in caplog.text


@pytest.mark.parametrize("elements", [2, 8])
def test_a_thin_layer_s_toughness_is_the_one_that_a_run_spends(elements, caplog):
    fracture = {"scale": "macro", "model": "AT1", "split": "none", "gc": 0.5, "length": 0.1}
    case = block(
        {"law": "neo_hooke", "E": 3e5, "nu": 0.0},
        (1.0, 0.05),
        [20, 1],
        fracture=fracture,
        region=[{"box": [[0.3, 0], [0.3 + 0.05 * elements, 1]], "gc": 0.02}],
        displacement=[{"on": "right", "x": 0.02}],
        steps={"count": 20},
    )
    spent = history(case)["dissipation_macro"].iloc[-1] / 0.05
    said = re.findall(r"costs about ([\d.]+)\. ", caplog.text)
    assert float(said[0]) == pytest.approx(spent, rel=0.1) if elements == 2 else not said
    assert (spent > 0.2) == (elements == 2)
