import json

import numpy as np
import pytest
import robustness
import verification
from common import gap
from support import (
    EXPECTED,
    F2,
    REFERENCE,
    TWO_PHASES,
    cell,
    cli,
    differences,
    plate,
    points,
    rotation,
)

import fe2frac
from fe2frac.materials.interface import Request
from fe2frac.micro.cell.discrete import strain_operator
from fe2frac.micro.rig.rig import ACCURATE

CROSS = {"shape": "cross", "cells": 8, "width": 0.25, "span": 0.75}


@pytest.mark.parametrize("name", ["periodic", "dirichlet", "voigt", "micro"])
def test_reference_cells(name):
    expected = dict(EXPECTED[f"rve_{name}"])
    F = ",".join(map(str, expected.pop("F")))
    options = "--F", F, "--damage", expected.pop("damage", 0), "--steps", expected.pop("steps", 1)
    found = json.loads(cli("rve", REFERENCE / f"rve_{name}.toml", *options, "--json").stdout)
    for key, value in expected.items():
        assert gap(found[key], value) < 1e-5, key


@pytest.mark.parametrize("state", ["macro", "growing", "on its bound", "partly on its bound"])
def test_tangent_matches_finite_differences(state):
    material = points(plate("macro" if state == "macro" else "micro"), options=ACCURATE)
    z = np.append(F2, 0.3 * (state == "macro"))
    if "bound" in state:
        earlier = [0.95, 0, 0, 1.085, 0]
        if state == "on its bound":
            earlier, z = [1.04, 0, 0, 1.03, 0], np.array([1.03, 0.005, 0, 1.02, 0])
        material.evaluate(np.array([earlier]), Request())
        material.commit()
    response = material.evaluate(z[None], Request())[0]
    pool = material.pools["full"]
    grown = (pool.trial["unknowns"] > pool.committed["unknowns"])[0, 2::3]
    if state != "macro":
        assert (grown.any(), grown.all()) == (state != "on its bound", state == "growing")

    def flux(z):
        pool.trial["anchor"] = 0
        return material.evaluate(z[None], Request())[0]["flux"]

    assert gap(differences(flux, z), response["tangent"]) < 1e-6


def test_rejected_trials_leave_no_history():
    material, z = points(plate("micro")), np.append(F2, 0)[None]
    first = material.evaluate(z, Request())
    wild = np.array([[1.8, 0, 0, 1, 0]])
    assert material.evaluate(wild, Request())["max_damage"] > 0.7
    assert gap(material.evaluate(z, Request(retry=True))["flux"], first["flux"]) < 1e-9
    material.evaluate(wild, Request())
    material.revert()
    assert gap(material.evaluate(z, Request())["flux"], first["flux"]) < 1e-9


def test_laminate():
    assert verification.laminate_error() < 1e-10


def test_ferrite(data):
    C = verification.ferrite_cell(data).stiffness
    for index, value in verification.FERRITE.items():
        assert C[index] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    "mesh",
    [
        CROSS,
        CROSS | {"simplices": True, "degree": 2},
        {"shape": "fibre", "cells": 8, "degree": 2},
        CROSS | {"cells": [4, 4, 4], "width": 0.5, "span": 0.5},
        CROSS | {"cells": [4, 4, 4], "width": 0.5, "span": 0.5, "simplices": True},
    ],
)
def test_bounds(mesh):
    cells = [cell(boundary=b, **mesh) for b in ("periodic", "dirichlet", "voigt")]
    pure = [cell(phases={"matrix": m, "inclusion": m}, **mesh).stiffness for m in TWO_PHASES]
    reuss = np.linalg.inv(np.tensordot(cells[0].cell.fractions, np.linalg.inv(pure), 1))
    ordered = [reuss, *(c.stiffness for c in cells)]
    assert (np.linalg.eigvalsh(np.diff(ordered, axis=0)) > 1e-6).all()


def test_fibre_has_its_fraction():
    assert cell(shape="fibre", cells=12, fraction=0.4).cell.fractions[1] == pytest.approx(0.4)


def test_hill_mandel():
    material, z = points(plate(), options=ACCURATE), np.append(F2, 0.2)
    rve, flux = material.cell, material.evaluate(z[None], Request())[0]["flux"]
    B, random = strain_operator(rve), np.random.default_rng(0)
    local = z + (B @ material.pools["full"].trial["unknowns"][0]).reshape(-1, 5)
    stress = rve.pointwise(local, np.repeat(rve.phase, 4))["flux"]
    change = random.normal(size=5)
    virtual = change + (B @ random.normal(size=rve.size)).reshape(-1, 5)
    assert rve.weights.ravel() @ (stress * virtual).sum(axis=1) == pytest.approx(flux @ change)


def test_objectivity():
    Q = rotation(2)
    plain, turned = cell(**CROSS).load(F2, 0.2), cell(**CROSS).load(Q @ F2, 0.2)
    assert gap(turned.stress, Q @ plain.stress) < 1e-8


