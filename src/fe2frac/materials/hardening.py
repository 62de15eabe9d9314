"""A yield stress that depends on the plastic strain p, and the work that is done against it."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Sequence

import numpy as np
import ufl
from numpy.polynomial import Chebyshev, Polynomial

from fe2frac.case.formula import curve_at
from fe2frac.case.material import MAX_ROWS
from fe2frac.materials.laws import Expr
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

type YieldStress = float | str | Sequence[Sequence[float]]
"""A number, a formula of p, or rows of (p, stress). The last row's stress holds beyond it."""

CLOSE = 1e-9
"""How closely polynomials follow a formula: in p, or else relative to its stress."""


def first_yield(yield_stress: YieldStress) -> float:
    """At p = 0."""
    if isinstance(yield_stress, str):
        first = curve_at(yield_stress, np.zeros(1))[0]
    elif isinstance(yield_stress, Sequence):
        if not isinstance(yield_stress[0], Sequence):
            raise InputError("yield_stress: a table has rows, as in [[0, 200], [0.1, 300]]")
        first = yield_stress[0][1]
    else:
        first = yield_stress
    if not 0 < first < np.inf:
        raise InputError(f"yield_stress must be positive at p = 0, not {first:g}")
    return float(first)


def _sum(terms: list[Expr]) -> Expr:
    """In pairs, since UFL recurses through a long chain."""
    half = len(terms) // 2
    return _sum(terms[:half]) + _sum(terms[half:]) if half else terms[0]


def _table_work(rows: Sequence[Sequence[float]], p: Expr, growth: Expr) -> Expr:
    """Exact: each change of slope adds a ramp from its row on."""
    strains, stresses = np.transpose(rows)
    bends = np.diff(np.diff(stresses) / np.diff(strains), prepend=0, append=0)
    terms = [float(stresses[0]) * growth]
    for start, bend in zip(strains.tolist(), bends.tolist(), strict=True):
        past = p - start
        entering = ufl.conditional(ufl.gt(past + growth, 0), (past + growth) ** 2 / 2, 0)
        ramp = ufl.conditional(ufl.lt(past, 0), entering, growth * (past + growth / 2))
        terms.append(bend * ramp)
    return _sum(terms)


def _sampled(formula: str, hardening: float) -> tuple[Array, Array]:
    """Strains up to 100, or as far as the stress is positive, and the stresses there."""
    strains = np.geomspace(CLOSE, 100, 11 * 2000 + 1)
    stresses = curve_at(formula, strains) + hardening * strains
    count = np.append(np.isfinite(stresses) & (stresses > 0), False).argmin()
    if count < len(strains) and strains[count] <= 1:
        raise InputError(f"yield_stress is not positive at p = {strains[count]:.2g}")
    return strains[:count], stresses[:count]


@functools.lru_cache(maxsize=64)
def _pieces(formula: str, hardening: float) -> list[list[float]]:
    """The work from p = 0, in rows: where a polynomial starts, and its factors in p less that.

    Each reaches as far as it follows the formula, and so ends at any kink. A jump, or the start of
    an infinite slope, becomes a short line. After the last piece the stress is constant.
    """
    samples, stresses = _sampled(formula, hardening)
    degree, first = 12, first_yield(formula)
    x = -np.cos(np.linspace(0, np.pi, 2 * degree + 1))  # nodes, and checks between them
    to_factors = np.linalg.inv(np.polynomial.chebyshev.chebvander(x[::2], degree))

    def stress(p: Array) -> Array:
        return curve_at(formula, p) + hardening * p

    def fit(start: float, width: float) -> Chebyshev | None:
        inside = slice(*np.searchsorted(samples, [start, start + width]))
        p = start + width * (x + 1) / 2
        p, exact = np.append(p, samples[inside]), np.append(stress(p), stresses[inside])
        piece = Chebyshev(to_factors @ exact[: len(x) : 2], [0, width])
        close = np.abs(piece(p - start) - exact) <= CLOSE * np.maximum(exact, first)
        return piece if close.all() and np.isfinite(exact).all() else None

    def longest(start: float) -> tuple[float, Polynomial]:
        short, long = CLOSE, float(samples[-1]) - start
        if (best := fit(start, long)) is not None:
            short = long
        while long - short > CLOSE / 2:
            piece = fit(start, width := (short * long) ** 0.5)
            short, long, best = (short, width, best) if piece is None else (width, long, piece)
        if best is None:
            here, there = stress(start + np.array([0, short]))
            return short, Polynomial([here, (there - here) / short])
        return short, best.trim(1e-3 * CLOSE * first).convert(kind=Polynomial)

    rows: list[list[float]] = []
    start = work = 0.0
    while start < samples[-1] - CLOSE and len(rows) < MAX_ROWS:
        width, piece = longest(start)
        integral = piece.integ(k=work)
        rows.append([start, *integral.coef.tolist()])
        start, work = start + width, float(integral(width))
    if len(rows) == MAX_ROWS:
        log.warning(
            "yield_stress: the formula turns too often to be followed beyond p = %.3g. The stress "
            "stays constant from there on.",
            start,
        )
    return [*rows, [start, work, float(piece(width))]]


def row_at(rows: list[list[float]], p: Expr) -> list[Expr]:
    """The last that starts before p."""
    if not (half := len(rows) // 2):
        return rows[0]
    pairs = itertools.zip_longest(row_at(rows[:half], p), row_at(rows[half:], p), fillvalue=0.0)
    early = ufl.lt(p, rows[half][0])
    return [ufl.conditional(early, a, b) for a, b in pairs]


def _work_until(rows: list[list[float]], p: Expr) -> Expr:
    start, *factors = row_at(rows, p)
    return functools.reduce(lambda total, factor: total * (p - start) + factor, factors[::-1])


def plastic_work(yield_stress: YieldStress, hardening: float, p: Expr, growth: Expr) -> Expr:
    """The integral of the yield stress plus `hardening` times p, from p to p + `growth`."""
    first, linear = first_yield(yield_stress), hardening * growth * (p + growth / 2)
    if hardening < 0:
        raise InputError("hardening must not be negative. For softening, give a table")
    if isinstance(yield_stress, str):
        rows = _pieces(yield_stress, hardening)
        return _work_until(rows, p + growth) - _work_until(rows, p)
    if isinstance(yield_stress, float | int):
        return linear + first * growth
    return linear + _table_work(yield_stress, p, growth)
