"""A part with one stretch across the plane. All cases share one compiled law."""

import numpy as np
import pytest
from common import gap, history
from support import block, cli

import fe2frac
from fe2frac.case.writer import case_text
from fe2frac.macro.energy import Brake
from fe2frac.materials.interface import Request
from fe2frac.materials.tensors import cauchy_stress
from fe2frac.problem.build import build_model

CERAMIC = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3, "expansion": 1e-5}
CRACK = {"scale": "macro", "model": "AT1", "split": "no_tension", "gc": 0.02, "length": 1.0}
FILM = {"box": [[0.0, 0.5], [2.0, 1.0]], "material": "film"}


def cooled(**changes):
    tables = {"fracture": CRACK, "temperature": {"change": -200.0}, "steps": {"count": 2}}
    case = block(CERAMIC, cells=4, macro={"plane": "generalised"}, **tables)
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def coated(**changes):
    return cooled(materials__film=CERAMIC | {"expansion": 3e-5}, region=[FILM], **changes)


def pulled(**changes):
    grips = [{"on": "left", "x": 0, "y": 0}, {"on": "right", "x": 0.012}]
    return coated(**{"displacement": grips, "steps__count": 6} | changes)


def last_trial(case):
    with fe2frac.Simulation(case) as simulation:
        steps = list(simulation.steps())
    trial = steps[-1].trial
    return trial, cauchy_stress(trial.z, trial.response), steps[-1].row


def test_a_free_body_that_is_cooled_has_no_stress(caplog):
    trial, stress, row = last_trial(cooled(temperature__change=-800.0))
    assert np.abs(stress).max() < 1e-9 and row["max_damage"] == 0
    assert gap(trial.response["normal_strain"], np.log(1 - 800e-5)) < 1e-10
    assert "plane strain" not in caplog.text


def test_a_temperature_in_plane_strain_gets_a_warning(caplog):
    build_model(cooled(macro__plane="strain"))
    assert "temperature.change meets plane strain" in caplog.text


def test_a_bimetal_has_its_closed_form():
    """Held straight, two equal layers have equal biaxial stresses of opposite signs."""
    rollers = [{"on": "left", "x": 0}, {"on": "bottom", "y": 0}, {"on": "right", "x": -8e-5}]
    trial, stress, _ = last_trial(coated(displacement=rollers, temperature__change=-2.0))
    assert np.ptp(trial.response["normal_strain"]) == 0
    biaxial = 1000 / (1 - 0.3) * 2e-5
    for axis in (0, 2):
        assert gap(np.sort(stress[:, axis, axis]), np.repeat([-biaxial, biaxial], 32)) < 1e-3


def test_the_matrix_and_the_predictor_are_the_derivatives_of_the_residual():
    with fe2frac.Simulation(pulled()) as simulation:
        state = list(simulation.steps())[-1].trial
        energy, tangent = simulation._solver.energy, simulation._solver._newton.tangent
        problem, loads, h = energy.problem, energy.loads, 1e-7
        x = np.where(problem.is_phase, state.x / 2, state.x)
        state = energy(x, 1.0, Request())
        assert x[problem.is_phase].max() > 0.1

        def change(dx, dt):
            ahead, behind = (energy(x + s * dx, 1 + s * dt, Request()) for s in (h, -h))
            return np.subtract(*([t.potential, *t.residual] for t in (ahead, behind))) / (2 * h)

        heat = loads.rate(1.0).temperature
        assert gap(tangent.thermal_force(state, heat), change(0, 1e3)[1:] / 1e3) < 1e-5

        energy.brake = Brake(1e3, 0.9 * state.dissipation_macro, 0 * x, one_sided=False)
        trial, dx = energy(x, 1.0, Request()), ~problem.held * problem.noise
        slope, *force = change(dx, 0)
        assert gap(slope, trial.residual @ dx) < 1e-5
        tangent.assemble(energy, trial)
        tangent.linear.prepare(problem.held)
        assert gap(tangent.linear.multiply(dx), ~problem.held * force) < 1e-6
        assert gap(tangent.linear.solve(tangent.linear.multiply(dx), 0), dx) < 1e-8


def test_the_dyads_count_in_whether_the_matrix_is_definite():
    with fe2frac.Simulation(cooled()) as simulation:
        linear, problem = simulation._solver._newton.linear, simulation.problem
        fixed = problem.held | problem.is_phase
        linear.prepare(fixed)
        v = ~fixed * problem.noise
        v /= np.sqrt(v @ linear.solve(v, 0))
        for dyads, definite in [
            ([(-1, 0.9 * v)], True),
            ([(-1, 1.1 * v)], False),
            ([(-1, 1.1 * v), (1, 0.5 * v)], True),
            ([(1, 0.3 * v), (-1, 1.1 * v)], False),
        ]:
            linear.dyads = dyads
            assert linear.prepare(fixed) == definite


@pytest.mark.parametrize("degrades", ["phases", "average"])
def test_a_homogeneous_cell_is_its_material(degrades):
    cell = {"shape": "laminate", "cells": 2, "boundary": "voigt"}
    cell |= {"phases": {"matrix": "solid", "inclusion": "solid"}}
    two = pulled(rve=cell, macro__material="rve", macro__angle=30.0, fracture__degrades=degrades)
    one, two = history(pulled()), history(two)
    assert one["max_damage"].max() > 0.1
    assert gap(two["right.fx"], one["right.fx"]) < 1e-6


def test_a_followed_path_resumes_on_other_ranks(tmp_path):
    case, file = pulled(steps={"control": "dissipation", "until": 0.8}), tmp_path / "case.toml"
    file.write_text(case_text(case.model_dump(mode="json", by_alias=True, exclude_unset=True)))
    early = fe2frac.run(case.replace({"steps.until": 0.9}), tmp_path / "out", quiet=True).history
    cli("run", file, "--out", tmp_path / "out", "--resume", ranks=2)
    resumed, whole = fe2frac.Results(tmp_path / "out").history, history(case)
    assert len(early) < len(resumed) == len(whole)
    assert gap(resumed["right.fx"], whole["right.fx"]) < 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"macro__shape": "box", "macro__size": 1.0, "displacement__0__z": 0},
            "macro.plane: it applies only in 2D",
        ),
        ({"rve__plane": "stress"}, "rve.plane: a cell in plane stress"),
        (
            {"macro__plane": "stress", "rve__plane": "strain", "macro__resolved": True},
            'Set macro.plane = "generalised"',
        ),
    ],
)
def test_plane_states_that_do_not_fit_are_refused(changes, words):
    cell = {"shape": "laminate", "cells": 2, "phases": {"matrix": "solid", "inclusion": "solid"}}
    with pytest.raises(fe2frac.InputError, match=words):
        build_model(cooled(rve=cell, macro__material="rve", fracture=None, **changes))