def test_shifted_doubled_and_extruded_cells_agree(tmp_path):
    picture = np.random.default_rng(1).integers(0, 2, (6, 6))
    picture[0, 2] = 2  # a void on a face
    phases = {"0": "matrix", "1": "inclusion", "2": "void"}
    sharp = {"scale": "macro", "length": 1, "rounding": 0}

    def stress(array, F=F2):
        np.save(tmp_path / "cell.npy", array)
        return cell(fracture=sharp, image=tmp_path / "cell.npy", phases=phases).load(F).stress

    assert gap(stress(np.roll(picture, (2, 3), (0, 1))), stress(picture)) < 1e-8
    assert gap(stress(np.tile(picture, (2, 1))), stress(picture)) < 1e-8
    F3 = np.eye(3)
    F3[:2, :2] = F2
    for layers in (1, 3):
        assert gap(stress(np.dstack([picture] * layers), F3)[:2, :2], stress(picture)) < 1e-8


@pytest.mark.parametrize("stretch", [(1.1, 1.1, 1.1), (1.1, 1.1, 0.9)])
def test_3d_tangent_at_equal_stretches(stretch):
    material = points(
        plate(rve__cells=4, rve__width=5.0), dim=3, options=ACCURATE, sensitivities=False
    )
    z = np.append(np.diag(stretch), 0.2)
    slope = differences(lambda z: material.evaluate(z[None], Request())[0]["flux"], z)
    assert gap(slope, material.evaluate(z[None], Request())[0]["tangent"]) < 1e-6


def test_uniaxial_stress_and_engineering_constants(tmp_path):
    steel = {"matrix": {"law": "neo_hooke", "E": 200.0, "nu": 0.3}}
    rve = cell(steel, shape="laminate", cells=[2, 2, 2], phases={"inclusion": "matrix"})
    assert [rve.constants[k] for k in ("E_z", "nu_xy", "G_yz")] == pytest.approx(
        [200, 0.3, 200 / 2.6]
    )
    small = rve.load([[None, 0, 0], [0, None, 0], [0, 0, 1 + 1e-6]])
    assert small.stress[2, 2] == pytest.approx(200e-6, rel=1e-4)
    assert small.F[0, 0] - 1 == pytest.approx(-0.3e-6, rel=1e-4)

    path = "--F", "1.1,0,0,free", "--F", "1,0,0,free", "--steps", 3, "--csv", tmp_path / "table.csv"
    assert "E_x" in cli("rve", REFERENCE / "shear_micro.toml", *path).stdout
    table = np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)
    assert np.abs(table["P22"]).max() < 1e-8 * table["P11"].max()
    assert np.ptp(table["max_damage"][2:]) == 0 < table["max_damage"][2]


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
def test_a_crack_right_through_is_noticed(boundary):
    layers = {"shape": "laminate", "cells": 20, "fraction": 0.2, "boundary": boundary}
    weak = {
        name: law | {"gc": gc}
        for (name, law), gc in zip(TWO_PHASES.items(), (1, 0.001), strict=True)
    }
    rve = cell(weak, {"scale": "micro", "length": 0.01}, **layers)
    assert not rve.load([1.02, 0, 0, 1]).severed
    assert rve.load([1.6, 0, 0, 1], steps=6).severed
    assert np.isfinite(rve.load([0.9, 0.1, 0, 1], steps=3).tangent).all()


def test_a_crack_is_noticed_where_a_soft_phase_opens_without_breaking_fully():
    coarse = {"rve.cells": 32, "rve.width": 1.25, "rve.span": 6.25, "fracture.length": 0.625}
    rve = fe2frac.RVE(fe2frac.example("paper_shear_micro", coarse))
    rve.load([1.3, 0, 0, 0.88], steps=15)
    stress = np.array([response.stress[0, 0] for response in rve.responses])
    severed = np.array([response.severed for response in rve.responses])
    assert not severed[stress > 0.5 * stress.max()].any()
    assert stress[-1] < 0.1 * stress.max()
    assert severed[-1]
    assert rve.load(np.eye(2), steps=3).severed


def test_a_contrast_of_a_million():
    def energy(contrast):
        rigid = {"law": "neo_hooke", "mu": contrast, "lam": contrast}
        return cell(TWO_PHASES | {"inclusion": rigid}, **CROSS).load(F2, 0.2, steps=2).energy

    assert energy(1e6) == pytest.approx(energy(1e4), rel=5e-3)


def test_rubber_at_large_stretch():
    rubber = {
        name: {"law": "neo_hooke", "E": E, "nu": 0.4999}
        for name, E in (("matrix", 1), ("inclusion", 3))
    }
    response = cell(rubber, degree=2, **CROSS).load([3, 0, 0, None], steps=4)
    assert np.linalg.det(response.F) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_random_paths(seed):
    assert robustness.random_path(seed, cells=8)[0] is None
