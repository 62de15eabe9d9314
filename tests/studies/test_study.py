"""Studies of parts and cells, as batch jobs."""

import csv
import json

import error_bars
import numpy as np
import pytest
from common import case_file
from support import TWO_PHASES, cli

import fe2frac
from fe2frac.micro.cell.resolution import is_advice
from fe2frac.studies import jobs
from fe2frac.support import interrupts

RANDOM = {"fracture.weibull": {"modulus": 8.0, "size": 4.0}}


def plate(model="AT1"):
    return fe2frac.Case(**error_bars.slit(model)).replace({"macro.cells": 6, "fracture.length": 4})


def test_a_cells_modulus_converges_to_that_of_a_much_finer_one(tmp_path):
    case = fe2frac.Case(rve={"image": np.eye(2, dtype=int), "refine": 2}, materials=TWO_PHASES)
    case = case.replace({"rve.phases": {0: "matrix", 1: "inclusion"}})
    found = fe2frac.study(case, tmp_path, refine=2)
    fine = fe2frac.RVE(case.replace({"rve.refine": 6})).constants["E_x"]
    assert abs(found.value - fine) < found.error < (found.levels[0] - fine) / 2
    assert found.levels == pytest.approx([run["value"] for run in found.runs])
    assert str(found).startswith("modulus ") and "steps are kept" in str(found)


def test_a_cohesive_length_is_halved_and_a_coarse_run_is_warned_of(tmp_path, caplog):
    case = fe2frac.Case(**error_bars.slit("cohesive"))
    found = fe2frac.study(case, tmp_path, refine=1)
    first, second = (fe2frac.Results(run["folder"]).summary for run in found.runs)
    assert (second["elements"], second["case"]["fracture"]["length"]) == (4 * 12**2, 1.0)
    assert first["peak"]["force"] == found.levels[0] > 1.05 * found.levels[1]
    assert any(map(is_advice, first["warnings"])) and "finer resolution" not in caplog.text
    fine = fe2frac.run(
        plate().replace({"macro.refine": 2, "steps.until": "peak"}), tmp_path / "fine"
    )
    assert not fine.summary["warnings"]


def test_a_study_that_is_stopped_and_extended_computes_nothing_twice(tmp_path, monkeypatch):
    case, made, run = plate().replace(RANDOM | {"steps.peak_tolerance": 0.02}), [], jobs.run
    whole = fe2frac.study(case, tmp_path / "whole", refine=1, samples=4)

    def counted(case, folder, **options):
        made.append(folder)
        if len(made) == 2:
            interrupts.note(15)
        return run(case, folder, **options)

    monkeypatch.setattr(jobs, "run", counted)
    with pytest.raises(fe2frac.Stopped, match=r"SIGTERM.*--resume"):
        fe2frac.study(case, out := tmp_path / "out", refine=1, samples=2)
    with pytest.raises(fe2frac.InputError, match="already holds a study"):
        fe2frac.study(case, out, refine=1, samples=4)
    with pytest.raises(fe2frac.InputError, match="another case"):
        fe2frac.study(case.replace({"materials.matrix.E": 1.0}), out, resume=True)
    resumed = fe2frac.study(case, out, refine=1, samples=4, resume=True)
    assert (resumed.line, resumed.samples) == (whole.line, whole.samples)
    assert len(made) - 1 == len(set(made)) == 4 + 3
    assert whole.deviation == pytest.approx(np.std(whole.samples, ddof=1)) and whole.deviation > 1

    assert whole.line in fe2frac.write_report(out).read_text()
    assert {file.stem for file in out.glob("figures/*")} == {"convergence", "curves", "weibull"}


def test_a_sweep_on_two_ranks_lists_the_run_that_fails(tmp_path):
    tables = error_bars.slit("AT1")
    path, out = case_file(tables, tmp_path / "case.toml"), tmp_path / "out"
    words = "study", path, "--vary", "materials.matrix.gc=0.1,0.4,1e4", "--out", out, "--json"
    done = cli(*words, ranks=2, status=3)
    low, high, failed = (found := json.loads(done.stdout))["runs"]
    assert high["value"] / low["value"] == pytest.approx(2, rel=0.02)
    assert failed["value"] is None and "load path ends" in failed["failure"]
    assert failed["folder"] in done.stderr and "1 of 1 runs failed" in found["line"]
    rows = list(csv.DictReader((out / "study.csv").read_text().splitlines()))
    assert [row["value"] for row in rows] == [str(low["value"]), str(high["value"]), ""]
    assert (out / "figures/sweep.png").exists()


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"samples": 2}, "nothing in the case is random"),
        ({}, {"refine": -1}, "refine: expected a whole number"),
        ({}, {"vary": {"macro.sise": [1, 2]}}, "vary: macro.sise: unknown key"),
        ({}, {"vary": {"macro.size": 1}}, "needs a list"),
        ({"displacement.0.on": "nowhere"}, {"refine": 2}, "displacement.0.on"),
    ],
)
def test_bad_input_is_refused(changes, options, words, tmp_path):
    with pytest.raises(fe2frac.InputError, match=words):
        fe2frac.study(plate().replace(changes), tmp_path, **options)
    assert not (tmp_path / "study.json").exists()


def test_each_file_of_a_sweep_is_a_run_of_its_own(tmp_path):
    files = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for count, file in enumerate(files):
        np.save(file, 1 * (np.indices((4, 4))[0] > count))
    rve = {"image": files[0], "phases": {0: "matrix", 1: "inclusion"}}
    case, vary = fe2frac.Case(rve=rve, materials=TWO_PHASES), {"rve.image": files}
    first, second = fe2frac.study(case, tmp_path / "out", vary=vary).sweep
    assert first["value"] > 1.1 * second["value"]
    np.save(files[1], np.load(files[0]))
    again = fe2frac.study(case, tmp_path / "out", vary=vary, resume=True).sweep
    assert again[1]["value"] == first["value"]
