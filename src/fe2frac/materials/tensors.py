"""Stress and strain as users see them: 3×3 tensors in the deformed configuration."""

from __future__ import annotations

import numpy as np

from fe2frac import kernels
from fe2frac.materials.interface import deformation, dimension
from fe2frac.support.arrays import Array


def _deformed(z: Array, flux: Array | None, across: Array) -> Array:
    F = np.ascontiguousarray(deformation(z), float)
    out, dim, P = np.empty_like(F), F.shape[-1], kernels.ffi.NULL
    if flux is not None:
        P = kernels.doubles(np.ascontiguousarray(deformation(flux), float), *F.shape)
    kernels.load(["tensors.c"], dim**2 + 1).deformed_tensors(
        len(F), kernels.doubles(F, *F.shape), P, kernels.doubles(out, *F.shape)
    )
    if dim == 3:
        return out
    tensors = np.zeros((len(F), 3, 3))
    tensors[:, :2, :2], tensors[:, 2, 2] = out, across
    return tensors


def cauchy_stress(z: Array, response: Array) -> Array:
    """With the stress across the plane in 2D."""
    if dimension(z.shape[1]) == 3:
        return _deformed(z, response["flux"], response["normal_stress"])
    area = z[:, 0] * z[:, 3] - z[:, 1] * z[:, 2]
    stress = _deformed(z, response["flux"], response["normal_stress"] / area)
    return np.asarray(stress * np.exp(-response["normal_strain"])[:, None, None])


def logarithmic_strain(z: Array, response: Array) -> Array:
    """ln V, of F = VR."""
    return _deformed(z, None, response["normal_strain"])


def von_mises(stress: Array) -> Array:
    """Of 3×3 tensors."""
    deviator = stress.reshape(-1, 9).copy()
    deviator[:, ::4] -= (deviator[:, :1] + deviator[:, 4:5] + deviator[:, 8:]) / 3
    return np.asarray(np.sqrt(1.5 * np.einsum("pi,pi->p", deviator, deviator)))
