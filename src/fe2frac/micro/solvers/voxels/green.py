"""The inverse matrix of a uniform cell, which the Fourier transform makes block diagonal.

A crack is nothing like that cell, so there the diagonal of the true matrix corrects it.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
from scipy import fft

from fe2frac.kernels import pointer
from fe2frac.materials import elasticity
from fe2frac.micro.solvers.voxels.fields import Fields
from fe2frac.micro.solvers.voxels.matrices import Matrix, Stencil
from fe2frac.support.arrays import Array


def _symbols(fields: Fields, centre: bool = False) -> tuple[dict[tuple[int, int], Array], Array]:
    """The transforms of ∫ ∂ⱼN ∂ₗN, for j ≤ l, and of ∫ N N; exact, or by each voxel's centre."""
    *others, last = fields.voxels.shape
    waves = [*map(np.fft.fftfreq, others), np.fft.rfftfreq(last)]
    angles = np.meshgrid(*(2 * np.pi * wave for wave in waves), indexing="ij", sparse=True)
    mass = [(1 + np.cos(angle)) / 2 if centre else (2 + np.cos(angle)) / 3 for angle in angles]
    slopes = {}
    for j, k in itertools.combinations_with_replacement(range(len(angles)), 2):
        factors = list(mass)
        factors[j], factors[k] = np.sin(angles[j]), np.sin(angles[k])
        if j == k:
            factors[j] = 4 * np.sin(angles[j] / 2) ** 2
        factors[0] = factors[0] / (fields.edges[j] * fields.edges[k])
        slopes[j, k] = functools.reduce(np.multiply, factors).ravel()
    return slopes, functools.reduce(np.multiply, mass).ravel()


def _inverse(lower: Array) -> Array | None:
    """Of symmetric matrices, each given by its lower triangle. None unless all are definite."""
    if len(lower) == 3:
        a, b, c = lower
        adjugate, diagonal, determinant = np.array([c, -b, a]), a * c, a * c - b * b
        minor = a
    else:
        a, b, c, d, e, f = lower
        rows = c * f - e * e, d * e - b * f, a * f - d * d, b * e - c * d, b * d - a * e
        adjugate, diagonal = np.array([*rows, minor := a * c - b * b]), a * c * f
        determinant = a * rows[0] + b * rows[1] + d * rows[3]
    lost = np.finfo(np.float32).eps * np.abs(diagonal)  # in the precision of the transform
    definite = (a > 0) & (minor > 0) & (determinant > lost)
    return adjugate / determinant if definite.all() else None


class Green:
    """Reads and overwrites `real`."""

    def __init__(self, fields: Fields) -> None:
        self._fields, cell = fields, fields.cell
        self.real = np.zeros(fields.shape, np.float32)
        entries = cell.dim * (cell.dim + 1) // 2 + cell.cracks
        tangents = np.array([law.tangent_at_rest for law in cell.laws])
        self._at_rest = np.tensordot(cell.fractions, tangents, 1)
        symbols, self._mass = _symbols(fields)
        self._inverse = np.zeros((entries, self._mass.size), np.float32)
        self._pairs, self._slopes = list(symbols), np.array(list(symbols.values()))
        if cell.mean_dilatation:
            self._centres = np.array(list(_symbols(fields, centre=True)[0].values()))
        moduli = np.array([elasticity.stiffness(tangent) for tangent in tangents])
        ratios = np.linalg.solve(elasticity.stiffness(self._at_rest), moduli)
        self.softest = max(float(np.linalg.eigvals(ratios).real.min()), np.finfo(float).eps)
        """The least ratio of a phase's stiffness to the uniform cell's, at rest."""
        self._diagonal = np.ones((cell.block, 1))
        """Of the uniform cell's matrix."""
        self._local: tuple[Array, Array] | None = None

    def _waves(self, tangent: Array) -> Array:
        """The lower triangle of each wave's matrix."""
        cell, dim = self._fields.cell, self._fields.cell.dim

        def waves(moduli: Array, slopes: Array) -> Array:
            C = moduli.reshape([dim] * 4)
            both = [(C[:, j, :, k] + C[:, k, :, j]) / (1 + (j == k)) for j, k in self._pairs]
            return np.asarray(np.array(both)[:, *np.tril_indices(dim)].T @ slopes[:, 1:])

        whole = tangent[: dim**2, : dim**2] / cell.stiffness
        if not cell.mean_dilatation:
            return waves(whole, self._slopes)
        deviator = np.eye(dim**2) - np.outer(np.eye(dim), np.eye(dim)) / dim
        shears = deviator @ whole @ deviator
        return np.asarray(waves(shears, self._slopes) + waves(whole - shears, self._centres))

    def fit(self, tangent: Array) -> None:
        """Take the uniform cell of this mean tangent; unless it is elliptic, of that at rest."""
        fields, cell = self._fields, self._fields.cell
        isotropic = np.eye(cell.inputs) * cell.stiffness
        for candidate in (tangent, self._at_rest, isotropic):
            if (inverse := _inverse(waves := self._waves(candidate))) is not None:
                self._inverse[: len(inverse), 1:] = inverse / fields.voxels.count
                self._diagonal[: cell.dim, 0] = waves.mean(axis=1)[[0, 2, 5][: cell.dim]]
                break
        if cell.cracks:
            of_slope, of_value = 2 * (cell.fractions * fields.crack[:, 0]) @ fields.crack[:, 1:]
            symbol = of_slope * self._slopes[[j == k for j, k in self._pairs]].sum(axis=0)
            symbol += (of_value + max(tangent[-1, -1], 0)) * self._mass
            self._inverse[-1] = cell.stiffness / fields.voxels.count / symbol
            self._diagonal[-1] = symbol.mean() / cell.stiffness

    def follow(self, matrix: Matrix, free: Array) -> None:
        """Correct for cracks: add the compliance that each node has gained, and scale the damage,
        which the strain in a crack holds far more firmly than the mean does."""
        self._local = None
        if self._fields.cell.cracks and isinstance(matrix, Stencil):
            ratio = matrix.diagonal() / self._diagonal
            ratio[~(free & (ratio > np.finfo(np.float32).eps))] = 1
            gained = np.maximum(1 / ratio[:-1] - 1, 0) / self._diagonal[:-1]
            self._local = gained.astype(np.float32), ratio[-1].astype(np.float32) ** -0.5

    def apply(self) -> float:
        """Returns the product of `real` before and after."""
        if self._local is None:
            return self._uniform()
        (gained, scale), forces, damage = self._local, self.real[:-1], self.real[-1]
        own = gained * forces
        damage *= scale
        product = float(np.vdot(own, forces)) + self._uniform()
        forces += own
        damage *= scale
        return product

    def _uniform(self) -> float:
        fields, shape = self._fields, self._fields.voxels.shape
        real, axes = self.real.reshape(-1, *shape), range(-len(shape), 0)
        with fft.set_workers(fields.threads):
            spectrum = fft.rfftn(real, axes=axes)
            parts = spectrum.reshape(len(real), -1).view(np.float32)
            product = fields.call(
                "green",
                pointer(self._inverse, np.float32, *self._inverse.shape),
                pointer(parts, np.float32, fields.cell.block, 2 * self._mass.size),
            )
            # irfftn would copy the whole spectrum. The inverse matrix has the factor 1 / count.
            spectrum = fft.ifftn(spectrum, axes=axes[:-1], norm="forward", overwrite_x=True)
            for component, waves in zip(real, spectrum, strict=True):
                component[:] = fft.irfft(waves, shape[-1], norm="forward")
        return float(product)
