"""A bond's energy per area. It softens linearly, does not heal, and presses without friction."""

from __future__ import annotations

import functools

import ufl

from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program, symbols


def bond_step(
    jump: Expr, normal: Expr, penalty: Expr, strength: Expr, gc: Expr, left: Expr
) -> tuple[Expr, Expr, Expr]:
    """The elastic energy, the share of gc that the step spends, and the stiffness that remains.

    `left` is that stiffness before the step. Both are shares of the `penalty`.
    """
    opening = ufl.dot(jump, normal)
    pressed = ufl.conditional(ufl.lt(opening, 0), opening, 0)
    square = ufl.dot(jump, jump) - pressed**2
    first, last = strength / penalty, 2 * gc / strength
    before = first * last / (first + left * (last - first))
    grown = ufl.conditional(ufl.lt(square, last**2), ufl.sqrt(square), last)
    largest = ufl.conditional(ufl.gt(square, before**2), grown, before)
    remains = first * (last - largest) / ((last - first) * largest)
    elastic = penalty / 2 * (remains * square + pressed**2)
    return elastic, (largest - before) / (last - first), remains


@functools.cache
def bond_programs(dim: int) -> tuple[Program, Program]:
    """From the entries of `bond_step`'s arguments: its results and the traction; the stiffness."""
    inputs = symbols(2 * dim + 4)
    jump, (penalty, strength, gc, left) = inputs[:dim], inputs[2 * dim :]
    vectors = ufl.as_vector(jump), ufl.as_vector(inputs[dim : 2 * dim])
    step = Program.trace(bond_step(*vectors, penalty, strength, gc, left), inputs).rebuild(inputs)
    traction = [ufl.diff(step[0] + gc * step[1], own) for own in jump]
    stiffness = [ufl.diff(row, own) for row in traction for own in jump]
    return Program.trace([*step, *traction], inputs), Program.trace(stiffness, inputs)
