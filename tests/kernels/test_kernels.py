import numpy as np
import pytest
import ufl
from common import gap
from support import F2, cell, plate, points
from textbook import TextbookRVE

import fe2frac
from fe2frac.materials.interface import Request, Status, undeformed
from fe2frac.micro.rig.rig import ACCURATE
from fe2frac.micro.solvers import solver
from fe2frac.micro.solvers.choice import UNKNOWNS


@pytest.mark.parametrize("scale", ["macro", "micro"])
def test_kernels_match_plain_ufl_forms(scale):
    case = plate(scale, rve__boundary="dirichlet")
    z, plain = np.append(F2, 0.2 * (scale == "macro")), TextbookRVE(case)
    energy, flux, tangent = plain(z, np.zeros(len(plain.state.x.array)))
    fast = fe2frac.RVE(case).load(F2, z[-1])
    assert fast.energy == pytest.approx(energy, rel=1e-7)
    assert gap(np.append(fast.stress, fast.driving_force), flux) < 1e-7
    assert gap(fast.tangent, tangent) < 1e-6


@pytest.mark.parametrize(("dim", "cells"), [(2, 16), (2, 48), (3, 8)])
def test_direct_and_iterative_solvers_agree(dim, cells):
    case = plate("micro", rve__cells=cells)
    z = undeformed(dim) + np.append(0.03 * np.random.default_rng(0).normal(size=dim * dim), 0)
    answers = []
    for kind in ("direct", "iterative"):
        material = points(case, dim=dim)
        material.pools["full"].solver = getattr(material.solver.mesh, kind)
        answers.append(material.evaluate(z[None], Request())[0])
    assert gap(*(a["flux"] for a in answers)) < 1e-8
    assert gap(*(a["tangent"] for a in answers)) < 1e-4


@pytest.mark.parametrize(
    ("matrix", "inclusion"),
    [((1, 1e5), (6, 4)), ((1, 1.5), (1e6, 1e6))],
    ids=["nearly incompressible", "rigid inclusion"],
)
def test_multigrid_gives_the_direct_answer_for_an_ill_conditioned_cell(matrix, inclusion):
    case = fe2frac.Case(
        rve={"shape": "cross", "cells": 8, "size": 10.0, "width": 2.5, "span": 7.5},
        materials={
            name: {"law": "neo_hooke", "mu": mu, "lam": lam}
            for name, (mu, lam) in {"matrix": matrix, "inclusion": inclusion}.items()
        },
    )
    usual, direct = points(case, dim=3), points(case, dim=3)
    assert usual.solver.mesh.usual.iterative
    direct.pools["full"].solver = direct.solver.mesh.direct
    direct.pools["full"].start(direct.ids)
    z = undeformed(3)[None]
    for shear in (0, 0.02):
        z[0, 1] = shear
        found, exact = (material.evaluate(z, Request())[0] for material in (usual, direct))
        assert found["status"] == exact["status"] == Status.CONVERGED
        assert found["tangent"][1, 1] == pytest.approx(exact["tangent"][1, 1], rel=1e-4)
    assert gap(found["flux"], exact["flux"]) < 1e-6


def test_a_cell_that_is_pressed_flat_is_no_result():
    def venant_kirchhoff(F, mu, lam):
        E = (F.T * F - ufl.Identity(3)) / 2
        return mu * ufl.inner(E, E) + lam / 2 * ufl.tr(E) ** 2

    materials = {
        "matrix": {"law": "neo_hooke", "mu": 10.0, "lam": 15.0},
        "inclusion": {"law": venant_kirchhoff, "mu": 1.0, "lam": 1.0},
    }
    rve = cell(materials, shape="cross", cells=8, size=10.0, width=2.5, span=7.5)
    rve.load(np.diag([0.9, 1]), steps=2)
    with pytest.raises(fe2frac.ConvergenceError):
        rve.load(np.diag([0.7, 1]), steps=4)


