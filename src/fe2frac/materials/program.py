"""Scalar UFL expressions as flat programs, which can be stored, rebuilt, and printed as C."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.expand_indices import expand_indices

from fe2frac.materials.laws import Expr
from fe2frac.support.errors import InputError


def _logarithm(x: Expr) -> Expr | None:
    """The exponent of a product of exponentials, so that ln J costs no logarithm."""
    if isinstance(x, classes.Exp):
        return x.ufl_operands[0]
    if isinstance(x, classes.Product):
        a, b = (_logarithm(factor) for factor in x.ufl_operands)
        return None if a is None or b is None else a + b
    return None


def _ln(x: Expr) -> Expr:
    known = _logarithm(x)
    return ufl.ln(x) if known is None else known


def _power(x: Expr, exponent: Expr) -> Expr:
    """Small whole powers are products; others go through the logarithm."""
    if isinstance(exponent, classes.ScalarValue) and float(exponent) in range(-16, 17):
        n = int(float(exponent))
        product = ufl.as_ufl(1)
        for _ in range(abs(n)):
            product = product * x
        return product if n >= 0 else 1 / product
    return ufl.exp(exponent * _ln(x))


_FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh erf".split()
_RELATIONS = {"LT": "<", "GT": ">", "LE": "<=", "GE": ">=", "EQ": "==", "NE": "!="}

# UFL class name: how to build it, and how it reads in C.
_OPERATIONS: dict[str, tuple[Callable[..., Expr], str]] = {
    "Sum": (operator.add, "{} + {}"),
    "Product": (operator.mul, "{} * {}"),
    "Division": (operator.truediv, "{} / {}"),
    "Power": (_power, "vexp(vln({}) * {})"),
    "Ln": (_ln, "vln({})"),
    "Abs": (abs, "vabs({})"),
    "MinValue": (ufl.min_value, "vmin({}, {})"),
    "MaxValue": (ufl.max_value, "vmax({}, {})"),
    "Conditional": (ufl.conditional, "pick((mask){}, {}, {})"),
    "AndCondition": (ufl.And, "(vec)((mask){} & (mask){})"),
    "OrCondition": (ufl.Or, "(vec)((mask){} | (mask){})"),
    "NotCondition": (ufl.Not, "(vec)~(mask){}"),
    "Sqrt": (ufl.sqrt, "vsqrt({})"),
    "Exp": (ufl.exp, "vexp({})"),
    **{f.capitalize(): (getattr(ufl, f), f"lanewise({f}, {{}})") for f in _FUNCTIONS},
    **{r: (getattr(ufl, r.lower()), f"(vec)({{}} {c} {{}})") for r, c in _RELATIONS.items()},
}


def symbols(count: int) -> list[Expr]:
    """Scalars to write a program in, and to differentiate by."""
    # UFL orders operands by these counts. Fixed ones make a law's program the same in every run.
    domain = ufl.Mesh(basix.ufl.element("P", "interval", 1, shape=(1,)), ufl_id=0)
    return [classes.Variable(ufl.Constant(domain, count=i), classes.Label(i)) for i in range(count)]


@dataclass(frozen=True)
class Program:
    """Steps `(operation, *arguments)`, whose arguments are earlier steps; no step is repeated."""

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]

    @property
    def isotropic(self) -> bool:
        """Whether an energy takes three principal stretches, and not the nine entries of U."""
        return all(step[1] < 3 for step in self.steps if step[0] == "input")

    def at_stretches(self, stretches: Sequence[Expr]) -> Expr:
        """An energy of either kind, at stretches along x, y and z."""
        a, b, c = stretches
        return self.rebuild([a, b, c] if self.isotropic else [a, 0, 0, 0, b, 0, 0, 0, c])[0]

    @classmethod
    def trace(cls, expressions: Sequence[Expr], inputs: Sequence[Expr]) -> Program:
        """Flatten scalar expressions of `inputs`, evaluating their derivatives and tensors."""
        places = {symbol.ufl_operands[0]: i for i, symbol in enumerate(inputs)}
        steps: dict[tuple[Any, ...], int] = {}
        seen: dict[int, int] = {}

        def visit(node: Expr) -> int:
            if id(node) not in seen:
                seen[id(node)] = flatten(node)
            return seen[id(node)]

        def flatten(node: Expr) -> int:
            name = type(node).__name__
            step: tuple[Any, ...]
            if name in ("Variable", "Conj", "Real"):
                return visit(node.ufl_operands[0])
            if isinstance(node, classes.ScalarValue | classes.Zero):
                step = ("number", float(node))
            elif name == "Constant" and node in places:
                step = ("input", places[node])
            elif name in _OPERATIONS:
                arguments = [visit(operand) for operand in node.ufl_operands]
                step = (name, *(sorted(arguments) if name in ("Sum", "Product") else arguments))
            else:
                raise InputError(f"it uses UFL's {name}, which a law cannot contain")
            return steps.setdefault(step, len(steps))

        scalars = _scalars([ufl.as_ufl(e) for e in expressions])
        outputs = tuple(visit(scalar) for scalar in scalars)
        return cls(tuple(steps), outputs)

    def rebuild(self, inputs: Sequence[Expr]) -> list[Expr]:
        """The outputs as UFL expressions of other inputs."""
        values: list[Expr] = []
        for name, *arguments in self.steps:
            if name == "number":
                values.append(ufl.as_ufl(float(arguments[0])))
            elif name == "input":
                values.append(ufl.as_ufl(inputs[arguments[0]]))
            else:
                values.append(_OPERATIONS[name][0](*(values[i] for i in arguments)))
        return [values[i] for i in self.outputs]

    def with_reciprocals(self) -> Program:
        """Each divisor inverted once, since derivatives divide by the same few again and again."""
        steps: dict[tuple[Any, ...], int] = {}
        place: list[int] = []

        def add(*step: Any) -> int:
            return steps.setdefault(step, len(steps))

        for name, *arguments in self.steps:
            if name not in ("number", "input"):
                arguments = [place[i] for i in arguments]
            if name == "Division":
                inverse = add(name, add("number", 1.0), arguments[1])
                name, arguments = "Product", [arguments[0], inverse]
            place.append(add(name, *arguments))
        return Program(tuple(steps), tuple(place[i] for i in self.outputs))

    def to_c(self, targets: Sequence[str]) -> tuple[str, list[float]]:
        """Statements that assign the outputs from `x[]` and `c[]`, and the values of `c`.

        Numbers stay out of the code, so that other parameters need no new compilation.
        """
        lines: list[str] = []
        constants: list[float] = []
        for i, (name, *arguments) in enumerate(self.steps):
            if name == "input":
                code = f"x[{arguments[0]}]"
            elif name == "number" and arguments[0] in (-1, 0, 1):
                code = f"splat({arguments[0]})"
            elif name == "number":
                code = f"splat(c[{len(constants)}])"
                constants.append(arguments[0])
            else:
                code = _OPERATIONS[name][1].format(*(f"t{a}" for a in arguments))
            lines.append(f"const vec t{i} = {code};")
        lines += [f"{target} = t{i};" for target, i in zip(targets, self.outputs, strict=True)]
        return "\n".join(lines), constants


def _scalars(expressions: Sequence[Expr]) -> list[Expr]:
    """Without derivatives and tensors. UFL is slow to start on each, even if it has none."""
    plain: dict[int, bool] = {}

    def is_plain(node: Expr) -> bool:
        if id(node) not in plain:
            known = type(node).__name__ in (*_OPERATIONS, "Variable") or not node.ufl_operands
            plain[id(node)] = known and all(map(is_plain, node.ufl_operands))
        return plain[id(node)]

    others = {id(e): e for e in expressions if not is_plain(e)}
    together = expand_derivatives(classes.ExprList(*others.values())).ufl_operands if others else ()
    scalars = (expand_indices(e) if _has_indices(e) else e for e in together)
    lowered = dict(zip(others, scalars, strict=True))
    return [lowered.get(id(e), e) for e in expressions]


def _has_indices(expression: Expr) -> bool:
    nodes = ufl.corealg.traversal.unique_pre_traversal(expression)
    return any(isinstance(node, classes.MultiIndex) for node in nodes)
