"""A cell's strength surface and its toughness in all directions, and the macro crack of them."""

import json

import numpy as np
import pytest
from common import gap, history
from support import cli
from test_failure import PIXELS, cell_case, saved

import fe2frac
from fe2frac.materials.surface import in_plane
from fe2frac.meshing.ligaments import narrowest
from fe2frac.micro.cell.cut import cheapest_cut
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.build import build_model
from fe2frac.runs.checking import check_case
from fe2frac.specimens import toughness
from fe2frac.specimens.calibration import calibrated
from fe2frac.specimens.surfing import NoSteadyCrack

ROLLERS = [{"on": "bottom", "y": 0}, {"on": "left", "x": 0}]
LAYERS = 1 * (np.indices((PIXELS, PIXELS))[1] < 2)


def bar(folder, pull=0.04, **changes):
    tables = {"macro": {"shape": "rectangle", "size": 4.0, "cells": 1}, "fracture.macro_gc": 0.2}
    tables |= {"displacement": [*ROLLERS, {"on": "top", "y": pull}]}
    tables |= {"steps": {"count": 10, "until": "peak"}}
    return cell_case(folder, LAYERS).replace(tables).replace(changes)


@pytest.mark.parametrize("angle", [0, 90])
def test_a_bar_has_the_strength_of_its_own_direction_after_pressure(angle, tmp_path):
    case = bar(tmp_path, **{"macro.angle": angle, "steps.path": [-0.5, 1]})
    strengths = fe2frac.strength(case, [0, 90])
    assert strengths[0] > 1.2 * strengths[1]
    assert history(case)["top.fy"].max() / 4 == pytest.approx(strengths[angle == 0], rel=0.02)


def test_a_uniform_cell_has_the_cone_of_its_criterion(tmp_path):
    crack = {"scale": "both", "model": "cohesive", "criterion": "drucker_prager", "length": 1 / 3}
    crack |= {"strength": 2.0, "compressive_strength": 12.0}
    changes = {"fracture": crack, "rve.plane": "stress", "rve.phases.1": "matrix"}
    surface = fe2frac.strength_surface(cell_case(tmp_path).replace(changes))
    stresses = np.array([[0.6, 0.4, 0.69], [-1, 0, 0], [1, 1, 0], [0.3, -1, 0.2]])
    x, y, shear = stresses.T
    cone = (10 * (x + y) + 14 * np.sqrt(x**2 + y**2 - x * y + 1.5 * shear**2)) / 48
    assert surface.gauge(stresses) == pytest.approx(cone, rel=0.04)
    assert len(fe2frac.plot_failure(surface).axes) == 3


def test_residual_stress_is_taken_off_the_strength(tmp_path):
    """The layers are equally stiff, and the weak ones alone shrink."""
    solid = {"law": "neo_hooke", "E": 3000.0, "nu": 0.0}
    changes = {"materials.matrix": solid | {"gc": 1e-4, "strength": 0.5, "expansion": 1e-5}}
    changes |= {"materials.inclusion": solid | {"gc": 1e-4, "strength": 0.5}, "rve.plane": "stress"}
    changes |= {"fracture.model": "cohesive", "fracture.criterion": "rankine"}
    case = cell_case(tmp_path, LAYERS).replace(changes)
    cooled = case.replace({"temperature.change": "-10"})
    assert fe2frac.strength(case, 0) == pytest.approx(0.5, rel=0.01)
    assert 0.5 - 3000 * 1e-4 / 3 - 0.005 < fe2frac.strength(cooled, 0) < 0.46


def test_the_cheapest_cut_of_a_laminate(tmp_path):
    cell, gc = rig_cell(cell_case(tmp_path, LAYERS)), 1.25 * np.array([0.02, 0.1])
    along, across = (cheapest_cut(cell, in_plane(angle, 2))[0] for angle in (90, 0))
    assert (along, across) == pytest.approx((gc[0], gc @ [1, 2] / 3), rel=0.01)


