"""Reduced RVEs with a history, against full ones."""

from mpi4py import MPI

import numpy as np
import pytest
from common import gap
from plastic import ALUMINIUM, CARBIDE, curve_gaps, turning_paths
from support import differences, rotation

import fe2frac
from fe2frac.materials.interface import Request, Source
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.reduced.choice import reduced_rves
from fe2frac.micro.rig.rig import rig_cell

CASE = fe2frac.Case(
    rve={"shape": "fibre", "cells": 12}, materials={"matrix": ALUMINIUM, "inclusion": CARBIDE}
)
PATHS = turning_paths(32, steps=(3, 2, 3))
TOLERANCE = 1e-2


def inputs(F):
    return np.column_stack([F.reshape(-1, 4), np.zeros(len(F))])


def started(material):
    material.prepare()
    material.start(np.arange(PATHS.shape[1]))
    return material


def reduced(steps=10**6, tolerance=TOLERANCE, case=CASE):
    return started(reduced_rves(rig_cell(case), 1.0, tolerance, MPI.COMM_SELF, steps))


def walk(material, paths=PATHS):
    responses = []
    for F in paths:
        response = material.evaluate(inputs(F), Request())
        while material.review():
            response = material.evaluate(inputs(F), Request())
        material.commit()
        responses.append(response)
    return np.array(responses)


def stresses(responses):
    return responses["flux"][..., :4].reshape(*responses.shape, 2, 2)


@pytest.fixture(scope="module")
def full():
    material = started(FullRVEs(rig_cell(CASE)))
    return material, walk(material)


@pytest.fixture(scope="module")
def cheap():
    material = reduced()
    return material, walk(material)


def test_curves_that_unload_and_turn_stay_within_the_tolerance(cheap, full):
    assert (cheap[1]["source"][-1] == Source.REDUCED).mean() > 0.8
    assert curve_gaps(stresses(cheap[1]), stresses(full[1])).max() < 1.5 * TOLERANCE
    assert gap(cheap[1]["plastic_work"], full[1]["plastic_work"]) < TOLERANCE
    assert 0 < cheap[0].summary()["stress_error"] <= TOLERANCE


def test_each_point_shows_its_own_fluctuation_and_plastic_strain(cheap, full):
    """Means are second order in the error of the fields, which is so the tolerance's root."""
    ids, cell = np.arange(PATHS.shape[1]), full[0].cell
    found, exact = (
        np.array([states[i] for i in ids]) for states in (m.unknowns(ids) for m, _ in (cheap, full))
    )
    w, true_w = found[:, : cell.size], exact[:, : cell.size]
    distances = np.linalg.norm(w[:, None] - true_w, axis=2)
    assert (distances.argmin(axis=1) == ids).all()
    assert np.linalg.norm(w - true_w) < TOLERANCE**0.5 * np.linalg.norm(true_w)
    p, true_p = (
        x[:, cell.size :].reshape(-1, *cell.history_shape)[..., -1] for x in (found, exact)
    )
    assert p.mean(axis=(1, 2)) == pytest.approx(true_p.mean(axis=(1, 2)), rel=TOLERANCE)


def test_the_tangent_and_a_turned_trial(cheap):
    material, at = cheap[0], np.array([3])
    F = PATHS[-1, 3] + 0.5 * (PATHS[-1, 3] - PATHS[-2, 3])

    def respond(z):
        return material.evaluate(z[None], Request(), at)[0]

    for _ in range(4):  # each call takes the solve further
        found = respond(z := inputs(F[None])[0] + 1e-5 * _)
    assert (
        gap(differences(lambda z: respond(z)["flux"], z, 2e-5)[:4, :4], found["tangent"][:4, :4])
        < 2e-3
    )
    Q, P = rotation(2), respond(z)["flux"][:4].reshape(2, 2)
    assert (
        gap(respond(inputs((Q @ z[:4].reshape(2, 2))[None])[0])["flux"][:4], (Q @ P).ravel()) < 1e-4
    )
    material.revert()


def test_a_restored_material_goes_on_alike(cheap):
    first, second = reduced(), reduced()
    walk(first, PATHS[:4])
    second.restore(first.export(), first.learned())
    assert gap(walk(second, PATHS[4:])["flux"], cheap[1][4:]["flux"]) < TOLERANCE


def test_what_cannot_be_reduced_is_solved_in_full_along_its_path(full):
    material = reduced(tolerance=1e-5)
    found = walk(material, PATHS[:5])
    assert material.summary()["given_up"]
    assert gap(found["flux"], full[1][:5]["flux"]) < 2e-5


def test_a_cell_that_yields_and_cracks_is_refused():
    case = CASE.replace({"fracture": {"scale": "micro", "gc": 1.0, "length": 0.3}})
    with pytest.raises(fe2frac.InputError, match=r"solver\.rve.*micro fracture and yields"):
        reduced(case=case)
