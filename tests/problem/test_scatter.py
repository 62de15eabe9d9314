"""Strengths and toughnesses that vary over the part."""

import error_bars
import numpy as np
import pytest
import scipy.stats
from common import history
from support import block

import fe2frac
from fe2frac.case.fracture import Weibull
from fe2frac.materials.interface import Request
from fe2frac.problem.build import build_model
from fe2frac.problem.scatter import drawn

COHESIVE = {"fracture.model": "cohesive", "fracture.length": 0.05, "fracture.gc": 5e-4}


def centres(count):
    return np.column_stack([np.arange(count) + 0.5, np.full(count, 0.01)])


def test_blocks_and_seeds_are_independent_draws_from_weibulls_distribution():
    points = np.indices((50, 40)).reshape(2, -1).T - 19.5
    first, second = (drawn(Weibull(modulus=5, size=1, seed=seed), points) for seed in (0, 1))
    assert scipy.stats.kstest(first, scipy.stats.weibull_min(5).cdf).pvalue > 0.01
    for other in (second, np.roll(first, 1), np.roll(first, 40)):
        assert abs(np.corrcoef(first, other)[0, 1]) < 3 / len(points) ** 0.5
    assert np.array_equal(first, drawn(Weibull(modulus=5, size=1), points + 0.4))


@pytest.mark.parametrize("changes", [{}, COHESIVE, {"macro.adapt": True, "macro.cells": [1, 1]}])
def test_a_bar_breaks_at_its_weakest_block(changes):
    case = error_bars.bar(4).replace(changes)
    weakest = 10 * drawn(case.fracture.weibull, centres(4)).min()
    assert history(case)["right.fx"].max() / 0.025 == pytest.approx(weakest, rel=0.015)


def test_a_graded_bar_has_the_strength_and_the_gc_of_the_place_where_it_breaks(tmp_path):
    graded = {"fracture.strength": "10 + 4 * (x - 1.5)^2", "fracture.gc": "2e-3 * (1 + x)"}
    changes = {"fracture.weibull": None, "macro.cells": [200, 1], "displacement.1.x": 2e-3}
    case = error_bars.bar(2).replace(COHESIVE | graded | changes | {"steps": {"count": 50}})
    results = fe2frac.run(case, tmp_path, quiet=True)
    last, mesh = results.history.iloc[-1], results.mesh()
    assert results.history["right.fx"].max() / 0.025 == pytest.approx(10, rel=0.01)
    x = mesh.points[mesh["phase_field"].argmax(), 0]
    assert x == pytest.approx(1.5, abs=0.05)
    assert last["dissipation_macro"] / last["crack_area"] == pytest.approx(2e-3 * (1 + x), rel=0.01)
    assert mesh.cell_centers().points[mesh["relative_strength"].argmin(), 0] == pytest.approx(
        1.5, 0.01
    )


@pytest.mark.parametrize("solid", [{}, {"law": "j2", "yield_stress": 5.0}])
def test_the_matrix_and_the_residual_are_the_derivatives_of_the_energy(solid):
    fracture = {"scale": "macro", "split": "none", "gc": "0.1 + x", "length": 0.5}
    fracture["weibull"] = {"modulus": 2.0, "size": 0.5}
    case = block({"law": "neo_hooke", "E": 1000.0, "nu": 0.3} | solid, cells=4, fracture=fracture)
    with fe2frac.Simulation(case) as simulation:
        newton, random = simulation._solver._newton, np.random.default_rng(0)
        x, way = random.uniform(0, 1, (2, simulation.problem.size))
        x *= np.where(simulation.problem.is_phase, 0.9, 0.01)
        low, high, at = (newton.energy(x + h * way, 0.0, Request()) for h in (-1e-7, 1e-7, 0))
        newton.tangent.fill(newton.energy, at)
        assert (high.potential - low.potential) / 2e-7 == pytest.approx(at.residual @ way, rel=1e-6)
        change = (high.residual - low.residual) / 2e-7
        assert newton.tangent.matrix.multiply(way) == pytest.approx(change, abs=1e-3)


def test_each_phase_of_a_twin_has_its_own_and_an_rve_refuses_it():
    tables = error_bars.cell("AT1") | {"displacement": error_bars.PULLED}
    case = fe2frac.Case(**tables, macro={"shape": "rectangle", "size": 24.0, "cells": 2})
    case = case.replace({"materials.inclusion.weibull": {"modulus": 5.0, "size": 3.0}})
    twin = build_model(case.replace({"macro.resolved": True}))
    strengths = {zone.name: twin.scatter.strength[zone.cells] for zone in twin.zones}
    assert np.ptp(strengths["matrix"]) == 0 < np.ptp(strengths["inclusion"])
    with pytest.raises(fe2frac.InputError, match=r"inclusion\.weibull: .*macro\.resolved = true"):
        build_model(case)
    with pytest.raises(fe2frac.InputError, match="weibull: it needs a part"):
        fe2frac.strength(case)


@pytest.mark.parametrize(
    ("formula", "words"), [("x - 0.5", "must be positive"), ("1 + t", "unknown name 't'")]
)
def test_a_bad_formula_is_refused(formula, words):
    with pytest.raises(fe2frac.InputError, match=rf"fracture\.gc: .*{words}"):
        build_model(error_bars.bar(1).replace({"fracture.gc": formula}))


def test_a_regions_formula_counts_only_there_and_an_idle_weibull_is_warned_of(caplog):
    region = {"box": [[1, 0], [2, 1]], "strength": "10 + sqrt(x - 1)"}
    unused = {"law": "neo_hooke", "E": 1.0, "nu": 0.0, "weibull": {"modulus": 2.0, "size": 1e-9}}
    changes = {"region": [region], "fracture.weibull": None, "materials.spare": unused}
    model = build_model(error_bars.bar(2).replace(changes | {"macro.adapt": True}))
    assert model.length.min() == pytest.approx(0.05 * (10 / (10 + 2 / 3)) ** 2, rel=1e-3)
    assert "materials.spare.weibull has no effect" in caplog.text
