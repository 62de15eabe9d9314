"""A bond's energy per area. It softens linearly, does not heal, and presses without friction."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fe2frac.kernels.layout import SPRING
from fe2frac.materials.generate import Code
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.meshing.springs import Seams
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.support.arrays import Array


def _squares(jump: Expr, normal: Expr) -> tuple[Expr, Expr]:
    """Of what opens and slips, and of what presses."""
    opening = ufl.dot(jump, normal)
    pressed = ufl.conditional(ufl.lt(opening, 0), opening, 0)
    return ufl.dot(jump, jump) - pressed**2, pressed**2


def bond_step(
    jump: Expr, normal: Expr, penalty: Expr, strength: Expr, gc: Expr, left: Expr
) -> tuple[Expr, Expr, Expr]:
    """The elastic energy, the share of gc that the step spends, and the stiffness that remains.

    `left` is that stiffness before the step. Both are shares of the `penalty`.
    """
    square, pressed = _squares(jump, normal)
    first, last = strength / penalty, 2 * gc / strength
    before = first * last / (first + left * (last - first))
    grown = ufl.conditional(ufl.lt(square, last**2), ufl.sqrt(square), last)
    largest = ufl.conditional(ufl.gt(square, before**2), grown, before)
    remains = first * (last - largest) / ((last - first) * largest)
    return penalty / 2 * (remains * square + pressed), (largest - before) / (last - first), remains


def _blended(numbers: Any, mix: Any) -> tuple[Any, Any]:
    """The squared strength and gc by Benzeggagh and Kenane's rule, of arrays or expressions."""
    strength, shear_strength, gc, shear_gc = numbers[:4]
    return strength**2 + mix * (shear_strength**2 - strength**2), gc + mix * (shear_gc - gc)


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


@functools.cache
def cell_code(dim: int, ceiling: float) -> Code:
    """For `assemble_bonds.c`.

    Under a `ceiling` below 1 a bond stays whole, since any softening could localise. Its damage
    then only tells how near it is to its strength.
    """
    count = dim + dim**2
    inputs = symbols(count + dim + 5 + len(SPRING))
    variables, jump = inputs[:count], ufl.as_vector(inputs[:dim])
    F = ufl.as_matrix(np.reshape(np.array(inputs[dim:count], object), (dim, dim)).tolist())
    area = ufl.cofac(F) * ufl.as_vector(inputs[count : count + dim])
    normal = area / ufl.sqrt(ufl.dot(area, area))
    penalty, *numbers, lost, damage, spent, mix = inputs[count + dim :]
    if ceiling < 1:
        share = _squares(jump, normal)[0] * (penalty / ufl.min_value(*numbers[:2])) ** 2
        values = [penalty / 2 * ufl.dot(jump, jump), 0, ceiling * ufl.min_value(share, 1)]
    else:
        square, gc = _blended(numbers, mix)
        elastic, share, _ = bond_step(jump, normal, penalty, ufl.sqrt(square), gc, 1 - lost)
        values = [elastic, spent + gc * share, ufl.min_value(damage + share, 1)]
    values = Program.trace(values, inputs).rebuild(inputs)
    first = [expand_derivatives(ufl.diff(values[0] + values[1], own)) for own in variables]
    outputs = dict(zip(("w->elastic", "w->spent", "w->damage"), values, strict=True))
    outputs |= {f"w->first[{a}]": slope for a, slope in enumerate(first)}
    (code := Code()).add("spring_force", "Pull", outputs, inputs)
    for a, b in zip(*np.tril_indices(count), strict=True):
        outputs[f"w->second[{a}][{b}]"] = ufl.diff(first[b], variables[a])
    code.add("spring_stiffness", "Pull", outputs, inputs)
    return code


class Springs:
    """Of a mesh. Jumps, normals and states have a row for each, after any further axes.

    A state's mix of opening and slip stays fixed in a solve, and is then reviewed.
    """

    def __init__(self, seams: Seams) -> None:
        self.areas, self.penalty, self._numbers = seams.areas, seams.penalty, seams.numbers
        self.mixed = bool((seams.numbers[:, [0, 2]] != seams.numbers[:, [1, 3]]).any())
        self.weakest = self._numbers[:, :2].min(axis=1)
        """The lower of its strengths."""
        self._step, self._stiffness = bond_programs(seams.normals.shape[1])

    def limits(self, state: Array) -> tuple[Array, Array]:
        """The strength and gc at its mix."""
        square, gc = _blended(self._numbers.T, state["mix"])
        return np.sqrt(square), gc

    def _inputs(self, jumps: Array, normals: Array, state: Array) -> Array:
        numbers = np.broadcast_arrays(self.penalty, *self.limits(state), 1 - state["lost"])
        return np.concatenate([jumps, normals, np.stack(numbers, axis=-1)], axis=-1)

    def step(self, jumps: Array, normals: Array, state: Array) -> tuple[Array, Array, Array]:
        """The state after it, the elastic energy and the traction."""
        values, after = evaluate(self._step, self._inputs(jumps, normals, state)), state.copy()
        share, left = values[..., 1], values[..., 2]
        after["lost"] = np.where(share > 0, 1 - left.clip(0, 1), state["lost"])
        after["damage"] = np.where(left > 0, np.minimum(state["damage"] + share, 1), 1)
        after["spent"] += self.limits(state)[1] * share
        return after, values[..., 0], values[..., 3:]

    def stiffness(self, jumps: Array, normals: Array, state: Array) -> Array:
        """Per area."""
        blocks = evaluate(self._stiffness, self._inputs(jumps, normals, state))
        return blocks.reshape(*jumps.shape, jumps.shape[-1])

    def mix_of(self, jumps: Array, normals: Array) -> Array:
        """The share of slip in the squared opening, to the power of the rule's exponent."""
        opening = (jumps * normals).sum(axis=-1)
        slip = ((jumps - opening[..., None] * normals) ** 2).sum(axis=-1)
        return np.asarray((slip / (slip + opening.clip(0) ** 2 + 1e-300)) ** self._numbers[:, 4])

    def excess(self, jumps: Array, normals: Array, state: Array, mix: Array) -> Array:
        """By how much another mix changes the step's dissipation, beyond what is tolerated."""
        (other := state.copy())["mix"] = mix
        old, new = (self.step(jumps, normals, s)[0]["spent"] - s["spent"] for s in (state, other))
        allowed = TOLERATED * (np.maximum(old, new) + TOLERATED * state["spent"])
        return np.asarray((np.abs(new - old) - allowed) @ self.areas)

    def lost_at(self, state: Array) -> Array:
        """The share of the first stiffness that goes with a state's damage."""
        strength, gc = self.limits(state)
        first, damage = strength / self.penalty, state["damage"]
        return np.asarray(1 - first * (1 - damage) / (first + damage * (2 * gc / strength - first)))
