import numpy as np
import pytest
from common import history
from support import stop_after

import fe2frac
from fe2frac.driver import climbing
from fe2frac.driver.state import Committed

SOLID = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}


def slit_plate(**changes):
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": 1.0, "cells": 12, "material": "solid"},
        materials={"solid": SOLID},
        fracture={"scale": "macro", "model": "AT1", "gc": 0.01, "length": 0.17},
        displacement=[{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.02}],
        steps={"count": 1, "until": "peak"},
    )
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


@pytest.fixture(scope="module")
def finely_stepped():
    return history(slit_plate(steps={"count": 1000, "until": 0.9}))["top.fy"].max()


@pytest.mark.parametrize("steps", [{"count": 1}, {"count": 7}, {"control": "dissipation"}])
def test_the_peak_is_found_to_one_per_cent_whatever_the_steps(steps, finely_stepped, tmp_path):
    results = fe2frac.run(slit_plate(steps=steps | {"until": "peak"}), tmp_path, quiet=True)
    peak, table = results.summary["peak"], results.history
    assert peak["force"] == pytest.approx(finely_stepped, rel=0.01)
    assert peak["passed"]
    row = table.loc[table["top.fy"].idxmax()]
    assert (row["top.fy"], row["load_factor"]) == (peak["force"], peak["load_factor"])
    assert results.steps[-1] == len(table)


def test_the_peak_is_printed_and_stored_with_the_crack_behind_it(tmp_path, capsys):
    changes = {"macro__thickness": 2.0, "output__units": {"force": "N"}, "output__every": 99}
    results = fe2frac.run(slit_plate(fracture__length=0.1, macro__cells=20, **changes), tmp_path)
    force = results.history["top.fy"]
    assert f"Peak force: {force.max():.5g} N (top.fy)" in capsys.readouterr().out
    assert results.steps == [force.argmax() + 1, len(force)]
    at_peak, after = (results.mesh(step)["phase_field"] for step in results.steps)
    assert (after > 0.9).sum() > (at_peak > 0.9).sum() + 2
    assert results.residuals()[-1] < 1e-6
    assert (results.history["jump_loss"] > -0.01 * results.history["external_work"].max()).all()


def test_a_pop_in_is_passed_over():
    """A weak strand beside a bar breaks first, and takes 5 % of the force with it."""
    strand = {"box": [[0, 0], [1, 0.1]], "gc": 0.001}
    case = slit_plate(
        macro={"shape": "rectangle", "size": [1.0, 2.0], "cells": [4, 20], "material": "solid"},
        fracture__length=0.05,
        region=[strand],
        displacement=[{"on": "left", "x": 0, "y": 0}, {"on": "right", "x": 0.02}],
    )
    table = history(case)
    first = table["right.fx"][table["max_damage"] > 0.5].iloc[0]
    assert table["right.fx"].max() > 1.1 * first


def test_a_force_that_still_rises_is_no_peak(tmp_path, caplog):
    summary = fe2frac.run(slit_plate(steps__path=[0.05]), tmp_path, quiet=True).summary
    assert not summary["peak"]["passed"]
    assert "no failure load" in caplog.text


@pytest.mark.parametrize("until", [0.5, "peak"])
def test_a_peak_belongs_to_the_sign_of_the_load(until):
    cracked = {"crack": [{"from": [0, 0.5], "to": [0.5, 0.5]}], "macro__shape": "rectangle"}
    forces = [
        history(slit_plate(steps={"count": 40, "path": path, "until": until}, **cracked))["top.fy"]
        for path in ([-0.2, 1], [1])
    ]
    assert -forces[0].min() > 1.5 * forces[0].max()
    assert forces[0].max() == pytest.approx(forces[1].max(), rel=0.01)


def test_a_search_for_the_peak_resumes(tmp_path):
    whole = history(slit_plate())
    with pytest.raises(fe2frac.Stopped), pytest.MonkeyPatch.context() as patch:
        stop_after(patch, Committed, "advance", 4)
        fe2frac.run(slit_plate(), tmp_path, quiet=True)
    table = fe2frac.run(slit_plate(), tmp_path, resume=True, quiet=True).history
    assert np.allclose(table["top.fy"], whole["top.fy"], rtol=1e-6)


def test_a_peak_needs_a_growing_force():
    with pytest.raises(fe2frac.InputError, match=r"steps\.until"):
        history(slit_plate(displacement=[{"on": "bottom", "x": 0, "y": 0}]))
    with pytest.raises(fe2frac.InputError, match=r'steps\.until: .* or "peak"'):
        slit_plate(steps__until="top")


def test_the_iterates_of_a_bad_guess_are_not_taken_for_a_failure():
    with fe2frac.Simulation(slit_plate()) as simulation:
        next(simulation.steps())
        state, problem = simulation.state, simulation.problem
        step = climbing._Step(state, simulation._course, 1.001 * state.ledger.factor)
        x, row = state.trial.x.copy(), problem.grid.points[problem.nodes, 1]
        x[problem.phase] = row > 0.7
        x = x + 0.01 * problem.noise * ~problem.is_phase * (row < 0.4).repeat(3) * ~problem.held
        far_off = state.evaluate(x, step.factor)
        assert step.safe
        assert step.fails(far_off)
        for _ in range(climbing.SURE):
            step(far_off, False)
        assert step.shown is state.trial
