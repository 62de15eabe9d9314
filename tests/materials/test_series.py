"""A crack in series: no tension in a material with axes, and the stress criteria."""

import numpy as np
import pytest
import scipy
from common import gap, history
from support import TWO_PHASES, block, differences, rotation

import fe2frac
from fe2frac.materials import gauges
from fe2frac.materials.interface import deformation, undeformed
from fe2frac.materials.law import Law
from fe2frac.micro.rig.rig import rig_cell

PLY = {"law": "transverse", "EL": 9000.0, "ET": 1000.0, "GL": 500.0, "nuL": 0.3, "nuT": 0.3}
PLY |= {"axis": [0.8, 0.6, 0.0]}
SOLID = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}
COHESIVE = {"model": "cohesive", "gc": 0.002, "length": 0.2, "strength": 1.0}
CRACKS = {
    "no_tension": {"split": "no_tension"},
    "rankine": {"criterion": "rankine"},
    "kupfer": {"criterion": "kupfer", "compressive_strength": 8.0},
    "drucker_prager": {"criterion": "drucker_prager", "compressive_strength": 8.0},
}


def uniform(material, fracture, **rve):
    rve = {"shape": "laminate", "cells": 2, "phases": {"inclusion": "matrix"}} | rve
    return fe2frac.Case(rve=rve, materials={"matrix": material}, fracture=fracture)


def law_of(crack, dim, plane=None):
    case = uniform(PLY, COHESIVE | CRACKS[crack] | {"scale": "micro"}, plane=plane)
    return Law(rig_cell(case, dim=dim).solids[0], dim)


def states(law, count, size):
    random, rest = np.random.default_rng(1), undeformed(law.dim)
    rest = undeformed(law.dim, len(law.tangent_at_rest) - len(rest))
    z = rest + size * random.normal(size=(count, len(rest)))
    z[:, : law.dim**2] = (rotation(law.dim) @ deformation(z)).reshape(count, -1)
    z[:, -1] = random.uniform(size=count)
    return z


@pytest.mark.parametrize(
    ("crack", "dim", "plane"),
    [
        ("no_tension", 3, None),
        ("rankine", 2, "stress"),
        ("drucker_prager", 2, "generalised"),
        ("kupfer", 3, None),
    ],
)
def test_the_opening_is_always_found_and_the_derivatives_are_the_energys(crack, dim, plane):
    law = law_of(crack, dim, plane)
    z = states(law, 4000, 0.02)
    z[::4, -1], z[1::4, -1] = 0, 1
    assert np.isfinite(law(z)["tangent"]).all()
    assert np.isfinite(law(z)["energy"]).all()
    for point in z[2:40:4]:
        found = law(point[None])[0]
        assert gap(differences(lambda x: law(x[None])["energy"][0], point), found["flux"]) < 1e-5
        assert gap(differences(lambda x: law(x[None])["flux"][0], point), found["tangent"]) < 1e-5


def test_the_opening_is_found_along_paths_of_flow_and_damage():
    resin = {"law": "paraboloid", "E": 3760.0, "nu": 0.39, "compressive_yield_stress": 60.0}
    resin |= {"yield_stress": "93 - 53 * exp(-150 * p)", "strength": 90.0, "gc": 0.09}
    crack = {"scale": "macro", "model": "cohesive", "criterion": "rankine", "length": 7e-4}
    case = uniform(resin, crack | {"degrades": "phases"}, plane="generalised")
    rves = fe2frac.RVEs(case, count := 2000)
    random = np.random.default_rng(0)
    F = np.eye(2) + np.diag([0.1, -0.015]) + 0.01 * random.normal(size=(count, 2, 2))
    damage = random.uniform(0.02, 0.2, count)
    for share in (0.3, 0.6, 0.8, 0.9, 1.0):
        found = rves.evaluate(np.eye(2) + share * (F - np.eye(2)), damage * share**4)
        assert np.isfinite(found.stress).all()
        rves.commit()


def test_no_tension_is_the_projection_in_the_materials_own_stiffness():
    case = uniform(PLY, {"scale": "macro", "split": "no_tension"})
    law, basis = rig_cell(case, dim=3).laws[0], gauges.mandel_basis(3).reshape(6, 9)
    C, size = gauges.mandel_stiffness(law.tangent_at_rest), 1e-5
    for strain in np.random.default_rng(0).normal(size=(3, 6)):

        def closed(root, strain=strain):
            left = strain - basis @ (root.reshape(3, 3) @ root.reshape(3, 3).T).ravel()
            return left @ C @ left / 2

        pressed = scipy.optimize.minimize(closed, np.eye(3).ravel()).fun
        z = np.array([np.append(np.eye(3).ravel() + size * strain @ basis, s) for s in (0.4, 1)])
        found, whole = law(z), strain @ C @ strain / 2
        expected = pressed + np.array([0.36, 0]) * (whole - pressed)
        assert found["energy"] / size**2 == pytest.approx(expected, abs=2e-4 * whole)
        assert np.linalg.eigvalsh(deformation(found["flux"])[1]).max() < 1e-4 * size * C.max()


