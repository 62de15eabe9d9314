"""Laws that yield, at one point: closed forms, derivatives, and a user's own law."""

import re

import numpy as np
import pytest
import ufl
from common import gap, history
from plastic import ALUMINIUM, STEEL, shear_gap
from support import block, differences

import fe2frac
from fe2frac.materials.catalogue import solid_of
from fe2frac.materials.hardening import plastic_work
from fe2frac.materials.interface import undeformed
from fe2frac.materials.law import Law
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.state import step_of

EPOXY = {"law": "paraboloid", "E": 3760.0, "nu": 0.39, "yield_stress": 29.0}
EPOXY |= {"compressive_yield_stress": 67.0, "hardening": 58.0, "expansion": 1e-4}
TABLE = [[0, 200.0], [0.01, 260.0], [0.05, 300.0]]


def point(material, plane="strain", **tables):
    cell = {"shape": "laminate", "cells": 2, "boundary": "voigt", "phases": {"*": "own"}}
    case = fe2frac.Case(rve=cell | {"plane": plane}, materials={"own": material}, **tables)
    return fe2frac.RVE(case)


def pulled(rve, strain, **more):
    """The Kirchhoff stress of a bar at this log strain."""
    return rve.load([[np.exp(strain), 0], [0, None]], **more).stress[0, 0] * np.exp(strain)


def test_a_polymer_yields_later_in_compression_and_unloads_elastically():
    E, p = EPOXY["E"], 0.1
    rve = point(EPOXY, "stress")
    stress = 29 + 58 * p
    assert pulled(rve, p + stress / E, steps=2) == pytest.approx(stress, rel=1e-8)
    assert rve.responses[-1].plastic_strain == pytest.approx(p, rel=1e-8)
    assert rve.responses[-1].dissipation_plastic == pytest.approx(29 * p + 29 * p**2, rel=1e-8)
    assert rve.responses[-1].energy == pytest.approx(stress**2 / (2 * E), rel=1e-8)
    limit = 67 / 29 * stress
    assert pulled(rve, p - 0.999 * limit / E) == pytest.approx(-0.999 * limit, rel=1e-8)
    assert pulled(rve, p - 1.1 * limit / E) > -1.02 * limit


def test_a_sheet_that_is_cooled_between_walls_yields():
    rve = point(EPOXY | {"hardening": 1e-9}, "stress")
    response = rve.load([[1, 0], [0, None]], temperature=-200.0, steps=2)
    assert response.stress[0, 0] == pytest.approx(29, rel=1e-7)
    assert response.plastic_strain == pytest.approx(-np.log(0.98) - 29 / 3760, rel=1e-7)


@pytest.mark.parametrize(
    ("curve", "stress"),
    [
        (200.0, lambda p: 200 + 0 * p),
        (TABLE, lambda p: np.interp(p, *np.transpose(TABLE))),
        ("200 + 90 * (1 - exp(-17 * p))", lambda p: 200 + 90 * (1 - np.exp(-17 * p))),
        ("200 + 300 * p^0.4", lambda p: 200 + 300 * p**0.4),
        ("min(250 + 20000 * p, 400)", lambda p: np.minimum(250 + 20000 * p, 400)),
        ("where(p < 0.002, 300, 250)", lambda p: np.where(p < 0.002, 300, 250)),
        ("300 + 200 * sqrt(abs(p - 0.01))", lambda p: 300 + 200 * np.sqrt(abs(p - 0.01))),
        ("300 + 50 * tanh(2000 * (p - 0.03))", lambda p: 300 + 50 * np.tanh(2000 * (p - 0.03))),
        ("200 + 90 * (abs(p - 0.03) < 1e-4)", lambda p: 200 + 90 * (abs(p - 0.03) < 1e-4)),
    ],
)
def test_the_work_of_a_step_grows_by_the_yield_stress_at_its_end(curve, stress):
    p, growth = inputs = symbols(2)
    slope = Program.trace([ufl.diff(plastic_work(curve, 50.0, p, growth), growth)], inputs)
    steps = np.array([[0, 1e-3], [0, 0.03], [0.005, 0.001], [0.02, 0.05], [0.1, 0.02], [0, 2]])
    ends = steps.sum(axis=1)
    assert evaluate(slope, steps)[:, 0] == pytest.approx(stress(ends) + 50 * ends, rel=1e-8)


def test_one_step_across_a_kink_ends_at_the_cap():
    steel = {"law": "j2", "E": 200000.0, "nu": 0.3, "yield_stress": "min(250 + 20000 * p, 400)"}
    pull = [{"on": "right", "x": 0.01}]
    case = block(steel, (1.0, 1.0), 1, macro={"plane": "stress"}, displacement=pull)
    assert history(case)["right.fx"].iloc[-1] == pytest.approx(400 / 1.01, rel=1e-6)


@pytest.mark.parametrize("solver", ["full", "ufl"])
def test_a_step_ends_at_the_yield_stress_past_a_jump_and_an_infinite_slope(solver):
    curve = "where(p < 0.02, 250, 300 + 600 * (p - 0.02)^0.5)"
    steel = {"law": "j2", "E": 200000.0, "nu": 0.3, "yield_stress": curve}
    cell = {"shape": "laminate", "cells": 2, "phases": {"*": "own"}, "plane": "generalised"}
    case = fe2frac.Case(
        rve=cell, materials={"own": steel}, solver={"rve": solver, "stability": "warn"}
    )
    for p, stress in [(0.01, 250), (0.02, 280), (0.0201, 306), (0.27, 600)]:
        rve = fe2frac.RVE(case)
        assert pulled(rve, p + stress / 200000) == pytest.approx(stress, rel=1e-5)
        assert rve.responses[-1].plastic_strain == pytest.approx(p, rel=1e-6)
    work = 250 * 0.02 + 300 * 0.25 + 400 * 0.25**1.5
    assert rve.responses[-1].dissipation_plastic == pytest.approx(work, rel=1e-6)


