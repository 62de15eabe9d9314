"""A yield stress that depends on the plastic strain p, and the work that is done against it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl

from fe2frac.case.formula import parse
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.support.errors import InputError

type YieldStress = float | str | Sequence[Sequence[float]]
"""A number, a formula of p, or rows of (p, stress). The last row's stress holds beyond it."""

POINTS = 6
"""Of Gauss's rule for a formula's work in one step. They crowd towards its start, where a power
law is steepest."""


def _indicator(compare: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda a, b: ufl.conditional(compare(a, b), 1.0, 0.0)


_IN_UFL: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in "sin cos tan sinh cosh tanh exp sqrt".split()},
    **{f"arc{name}": getattr(ufl, f"a{name}") for name in ("sin", "cos", "tan")},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": abs,
    "log": ufl.ln,
    "log10": lambda x: ufl.ln(x) / float(np.log(10)),
    "minimum": ufl.min_value,
    "maximum": ufl.max_value,
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
    "less": _indicator(ufl.lt),
    "less_equal": _indicator(ufl.le),
    "greater": _indicator(ufl.gt),
    "greater_equal": _indicator(ufl.ge),
}
"""By the name of the NumPy function in a parsed formula."""


def _formula(tree: Any, p: Expr) -> Expr:
    if not isinstance(tree, tuple):
        return p if tree == "p" else tree
    function, operands = tree[0], [_formula(operand, p) for operand in tree[1]]
    if all(isinstance(operand, float) for operand in operands):
        return float(function(*operands))
    if function.__name__ not in _IN_UFL:
        raise InputError(f"yield_stress cannot take the {function.__name__} of p")
    return _IN_UFL[function.__name__](*operands)


def _samples(text: str, strains: Sequence[float]) -> Any:
    (p,) = symbols(1)
    program = Program.trace([_formula(parse(text, "p")[0], p)], [p])
    return evaluate(program, np.array(strains, float)[:, None])[:, 0]


def first_yield(yield_stress: YieldStress) -> float:
    """At p = 0."""
    if isinstance(yield_stress, str):
        first = _samples(yield_stress, [0])[0]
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


def plastic_work(yield_stress: YieldStress, hardening: float, p: Expr, growth: Expr) -> Expr:
    """The integral of the yield stress plus `hardening` times p, from p to p + `growth`."""
    first, linear = first_yield(yield_stress), hardening * growth * (p + growth / 2)
    if hardening < 0:
        raise InputError("hardening must not be negative. For softening, give a table")
    if isinstance(yield_stress, str):
        strains = np.geomspace(1e-6, 1, 25).tolist()
        stresses = _samples(yield_stress, strains) + hardening * np.array(strains)
        if not (sound := np.isfinite(stresses) & (stresses > 0)).all():
            raise InputError(f"yield_stress is not positive at p = {strains[sound.argmin()]:.2g}")
        tree, (u, weights) = parse(yield_stress, "p")[0], np.polynomial.legendre.leggauss(POINTS)
        rule = zip((((u + 1) / 2) ** 2).tolist(), (weights * (u + 1) / 2).tolist(), strict=True)
        return linear + growth * sum(w * _formula(tree, p + at * growth) for at, w in rule)
    if isinstance(yield_stress, float | int):
        return linear + first * growth
    return linear + _table_work(yield_stress, p, growth)
