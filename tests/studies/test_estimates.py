"""From levels and samples to an interval."""

import numpy as np
import pytest

from fe2frac.case.overrides import parse_sweep
from fe2frac.studies.estimates import estimate, limit, rounded


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_a_power_law_gives_its_limit_and_its_order(order):
    found = limit([7 + 0.5 ** (order * k) for k in range(4)], 1e-6)
    assert (found.value, found.order) == pytest.approx((7, order))
    assert found.error >= 0.5 ** (3 * order)


def test_a_first_order_behind_a_second_is_within_the_interval():
    found = limit([5 + 0.25**k + 0.2 * 0.5**k for k in range(3)], 1e-6)
    assert 0 < found.value - 5 < found.error


@pytest.mark.parametrize("levels", [[9, 8, 7], [9, 8.9, 8], [9, 8, 9.1]])
def test_levels_that_do_not_close_in_have_no_error(levels):
    assert (limit(levels, 1e-3).value, limit(levels, 1e-3).error) == (levels[-1], None)


def test_levels_that_swing_or_stand_are_not_extrapolated():
    assert vars(limit([9, 8, 8.2], 0)) == {"value": 8.2, "error": 0.5, "order": None}
    assert limit([8, 8.001, 8.002], 1e-3).value == 8.002
    assert limit([8, 8.1], 0).error == pytest.approx(0.3)


def test_the_interval_holds_the_converged_mean_in_nineteen_of_twenty():
    random, held = np.random.default_rng(0), []
    for _ in range(300):
        exact, excess = 10 + random.normal(0, 1, 12), random.normal(0.1, 0.02, 12)
        ladders = exact[:, None] * (1 + excess[:, None] * 0.5 ** np.arange(3))
        found = estimate(ladders[:, 0], ladders[:3], 0)
        held.append(abs(found.value - 10) < found.error < 2.5)
    assert np.mean(held) > 0.95


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((71.04, 0.87), ("71.0", "0.9")),
        ((1595.4, 121), ("1600", "130")),
        ((2.1034e11, 4e8), ("2.103e+11", "4.0e+08")),
    ],
)
def test_an_error_is_rounded_up(numbers, texts):
    assert rounded(*numbers) == texts


def test_commas_within_a_value_separate_nothing():
    assert parse_sweep('k=1,[2,3],AT1,max(x,y),"a,b"') == (
        "k",
        [1, [2, 3], "AT1", "max(x,y)", "a,b"],
    )
