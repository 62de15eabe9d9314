"""The failure load under loads that are too large, formulas, in balance, or a temperature."""

import json

import numpy as np
import peaks
import pytest
from common import history
from support import CASES

import fe2frac
from fe2frac.views.progress import peak_line

SLIT = 87.3
"""The peak of `slit.toml`, from fine plain steps."""


def run(name, folder, resume=False, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    case = fe2frac.load_case(CASES / f"{name}.toml", changes)
    return fe2frac.run(case, folder, quiet=True, resume=resume)


@pytest.mark.parametrize(
    "pull",
    [
        1.0,
        "0.01 * t^3 * (10 - 15*t + 6*t^2)",
        "0.02 * max(t - 0.2, 0)",
        "0.05 * sin(pi * t)",
        "0.02 * sin(2 * pi * t) * where(t < 0.5, -0.01, -1)",
        "0.004 + t",
    ],
)
def test_the_peak_does_not_depend_on_how_the_load_grows(pull, tmp_path):
    summary = run("slit", tmp_path, displacement__1__y=pull).summary
    assert summary["peak"]["force"] == pytest.approx(SLIT, rel=0.01)
    assert summary["peak"]["passed"] and not summary["peak"]["sampled"]
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("pull", "words"), [("where(t < 0.5, 0.002 * t, 1)", "A load jumps"), ("0.01 + t", "already")]
)
def test_a_peak_that_cannot_be_found_is_doubted(pull, words, tmp_path):
    assert words in " ".join(run("slit", tmp_path, displacement__1__y=pull).summary["warnings"])


@pytest.mark.parametrize("start", [[[0, 250]], [[0, 300], [0.001, 250]]])
def test_a_steel_hardens_beyond_its_plateau(start, tmp_path):
    table = [*start, [0.02, 250], [0.05, 380], [0.1, 460], [0.2, 520]]
    peak = run("strip", tmp_path, materials__steel__yield_stress=table).summary["peak"]
    assert peak["force"] == pytest.approx(4245, rel=0.01)
    assert peak["passed"]


def test_a_staircase_of_loads_ends_with_a_doubt(tmp_path):
    summary = run("slit", tmp_path, displacement__1__y="0.002 * floor(5 * t)").summary
    assert "A load jumps" in summary["warnings"][0]


def test_a_pressing_load_that_turns_into_shear_is_no_peak(tmp_path):
    loads = {"displacement__1__y": "-0.01 * tanh(12 * t)", "displacement__1__x": "0.005 * t^2"}
    summary = run("slit", tmp_path, **loads).summary
    assert not summary["peak"]["passed"] and "no failure load" in summary["warnings"][0]


def test_a_sample_stays_one_when_it_is_resumed_as_a_search(tmp_path):
    run("slit", tmp_path, displacement__1__y=0.012, steps={"count": 3})
    assert run("slit", tmp_path, True, displacement__1__y=0.012, steps__count=3).summary["peak"][
        "sampled"
    ]


def test_a_pressure_inside_gives_the_load_factor_of_the_burst(tmp_path):
    results = run("bore", tmp_path)
    peak = results.summary["peak"]
    assert peak["force"] is None and peak["passed"]
    assert peak["load_factor"] == pytest.approx(0.5161, rel=0.01)  # of a uniformly fine mesh
    assert "no net force" in peak_line(peak, "N")
    assert results.mesh()["phase_field"].max() > 0.9


def test_the_reaction_to_a_pressure_inside_is_no_peak_force(tmp_path):
    held = [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": "0.0005 + 0*t"}]
    results = run("bore", tmp_path, displacement=held, fracture__length=2.0, macro__adapt=False)
    peak = results.summary["peak"]
    assert peak["force"] is None and peak["passed"]
    assert peak["step"] == len(results.history) - 1


def test_a_cooled_coating_shows_its_cracking_against_the_temperature(tmp_path):
    results = run("coating", tmp_path / "search", steps__until="peak")
    factor = results.summary["peak"]["load_factor"]
    assert results.summary["peak"]["force"] is None
    plain = run("coating", tmp_path / "plain", steps={"path": [factor, 1.01 * factor]})
    assert plain.history["max_damage"].round().tolist() == [0, 1]
    assert plain.summary["peak"] | {"load_factor": 0} == results.summary["peak"] | {
        "load_factor": 0,
        "step": 2,
        "sampled": True,
    }
    ax = fe2frac.plot_load(plain.history)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Mean change of temperature", "Crack area")
    assert ax.lines[0].get_xdata() == pytest.approx(-150 * factor * np.array([1, 1.01]))


def test_the_curve_starts_at_the_preload(tmp_path):
    results = run("slit", tmp_path, displacement__1__y="0.001 + 0.001 * t", steps={})
    (u0, f0), (u1, f1) = fe2frac.plot_load(results.history).lines[0].get_xydata()
    assert (u0, u1, f0) == pytest.approx((0.001, 0.002, f1 / 2), rel=1e-3)


def test_plain_steps_say_that_their_peak_is_a_sample(tmp_path):
    plain = run("prism", tmp_path / "plain", steps__path=[0.25]).summary["peak"]
    found = run("prism", tmp_path / "search", steps__until="peak").summary["peak"]
    assert (plain["force"], found["force"]) == pytest.approx((791.3, 886.5), rel=0.01)
    assert "only the highest sample" in peak_line(plain | {"passed": True}, None)
    assert "sample" not in peak_line(found, None)


def test_micro_fracture_alone_names_meshed_cracks_beside_its_peak(tmp_path):
    summary = run("al_sic", tmp_path, macro__cells=2, steps__path=[0.3]).summary
    assert 'resolved = "cracks"' in peak_line(summary["peak"], None)
    assert summary["peak"]["caveat"] in summary["warnings"]


def test_a_uniform_stress_is_not_refined_everywhere(tmp_path):
    summary = run("plain", tmp_path).summary
    strength = (3 * 0.01 * 30000 / 0.96 / (8 * 0.02)) ** 0.5
    assert summary["peak"]["force"] == pytest.approx(10 * strength, rel=0.04)  # ν enters the split
    assert summary["elements"] == 32
    assert "uniform stress" in summary["warnings"][0]


def test_a_second_crack_far_away_does_not_end_the_search():
    """The slit's crack stops in a tough patch, at 23.9."""
    case = fe2frac.load_case(CASES / "patch.toml", {"steps.path": [0.6]})
    assert history(case)["top.fy"].iloc[-1] > 1.08 * 23.9


def test_a_finished_search_goes_on_under_another_until(tmp_path):
    changes = {"displacement__1__y": 0.01, "steps__count": 10}
    first = run("slit", tmp_path, steps__path=[0.3], **changes).summary
    assert "no failure load" in first["warnings"][0]
    second = run("slit", tmp_path, True, steps__path=[0.3, 1.0], **changes).summary
    assert second["peak"]["force"] == pytest.approx(SLIT, rel=0.01)
    assert "no failure load" not in json.dumps(second)
    third = run("slit", tmp_path, True, steps__path=[0.3, 1.0], steps__until=0.1, **changes)
    assert third.summary["peak"] == second["peak"]
    assert third.history["load_factor"].iloc[-1] >= 0.5
    assert third.history["top.fy"].iloc[-1] < 0.1 * SLIT


@pytest.mark.parametrize("seed", [3, 14, 16, 31, 484, 6235])
def test_random_parts_against_fine_steps(seed):
    _, error, warnings = peaks.compare(seed)
    assert abs(error) < 0.01 and not warnings
