"""An energy of principal stretches as a UFL expression of F: its Taylor polynomial of degree two.

The polynomial is taken about the present state, in the entries of C = FᵀF in that state's
eigenvectors and in the other arguments. So its value and first two derivatives there are exact.
NumPy finds the eigenvectors, UFL derives the coefficients, and FFCx evaluates them at the
quadrature points. A law is thus compiled once, and the forms serve all laws.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fe2frac.kernels.forms import compile_expression
from fe2frac.kernels.layout import PLASTIC
from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program
from fe2frac.materials.split import Splitting
from fe2frac.materials.unconfined import LONGEST_STEP
from fe2frac.micro.cell.locking import moduli
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.weak.fields import Fields
from fe2frac.micro.solvers.weak.flow import Flowing
from fe2frac.micro.solvers.weak.spectral import Spectrum, pairs, products, taylor
from fe2frac.micro.solvers.weak.template import SymbolicLaw, Template, separate
from fe2frac.support.arrays import Array

RELAXED = 1e-11
"""Of plane stress: a Newton step that ends those at a point."""

Density = Callable[..., Expr]
"""Of a `SymbolicLaw`, a `Splitting`, a `Spectrum`, and further scalars."""


@functools.lru_cache(maxsize=64)
def _derivatives(
    density: Density, template: Template, splitting: Splitting, dim: int, scalars: int
) -> Program:
    def energy(C: Spectrum, others: list[Expr], numbers: list[Expr]) -> Expr:
        return density(SymbolicLaw(template, numbers), splitting, C, *others)

    return taylor(energy, dim, scalars, template.count)


class Expansion:
    """`density` is Ψ(F, *scalars) of each cell's phase, near the state of the last `update`.

    In plane stress it is the minimum over the last scalar, at each point.
    """

    def __init__(self, fields: Fields, density: Density, F: Expr, *scalars: Expr) -> None:
        self._mesh, cell = fields.mesh, fields.cell
        self._dim, dim, points = cell.dim, cell.dim, cell.rule[0]
        self._relaxes = cell.solids[0].plane == "stress"
        self._weights = cell.weights[fields.mesh.topology.original_cell_index].ravel()
        self.relaxation = 0.0
        """The mean of what plane stress has added to the last scalar."""
        self._cells = np.arange(len(fields.phase), dtype=np.int32)
        arguments = ufl.as_vector([*(F[ij] for ij in np.ndindex(dim, dim)), *scalars])
        self._arguments = compile_expression(arguments, points, MPI.COMM_SELF)

        self._centre = fields.at_points(dim + len(scalars) + dim**2)
        centre = list(self._centre)
        N = ufl.as_matrix(list(itertools.batched(centre[-(dim**2) :], dim)))
        C = (F * N.T).T * (F * N.T)
        present = [*(C[a, a] for a in range(dim)), *scalars]
        changes = [C[ab] for ab in pairs(dim)]
        changes += [x - x0 for x, x0 in zip(present, centre, strict=False)]

        count, order = len(changes), products(len(changes))
        self._count = count
        self._coefficients = fields.at_points(1 + count + len(order))
        value, *rest = self._coefficients
        slopes = rest[:count]
        for (i, j), second in zip(order, rest[count:], strict=True):
            slopes[i] += second * changes[j] * (0.5 if i == j else 1)
        self.density = value + sum(g * x for g, x in zip(slopes, changes, strict=True))

        @functools.cache
        def compiled(template: Template, splitting: Splitting) -> tuple[Any, Any]:
            numbers = fem.Constant(self._mesh, np.zeros(max(template.count, 1)))
            program = _derivatives(density, template, splitting, dim, len(scalars))
            outputs = ufl.as_vector(program.rebuild([0] * len(pairs(dim)) + [*centre, *numbers]))
            return compile_expression(outputs, points, MPI.COMM_SELF), numbers

        self._phases = [
            (*compiled(template, cell.solids[k].splitting), numbers, self._cells[fields.phase == k])
            for k, (template, numbers) in enumerate(separate(s.energy) for s in cell.solids)
            if not cell.solids[k].flow
        ]
        self._fields, phase = fields, np.repeat(fields.phase, len(points))
        self._flowing = [
            (Flowing(solid, dim, moduli(solid.energy)[1]), np.flatnonzero(phase == k))
            for k, solid in enumerate(cell.solids)
            if solid.flow
        ]

    def update(self) -> bool:
        """Expand about the present state. False if that turns the material inside out."""
        dim, values = self._dim, self._arguments.eval(self._mesh, self._cells)
        values = values.reshape(-1, values.shape[-1])
        F = values[:, : dim**2].reshape(-1, dim, dim)
        if not (np.isfinite(values).all() and (np.linalg.det(F) > 0).all()):
            return False
        squares, axes = np.linalg.eigh(F.mT @ F)
        centre = [squares, values[:, dim**2 :], axes.mT.reshape(len(F), -1)]
        self._centre.x.array[:] = np.hstack(centre).ravel()

        self._evaluate()
        return self._relax(values[:, -1]) if self._relaxes else True

    def _evaluate(self) -> None:
        coefficients = self._coefficients.x.array.reshape(len(self._cells), -1)
        for expression, constant, numbers, cells in self._phases:
            constant.value[: len(numbers)] = numbers
            coefficients[cells] = expression.eval(self._mesh, cells).reshape(len(cells), -1)
        centre = self._centre.x.array.reshape(len(self._weights), -1)
        for phase, points in self._flowing:
            own = phase.coefficients(centre[points], self._fields.history[points])
            coefficients.reshape(len(centre), -1)[points] = own

    def outcome(self) -> tuple[Array, Array]:
        """Of the last `update`: the means of `PLASTIC`, and the history after it."""
        means, history = np.zeros(len(PLASTIC)), self._fields.history.copy()
        for phase, points in self._flowing:
            plastic, history[points] = phase.outcome(history[points])
            means += self._weights[points] @ plastic
        return means, history

    def _relax(self, start: Array) -> bool:
        """Minimise over the last scalar, and condense it out of the coefficients."""
        count = self._count
        last = self._centre.x.array.reshape(len(start), -1)[:, -1 - self._dim**2]
        table = self._coefficients.x.array.reshape(len(start), -1)
        slope, second = table[:, count], table[:, count + 1 :]
        for _ in range(Options.iterations):
            step = slope / np.maximum(np.abs(second[:, -1]), np.abs(slope) / LONGEST_STEP)
            last -= step
            self._evaluate()
            if np.abs(step).max() < RELAXED:
                break
        i, j = np.transpose(products(count))
        mixed = second[:, j == count - 1]
        second -= mixed[:, i] * mixed[:, j] / mixed[:, -1:]
        slope[:] = 0
        self.relaxation = float(self._weights @ (last - start))
        return bool(np.abs(step).max() < RELAXED)
