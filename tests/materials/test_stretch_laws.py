import numpy as np
import pytest
import ufl
from support import cell, rotation

import fe2frac
from fe2frac.materials.catalogue import law_of
from fe2frac.materials.checks import check_equal_stretches
from fe2frac.materials.laws import neo_hooke
from fe2frac.materials.numeric import derivatives, evaluate
from fe2frac.materials.program import _FUNCTIONS, Program, symbols

RUBBER = {"law": "ogden", "mu": [0.63, 0.0012, -0.01], "alpha": [1.3, 5.0, -2.0], "lam": 1e4}


def energy(law, **parameters):
    case = fe2frac.Case(materials={"m": {"law": law, **parameters}})
    return law_of("m", case.materials["m"])[0]


def uniform(**material):
    return cell({"matrix": material, "inclusion": material}, shape="laminate", cells=2)


def one_term(squares, F, lam=10.0):
    """Ogden's energy with mu = 1 and alpha = 3."""
    log_J = ufl.ln(ufl.det(F))
    return (sum(x**1.5 for x in squares) - 3) / 3 - log_J + lam / 2 * log_J**2


def in_stretches(stretches):
    a, b, c = stretches
    return one_term([x**2 for x in stretches], ufl.diag(ufl.as_vector([a, b, c])))


def on_the_diagonal(F):
    return one_term([F[i, i] ** 2 for i in range(3)], F)


def cardano(F, floor=1e-30, shrink=1e-12, branch=0.0, lam=10.0):
    C = F.T * F
    q = ufl.tr(C) / 3
    B = C - q * ufl.Identity(3)
    p = ufl.sqrt(ufl.inner(B, B) / 6 + floor)
    angle = ufl.acos(ufl.det(B) / (2 * p**3) * (1 - shrink)) / 3
    roots = [q + 2 * p * ufl.cos(angle + 2 * k * ufl.pi / 3) for k in range(3)]
    return one_term([ufl.conditional(ufl.lt(p, branch), q, x) for x in roots], F, lam)


def sorting(stretches):
    a, b, c = stretches
    high, low = ufl.max_value(ufl.max_value(a, b), c), ufl.min_value(ufl.min_value(a, b), c)
    return (high - low) ** 2 + (a * b * c - 1) ** 2


@pytest.mark.parametrize(
    "material",
    [
        {"law": "ogden", "mu": 1.0, "alpha": 3.0, "lam": 10.0},
        {"law": in_stretches},
        {"law": on_the_diagonal},
    ],
)
def test_one_term_of_ogden_has_its_closed_form(material, caplog):
    rve = uniform(**material)
    assert rve.stiffness == pytest.approx(np.array([[13, 10, 0], [10, 13, 0], [0, 0, 1.5]]))
    assert rve.load([1.5, 0, 0, 1]).stress[0, 0] == pytest.approx(4.286434)
    turned = rotation(2) @ np.diag([1.5, 1]) @ rotation(2).T
    assert np.trace(rve.load(turned).stress) == pytest.approx(4.286434 + 10 * np.log(1.5))
    assert ("F[i, i] means a principal" in caplog.text) == (material["law"] is on_the_diagonal)


def test_ogden_sums_its_terms():
    x, mu, alpha = np.array([2.0, 0.7, 0.72]), np.c_[RUBBER["mu"]], np.c_[RUBBER["alpha"]]
    exact = ((mu * (x**alpha - 1)).sum(axis=0) + 1e4 * np.log(x.prod())) / x
    assert derivatives(energy(**RUBBER), x)[0] == pytest.approx(exact, rel=1e-10)


@pytest.mark.filterwarnings("error")
def test_lists_reach_a_users_law_and_survive_a_copy():
    def yeoh(F, c):
        J = ufl.det(F)
        distortion = J ** (-2 / 3) * ufl.inner(F, F) - 3
        return sum(k * distortion ** (i + 1) for i, k in enumerate(c)) + (J - 1) ** 2

    assert evaluate(energy(yeoh, c=np.array([1, 2])), np.array([2, 0.5, 1])) == pytest.approx(
        12.375
    )
    case = fe2frac.Case(materials={"m": RUBBER}).replace({"materials.m.alpha.1": 4})
    assert case.model_dump(mode="json")["materials"]["m"]["alpha"] == [1.3, 4.0, -2.0]


