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
from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.split import Splitting
from fe2frac.micro.solvers.weak.fields import Fields
from fe2frac.micro.solvers.weak.spectral import Spectrum, derivative, pairs
from fe2frac.micro.solvers.weak.template import SymbolicLaw, Template, separate
from fe2frac.support.arrays import Array

RELAXATIONS, LONGEST_RELAXATION, RELAXED = 60, 0.5, 1e-11
"""Of plane stress: the most Newton steps at a point, their longest, and one that ends them."""

Density = Callable[..., Expr]
"""Of a `SymbolicLaw`, a `Splitting`, a `Spectrum`, and further scalars."""


def _products(count: int) -> list[tuple[int, int]]:
    """The order of the second derivatives."""
    return list(itertools.combinations_with_replacement(range(count), 2))


@functools.lru_cache(maxsize=64)
def _derivatives(
    density: Density, template: Template, splitting: Splitting, dim: int, scalars: int
) -> Program:
    """The value, gradient and second derivatives in (ε, c, scalars), which hold at ε = 0.

    The program's inputs are ε, c, the scalars, the eigenvectors and the law's numbers.
    """
    sizes = len(pairs(dim)), dim, scalars, dim**2, template.count
    inputs = symbols(sum(sizes))
    rest = iter(inputs)
    shears, diagonal, others, axes, numbers = (list(itertools.islice(rest, n)) for n in sizes)
    variables, count = [*shears, *diagonal, *others], len(shears)

    law, spectrum = SymbolicLaw(template, numbers), Spectrum(diagonal, shears, axes)
    energy = density(law, splitting, spectrum, *others)
    # Setting ε = 0 as early as possible spares UFL the derivatives of terms that vanish.
    sheared = [derivative(energy, shear) for shear in shears]
    value, *first = Program.trace([energy, *sheared], inputs).rebuild([0] * count + inputs[count:])
    first += [derivative(value, x) for x in variables[count:]]
    second = [
        ufl.diff((sheared if j < count else first)[i], variables[j])
        for i, j in _products(len(variables))
    ]
    return Program.trace([value, *first, *second], inputs)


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

        count, products = len(changes), _products(len(changes))
        self._count = count
        self._coefficients = fields.at_points(1 + count + len(products))
        value, *rest = self._coefficients
        slopes = rest[:count]
        for (i, j), second in zip(products, rest[count:], strict=True):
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

    def _relax(self, start: Array) -> bool:
        """Minimise over the last scalar, and condense it out of the coefficients."""
        count = self._count
        last = self._centre.x.array.reshape(len(start), -1)[:, -1 - self._dim**2]
        table = self._coefficients.x.array.reshape(len(start), -1)
        slope, second = table[:, count], table[:, count + 1 :]
        for _ in range(RELAXATIONS):
            step = slope / np.maximum(np.abs(second[:, -1]), np.abs(slope) / LONGEST_RELAXATION)
            last -= step
            self._evaluate()
            if np.abs(step).max() < RELAXED:
                break
        i, j = np.transpose(_products(count))
        mixed = second[:, j == count - 1]
        second -= mixed[:, i] * mixed[:, j] / mixed[:, -1:]
        slope[:] = 0
        self.relaxation = float(self._weights @ (last - start))
        return bool(np.abs(step).max() < RELAXED)
