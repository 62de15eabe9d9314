"""Functions of the eigenvalues of C = FᵀF, in a form that UFL can differentiate twice.

UFL has no eigenvalues, and the derivatives of their closed forms are singular at equal stretches.
So C is written in the eigenvectors N of one state, where its entries are c_a on the diagonal and
ε_ab = 0 beside it. Close to that state the eigenvalues are c_a + Σ_b ε_ab² / (c_a − c_b). In a
function of them, each such denominator divides something that vanishes with it, and has a limit.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import ufl
from ufl.algorithms import expand_derivatives

from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program, symbols

EQUAL = 1e-7, 1e-4
"""Eigenvalues are equal within this distance plus this share of the strain.

Closer than that, round-off would spoil a second divided difference. Around this distance, both it
and its limit leave an error of a few 1e-6 in the tangent of a law that is not isotropic. The share
is so small that a kink of the split hardly ever lies between two eigenvalues that count as equal.
"""


def pairs(dim: int) -> list[tuple[int, int]]:
    """The order of the entries ε_ab."""
    return list(itertools.combinations(range(dim), 2))


def products(count: int) -> list[tuple[int, int]]:
    """The order of the second derivatives."""
    return list(itertools.combinations_with_replacement(range(count), 2))


def derivative(g: Expr, x: Expr) -> Expr:
    """∂g/∂x, worked out at once."""
    return expand_derivatives(ufl.diff(g, x))


class Spectrum:
    """C in a frame of eigenvectors. What it returns is right to second order in ε."""

    def __init__(
        self, diagonal: Sequence[Expr], shears: Sequence[Expr], axes: Sequence[Expr]
    ) -> None:
        """From the variables c_a and ε_ab, and the components of the N_a, one after another."""
        self._c, self._dim = diagonal, len(diagonal)
        self._shears = dict(zip(pairs(self._dim), shears, strict=True))
        self._axes = list(itertools.batched(axes, self._dim))
        self._close = EQUAL[0] + EQUAL[1] * sum(abs(c - 1) for c in diagonal)
        self.log_stretches = [ufl.ln(c) / 2 for c in diagonal]

    def _apart(self, g: Expr, a: int, b: int) -> Expr:
        """The change of g as two eigenvalues move apart."""
        return derivative(g, self._c[a]) - derivative(g, self._c[b])

    def _divided(self, g: Expr, a: int, b: int) -> Expr:
        """g / (c_a − c_b) or its limit, for a g that changes sign when the two are swapped."""
        gap = self._c[a] - self._c[b]
        return ufl.conditional(ufl.lt(abs(gap), self._close), self._apart(g, a, b) / 2, g / gap)

    def _sheared(self, g: Expr, a: int, b: int) -> Expr:
        """What ε_ab adds to a g that is symmetric in c_a and c_b."""
        return self._shears[a, b] ** 2 * self._divided(self._apart(g, a, b), a, b)

    def invariant(self, g: Expr) -> Expr:
        """The function of C that is g, a symmetric function of `log_stretches`."""
        return g + sum(self._sheared(g, a, b) for a, b in self._shears)

    def tensor(self, f: Sequence[Expr]) -> list[list[Expr]]:
        """The rows of Σ f_a N_a ⊗ N_a, for values f that swap when `log_stretches` do."""
        n, N, shears = range(self._dim), self._axes, self._shears
        slope = {(a, b): self._divided(f[a] - f[b], a, b) for a, b in shears}
        local = {(a, a): f[a] for a in n}
        for a, b in shears:
            # In the plane of a pair, the tensor is its mean plus `slope` times C's deviator.
            mean = self._sheared((f[a] + f[b]) / 2, a, b)
            deviator = shears[a, b] ** 2 * self._apart(slope[a, b], a, b) / 2
            local[a, a] += mean + deviator
            local[b, b] += mean - deviator
            local[a, b] = shears[a, b] * slope[a, b]
            for c in set(n) - {a, b}:
                ac, bc = (min(a, c), max(a, c)), (min(b, c), max(b, c))
                local[c, c] += self._sheared(f[c], a, b)
                local[a, b] += shears[ac] * shears[bc] * self._divided(slope[ac] - slope[bc], a, b)
            local[b, a] = local[a, b]
        turned = [[sum(N[a][i] * local[a, b] for a in n) for b in n] for i in n]
        upper = {(i, j): sum(turned[i][b] * N[b][j] for b in n) for i in n for j in n if i <= j}
        return [[upper[min(i, j), max(i, j)] for j in n] for i in n]


def taylor(
    energy: Callable[[Spectrum, list[Expr], list[Expr]], Expr], dim: int, scalars: int, numbers: int
) -> Program:
    """The value, gradient and second derivatives in (ε, c, scalars), which hold at ε = 0.

    The program's inputs are ε, c, the scalars, the eigenvectors and so many further numbers.
    """
    sizes = len(pairs(dim)), dim, scalars, dim**2, numbers
    inputs = symbols(sum(sizes))
    rest = iter(inputs)
    shears, diagonal, others, axes, given = (list(itertools.islice(rest, n)) for n in sizes)
    variables, count = [*shears, *diagonal, *others], len(shears)

    whole = energy(Spectrum(diagonal, shears, axes), others, given)
    # Setting ε = 0 as early as possible spares UFL the derivatives of terms that vanish.
    sheared = [derivative(whole, shear) for shear in shears]
    value, *first = Program.trace([whole, *sheared], inputs).rebuild([0] * count + inputs[count:])
    first += [derivative(value, x) for x in variables[count:]]
    second = [
        ufl.diff((sheared if j < count else first)[i], variables[j])
        for i, j in products(len(variables))
    ]
    return Program.trace([value, *first, *second], inputs)
