"""The split `no_tension` of an isotropic law, which has a closed form."""

import numpy as np
import pytest
from common import gap, history
from support import block, differences, rotation

from fe2frac.materials.catalogue import solid_of
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.interface import deformation, undeformed, unit_strains
from fe2frac.materials.law import Law

SOLID = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}
MU = 1000 / 2.6
STATES = [(2, "strain"), (2, "stress"), (2, "generalised"), (3, "strain")]


def law_of(dim, plane):
    case = block(SOLID, fracture={"scale": "macro", "split": "no_tension", "gc": 1, "length": 1})
    solid = solid_of("solid", case, dim, plane, thermal=False)
    return Law(solid, dim), undeformed(dim, solid.extras)


def strained(rest, count, size):
    random, units = np.random.default_rng(2), unit_strains(len(rest))
    z = rest + size * random.normal(size=(count, len(units))) @ units
    z[:, -1] = random.uniform(size=count)
    return z


@pytest.mark.parametrize(("dim", "plane"), STATES)
def test_derivatives_match_finite_differences(dim, plane):
    law, rest = law_of(dim, plane)
    for z in strained(rest, 20, 0.05):
        z[: dim**2] = (rotation(dim) @ deformation(z)).ravel()
        found = law(z[None])[0]
        assert gap(differences(lambda x: law(x[None])["energy"][0], z), found["flux"]) < 1e-6
        assert gap(differences(lambda x: law(x[None])["flux"][0], z), found["tangent"]) < 1e-6


@pytest.mark.parametrize(("dim", "plane"), STATES)
def test_it_is_convex_at_small_strain_and_a_crack_carries_no_tension(dim, plane):
    law, rest = law_of(dim, plane)
    z, other = np.split(strained(rest, 4000, 1e-5), 2)
    other[:, :-1], other[:, -1] = z[:, :-1] + 0.1 * (other - rest)[:, :-1], z[:, -1]
    here, there = law(z)["flux"], law(other)["flux"]
    change = (other - z)[:, :-1]
    rise = np.sum((there - here)[:, :-1] * change, axis=1) / np.sum(change**2, axis=1)
    assert rise.min() > -1e-4 * MU  # the stress is monotone, also across the kinks
    z[:, -1] = 1
    stress = np.linalg.eigvalsh(deformation(law(z)["flux"]))
    assert stress.max() < 1e-3 * -stress.min()


def test_a_crack_carries_shear_only_through_a_compressed_diagonal():
    (law, rest), shear = law_of(2, "strain"), 1e-5
    for opening in shear * np.array([0, 1, 3, 10]):
        flux = law(rest[None] + [0, shear, 0, opening, 1])["flux"][0]
        mean, radius = opening / 2, np.hypot(opening, shear) / 2
        strut = 1000 / (1 - 0.3**2) * (radius - mean)
        assert flux[1] == pytest.approx(strut * shear / (4 * radius), rel=5e-3)
        assert flux[3] == pytest.approx(-strut * (1 - mean / radius) / 2, rel=5e-3)


def bar(model, cells, steps, **tables):
    """Of unit section and unit strength, with l = 0.1."""
    confined = 1000 / (1 - 0.3**2)
    gc = 0.1 / confined / {"AT1": 3 / 8, "AT2": 27 / 256, "cohesive": 0.1}[model]
    fracture = {"scale": "macro", "model": model, "split": "no_tension", "gc": gc}
    macro = {"plane": "stress", "thickness": 50.0}
    pull = [{"on": "right", "x": 1.0}]
    tables |= {"fracture": fracture | tables["fracture"], "macro": macro, "displacement": pull}
    return block(SOLID, (1.6, 0.02), [cells, 1], steps=steps, **tables)


@pytest.mark.parametrize("model", MODELS)
def test_a_bar_has_its_strength(model):
    given = {"strength": 1.0} | ({"length": 0.1} if model == "cohesive" else {})
    table = history(bar(model, 1, {"control": "dissipation", "until": 0.95}, fracture=given))
    assert table["right.fx"].max() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_a_bar_spends_gc(model):
    """It snaps in its first step, so no damage stays beside the crack. Its ends are tougher."""
    given = {"length": 0.1} | ({"strength": 1.0} if model == "cohesive" else {})
    past_the_peak = 0.003 if model == "AT2" else 0.0018
    case = bar(model, 80, {"path": [past_the_peak, 0.02]}, fracture=given)
    gc = case.fracture.gc
    ends = [{"box": [[x, 0], [x + 0.2, 1]], "gc": 5 * gc} for x in (0, 1.4)]
    broken = history(case.replace({"region": ends})).iloc[-1]
    assert broken["right.fx"] < 0.01
    spent = gc * (1 + MODELS[model].EXCESS * 0.02 / 0.1)
    assert broken["dissipation_macro"] == pytest.approx(spent, rel=0.03)
