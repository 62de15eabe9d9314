"""Crack models with a strength, on paths that are followed by their dissipation."""

import laboratory
import numpy as np
import pytest
from common import gap, history, toml
from laboratory import GC, STRENGTH, E
from support import block, cli, composite

import fe2frac
from fe2frac.materials.cracks import cohesive


def test_the_strength_of_at1():
    assert abs(laboratory.at1_strength_error(4)) < 0.01


def test_the_strength_of_at2():
    steps, pull = {"control": "dissipation", "until": 0.9}, [{"on": "right", "value": [1, 0]}]
    fracture = {"scale": "macro", "gc": 1e-3, "strength": 0.2}
    table = history(
        block(cells=1, macro={"plane": "stress"}, fracture=fracture, force=pull, steps=steps)
    )
    assert table["right.fx"].max() == pytest.approx(0.2, rel=2e-3)


@pytest.mark.parametrize(("softening", "length"), [("exponential", 40.0), ("cornelissen", 10.0)])
def test_the_cohesive_bar(softening, length):
    *errors, table = laboratory.cohesive_errors(softening, 5 * length, length, 15)
    assert np.abs(errors).max() < 0.03
    assert table["jump_loss"].abs().max() < 2e-3 * table["external_work"].max()


@pytest.mark.parametrize("softening", cohesive.SOFTENING)
def test_the_softening_curves_are_the_published_ones(softening, data):
    table = np.genfromtxt(data / "pfczm_softening_1d.csv", delimiter=",", names=True)
    stress, opening = laboratory.softening_curve(softening)
    found = np.interp(table[f"{softening}_w"], opening, stress)
    assert gap(found, table[f"{softening}_sigma"]) < 1e-3


@pytest.mark.parametrize("load", ["displacement", "force"])
def test_snap_back(load):
    case = laboratory.bar(1200.0, 100 / 15, load, model="cohesive", length=100.0)
    table = history(case.replace({"steps.until": 0.1}))
    table = table[table["right.fx"].argmax() :]
    stress, u = table["right.fx"], table["right.ux"]
    assert gap(u, stress * 1200 / E + 2 * GC / STRENGTH * (1 - stress / STRENGTH)) < 0.03
    assert u.iloc[-1] < 0.75 * u.iloc[0]


def test_a_path_that_needs_a_negative_factor_ends_at_zero(caplog):
    steps, pull = {"control": "dissipation"}, [{"on": "right", "value": ["0.15 + t", 0]}]
    fracture = {"scale": "macro", "gc": 1e-3, "strength": 0.2}
    table = history(
        block(cells=1, macro={"plane": "stress"}, fracture=fracture, force=pull, steps=steps)
    )
    assert table["right.fx"].max() == pytest.approx(0.2, rel=2e-3)
    assert table["right.fx"].iloc[-1] == pytest.approx(0.15, rel=1e-3)
    assert "no longer carries its constant load" in caplog.text


def test_a_followed_path_resumes_on_two_ranks(tmp_path):
    case = composite(fracture__degrades="average", solver__rve="reduced")
    case = case.replace({"steps": {"control": "dissipation", "until": 0.7}})
    whole = history(case)
    first = fe2frac.run(case.replace({"steps.until": 0.98}), tmp_path / "out", quiet=True).history
    tables = case.model_dump(mode="json", exclude_unset=True)
    (tmp_path / "case.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in tables.items()))
    cli("run", "case.toml", "--out", "out", "--resume", ranks=2, cwd=tmp_path)
    resumed = fe2frac.Results(tmp_path / "out").history
    assert len(first) < len(resumed) == len(whole)
    assert gap(resumed["top.fy"], whole["top.fy"]) < 1e-3
    assert whole["jump_loss"].abs().max() < 2e-3 * whole["external_work"].max()


def test_micro_damage_is_followed_past_a_limit_load():
    materials = {
        name: {"law": "neo_hooke", "E": 3000.0 * k, "nu": 0.2}
        for name, k in (("matrix", 1), ("inclusion", 2))
    }
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": 10.0, "cells": 1},
        rve={"shape": "laminate", "cells": 4},
        materials=materials,
        fracture={"scale": "micro", "gc": 0.1, "length": 2.0},
        displacement=[{"on": "left", "x": 0}, {"on": "bottom", "y": 0}],
        force=[{"on": "right", "value": [1.0, 0]}],
        steps={"control": "dissipation", "until": 0.6},
    )
    table, rve = history(case), fe2frac.RVE(case)
    stresses = [rve.load([[1 + u / 10, 0], [0, None]]).stress[0, 0] for u in table["right.ux"]]
    assert gap(table["right.fx"] / 10, stresses) < 1e-3
    assert table["right.fx"].iloc[-1] <= 0.6 * table["right.fx"].max()
    assert gap(0.1 * table["crack_area"], table["dissipation_micro"]) < 1e-6


def test_the_concrete_beam_peaks_within_a_tenth_of_the_measured_band():
    table = history(laboratory.beam_case(5.0, 3).replace({"steps.until": 0.9}))
    assert 0.9 * 933 < -table["punch.fy"].min() < 1.1 * 1114


@pytest.mark.parametrize(
    ("fracture", "words"),
    [
        ({"length": 1, "strength": 1}, "only one of them"),
        ({}, "fracture.length"),
        ({"model": "cohesive", "length": 1}, "fracture.strength"),
        ({"model": "cohesive", "strength": 1}, "fracture.length"),
        ({"length": 1, "softening": "exponential"}, "fracture.softening"),
    ],
)
def test_refusals(fracture, words):
    with pytest.raises(fe2frac.InputError, match=words):
        history(block(fracture={"scale": "macro", "gc": 1} | fracture))


def test_a_cohesive_length_that_is_too_long_is_warned_of(caplog):
    history(
        block(
            fracture={"scale": "macro", "gc": 1, "model": "cohesive", "length": 1, "strength": 20}
        )
    )
    assert "which is 0.9158" in caplog.text


def staged(top, **steps):
    case = block(cells=3, fracture={"scale": "macro", "gc": 1e-3, "length": 0.5}, steps=steps)
    return case.replace({"displacement": [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", **top}]})


def test_a_new_stage_of_a_test_is_no_failure(caplog):
    press = {"y": "-0.0002 * min(2 * t, 1)", "x": "0.002 * max(t - 0.5, 0)"}
    assert history(staged(press, control="dissipation", until=0.9))["max_damage"].iloc[-1] > 0.2
    assert len(history(staged({"y": "1e-4 * min(t, 1)"}, control="dissipation", path=[5000]))) < 40
    assert caplog.text.count("no load grows any more") == 1


def test_a_formula_that_fails_on_the_way_loses_no_step(tmp_path):
    case = staged({"y": "1e-4 * sqrt(1 - t) * t"}, count=4, path=[1.5])
    with pytest.raises(fe2frac.InputError, match="4 converged steps"):
        fe2frac.run(case, tmp_path, quiet=True)
    summary = fe2frac.Results(tmp_path).summary
    assert (summary["status"], summary["steps_done"]) == ("failed", 4)