def test_a_layered_cell_under_no_tension_opens_freely_and_has_the_right_tangent():
    fracture = {"scale": "macro", "split": "no_tension", "degrades": "average"}
    case = fe2frac.Case(
        rve={"shape": "laminate", "cells": 4}, materials=TWO_PHASES, fracture=fracture
    )
    F = np.array([[1.05, 0.04], [0.01, 0.97]])
    stress = scipy.linalg.polar(F)[0].T @ fe2frac.RVE(case).load(F, damage=1.0).stress
    assert abs(np.linalg.eigvalsh(stress + stress.T).max()) < 1e-6 * np.abs(stress).max()
    rve = fe2frac.RVE(case)

    def flux(z):
        found = rve.load(z[:4], z[4])
        return np.append(found.stress, found.driving_force)

    z = np.append(F, 0.6)
    assert gap(differences(flux, z, 1e-5), rve.load(F, 0.6).tangent) < 1e-4


@pytest.mark.parametrize(
    ("crack", "pull", "strength"),
    [
        ("rankine", [1, 1], 1.0),
        ("drucker_prager", [1, None], 1.0),
        ("drucker_prager", [-8, None], 8.0),
        ("drucker_prager", [1, 1], 16 / 23),
    ],
)
def test_a_criterion_has_its_strengths(crack, pull, strength):
    rve = fe2frac.RVE(uniform(SOLID, COHESIVE | CRACKS[crack] | {"scale": "micro"}, plane="stress"))
    first, second = (own and 1 + 1.05e-3 * own for own in pull)
    for share in np.linspace(0.3, 1, 176):
        rve.load([1 + share * (first - 1), 0, 0, second and 1 + share * (second - 1)])
        if rve.responses[-1].max_damage:
            break
    assert rve.responses[-1].max_damage > 0
    assert rve.history["P11"].abs().max() == pytest.approx(strength, rel=0.01)


@pytest.mark.parametrize(("crack", "material"), [("rankine", SOLID), ("no_tension", PLY)])
def test_a_bar_has_its_strength_and_spends_gc(crack, material):
    material = material | {"axis": [0, 1, 0]} if "axis" in material else material
    case = block(
        material,
        size=(1.0, 0.01),
        cells=[100, 1],
        macro={"plane": "stress"},
        fracture=COHESIVE | CRACKS[crack] | {"scale": "macro", "length": 0.1},
        region=[{"box": [[0.49, 0], [0.51, 1]], "strength": 0.995}],
        displacement=[{"on": "right", "x": 0.005}],
        steps={"count": 25},
    )
    table = history(case)
    assert table["right.fx"].max() / 0.01 == pytest.approx(1, rel=0.01)
    spent = table["dissipation_macro"].iloc[-1] / 0.01
    assert spent == pytest.approx(0.002 * (1 + 0.1 / np.pi), rel=0.03)


def test_a_phase_in_series_carries_no_more_than_its_strength():
    epoxy = {"law": "neo_hooke", "E": 3760.0, "nu": 0.39, "strength": 93.0, "gc": 0.09}
    stiff = {"law": "neo_hooke", "E": 15000.0, "nu": 0.2, "strength": 500.0, "gc": 0.1}
    case = fe2frac.Case(
        rve={"shape": "laminate", "size": 0.008, "cells": [32, 2], "fraction": 0.5},
        materials={"matrix": epoxy, "inclusion": stiff},
        fracture={"scale": "micro", "model": "cohesive", "length": 0.0008, "criterion": "rankine"},
    )
    rve = fe2frac.RVE(case)
    rve.load([1.012, 0, 0, None], steps=40)
    assert 0.97 * 93 < rve.history["P11"].max() <= 93


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fracture.model": "AT1"}, "fracture.criterion"),
        ({"fracture.compressive_strength": None}, "compressive_strength: the criterion"),
        ({"materials.matrix.compressive_strength": 0.5}, "at least the tensile"),
        ({"fracture.criterion": "kupfer", "fracture.compressive_strength": 2.0}, "at least 3"),
        ({"solver.rve": "ufl"}, "solver.rve"),
    ],
)
def test_refusals(changes, words):
    case = uniform(SOLID, COHESIVE | CRACKS["drucker_prager"] | {"scale": "micro"})
    with pytest.raises(fe2frac.InputError, match=words):
        fe2frac.RVE(case.replace(changes))
