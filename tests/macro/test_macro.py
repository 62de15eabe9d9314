import logging

import numpy as np
import pytest
import threadpoolctl
import verification
from common import gap, history
from support import EXPECTED, REFERENCE, ROOT, SHEAR, TWO_PHASES, cli, plate
from textbook import single_scale

import fe2frac
from fe2frac.macro.factored import Factored
from fe2frac.materials.interface import Source


@pytest.mark.parametrize(("name", "tolerance"), [("voigt", 1e-2), ("macro", 1e-2), ("micro", 1e-4)])
def test_reference_plates(name, tolerance):
    table = history(fe2frac.load_case(REFERENCE / f"shear_{name}.toml"))
    for column, key in (("top.fx", "force"), ("max_damage", "max_damage"), ("top.ux", "u")):
        assert gap(table[column], EXPECTED[f"shear_{name}"][key]) < tolerance
    assert gap(-table["bottom.fx"], table["top.fx"]) < 1e-6


def test_newton_converges_quadratically(macro_run):
    for step in range(2, 11):
        norms = np.array(macro_run.residuals(step))
        assert len(norms) >= 3
        assert (norms[1:] < 10 * norms[:-1] ** 2 + 1e-9).all()


def test_a_homogeneous_rve_and_plain_forms_give_the_single_scale_run():
    single = plate(macro__material="matrix", fracture__voigt_above=1.0)
    forces = history(single)["top.fx"]
    assert gap(history(plate(rve__phases={"inclusion": "matrix"}))["top.fx"], forces) < 1e-7
    early = single.replace({"steps.path": [0.5]})
    assert gap(list(single_scale(early)), forces[:8]) < 1e-6


@pytest.mark.parametrize("scale", ["macro", "micro"])
def test_unloading_heals_nothing(scale):
    table = history(plate(scale, steps__count=5, steps__path=[0.8, 0, 0.8]))
    assert np.diff(table["max_damage"]).min() >= 0
    # Where H > 0 held the field below its neighbours, it rises and smooths as the load goes.
    dissipation = table[f"dissipation_{scale}"]
    assert list(dissipation[4:8]) == pytest.approx([dissipation[3]] * 4, rel=1e-3)
    force = table["top.fx"]
    assert abs(force[7]) < 1e-6 * force[3]
    assert force[8] < 0.99 * force[0]
    assert force[11] == pytest.approx(force[3], rel=1e-3)


@pytest.mark.parametrize("scale", ["macro", "micro"])
def test_schemes_agree(scale):
    first, *others = (
        history(plate(scale, steps__count=5, steps__path=[0.8], solver__scheme=scheme))
        for scheme in verification.SCHEMES
    )
    assert max(gap(other["top.fx"], first["top.fx"]) for other in others) < 1e-3
    assert others[1]["iterations"].sum() > first["iterations"].sum()


@pytest.mark.parametrize("scale", ["macro", "micro"])
def test_energy_balance(scale):
    assert verification.balance_gap(scale, 90) < verification.balance_gap(scale, 45) < 2e-3


def test_the_switch_to_voigt_adds_energy(macro_run):
    assert macro_run.history["switch_energy"].iloc[-1] > 0
    assert macro_run.mesh()["voigt"].any()
    assert not history(plate(fracture__voigt_above=1.0))["switch_energy"].any()


@pytest.mark.parametrize(("cells", "degree"), [(4, 1), (16, 1), (4, 2), (8, 2)])
def test_cook(cells, degree):
    assert verification.cook_tip(cells, degree) == pytest.approx(
        verification.COOK[degree][cells], rel=3e-3
    )


def test_miehe_tension_jumps_along_the_ligament():
    peak, last, crack = verification.miehe(
        "tension", {"file": ROOT / "meshes/notched_plate.geo"}, 26
    )
    assert peak == pytest.approx(verification.MIEHE["tension"], rel=0.05)
    assert last < 0.05 * peak
    assert np.abs(crack[:, 1] - 0.5).max() < 0.03
    assert crack[:, 0].max() > 0.99


def test_resolved_inclusions_converge_to_two_scales():
    limit = verification.plate_of_inclusions(cells=64)
    gaps = [gap(verification.plate_of_inclusions(count), limit) for count in (4, 8, 16)]
    assert gaps[2] < 0.6 * gaps[1] < 0.36 * gaps[0]


def test_profile():
    assert max(verification.profile_errors(80, 1)) < 1e-3


@pytest.mark.parametrize("degree", [1, 2])
def test_convergence_rates(degree):
    crack = verification.rate(lambda *mesh: verification.profile_errors(*mesh)[1], degree, 40)
    elastic = verification.rate(verification.hanging_bar_error, degree, 8)
    assert [crack, elastic] == pytest.approx([2 * degree] * 2, abs=0.1)


@pytest.mark.parametrize("scale", ["macro", "micro"])
def test_units_do_not_matter(scale):
    case, metres = plate(scale), {}
    for key in ("macro.size", "rve.size", "rve.width", "rve.span", "fracture.length"):
        table, name = key.split(".")
        metres[key] = np.ravel(getattr(getattr(case, table), name))[0] * 1e-3
    metres |= {"displacement.1.x": case.displacement[1].x * 1e-3, "fracture.gc": 2.5e7}
    for name, material in case.materials.items():
        metres |= {f"materials.{name}.{k}": v * 1e6 for k, v in material.model_extra.items()}
        metres[f"materials.{name}.gc"] = material.gc and material.gc * 1e3
    assert gap(history(case.replace(metres))["top.fx"] / 1e3, history(case)["top.fx"]) < 1e-7


