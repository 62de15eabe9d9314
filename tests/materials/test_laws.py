import numpy as np
import pytest
import ufl
from common import gap
from support import cell, differences, rotation

import fe2frac
from fe2frac.materials.checks import principal_energy
from fe2frac.materials.law import Law
from fe2frac.materials.laws import mooney_rivlin
from fe2frac.materials.solid import Solid
from fe2frac.materials.split import Splitting

ALPHA, BETA, LAM = 2.0, 1.0, 9.0
ENERGY = principal_energy(mooney_rivlin, {"alpha": ALPHA, "beta": BETA, "lam": LAM})
KINDS = pytest.mark.parametrize(
    ("dim", "split"), [(d, s) for d in (2, 3) for s in ("stretch", "volumetric")]
)


def law(dim, split="stretch", rounding=0.02):
    compiled = Law(Solid(ENERGY, Splitting(split, rounding)), dim)
    return lambda z: compiled(z[None])[0]


@KINDS
def test_energy_is_the_papers(dim, split):
    sharp = law(dim, split, 0.0 if dim == 2 else 1e-13)  # any rounding shares the usual kernel
    for seed in range(20):
        random = np.random.default_rng(seed)
        stretch, s = np.exp(random.uniform(-1.5, 1.5, dim)), random.random()
        J = stretch.prod()
        elastic = np.where(stretch > 1, stretch ** (1 - s), stretch)
        if split == "volumetric":
            elastic = (stretch / J ** (1 / dim)) ** (1 - s) * (J ** (1 - s) if J > 1 else J) ** (
                1 / dim
            )
        e, j = np.append(elastic, 1)[:3], elastic.prod()
        exact = ALPHA * (e @ e - 3) + BETA * (np.sum((j / e) ** 2) - 3)
        exact += LAM / 2 * (j - 1) ** 2 - 2 * (ALPHA + 2 * BETA) * np.log(j)
        F = rotation(dim, seed) @ np.diag(stretch) @ rotation(dim, seed + 100)
        assert sharp(np.append(F, s))["energy"] == pytest.approx(exact, rel=1e-11)


@KINDS
@pytest.mark.parametrize(
    ("stretch", "s"),
    [
        ((1.2, 0.9, 1.05), 0.3),
        ((1.0, 1.0, 1.0), 0.0),
        ((1.1, 1.1, 1.1), 0.3),
        ((1.1, 1.1, 0.9), 0.3),
        ((1.001, 0.8, 0.9), 0.5),  # on the rounded kink
    ],
)
def test_derivatives_match_finite_differences(dim, split, stretch, s):
    f = law(dim, split)
    for turn in (np.eye(dim), rotation(dim)):
        z = np.append(turn @ np.diag(stretch[:dim]) @ turn.T, s)
        assert np.allclose(differences(lambda z: f(z)["energy"], z), f(z)["flux"], atol=1e-7)
        assert gap(differences(lambda z: f(z)["flux"], z), f(z)["tangent"]) < 2e-6


def test_rounding_makes_the_stress_continuous_under_compression():
    def jump(rounding):
        f = law(2, rounding=rounding)
        return np.ptp([f(np.array([1 + e, 0, 0, 0.8, 0.5]))["flux"][0] for e in (-1e-9, 1e-9)])

    assert jump(0.02) < 1e-6 < 0.1 < jump(0.0)


def test_stress_across_the_plane_is_that_of_3d():
    flat = law(2)(np.array([1.2, 0.1, 0, 0.9, 0]))
    solid = law(3)(np.append([[1.2, 0.1, 0], [0, 0.9, 0], [0, 0, 1]], 0))
    assert flat["normal_stress"] == pytest.approx(solid["flux"][8])


def test_a_users_law_comes_from_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import ufl\n"
        "def fung(F, mu, b=2.0):\n"
        "    J = ufl.det(F)\n"
        "    I1 = ufl.tr(F.T * F) * J ** (-2 / 3)\n"
        "    return mu / (2 * b) * ufl.exp(b * (I1 - 3)) + ufl.cosh(ufl.ln(J))\n"
    )
    (tmp_path / "case.toml").write_text(
        '[rve]\nshape = "laminate"\ncells = 2\nphases = { inclusion = "matrix" }\n'
        '[materials.matrix]\nlaw = "mine.py:fung"\nmu = 3.0\n'
    )
    rve = fe2frac.RVE(fe2frac.load_case(tmp_path / "case.toml"))
    assert rve.constants["G_xy"] == pytest.approx(3.0)
    J = 1.3**0.5
    exact = 0.75 * np.exp(2 * ((J**2 + 2) * J ** (-2 / 3) - 3)) + np.cosh(np.log(J)) - 1.75
    assert rve.load([1.3, 0, 0, 1], damage=0.5).energy == pytest.approx(exact)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda F: ufl.inner(F, F), "stressed at F = I"),
        (lambda F: ((F.T * F)[0, 0] - 1) ** 2, "not isotropic"),
        (lambda F: ufl.inner(F - ufl.Identity(3), F - ufl.Identity(3)), "not objective"),
        (lambda F: -mooney_rivlin(F, 1, 1, 1), "unstable"),
        (lambda F: F, "scalar"),
        (lambda F: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_bad_law_is_refused(function, cause):
    materials = {"matrix": {"law": function}, "inclusion": {"law": function}}
    with pytest.raises(fe2frac.InputError, match=cause):
        cell(materials, shape="laminate", cells=2)
