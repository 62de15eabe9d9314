"""Bonds between the phases of an RVE."""

import bonds
import numpy as np
import pytest
from common import case_file, gap, history
from support import cli

import fe2frac

STIFF = {"law": "neo_hooke", "E": 1e4, "nu": 0.0}
GLUE = {"between": ["a", "b"], "strength": 1.0, "gc": 0.005}
MIXED = {"bond.0.shear_strength": 2.0, "bond.0.shear_gc": 0.02}
BAR = {"shape": "rectangle", "size": [2.0, 1.0], "cells": [2, 1]}
PULLED = [{"on": "left", "x": 0}, {"on": "bottom", "y": 0}, {"on": "right", "x": 0.012}]


def layers(dim=2, **tables):
    """Two layers across x. One of their joints lies on the periodic face, and is weaker."""
    image = np.array([0, 0, 1, 2]).reshape(-1, *[1] * (dim - 1)).repeat(2, axis=1)
    return fe2frac.Case(
        rve={"image": image, "size": [1.0] * dim, "phases": dict(enumerate("acb"))},
        materials=dict.fromkeys("abc", STIFF),
        bond=[GLUE],
        **tables,
    )


def disc(count=12, **changes):
    picture = bonds.pixels(count)
    cell = picture.macro.model_dump(include={"image", "size", "phases"})
    glue = {"between": ["fibre", "matrix"], "strength": 40.0, "gc": 0.2}
    return fe2frac.Case(rve=cell, materials=picture.materials, bond=[glue]).replace(changes)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_bond_on_the_periodic_face_softens_linearly_and_costs_gc(dim):
    rve = fe2frac.RVE(layers(dim))
    last = rve.load(np.diag([1.012, 1, 1][:dim]), steps=12)
    table = rve.history
    opening = table["F11"] - 1 - table["P11"] / 1e4
    assert gap(table["P11"], (1 - opening / 0.01).clip(lower=0)) < 2e-3
    assert last.dissipation == last.dissipation_bond == pytest.approx(0.005)
    assert last.severed and not rve.responses[2].severed
    assert np.ptp(rve.mesh().points[rve.mesh()["bond_damage"] == 1, 0]) == 1


def test_it_does_not_heal_and_carries_pressure():
    rve = fe2frac.RVE(layers())
    far, back, pressed = (rve.load(np.diag([1 + e, 1])) for e in (0.005, 0.0025, -1e-4))
    assert back.stress[0, 0] == pytest.approx(far.stress[0, 0] / 2, rel=1e-4)
    assert pressed.stress[0, 0] == pytest.approx(-1, rel=0.02)
    assert pressed.dissipation == pytest.approx(far.dissipation)


def test_slip_has_its_own_toughness_in_one_step():
    found = fe2frac.RVE(layers().replace(MIXED)).load([[1, 0], [0.01, 1]])
    assert found.stress[1, 0] == pytest.approx(2 * (0.02 - 0.01) / (0.02 - 2 / 5e3), rel=0.01)


def test_a_rotation_changes_nothing_and_the_tangent_is_the_stress_s_derivative():
    F, Q = np.array([[1.008, 0.004], [0.0, 0.998]]), np.array([[0.6, -0.8], [0.8, 0.6]])
    plain, turned = (fe2frac.RVE(disc()).load(own) for own in (F, Q @ F))
    assert plain.dissipation > 0.01
    assert gap(turned.stress, Q @ plain.stress) < 1e-6
    way, rves = np.array([[1.0, -0.3], [0.7, 0.4]]), fe2frac.RVEs(disc(), 3)
    found = rves.evaluate([F - 1e-7 * way, F, F + 1e-7 * way])
    slope = np.ptp((found.energy + found.dissipation)[::2]) / 2e-7
    assert slope == pytest.approx(np.vdot(found.stress[1], way), rel=1e-5)
    change = (found.stress[2] - found.stress[0]).ravel() / 2e-7
    assert gap(found.tangent[1, :4, :4] @ way.ravel(), change) < 1e-4


def test_the_kernel_agrees_with_the_springs_of_a_part():
    """Later one pole opens alone, which rollers and periodic faces then bear differently."""
    picture = bonds.pixels(24).replace({"steps": {"count": 10, "path": [0.2]}})
    rve = fe2frac.RVE(disc(24, bond=list(picture.bond)))
    rve.load(np.diag([1 + 0.2 * 2e-4, 1]), steps=2)
    table = history(picture)
    assert table["dissipation_bond"].iloc[-1] > 0
    assert gap(rve.history["P11"], table["right.fx"]) < 1e-3
    assert gap(rve.history["dissipation_bond"], table["dissipation_bond"]) < 1e-3


def test_a_fibre_debonds_in_shear_as_in_a_separate_solver():
    picture = bonds.pixels(48).macro.model_dump(include={"image", "size", "phases"})
    assert np.abs(bonds.cell_stresses(picture, "shear") / bonds.STRESSES["shear"] - 1).max() < 0.05


def test_the_periodic_faces_may_cut_the_fibre_anywhere():
    moved = disc(**{"rve.image": np.roll(disc().rve.image, (5, 7), axis=(0, 1))})
    here, there = (fe2frac.RVE(own).load([[1.007, 0.003], [0, 1]]) for own in (disc(), moved))
    assert here.dissipation > 0 and gap(there.stress, here.stress) < 1e-6


def test_its_strength_needs_no_fracture_table():
    assert fe2frac.strength(layers()) == pytest.approx(1.0, rel=0.02)
    with pytest.raises(fe2frac.InputError, match="only that of the strength"):
        fe2frac.failure(layers())


def test_a_part_of_such_cells_balances_and_resumes_on_two_ranks(tmp_path):
    np.save(image := tmp_path / "disc.npy", disc().rve.image)
    changes = {"rve.image": str(image), "macro": BAR, "displacement": PULLED}
    changes |= {"bond.0.shear_gc": 0.4, "steps": {"count": 10, "path": [0.8, 1.2]}}
    case = disc(**changes)
    whole = fe2frac.run(case, tmp_path / "whole", quiet=True)
    last = whole.history.iloc[-1]
    assert last["dissipation_bond"] > 0.1 * last["external_work"] and not last["dissipation_micro"]
    assert abs(last["jump_loss"]) < 0.01 * last["external_work"]
    assert whole.rve("damaged")["bond_damage"].max() == pytest.approx(last["max_damage"], rel=1e-3)
    fe2frac.run(case.replace({"steps.path": [0.8]}), out := tmp_path / "out", quiet=True)
    path = case_file(case.model_dump(mode="json", exclude_unset=True), tmp_path / "case.toml")
    cli("run", path, "--out", out, "--resume", ranks=2)
    assert gap(fe2frac.Results(out).history["right.fx"], whole.history["right.fx"]) < 1e-5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"solver.rve": "reduced"}, 'Take "full"'),
        ({"solver.rve": "ufl"}, 'Take "full"'),
        ({"rve.boundary": "voigt", "bond.0.between": ["a", "c"]}, "periodic"),
        ({"fracture": {"scale": "both", "gc": 1.0, "length": 0.5}}, '"cracks"'),
        ({"materials.d": STIFF, "bond.0.between": ["a", "d"]}, "do not touch"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(fe2frac.InputError, match=words):
        history(layers(macro=BAR, displacement=PULLED).replace(changes))
