"""The coefficients of an `Expansion` for a law with a state, whose unknowns NumPy condenses."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from fe2frac.kernels.constants import BROKEN, ROUND_OFF
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.solid import Solid, plastic_strain_entry
from fe2frac.materials.state import NO_FLOW, step_of
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.weak.spectral import Spectrum, pairs, taylor
from fe2frac.support.arrays import Array

TOLERANCE = 1e-13
"""Of the stress at a point, relative to the stiffness."""


def _step(solid: Solid, C: Spectrum, scalars: list[Expr], past: list[Expr]) -> list[Expr]:
    """The energy and its plastic share; then the flow, and the history's next scalars."""
    assert solid.flow is not None
    (s, x3, *unknowns), count = scalars, solid.flow.states
    lost, free = past[: -count - 1], solid.plane == "stress"
    point = C.log_stretches + [x3 - plastic for plastic in lost], s, unknowns
    step = step_of(solid.energy, solid.flow, solid.splitting, free, point, past[-count - 1 :])
    after = [*(plastic + step.flow[2] for plastic in lost), *step.scalars]
    return [step.energy, step.spent, *step.flow[: len(C.log_stretches)], *after]


@functools.lru_cache(maxsize=16)
def _programs(solid: Solid, dim: int) -> tuple[Program, Program]:
    """The energy's `taylor` coefficients, and the rest of `_step`, from the same inputs."""
    assert solid.flow is not None
    count, past = 3 + solid.flow.directions, solid.history_size(dim) - dim * (dim + 1) // 2

    def energy(C: Spectrum, scalars: list[Expr], history: list[Expr]) -> Expr:
        return C.invariant(_step(solid, C, scalars, history)[0])

    inputs = symbols(len(pairs(dim)) + dim + count + dim**2 + past)
    c, scalars = inputs[len(pairs(dim)) :][:dim], inputs[len(pairs(dim)) + dim :][:count]
    rest = _step(solid, Spectrum(c, inputs[: len(pairs(dim))], []), scalars, inputs[-past:])[1:]
    return taylor(energy, dim, count, past), Program.trace(rest, inputs)


def _eliminate(hessian: Array, k: int, relaxes: Array) -> None:
    pivot = hessian[:, k, k]
    inverse = np.divide(1, pivot, out=np.zeros(len(pivot)), where=relaxes & (pivot > 0))
    hessian -= hessian[:, k, :, None] * hessian[:, k, None] * inverse[:, None, None]


class Flowing:
    """The points of one phase."""

    def __init__(self, solid: Solid, dim: int, stiffness: float) -> None:
        assert solid.flow is not None
        self._solid, self._dim, self._tolerance = solid, dim, TOLERANCE * stiffness
        self._taylor, self._rest = _programs(solid, dim)
        self._first = len(pairs(dim)) + dim + 2
        self._amount = self._first + solid.flow.directions
        """The places of the first and the last unknown, among the inputs and the variables."""

    def _derivatives(self) -> tuple[Array, Array, Array]:
        n, table = self._amount + 1, evaluate(self._taylor, self._x)
        hessian, (i, j) = np.empty((len(table), n, n)), np.triu_indices(n)
        hessian[:, i, j] = hessian[:, j, i] = table[:, 1 + n :]
        return table[:, 0], table[:, 1 : 1 + n], hessian

    def _minimise(self, k: int) -> tuple[Array, Array, Array]:
        """Over the unknowns up to k, by Newton's method within a bracket."""
        u, amount = self._x[:, k], self._x[:, self._amount]
        low, high = np.full((2, len(u)), [[-np.inf], [np.inf]])
        if k == self._amount:
            low[:] = u[:] = NO_FLOW
        inner: Callable[[], tuple[Array, Array, Array]] = self._derivatives
        inner = functools.partial(self._minimise, k - 1) if k > self._first else inner
        for _ in range(Options.iterations):
            value, gradient, hessian = inner()
            slope, scale = gradient[:, k], 1 if k == self._amount else amount
            low, high = np.where(slope < 0, u, low), np.where(slope > 0, u, high)
            going = (np.abs(slope) > self._tolerance * scale) & (high - low > 1e-14 * np.abs(u))
            if not going.any():
                break
            with np.errstate(invalid="ignore"):
                step = slope / np.maximum(hessian[:, k, k], np.abs(slope) / (0.5 + np.abs(u)))
                inside = (u - step > low) & (u - step < high)
                u[going] = np.where(inside, u - step, (low + high) / 2)[going]
        else:
            value[going] = np.nan
        _eliminate(hessian, k, amount > (NO_FLOW if k == self._amount else ROUND_OFF))
        return value, gradient, hessian

    def coefficients(self, centre: Array, history: Array) -> Array:
        """At each point's (c, s, x3, eigenvectors), after one step from its `history`."""
        dim, n = self._dim, self._first
        scalars = history[:, dim * (dim + 1) // 2 : self._solid.history_size(dim)]
        shears, unknowns = (
            np.zeros((len(centre), k)) for k in (len(pairs(dim)), self._amount + 1 - n)
        )
        self._x = np.hstack([shears, centre[:, : dim + 2], unknowns, centre[:, dim + 2 :], scalars])
        self._axes = centre[:, dim + 2 :].reshape(-1, dim, dim)
        value, gradient, hessian = self._minimise(self._amount)
        return np.column_stack([value, gradient[:, :n], hessian[:, *np.triu_indices(n)]])

    def outcome(self, history: Array) -> tuple[Array, Array]:
        """Of those coefficients: each point's fields of `PLASTIC`, and its next history."""
        dim, lower, after = self._dim, np.tril_indices(self._dim), history.copy()
        work, flow, scalars = np.split(evaluate(self._rest, self._x), [1, 1 + dim], axis=1)
        G = np.zeros((len(history), dim, dim))
        G[:, *lower] = history[:, : len(lower[0])]
        G = (np.eye(dim) + G) @ self._axes.mT * np.exp(-flow)[:, None]
        state = np.hstack([(np.linalg.cholesky(G @ G.mT) - np.eye(dim))[:, *lower], scalars])
        amount, s = self._x[:, self._amount], self._x[:, len(pairs(dim)) + dim]
        flows, cubed = amount > NO_FLOW, amount**3 * (s < BROKEN)
        after[flows, : state.shape[1]] = state[flows]
        return np.column_stack([work, after[:, plastic_strain_entry(dim)], amount, cubed]), after