def test_a_crack_that_does_not_advance_gives_no_toughness(tmp_path, monkeypatch, caplog):
    def stuck(*arguments):
        raise NoSteadyCrack("its crack did not advance with the load")

    strip = fe2frac.failure(cell_case(tmp_path), 90)
    monkeypatch.setattr(toughness, "surf", stuck)
    found = fe2frac.failure(cell_case(tmp_path).replace({"materials.matrix.E": 3001.0}), 90)
    assert found.method == "cell"
    assert "did not advance" in caplog.text
    cut, matrix = 1.25 * (0.02 + 2 * 0.1) / 3, 1.25 * 0.1  # a third of its way is weak
    assert found.toughness == pytest.approx(cut, rel=0.02)
    assert found.peak_toughness == pytest.approx(matrix, rel=0.02)
    assert found.uncertainty == pytest.approx(matrix / cut - 1, abs=0.03)
    assert cut < strip.toughness < matrix


@pytest.mark.parametrize(("angle", "expected"), [(0, 0.02), (90, 0.06)])
def test_the_macro_crack_spends_the_toughness_of_its_normal(angle, expected, tmp_path):
    fine = {"macro": {"shape": "rectangle", "size": [0.02, 1.0], "cells": [1, 50], "angle": angle}}
    case = bar(tmp_path, 0.016, **fine, steps={"count": 16})
    with fe2frac.Simulation(case.replace({"fracture.macro_length": 0.05})) as simulation:
        entry = simulation.model.hand_over[0] | {"gc": None, "ceiling": 0.0}
    entry |= {"toughness": 0.02, "toughnesses": [0.06, 0.02]}
    model = calibrated(case, build_model(case), simulation.comm, [entry])
    with fe2frac.Simulation(case, model=model) as simulation:
        *_, last = simulation.steps()
    broken = simulation.problem.grid.points[simulation.problem.nodes[last.trial.x[2::3].argmax()]]
    flanks = 1 if broken[1] in (0, 1) else 2  # a uniform bar may as well break at an end
    assert last.row["dissipation_macro"] / 0.01 / flanks == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("size", [[8.0, 6.0], [8.0, 6.0, 0.5]])
def test_the_ligament_of_a_slit(size, tmp_path):
    macro = {"shape": "notched_square", "size": size, "cells": [16, 16, 2][: len(size)]}
    held = [{"on": "bottom", **dict.fromkeys("xyz"[: len(size)], 0)}]
    solid = {"solid": {"law": "neo_hooke", "E": 1.0, "nu": 0.3}}
    case = fe2frac.Case(macro=macro | {"material": "solid"}, materials=solid, displacement=held)
    grid = build_model(case).part.grid
    assert narrowest(grid, np.arange(len(grid.cells))) == pytest.approx((4, 4), rel=0.01)


@pytest.mark.parametrize("changes", [{}, {"fracture.direction": 90}])
def test_a_zoomed_cell_has_the_parts_stress(changes, tmp_path):
    case = bar(tmp_path, 0.04, steps={"count": 8, "until": 0.7}, **changes)
    results = fe2frac.run(case, tmp_path / "out", quiet=True)
    assert results.mesh()["lost_stiffness"].min() > 0.2
    points = 2 + 2 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 3**0.5
    cells = np.mean([results.rve(at)["stress"].mean(axis=0) for at in points], axis=0)
    assert gap(cells[:5], results.mesh()["stress"][0, :5]) < 0.01


def test_the_command_finds_the_strength_alone_and_check_counts_the_tests(tmp_path):
    case = bar(tmp_path)
    done = cli("rve", saved(case, tmp_path), "--strength", "--direction", 90, "--json")
    printed = json.loads(done.stdout)
    assert printed["strength"] == fe2frac.strength(case, 90)
    assert "toughness" not in printed
    assert check_case(case, 1)[1]["failure_tests"] == 20