def test_the_real_strength_of_a_resin_that_yields_is_given(caplog):
    resin = {"law": "paraboloid", "E": 3760.0, "nu": 0.39, "compressive_yield_stress": 60.0}
    resin |= {"yield_stress": "93 - 53*exp(-150*p)", "gc": 0.005}
    fracture = {"scale": "micro", "model": "cohesive", "split": "no_tension", "length": 0.0007}
    cell = {"shape": "laminate", "size": 0.0014, "cells": 4, "phases": {"*": "own"}}
    case = fe2frac.Case(
        rve=cell | {"plane": "generalised"},
        materials={"own": resin | {"strength": 90.0}},
        fracture=fracture,
    )
    rve = fe2frac.RVE(case)
    rve.load([1.025, 0, 0, None], steps=100)
    (told,) = set(
        re.findall(r"materials.own: a bar of this material carries ([\d.]+)", caplog.text)
    )
    assert float(told) == pytest.approx(rve.history["P11"].max(), rel=0.01)
    assert float(told) == pytest.approx(65, rel=0.03)
    caplog.clear()
    fe2frac.RVE(case.replace({"materials.own.strength": 35.0}))  # which cracks before it yields
    assert "carries" not in caplog.text


@pytest.mark.parametrize(("material", "plane"), [(ALUMINIUM, "strain"), (EPOXY, "stress")])
@pytest.mark.parametrize("s", [0.0, 0.4])
def test_derivatives_and_the_state_after_a_step(material, plane, s):
    case = fe2frac.Case(materials={"own": material})
    solid = solid_of("own", case, 2, plane, "expansion" in material)
    law, random = Law(solid, 2), np.random.default_rng(0)
    first, z = undeformed(2, solid.extras) + 0.05 * random.normal(size=(2, 5 + solid.extras))
    first[-1], z[-1] = 0, s
    history = law.advance(first[None], np.zeros((1, law.history_size)))

    def respond(z):
        return law(z[None], history=history)[0]

    found = respond(z)
    assert found["plastic_strain"] > law(first[None])["plastic_strain"] > 0
    assert gap(differences(lambda z: respond(z)["energy"], z), found["flux"]) < 1e-7
    step = 1e-5  # a smaller one magnifies the residual of the point's own solve
    assert gap(differences(lambda z: respond(z)["flux"], z, step), found["tangent"]) < 1e-7
    again = law(z[None], history=law.advance(z[None], history))[0]
    for name in ("energy", "flux", "plastic_work", "normal_strain"):
        assert again[name] == pytest.approx(found[name], rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("split", ["volumetric", "no_tension", "none"])
def test_each_split_leaves_a_broken_point_no_tension(split):
    fracture = {"scale": "macro", "split": split}
    case = fe2frac.Case(materials={"own": ALUMINIUM | {"expansion": 1e-5}}, fracture=fracture)
    solid = solid_of("own", case, 2, "generalised", thermal=True)
    x = symbols(7)  # the trial's log stretches, the direction, the amount, p and s
    step = step_of(
        solid.energy, solid.flow, solid.splitting, False, (x[:3], x[6], x[3:5]), [0, x[5]]
    )
    states = np.array([[0.03, 0.02, 0.01, 0, 1e-3, 0, s] for s in (0, 1)])
    intact, broken = evaluate(Program.trace([step.energy], x), states)[:, 0]
    assert 0 < broken < 1e-6 * intact


def test_simple_shear_to_one_and_back(data):
    assert max(shear_gap(data / "plastic")) < 1e-3


@fe2frac.with_state("p")
def perfect(stretches, step, mu, limit):
    mean = sum(step.trial) / 3
    deviator = [x - mean for x in step.trial]
    size = ufl.sqrt(sum(d**2 for d in deviator) / 1.5 + 1e-30)
    energy = mu * sum(ufl.ln(x) ** 2 for x in stretches)
    flow = [step.amount * d / size for d in deviator]
    return fe2frac.Update(energy, flow, work=limit * step.amount, p=step.p + step.amount)


def test_a_users_own_law_with_a_state():
    rve = point({"law": perfect, "mu": 500.0, "limit": 10.0}, "generalised")
    assert pulled(rve, 0.2, steps=3) == pytest.approx(10, rel=1e-6)
    assert pulled(rve, 0.19) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"yield_stress": "200 + x"}, "knows p"),
        ({"yield_stress": "200 - 1e4 * p"}, "not positive at p"),
        ({"yield_stress": "200 + sqrt(0.5 - p)"}, "not positive at p = 0.5"),
        ({"yield_stress": -1.0}, "must be positive"),
        ({"yield_stress": [200.0, 300.0]}, "a table has rows"),
        ({"yield_stress": [[0.1, 200.0]]}, "start at 0"),
        ({"yield_stress": [[0, 200.0], [0.1]]}, "each row"),
        ({"yield_stress": None}, "needs this key"),
        ({"hardening": -1.0}, "negative"),
        ({"nu": 0.5}, "nu"),
        ({"axis": [1, 0, 0]}, "isotropic"),
        ({"law": "paraboloid"}, "compressive_yield_stress"),
        ({"law": "neo_hooke", "hardening": None}, "does not yield"),
    ],
)
def test_bad_input_is_named(changes, message):
    material = {k: v for k, v in (STEEL | changes).items() if v is not None}
    with pytest.raises(fe2frac.InputError, match=f"materials.own.*{message}"):
        point(material)
