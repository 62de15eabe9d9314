"""Laws with a state: how one is declared, and the energy of its step.

With F = Fᵉ Fᵖ, the energy of a step is an isotropic function of the trial stretches, which are
those of F (Fᵖₙ)⁻¹. It is the minimum over a few unknowns at each point (Ortiz and Stainier 1999).
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl

from fe2frac.materials.failing import Failure
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.split import Splitting
from fe2frac.support.errors import InputError

NO_FLOW = 1e-60
"""The least amount of flow. It is not zero, where a power law has no derivative."""

LASTING = 1e-6
"""The share of its yield stress that broken material keeps, so that its flow is determinate."""


class Update:
    """What a law with a state returns.

    `energy` is elastic, of the stretches alone. `flow` holds the step's three principal plastic
    log strains, and `work` is what they cost. The other arguments are the state after the step.
    """

    def __init__(self, energy: Expr, flow: Sequence[Expr], work: Expr, **state: Expr) -> None:
        self.energy, self.flow, self.work, self.state = energy, flow, work, state


@dataclass(frozen=True)
class LawWithState:
    """See `with_state`."""

    function: Callable[..., Update]
    state: tuple[str, ...]
    directions: int

    @property
    def __name__(self) -> str:
        return self.function.__name__

    @property
    def __signature__(self) -> inspect.Signature:
        """That of its elastic energy, as `__call__` gives it."""
        stretches, _, *parameters = inspect.signature(self.function).parameters.values()
        return inspect.Signature([stretches.replace(name="stretches"), *parameters])

    def _update(self, stretches: Expr, parameters: Mapping[str, Any]) -> tuple[Update, list[Expr]]:
        inputs = symbols(16 + self.directions + len(self.state))[12:]  # the checks use the first
        unknowns, state = inputs[3 : 4 + self.directions], inputs[4 + self.directions :]
        step = SimpleNamespace(trial=inputs[:3], direction=unknowns[:-1], amount=unknowns[-1])
        vars(step).update(zip(self.state, state, strict=True))
        update = self.function(stretches, step, **parameters)
        if not isinstance(update, Update):
            raise InputError("a law with a state must return an `Update`")
        return update, inputs

    def __call__(self, stretches: Expr, **parameters: Any) -> Expr:
        """The elastic energy."""
        return self._update(stretches, parameters)[0].energy

    def flow(self, parameters: Mapping[str, Any]) -> Flow:
        """The rest of the law, checked."""
        update, inputs = self._update(ufl.as_vector([1.0] * 3), parameters)
        if update.state.keys() != set(self.state):
            raise InputError(f"its `Update` must give the new {', '.join(self.state)}, and no more")
        if len(update.flow) != 3:
            raise InputError("its `flow` needs three principal strains")
        outputs = [*update.flow, update.work, *(update.state[name] for name in self.state)]
        flow = Flow(Program.trace(outputs, inputs), self.directions)
        _check(flow)
        return flow


def with_state(*names: str, directions: int = 0) -> Callable[[Callable[..., Update]], LawWithState]:
    """Declare a law `(stretches, step, parameters...)` that flows, and returns an `Update`.

    The `names` are scalars that start at zero; results show the first as `plastic_strain`. `step`
    has their values before the step, the three `trial` log stretches, and the unknowns: the
    `amount` of flow, which is not negative, and so many numbers of order one in `direction`.
    """
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError('with_state: name the state, as in @with_state("p")')
    if taken := {"trial", "direction", "amount", "energy", "flow", "work"} & set(names):
        raise InputError(f"with_state: {taken.pop()!r} cannot be the name of a state")
    return lambda function: LawWithState(function, names, directions)


@dataclass(frozen=True)
class Flow:
    """A program from (trial, direction, amount, state) to (flow, work, the next state)."""

    program: Program
    directions: int
    fitted: bool = False
    """Whether its numbers come from a fit, whose last digits differ between machines."""
    failure: Failure | None = None

    @property
    def states(self) -> int:
        """The number of scalars that the law has declared, and then those of its `failure`."""
        return len(self.program.outputs) - 4 + 3 * bool(self.failure)


def _check(flow: Flow) -> None:
    def after(amount: float) -> Any:
        inputs = [0.02, -0.01, 0.005, *[0] * flow.directions, amount, *[0] * flow.states]
        return evaluate(flow.program, np.array(inputs))

    idle, flowing = after(NO_FLOW), after(1e-3)
    if not np.isfinite([idle, flowing]).all():
        raise InputError("its flow, work or state is not finite")
    if not flowing[3] > 0:
        raise InputError("its flow must cost work")
    if (np.abs(idle) > 1e-9 * np.abs(flowing).max()).any():
        raise InputError("with an `amount` of 0, it must not flow, do work or change its state")


@dataclass(frozen=True)
class Flowed:
    """A point after a step."""

    energy: Expr
    spent: Expr
    """The share of that energy which has gone into flow."""
    flow: list[Expr]
    """The step's principal plastic log strains."""
    scalars: list[Expr]
    """The plastic work of an intact point, and the law's state."""


def _elastic_energy(
    law: Program, splitting: Splitting, x: Sequence[Expr], s: Expr, plane_stress: bool
) -> Expr:
    """Flow strains a plane problem across its plane, so that is split too, unless it is free."""
    split = 2 if plane_stress else 3
    elastic = [*replace(splitting, across="free").elastic([*x[:split]], s), *x[split:]]
    return law.at_stretches([ufl.exp(e) for e in elastic])


def _intact(law: Program, splitting: Splitting, plane_stress: bool) -> Program:
    """From elastic log stretches to the principal stresses, and the energy that drives a crack."""
    *x, s = inputs = symbols(4)
    energy = _elastic_energy(law, replace(splitting, opening=None), x, s, plane_stress)
    slopes = [ufl.diff(energy, own) for own in x] + [-ufl.diff(energy, s) / 2]
    return Program.trace(Program.trace(slopes, inputs).rebuild([*x, 0]), x)


def step_of(
    law: Program,
    flow: Flow,
    splitting: Splitting,
    plane_stress: bool,
    point: tuple[Sequence[Expr], Expr, Sequence[Expr]],
    past: Sequence[Expr],
) -> Flowed:
    """`point` has the trial log stretches, s and the unknowns. `past` are the `scalars` so far.

    A crack splits the stretches that the flow leaves, and lowers the yield stress with the
    stiffness (Alessi, Marigo and Vidoli 2015).
    """
    (trial, s, (*direction, amount)), (work, *state) = point, past

    def flowing(amount: Expr) -> list[Expr]:
        return flow.program.rebuild([*trial, *direction, amount, *state])

    update = flowing(amount)
    left = [x - plastic for x, plastic in zip(trial, update[:3], strict=True)]
    share = 0 if splitting.split is None else s
    share = splitting.opening.rebuild([share])[0] if splitting.opening else share
    g = 1 - (1 - LASTING) * share * (2 - share)
    spent, scalars = g * (work + update[3]), [work + update[3], *update[4:]]
    if flow.failure:

        def progress(amount: Expr) -> tuple[Expr, Expr]:
            further = flowing(amount)
            return work + further[3], further[4] - state[0]

        *stresses, drive = _intact(law, splitting, plane_stress).rebuild(left)
        spent += flow.failure.energy(g, state[-3:])
        scalars += flow.failure.after(state[-3:], g, amount, progress, stresses, drive)
    energy = _elastic_energy(law, splitting, left, s, plane_stress) + spent
    return Flowed(energy, spent, update[:3], scalars)
