from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from common import gap, history
from support import SHEAR, cli, differences, plate, points, rotation
from verification import small_plate

import fe2frac
from fe2frac.materials.interface import Request, Source, Status, undeformed
from fe2frac.micro.reduced.material import ReducedRVEs
from fe2frac.micro.reduced.rungs import FULL
from fe2frac.micro.rig.rig import rig_cell

FINER = {"rve__cells": 16, "rve__width": 1.25, "rve__span": 6.25}
SOLID = {"macro__size": [1000.0, 1000.0, 250.0], "macro__cells": [2, 2, 1], "rve__cells": 4}
SOLID |= {"rve__width": 5.0, "displacement__0__z": 0.0, "steps__count": 4}


@pytest.mark.parametrize(
    ("scale", "changes"),
    [
        ("macro", FINER),
        ("macro", {"rve__phases": {"inclusion": "void"}, "macro__cells": 4}),
        ("micro", FINER | {"steps__count": 5, "steps__path": [1, 0, -0.4, 1]}),
        ("macro", SOLID),
        ("micro", SOLID),
    ],
)
def test_reduced_follows_full(scale, changes):
    full, reduced = (history(plate(scale, solver__rve=m, **changes)) for m in ("full", "reduced"))
    assert gap(reduced["top.fx"], full["top.fx"]) < 5e-3
    assert np.diff(reduced["max_damage"]).min() >= 0
    assert np.diff(reduced["dissipation_micro"]).min() >= -1e-4 * reduced["dissipation_micro"].max()
    assert reduced["elastic_energy"].min() >= -1e-12 * reduced["elastic_energy"].max()


@pytest.mark.parametrize(("model", "count"), [("reduced", 14), ("full", 22)])
def test_a_rough_trial_does_not_decide_when_a_micro_crack_jumps(model, count):
    """At these counts a step ends close to a jump. The wrong side is off by 4e-3 or more.

    With reduced RVEs and 22 steps, round-off picks the side, so that pair can show nothing.
    """

    def forces(**solver):
        return history(plate("micro", displacement__1__x=140.0, steps__count=count, **solver))

    nested = forces(solver__scheme="nested")["top.fx"]
    assert gap(forces(solver__rve=model)["top.fx"], nested) < 1e-3


def test_the_audit_is_reported_and_a_tighter_tolerance_is_closer(tmp_path):
    changes = small_plate("macro", macro__cells=4, steps__count=8, steps__path=[0.75], **FINER)
    exact, gaps = history(fe2frac.example("shear", changes))["top.fx"], []
    for tolerance in (1e-2, 1e-4):
        changes |= {"solver.rve": "reduced", "solver.rve_tolerance": tolerance}
        done = cli("run", SHEAR, "--out", tmp_path, "--overwrite", changes=changes, ranks=2)
        assert "Share of full solves" in done.stdout.splitlines()[-1]
        results = fe2frac.Results(tmp_path)
        (audit,) = results.summary["reduction"]
        assert 0 < audit["stress_error"] <= tolerance
        gaps.append(gap(results.history["top.fx"], exact))
        assert audit["given_up"] == (tolerance < 1e-2)  # so small a part repays little learning
    assert audit["steps_redone"] >= 1
    assert gaps[1] < gaps[0] / 3


def test_the_driving_force_is_within_the_tolerance_under_micro_fracture_too(tmp_path):
    changes = FINER | {"macro__cells": 4, "steps__count": 4, "steps__path": [0.3]}
    full, reduced = (
        fe2frac.run(plate("micro", solver__rve=model, **changes), tmp_path / model)
        for model in ("full", "reduced")
    )
    (audit,) = reduced.summary["reduction"]
    assert 0 < audit["driving_force_error"] <= audit["tolerance"]
    assert gap(*(run.mesh()["driving_force"] for run in (reduced, full))) < audit["tolerance"]


def trained(scale, dim, z):
    case = plate(scale, **(FINER if dim == 2 else {"rve__cells": 4, "rve__width": 5.0}))
    material = ReducedRVEs(rig_cell(case, dim=dim), 1.0, 1e-2, MPI.COMM_SELF)
    material.prepare()
    material.start(np.arange(1))
    settle(material, z)
    return material


def settle(material, z):
    response = material.evaluate(z[None], Request())
    while material.review():
        response = material.evaluate(z[None], Request())
    return response[0]


@pytest.mark.parametrize(("scale", "dim"), [("macro", 2), ("micro", 2), ("macro", 3)])
def test_the_cheap_model_is_an_energy(scale, dim):
    U = np.eye(dim) + np.array([[4, 1, 0], [1, -2.5, 0.5], [0, 0.5, 2.5]])[:dim, :dim] / 100
    material = trained(scale, dim, np.append(U, 0.2 * (scale == "macro")))
    assert not len(material.pools["full"].ids)

    def answer(z):
        for pool in material.pools.values():
            pool.trial["anchor"] = 0
        return material.evaluate(z[None], Request())[0]

    z = np.append(rotation(dim) @ (U + 0.01), 0.2 * (scale == "macro"))
    energy = differences(lambda z: answer(z)["energy"] + answer(z)["dissipation"], z, 1e-5)
    assert gap(energy, answer(z)["flux"]) < 1e-6
    assert gap(differences(lambda z: answer(z)["flux"], z, 1e-5), answer(z)["tangent"]) < 1e-5


def test_damage_survives_a_change_of_model_and_a_localising_rve_goes_full():
    z = np.array([1.035, 0, 0, 0.985, 0])
    material, point = trained("micro", 2, z), np.zeros(1, int)
    material.commit()
    before = material.unknowns(point)[0][2::3]
    assert before.max() > 0.05
    (rung,) = [k for k, pool in enumerate(material._rungs.pools) if len(pool.ids)]
    material._rungs.move(rung, point, FULL)
    material.evaluate(undeformed(2)[None], Request())
    material.commit()
    assert (material.unknowns(point)[0][2::3] >= before).all()
    assert gap(material.unknowns(point)[0][2::3], before) < 0.01

    material = trained("micro", 2, z)
    assert settle(material, np.array([1.4, 0, 0, 0.9, 0]))["max_damage"] > 0.5
    assert list(material.pools["full"].ids) == [0]


@pytest.mark.parametrize("broken", [1, FULL])
def test_a_point_that_its_rung_cannot_answer_climbs_within_the_call(broken):
    z = np.array([[1.03, 0.01, 0, 0.99, 0], [-1, 0, 0, 1, 0], [1.01, 0, 0, 1.02, 0]])
    case = plate("micro", **FINER)
    material = ReducedRVEs(rig_cell(case), 1.0, 1e-2, MPI.COMM_SELF)
    material.start(np.arange(3))
    for pool in material._rungs.pools[:broken]:
        pool.options = replace(pool.options, iterations=0)
    window = material.evaluate(z[2:], Request(), np.array([2]))
    response = material.evaluate(z, Request())
    assert list(response["status"]) == [Status.CONVERGED, Status.FAILED, Status.CONVERGED]
    assert list(material._rungs.pools[broken].ids) == [0, 2]  # an inverted F is no rung's fault
    assert gap(window["flux"], response["flux"][2:]) < 1e-12
    if broken == FULL:
        assert list(response["source"][::2]) == [Source.FULL] * 2
        exact = points(case, 2).evaluate(z[::2], Request())
        assert gap(response["flux"][::2], exact["flux"]) < 1e-6