def test_a_minimum_on_the_sharp_kink_is_the_limit_of_rounded_ones():
    stresses = []
    for rounding in (0, 1e-4):
        changes = {"rve.cells": 16, "fracture.length": 1.25, "fracture.rounding": rounding}
        rve = fe2frac.RVE(fe2frac.example("cell", changes))
        rve.load([[1.2, 0.1], [0, 0.8]], steps=20)
        rve.load([[0.984, 0.01], [0.072, 0.8]], steps=9)  # the last step ends on the kink
        stresses.append(np.array([response.stress for response in rve.responses]))
    assert gap(*stresses) < 1e-3


def test_an_answer_does_not_depend_on_the_batch_and_failures_stay_alone():
    z = undeformed(2) + 0.1 * np.random.default_rng(0).random((21, 5))
    z[3, 0] = -1
    together = points(plate(), 21).evaluate(z, Request())
    assert list(np.flatnonzero(together["status"] == Status.FAILED)) == [3]
    assert np.array_equal(
        together["flux"][13], points(plate()).evaluate(z[13:14], Request())["flux"][0]
    )


def alone(monkeypatch, case, dim=None):
    """One point whose RVE is solved the way a large one is."""
    material = points(case, dim=dim, options=ACCURATE)
    with monkeypatch.context() as patch:
        patch.setitem(UNKNOWNS, "lanes", (0, 0))
        kernel = solver.MeshSolver(material.cell).direct
    material.solver.mesh.direct, material.solver.mesh.prefers_direct = kernel, True
    assert kernel.single
    return material


@pytest.mark.parametrize(
    ("dim", "changes"),
    [
        (2, {"rve__cells": 24}),
        (2, {"rve__cells": 16, "rve__boundary": "dirichlet", "rve__phases": {"inclusion": "void"}}),
        (2, {"rve__boundary": "voigt"}),
        (3, {"rve__cells": 4, "rve__width": 5.0}),
    ],
)
def test_fronts_agree_with_lanes_as_damage_meets_its_bound(dim, changes, monkeypatch):
    case = plate("micro", **changes)
    pair = points(case, dim=dim, options=ACCURATE), alone(monkeypatch, case, dim)
    strain = np.array([[3, 0.5, 0], [0, 1.5, 0.3], [0, 0, 1]])[:dim, :dim] / 100
    for change in (strain, 0.9 * strain[::-1, ::-1], strain / 2):
        z = undeformed(dim) + np.append(change, 0)
        lanes, fronts = (material.evaluate(z[None], Request())[0] for material in pair)
        assert gap(fronts["flux"], lanes["flux"]) < 1e-8
        assert gap(fronts["tangent"], lanes["tangent"]) < 1e-6
        for material in pair:
            material.commit()


def test_windows_end_a_jump_in_a_minimum_of_the_whole_cell(monkeypatch):
    case = plate("micro", rve__cells=40, fracture__length=0.5)
    lanes, fronts = points(case, options=ACCURATE), alone(monkeypatch, case)
    z = np.array([[1.12, 0.03, 0.03, 0.98, 0]])
    plain, cracked = lanes.evaluate(z, Request()), fronts.evaluate(z, Request())
    assert min(plain["max_damage"], cracked["max_damage"]) > 0.8
    mine, other = fronts.pools["full"].trial, lanes.pools["full"].trial
    assert mine["response"]["cost"] < other["response"]["cost"] / 2

    other["unknowns"], other["anchor"], other["response"]["status"] = mine["unknowns"], 0, 1
    assert gap(lanes.evaluate(z, Request())["flux"], cracked["flux"]) < 1e-6
    assert other["response"]["cost"] <= 2


def test_nearly_unloaded_cells_converge_at_the_kinks():
    """Their energy is so small that steps across a kink can cycle within its round-off."""
    case = plate(rve__cells=16, rve__width=1.25, rve__span=6.25, rve__phases={"inclusion": "void"})
    random = np.random.default_rng(0)
    z = undeformed(2) + random.normal(size=(4000, 5)) * 10 ** random.uniform(-5, -3, (4000, 1))
    z[:, -1] = random.uniform(0.2, 0.6, len(z))
    assert (points(case, len(z)).evaluate(z, Request())["status"] == Status.CONVERGED).all()