def test_regions_crack_on_their_own_scale():
    regions = [
        {
            "box": [[0, 500], [1000, 750]],
            "fracture": "micro",
            "length": 2.5,
            "gc": 2500.0,
            "material": "layers",
        },
        {"box": [[0, 750], [1000, 1000]], "fracture": "none", "material": "matrix"},
    ]
    layers = {"layers": {"shape": "laminate", "cells": 4, "size": 10.0}}
    with fe2frac.Simulation(
        plate(region=regions, rves=layers, steps__count=4, steps__path=[0.5])
    ) as run:
        *_, last = run.steps()
        y = np.array([run.position(point)[1] for point in run.problem.points])
    s, response = last.trial.z[:, -1], last.trial.response
    assert np.array_equal(s > 0, y < 500)
    assert set(y[response["max_damage"] > 0] // 250) == {2}
    assert np.array_equal(response["source"] == Source.LAW, y > 750)
    assert abs(last.row["jump_loss"]) < 0.02 * last.row["external_work"]


@pytest.mark.parametrize(("degree", "simplices"), [(1, False), (2, False), (1, True), (2, True)])
def test_loads_balance_in_3d(degree, simplices):
    mesh = {"shape": "box", "size": [2, 1, 3], "cells": 2, "degree": degree, "simplices": simplices}
    case = fe2frac.Case(
        macro=mesh | {"material": "matrix"},
        materials=TWO_PHASES,
        displacement=[{"on": "left", "x": 0, "y": 0, "z": 0}],
        traction=[{"on": "right", "value": [0.1, 0, 0.02]}],
        body_force=[{"value": [0, -0.01, 0]}],
    )
    row = history(case).iloc[0]
    assert list(row[["left.fx", "left.fy", "left.fz", "right.fx"]]) == pytest.approx(
        [-0.3, 0.06, -0.06, 0.3]
    )


def test_a_cut_step_gives_the_same_state():
    whole = history(plate("micro", steps__count=1))
    cut = history(plate("micro", steps__count=1, solver__max_iterations=2))
    assert len(cut) == 1
    assert cut["iterations"][0] > 2 * whole["iterations"][0]
    assert gap(cut["top.fx"], whole["top.fx"]) < 1e-3


def test_an_iterative_macro_solver():
    options = {"pc_type": "gamg", "ksp_rtol": 1e-10}
    early = {"steps__count": 8, "steps__path": [0.5]}
    assert (
        gap(
            history(plate(solver__petsc=options, **early))["top.fx"],
            history(plate(**early))["top.fx"],
        )
        < 1e-6
    )
    with pytest.raises(fe2frac.InputError, match=r"solver\.petsc"):
        history(plate(solver__petsc={"pc_type": "nonsense"}))


def test_the_macro_matrix_is_always_factored_on_one_thread(monkeypatch):
    """MUMPS with OpenMP fails if the count changes, and a notebook does not limit it."""
    counts, factor = set(), Factored.prepare

    def counting(self, *arguments):
        counts.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return factor(self, *arguments)

    monkeypatch.setattr(Factored, "prepare", counting)
    with threadpoolctl.threadpool_limits(2):
        history(plate(steps__count=1, steps__path=[0.1]))
    assert counts == {1}


@pytest.mark.parametrize("factor", ["cholesky", "lu"])
def test_a_failure_of_mumps_is_named(factor, tmp_path):
    changes = verification.small_plate("macro", macro__material="matrix", macro__cells=64)
    changes["solver.petsc.mat_mumps_icntl_23"] = 1  # megabytes
    changes["solver.petsc.pc_type"] = factor
    done = cli("run", SHEAR, "--out", tmp_path, changes=changes, ranks=2, status=3)
    assert "MUMPS cannot factor" in done.stderr
    assert fe2frac.Results(tmp_path).summary["status"] == "failed"


def test_a_traction_past_the_limit_load_exits_3(tmp_path):
    changes = verification.small_plate("macro", macro__material="matrix", steps__count=8)
    changes |= {"traction": [{"on": "top", "value": [0, 4000.0]}]}
    changes["displacement"] = [{"on": "bottom", "x": 0, "y": 0}]
    del changes["displacement.1.x"]
    done = cli("run", SHEAR, "--out", tmp_path, changes=changes, status=3)
    assert all(words in done.stderr for words in ("in step", " at (", "limit load", "Try"))
    results = fe2frac.Results(tmp_path)
    assert results.summary["status"] == "failed"
    assert 0 < len(results.history) == len(results.steps) < 8
    # Its sub-steps have already passed this smaller load.
    shorter = changes | {"steps.path": [len(results.steps) / 8, 0.0]}
    refusal = cli("run", SHEAR, "--out", tmp_path, "--resume", changes=shorter, status=2)
    assert "already come to" in refusal.stderr


@pytest.mark.parametrize("model", ["full", "reduced"])
def test_a_severed_rve_is_reported_once(tmp_path, caplog, model):
    bar = {"shape": "rectangle", "size": 1.0, "cells": 1}
    pull = [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "x": 0, "y": 0.3}]
    changes = {"rve.cells": 16, "fracture.length": 0.7, "solver.rve": model}
    case = plate("micro", macro=bar, displacement=pull, **changes)
    with caplog.at_level(logging.WARNING):
        results = fe2frac.run(case, tmp_path, quiet=True)
    assert caplog.text.count("right through") == 1
    first = results.summary["cracked_through"]["step"]
    assert results.mesh(first)["cracked_through"].any()
    assert not results.mesh(first - 1)["cracked_through"].any()
