"""Steps that take long, that fail, or that used to stall."""

import json
import signal
import threading
import time

import numpy as np
import pytest
import verification
from common import gap, history
from laboratory import write_grid
from support import JOBS, cli, composite, plate, points, stop_after

import fe2frac
from fe2frac.driver.state import Committed
from fe2frac.kernels import polling
from fe2frac.macro.descent import Descent
from fe2frac.materials.interface import Request
from fe2frac.problem import forecast
from fe2frac.runs.checking import check_case
from fe2frac.support import interrupts
from fe2frac.views import progress


@pytest.mark.parametrize("degree", [1, 2])
def test_the_l_panel_converges_on_the_defaults(degree):
    force = history(fe2frac.load_case(JOBS / "l_panel/L.toml", {"macro.degree": degree}))["load.fy"]
    assert len(force) == 20
    assert force.iloc[-1] < 0.15 * force.max()


def test_a_broken_cell_is_pulled_on():
    rve = fe2frac.RVE(fe2frac.load_case(JOBS / "broken_cell/case.toml"))
    rve.load([[None, 0], [0, 1.02]], steps=40)
    last = rve.load([[None, 0], [0, 1.2]], steps=10)
    assert last.dissipation == pytest.approx(0.078, rel=0.03)
    assert np.abs(last.stress).max() < 0.01 * max(r.stress[1, 1] for r in rve.responses)


def test_a_kernel_hears_a_signal_and_loses_nothing(monkeypatch):
    material = points(plate("micro", rve__cells=40, fracture__length=0.5), 8)
    z, checks = np.tile([1.12, 0.03, 0.03, 0.98, 0], (8, 1)), []

    class Inside:
        """Stands for the module only where kernels ask."""

        def check(self):
            checks.append(signal.raise_signal(signal.SIGUSR1))
            interrupts.check()

    monkeypatch.setattr(polling, "interrupts", Inside())
    with interrupts.watching(np.inf), pytest.raises(fe2frac.Stopped, match="SIGUSR1"):
        material.evaluate(z, Request())
    assert len(checks) == 1
    material.revert()
    assert not material.pools["full"].trial["unknowns"].any()


def chain(case, folder):
    for launches in range(1, 40):
        try:
            return fe2frac.run(case, folder, resume=True, quiet=True).history, launches
        except fe2frac.Stopped:
            continue
    raise AssertionError("the chain does not advance")


def test_a_chain_of_short_jobs_advances_by_sub_steps(tmp_path, monkeypatch):
    case = plate("micro", steps__count=1, solver__max_iterations=2)
    whole = history(case)
    stop_after(monkeypatch, Committed, "advance", 1)
    table, launches = chain(case, tmp_path)
    assert launches > 2
    assert gap(table["top.fx"], whole["top.fx"]) < 1e-6


def test_a_chain_of_short_jobs_advances_within_a_jump(tmp_path, monkeypatch):
    case = composite(
        macro__material="matrix", macro__cells=24, fracture__length=0.8, steps__count=1
    )
    whole = history(case)
    stop_after(monkeypatch, Descent, "search", 10)
    table, launches = chain(case, tmp_path)
    assert launches > 1
    assert table["dissipation_macro"][0] == pytest.approx(whole["dissipation_macro"][0], rel=0.05)


def test_a_long_step_reports_in_a_log(capsys, monkeypatch):
    monkeypatch.setattr(progress, "INTERVAL", 0.0)
    shown, asked = progress.Progress(True), threading.Event()
    with shown.alive():
        shown.begin(2, 5, lambda: asked.set() or "iteration 7")
        assert asked.wait(30)
    assert "in step 3/5  iteration 7" in capsys.readouterr().out


def test_the_time_left_follows_recent_steps(capsys, monkeypatch):
    clock, shown = iter(np.cumsum([0] + [1] * 40 + [50] * 40).tolist()), progress.Progress(True)
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    shown.begin(0, 31, str)
    for step in range(1, 31):
        shown.step({"step": step, "max_damage": 0, "load_factor": 0, "iterations": 1})
    assert capsys.readouterr().out.endswith("0:01:40 left\n")


def test_check_measures_and_gives_json():
    path = JOBS / "open_hole/plate.toml"
    small = json.loads(cli("check", path, "--json").stdout)
    large, averaged = (
        check_case(fe2frac.load_case(path, {"macro.cells": 80} | changes), 1)[1]
        for changes in ({}, {"fracture.degrades": "average"})
    )
    assert 0 < small["seconds"] < large["seconds"]
    assert 0 < small["crack_seconds"] < large["crack_seconds"]
    assert 0 < small["bytes"] < large["bytes"] == averaged["bytes"]


