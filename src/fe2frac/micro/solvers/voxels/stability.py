"""Whether an equilibrium of a voxel cell is stable, and the lowest mode of one that is not."""

from __future__ import annotations

import numpy as np

from fe2frac.kernels.constants import PROBE_ACCURACY
from fe2frac.micro.solvers.voxels.krylov import ROUGH_ITERATIONS, Krylov
from fe2frac.micro.solvers.voxels.matrices import Matrix
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array

PROBE_ITERATIONS = 300
"""They never get that far where voxels are hinged at an edge, which is no instability."""


def probe(krylov: Krylov, matrix: Matrix, free: Array) -> Array | None:
    """A direction of negative curvature. A symmetric residual never meets one, but noise does."""
    noise = np.random.default_rng(0).uniform(-1, 1, free.shape)
    dim = krylov.fields.cell.dim
    if free[:dim].any():  # a net force has no solution
        noise[:dim] -= noise[:dim].mean(axis=1, where=free[:dim], keepdims=True)
    found = krylov.solve(
        matrix, noise, free, lambda gain: PROBE_ACCURACY**2 * gain, PROBE_ITERATIONS
    )
    return found.downhill


def lowest_mode(krylov: Krylov, matrix: Matrix, free: Array, mode: Array) -> tuple[Array, float]:
    """With a norm of 1, and its curvature. By the locally optimal preconditioned iteration."""
    basis, images = np.zeros((2, 3, *mode.shape))
    basis[0] = mode * free / np.linalg.norm(mode)
    matrix.multiply(basis[0], images[0])
    flat, flat_images = basis.reshape(3, -1), images.reshape(3, -1)
    for _ in range(ROUGH_ITERATIONS):
        interrupts.check()
        krylov.green.real[:] = (images[0] - (flat[0] @ flat_images[0]) * basis[0]) * free
        if not krylov.green.apply() > 0:
            break
        basis[1], images[1] = krylov.green.real * free, 0
        basis[1] /= np.linalg.norm(flat[1])
        matrix.multiply(basis[1], images[1])
        sizes, axes = np.linalg.eigh(flat @ flat.T)
        kept = sizes > np.finfo(np.float32).eps * sizes[-1]
        axes = axes[:, kept] / np.sqrt(sizes[kept])
        weights = axes @ np.linalg.eigh(axes.T @ (flat @ flat_images.T) @ axes)[1][:, 0]
        for rows in (flat, flat_images):
            rows[2] = weights[1:] @ rows[1:]
            rows[0] = weights[0] * rows[0] + rows[2]
    return np.array(basis[0]), float(flat[0] @ flat_images[0])
