"""Formulas of position and load factor. They are parsed into arithmetic, and never executed."""

from __future__ import annotations

import ast
import functools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, choices

MAX_LENGTH = 2000

_CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil radians degrees"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

type _Tree = float | str | tuple[Callable[..., Any], list[_Tree]]


def _tree(node: ast.expr, known: Sequence[str], variables: set[str]) -> _Tree:
    def apply(function: Callable[..., Any], *operands: ast.expr) -> _Tree:
        return function, [_tree(operand, known, variables) for operand in operands]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Name(id=name):
            if name not in set(known):
                names = ", ".join(known)
                raise ValueError(f"unknown name {name!r}: a formula knows {names}, pi and e")
            variables.add(name)
            return name
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return apply(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return apply(_OPERATORS[type(sign)], operand)
        case ast.Call(ast.Name(id=name), operands, []):
            if name not in _FUNCTIONS:
                raise ValueError(f"unknown function {name!r}. {choices(name, _FUNCTIONS)}")
            function, count = _FUNCTIONS[name]
            if len(operands) != count:
                raise ValueError(f"{name} takes {count} argument{'s' * (count > 1)}")
            return apply(function, *operands)
    raise ValueError(f"{ast.unparse(node)!r:.60} is not arithmetic")


@functools.lru_cache(maxsize=256)
def parse(text: str, known: Sequence[str] = "xyzt") -> tuple[_Tree, frozenset[str]]:
    """A formula's arithmetic and its variables, of the `known` names. Raises `ValueError`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"a formula may have {MAX_LENGTH} characters")
    if "#" in text:
        raise ValueError(f"the formula {text!r:.80} has a #")
    variables: set[str] = set()
    try:
        source = " ".join(text.lower().replace("^", "**").split())
        with warnings.catch_warnings(action="error"):
            tree = _tree(ast.parse(source, mode="eval").body, known, variables)
        _evaluate(tree, dict.fromkeys(known, 1.0))
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise ValueError(f"expected a number or a formula, not {text!r:.80}") from None
    except ValueError as error:
        raise ValueError(f"in the formula {text!r:.80}, {error}") from None
    return tree, frozenset(variables)


def _evaluate(tree: _Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        with np.errstate(all="ignore"):
            return 1.0 * tree[0](*(_evaluate(operand, values) for operand in tree[1]))
    return values[tree] if isinstance(tree, str) else tree


def curve_at(text: str, x: Array, name: str = "p") -> Array:
    """A formula of one variable. Where it is undefined, it is NaN or infinite."""
    return np.broadcast_to(_evaluate(parse(text, (name,))[0], {name: x}), x.shape)


def plain_number(text: str) -> float | None:
    """The number that the text reads as, such as `.01` or `5.`, if it is nothing else."""
    found = re.fullmatch(r"\s*([-+]?)\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", text)
    return float(found[1] + found[2]) if found else None


def variables_of(value: float | str) -> frozenset[str]:
    """What a load depends on. A number is multiplied by t."""
    return parse(value)[1] if isinstance(value, str) else frozenset("t" if value else "")


def value_at(value: float | str, points: Array, t: float, key: str) -> Array:
    """At each of some points. A number is multiplied by t, and a formula is not."""
    if not isinstance(value, str):
        return np.full(len(points), value * t)
    known = {"z": 0.0, "t": t} | dict(zip("xyz", points.T, strict=False))
    result = np.array(np.broadcast_to(_evaluate(parse(value)[0], known), len(points)))
    if not (finite := np.abs(result) <= 1e30).all():
        at = ", ".join(f"{x:.6g}" for x in points[finite.argmin()])
        raise InputError(f"{key}: the formula is not finite at ({at}), with t = {t:.6g}")
    return result