def test_a_cracks_time_is_that_of_the_rves_in_it(monkeypatch):
    """The clock is replaced: a solve takes a millisecond, or a second under a macro crack."""

    def timed(rves, inputs, prices):
        return sum(1.0 if z[:, -1].max() > 0.5 else 1e-3 for z in inputs)

    def seconds(ranks=1, **changes):
        return check_case(composite(solver__rve="full", **changes), ranks)[1]["crack_seconds"]

    monkeypatch.setattr(forecast, "_timed", timed)
    in_the_crack = forecast.JUMP_ITERATIONS * forecast.JUMP_SHARE * 4**2 * 4
    assert seconds() == pytest.approx(in_the_crack, rel=0.05)
    assert seconds(ranks=4) == pytest.approx(in_the_crack / 4, rel=0.05)
    assert 0 < seconds(fracture__degrades="average") < 0.05 * in_the_crack
    assert seconds(fracture__scale="none") == 0


def failure(case):
    with pytest.raises(fe2frac.ConvergenceError) as caught:
        history(case)
    return str(caught.value)


def test_more_iterations_help_where_they_are_advised():
    case = composite(macro__material="matrix", solver={"max_iterations": 1, "max_cuts": 1})
    assert failure(case).endswith("Try a higher solver.max_iterations.")
    assert len(history(case.replace({"solver.max_iterations": 50}))) == 10


def test_dissipation_control_helps_where_it_is_advised():
    changes = verification.small_plate("macro", macro__material="matrix", steps__count=2)
    case = fe2frac.example("shear", changes | {"solver.max_cuts": 0}).replace(
        {
            "traction": [{"on": "top", "value": [0, 4000.0]}],
            "displacement": [{"on": "bottom", "x": 0, "y": 0}],
        }
    )
    assert 'Try steps.control = "dissipation"' in failure(case)
    table = history(case.replace({"steps": {"control": "dissipation", "until": 0.8}, "solver": {}}))
    assert table["top.fy"].iloc[-1] <= 0.8 * table["top.fy"].max() < 4e6


def test_rounding_or_a_wider_tolerance_helps_where_it_is_advised():
    changes = {"fracture.rounding": 0, "solver.max_cuts": 0, "solver.max_iterations": 60}
    case = fe2frac.load_case(JOBS / "l_panel/L.toml", changes | {"steps.path": [0.55]})
    case = case.replace({"macro.degree": 2})
    advice = failure(case).split("Try ")[1].rstrip(".").split("; ")
    assert [words.split(" = ")[0] for words in advice] == ["solver.tolerance", "fracture.rounding"]
    for key, value in (words.split(" = ") for words in advice):
        assert len(history(case.replace({key: float(value), "solver.max_iterations": 400}))) == 11


def test_the_convex_split_or_the_peak_helps_a_disc_where_it_is_advised():
    changes = {"solver.max_cuts": 0, "solver.max_iterations": 60, "steps.count": 3}
    case = fe2frac.load_case(JOBS / "brazilian_disc/disc1.toml", changes)
    assert 'fracture.split = "no_tension"; steps.until = "peak"' in failure(case)
    case = case.replace({"fracture.split": "no_tension"})
    peak = -history(case.replace({"steps.until": "peak"}))["up.fy"].min()
    force = -history(case.replace({"solver.max_iterations": 100}))["up.fy"]
    assert force[1] < force[0] < peak  # the disc has split, and its halves carry on


@pytest.mark.parametrize("fine_up_to", [0.7, 1.0])
def test_a_crack_that_leaves_the_fine_mesh_is_warned_of(fine_up_to, tmp_path, caplog):
    x = np.r_[0, 0.2, np.arange(0.4, fine_up_to - 0.01, 0.02), fine_up_to, 1.0]
    mesh = write_grid(tmp_path / "strip.vtu", np.unique(x), np.linspace(0, 0.2, 11))
    edges = [
        {"name": "low", "box": [[0, 0], [1, 0]]},
        {"name": "high", "box": [[0, 0.2], [1, 0.2]]},
    ]
    case = fe2frac.Case(
        macro={"file": mesh, "material": "solid"},
        materials={"solid": {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}},
        fracture={"scale": "macro", "gc": 1e-3, "length": 0.04},
        crack=[{"from": [0.0, 0.1], "to": [0.5, 0.1]}],
        boundary=edges,
        displacement=[{"on": "low", "x": 0, "y": 0}, {"on": "high", "x": 0, "y": 0.002}],
        steps={"count": 10},
    )
    force = history(case)["high.fy"]
    assert force.iloc[-1] < 0.5 * force.max()
    assert ("has left the fine part of the mesh" in caplog.text) == (fine_up_to < 1)
