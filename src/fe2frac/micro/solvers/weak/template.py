"""Laws with their numbers taken out, so that other parameters need no new compilation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program


@dataclass(frozen=True)
class Template:
    """A program whose first `count` inputs are a law's numbers; the law's own inputs follow."""

    program: Program
    count: int
    isotropic: bool
    """Whether the law takes three principal stretches, rather than the nine entries of Uᵉ."""


def separate(energy: Program) -> tuple[Template, list[float]]:
    """A law's template, and its numbers. Exponents stay, since whole powers become products."""
    exponents = {step[2] for step in energy.steps if step[0] == "Power"}
    places = [
        i
        for i, (name, value, *_) in enumerate(energy.steps)
        if name == "number" and i not in exponents and value not in (-1, 0, 1)
    ]
    steps = [("input", len(places) + s[1]) if s[0] == "input" else s for s in energy.steps]
    for k, i in enumerate(places):
        steps[i] = ("input", k)
    template = Template(Program(tuple(steps), energy.outputs), len(places), energy.isotropic)
    return template, [energy.steps[i][1] for i in places]


class SymbolicLaw:
    """A template with symbols for its numbers."""

    def __init__(self, template: Template, numbers: Sequence[Expr]) -> None:
        self._program, self._numbers = template.program, numbers
        self.isotropic = template.isotropic

    def __call__(self, inputs: Sequence[Expr]) -> Expr:
        """The energy of the principal elastic stretches, or of Uᵉ row by row."""
        return self._program.rebuild([*self._numbers, *inputs])[0]
