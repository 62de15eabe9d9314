"""Cells that yield: the kernels, the FFT and the weak form, and what a point remembers."""

import numpy as np
import pytest
from common import gap
from plastic import ALUMINIUM, CARBIDE, sphere_table
from support import differences, points, rotation

import fe2frac
from fe2frac.materials.interface import Request, Status, undeformed
from fe2frac.micro.solvers.choice import UNKNOWNS

PHASES = {"matrix": ALUMINIUM, "inclusion": CARBIDE}
FIBRE = {"shape": "cross", "cells": 8, "width": 0.25, "span": 0.5}
PATH = np.eye(2) + np.array([[[0.02, 0], [0, -0.01]], [[0.03, 0.02], [0, -0.02]], [[0, 0], [0, 0]]])
LAST = np.array([1.01, -0.01, 0.004, 0.99, 0.0])


def case(**changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return fe2frac.Case(rve=FIBRE, materials=PHASES).replace(changes)


def walked(material):
    """The responses along a path that turns, and comes back to F = I."""
    responses = []
    for F in PATH:
        responses.append(material.evaluate(np.append(F, 0)[None], Request())[0])
        assert responses[-1]["status"] == Status.CONVERGED
        material.commit()
    return np.array(responses)


@pytest.fixture(scope="module")
def lanes():
    material = points(case())
    return material, walked(material)


def test_the_tangent_and_the_stress_are_derivatives(lanes):
    def respond(z):
        return lanes[0].evaluate(z[None], Request())[0]

    found = respond(LAST)
    assert found["plastic_work"] > lanes[1]["plastic_work"][-1]
    assert gap(differences(lambda z: respond(z)["energy"], LAST, 1e-7), found["flux"]) < 1e-6
    assert gap(differences(lambda z: respond(z)["flux"], LAST, 1e-7), found["tangent"]) < 1e-4


@pytest.mark.parametrize("route", ["voxels", "weak form"])
def test_the_other_solvers_agree(route, lanes, monkeypatch):
    if route == "voxels":
        monkeypatch.setitem(UNKNOWNS, "direct", (0, 0))
        monkeypatch.setitem(UNKNOWNS, "factor fits", (0, 0))
        monkeypatch.setitem(UNKNOWNS, "cheap factor", (0, 0))
    material = points(case(), weak_form=route == "weak form")
    assert route != "voxels" or material.solver.mesh.on_voxels
    found = walked(material)
    for name in ("energy", "flux", "normal_stress", "plastic_work", "plastic_strain"):
        assert gap(found[name], lanes[1][name]) < 2e-5, name
    assert gap(found["tangent"], lanes[1]["tangent"]) < 1e-3
    point = np.zeros(1, int)
    assert gap(material.unknowns(point)[0], lanes[0].unknowns(point)[0]) < 1e-4


def test_a_turned_path_turns_the_stress_and_a_reverted_trial_leaves_nothing(lanes):
    rves = fe2frac.RVEs(case(), 2)
    for step, (F, expected) in enumerate(zip(PATH, lanes[1], strict=True)):
        rves.evaluate([[[1.1, 0.1], [0, 0.9]]] * 2)
        if step % 2:
            rves.revert()
            rves.commit()
        Q = rotation(2, seed=step)
        found = rves.evaluate([F, Q @ F])
        rves.commit()
        P = expected["flux"][:4].reshape(2, 2)
        assert gap(found.stress, [P, Q @ P]) < 1e-6
        assert found.dissipation_plastic == pytest.approx([expected["plastic_work"]] * 2, rel=1e-4)


def test_a_tangent_that_is_asked_for_later_is_that_of_its_step(lanes, monkeypatch):
    monkeypatch.setitem(UNKNOWNS, "direct", (0, 0))
    monkeypatch.setitem(UNKNOWNS, "factor fits", (0, 0))
    monkeypatch.setitem(UNKNOWNS, "cheap factor", (0, 0))
    rve = fe2frac.RVE(case())
    responses = [rve.load(F) for F in PATH]
    assert callable(vars(responses[1])["tangent"])
    assert gap([r.tangent for r in responses], lanes[1]["tangent"]) < 1e-3


@pytest.mark.parametrize("boundary", ["periodic", "voigt"])
def test_a_cell_is_restored_with_its_history(boundary):
    first, second = (points(case(rve__boundary=boundary)) for _ in "ab")
    walked(first)
    second.restore(first.export())
    found = [m.evaluate(undeformed(2)[None] + 1e-4, Request())["flux"] for m in (first, second)]
    assert np.abs(found[0]).max() > 100
    assert np.array_equal(*found)


@pytest.mark.parametrize("table", ["uniaxial_strain_BBAR"])
def test_a_sphere_in_a_matrix_that_yields_gives_the_stresses_of_fans(table, data):
    assert sphere_table(data / "plastic", 16, table)[0] < 1e-4
