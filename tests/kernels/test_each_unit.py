"""Each assembler, linear solver and kind of law, on a cell so small that sanitizers can run it."""

from mpi4py import MPI

import numpy as np
import pytest
from common import gap, history
from support import TWO_PHASES, block, points

import fe2frac
from fe2frac.materials.interface import Request, Status, undeformed
from fe2frac.micro.reduced.indicator import errors
from fe2frac.micro.reduced.material import ReducedRVEs
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.micro.solvers.choice import UNKNOWNS

CROSS = {"shape": "cross", "cells": 8, "width": 0.25, "span": 0.75}
MICRO = {"scale": "micro", "gc": 0.02, "length": 0.3}
Z = undeformed(2) + np.outer(np.linspace(0.5, 1, 5), [0.08, 0.02, 0, -0.01, 0])


def case(**changes):
    return fe2frac.Case(rve=CROSS, materials=TWO_PHASES, fracture=MICRO).replace(changes)


@pytest.fixture(scope="module")
def lanes():
    response = points(case(), len(Z)).evaluate(Z, Request())
    assert (response["status"] == Status.CONVERGED).all()
    assert response["max_damage"].min() > 0.01
    return response


@pytest.mark.parametrize("kind", ["direct", "iterative"])
def test_the_frontal_and_the_iterative_solver(kind, lanes, monkeypatch):
    monkeypatch.setitem(UNKNOWNS, "lanes", (0, 0))
    material = points(case(), len(Z))
    material.pools["full"].solver = getattr(material.solver.mesh, kind)
    assert gap(material.evaluate(Z, Request())["flux"], lanes["flux"]) < 1e-7


def test_the_modes():
    """The stretch split has close minima, of which two solvers need not reach the same."""
    smooth = case(**{"fracture.split": "none"})
    lanes = points(smooth, len(Z)).evaluate(Z, Request())
    material = ReducedRVEs(rig_cell(smooth), 1.0, 1e-3, MPI.COMM_SELF)
    material.prepare()
    material.start(np.arange(len(Z)))
    response = material.evaluate(Z, Request())
    while material.review():
        response = material.evaluate(Z, Request())
    assert not material.summary()["given_up"]
    assert errors(response["flux"], lanes["flux"], np.zeros(2))[:, 0].max() < 1e-3


@pytest.mark.parametrize("criterion", ["rankine", "kupfer", "drucker_prager"])
def test_a_crack_in_series_with_each_phase_and_with_the_cell(criterion):
    crack = {"model": "cohesive", "criterion": criterion, "gc": 0.02, "length": 0.3}
    crack |= {"strength": 0.1, "compressive_strength": 0.8}
    for scale, damage in (("micro", 0.0), ("macro", 0.3)):
        rve = fe2frac.RVE(case(fracture=crack | {"scale": scale}))
        assert (
            0
            < rve.load(np.diag([1.04, 1.0]), damage).stress[0, 0]
            < 0.75 * 0.04 * rve.stiffness[0, 0]
        )


def test_a_heated_law_with_axes_in_plane_stress_under_an_averaged_crack():
    ply = {"law": "transverse", "EL": 9.0, "ET": 2.0, "GL": 1.0, "nuL": 0.3, "nuT": 0.3}
    changes = {"materials": {"matrix": ply | {"expansion": [1e-4, 1e-3]}}, "rve.plane": "stress"}
    changes |= {"rve.phases": {"inclusion": "matrix"}, "rve.boundary": "voigt"}
    rve = fe2frac.RVE(case(**changes, fracture={"scale": "macro", "degrades": "average"}))
    response = rve.load(np.diag([1.001, 1.01]), damage=0.5, temperature=10.0)
    assert np.abs(response.stress).max() < 1e-4


@pytest.mark.parametrize("reduced", [False, True])
def test_a_matrix_that_yields_with_mean_dilatation(reduced):
    metal = {"law": "j2", "E": 700.0, "nu": 0.3, "yield_stress": 2.0, "hardening": 10.0}
    materials = {"matrix": metal, "inclusion": {"law": "neo_hooke", "E": 4000.0, "nu": 0.2}}
    solver = {"rve": "reduced", "rve_tolerance": 1e-2} if reduced else {}
    rves = fe2frac.RVEs(fe2frac.Case(rve=CROSS, materials=materials, solver=solver), 3)
    F = np.array([[[1, shear], [0, 1]] for shear in (0.02, 0.03, 0.04)])
    forth = rves.evaluate(F)
    rves.commit()
    back = rves.evaluate(np.array([np.eye(2)] * 3))
    assert (back.stress[:, 0, 1] < 0).all()
    assert (back.dissipation_plastic > forth.dissipation_plastic).all()


def test_multigrid_on_a_part_whose_law_is_turned(monkeypatch):
    monkeypatch.setattr("fe2frac.macro.multigrid.COARSEST", 20)
    ply = {"law": "transverse", "EL": 9.0, "ET": 2.0, "GL": 1.0, "nuL": 0.3, "nuT": 0.3}
    case = block(ply | {"axis": [3, 4, 0]}, cells=7, displacement=[{"on": "right", "x": 0.01}])
    direct, other = (
        history(case.replace({"solver.linear": kind, "steps.count": 1}))["right.fx"]
        for kind in ("direct", "multigrid")
    )
    assert gap(other, direct) < 1e-5