@pytest.mark.parametrize(
    ("law", "parameters"),
    [
        (cardano, {}),
        (cardano, {"lam": 1e4}),
        (cardano, {"floor": 1e-16, "shrink": 0.0}),  # wrong only at large uniaxial strain
        (cardano, {"shrink": 1e-4, "branch": 1e-9}),
        (cardano, {"shrink": 1e-4, "branch": 1e-4}),
        (sorting, {}),
        (lambda F: neo_hooke(F, 1, 1) + abs(ufl.det(F) - 1), {}),
    ],
)
def test_wrong_derivatives_at_equal_stretches_are_refused(law, parameters):
    with pytest.raises(fe2frac.InputError, match=r"materials\.m.*stretches are equal.*`stretches`"):
        energy(law, **parameters)


def two_bulk_moduli(F):
    change = ufl.det(F) - 1
    return neo_hooke(F, 1, 1) + ufl.conditional(ufl.gt(change, 0), 1, 50) * change**2


def two_moduli(stretches):
    return sum(ufl.conditional(ufl.lt(x, 1), 5, 1) * ufl.ln(x) ** 2 for x in stretches)


def gent(F, limit):
    J = ufl.det(F)
    return -limit * ufl.ln(1 - (J ** (-2 / 3) * ufl.inner(F, F) - 3) / limit) + 1e5 * (J - 1) ** 2


def softening(F):
    E = (F.T * F - ufl.Identity(3)) / 2
    return ufl.tr(E) ** 2 + (ufl.inner(ufl.dev(E), ufl.dev(E)) + 1e-8) ** 0.6


@pytest.mark.parametrize(
    "material",
    [
        RUBBER,
        {"law": "ogden", "mu": 1.0, "alpha": 25.0, "lam": 0.0},
        {"law": "neo_hooke", "E": 2e11, "nu": 0.499999},
        {"law": "mooney_rivlin", "alpha": 2e-9, "beta": 1e-9, "lam": 9e-9},
        {"law": two_bulk_moduli},
        {"law": two_moduli},
        {"law": gent, "limit": 0.003},
        {"law": softening},
        {"law": lambda F: ufl.exp(1000 * neo_hooke(F, 1, 1))},
        {"law": lambda F: cardano(F, floor=1e-12)},
    ],
)
def test_right_derivatives_pass_however_they_vary(material):
    check_equal_stretches(energy(**material))


@pytest.mark.parametrize(
    ("material", "cause"),
    [
        (RUBBER | {"alpha": [2.0]}, "one entry for each term"),
        (RUBBER | {"alpha": [2.0, 0, 1.0]}, "alpha: an exponent"),
        (RUBBER | {"lam": [1.0]}, "lam: expected a number"),
        (RUBBER | {"mu": []}, "mu: expected a number or a list"),
        (RUBBER | {"mu": [1, "2", 3]}, "mu: expected a number, not '2'"),
        (RUBBER | {"mu": [1, np.nan, 3]}, "mu: .*finite"),
        (RUBBER | {"mu": [-1, 0, 0]}, "unstable"),
        ({"law": "neo_hooke", "E": [1.0], "nu": 0.3}, "E: expected a number"),
        ({"law": gent, "limit": [1.0]}, "a list for limit"),
        ({"law": cardano, "floor": 0.0}, "not finite.*`stretches`"),
        ({"law": lambda stretches: (stretches[0] - 1) ** 2}, "not isotropic"),
        ({"law": lambda F: neo_hooke(F, 1, 1) + (F[0, 0] - 1) ** 2}, "not objective"),
    ],
)
def test_bad_parameters_and_laws_are_named(material, cause):
    with pytest.raises(fe2frac.InputError, match=cause):
        energy(**material)


def test_numpy_evaluates_programs_as_ufl_does():
    a, b = x = symbols(2)
    tests = [getattr(ufl, name)(a, b) for name in ("lt", "gt", "le", "ge", "eq", "ne")]
    tests += [ufl.And(*tests[:2]), ufl.Or(*tests[:2]), ufl.Not(tests[0])]
    outputs = [getattr(ufl, name)(a) for name in (*_FUNCTIONS, "ln")]
    outputs += [a**b, a / b, abs(a - b), ufl.min_value(a, b), ufl.max_value(a, b)]
    program = Program.trace([*outputs, *(ufl.conditional(test, a, b) for test in tests)], x)
    exact = [float(ufl.as_ufl(e)(())) for e in program.rebuild([0.3, 0.7])]
    assert evaluate(program, np.array([0.3, 0.7])) == pytest.approx(exact, rel=1e-14)
