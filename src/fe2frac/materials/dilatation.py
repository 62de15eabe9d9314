"""One change of volume for all points of an element, on tables of points. See `dilatation.h`."""

from __future__ import annotations

import numpy as np

from fe2frac import kernels
from fe2frac.support.arrays import Array


def dilated(z: Array, weights: Array) -> Array:
    """What materials see of z. Its rows are in the order of `weights`: (element, point)."""
    z, weights = np.ascontiguousarray(z, float), np.ascontiguousarray(weights, float)
    seen, library = np.empty_like(z), kernels.load(["dilatation.c"], z.shape[1])
    library.dilate_points(*weights.shape, *map(kernels.doubles, (weights, z, seen)))
    return seen


def chain(z: Array, weights: Array, response: Array) -> Array:
    """Turn the responses to `dilated` into those to z, in place. Returns (point, 2, entry of z).

    The weighted sums of those two over an element, u and v, add u vᵀ + v uᵀ to its Hessian.
    """
    z, weights = np.ascontiguousarray(z, float), np.ascontiguousarray(weights, float)
    dyads, library = np.empty((len(z), 2, z.shape[1])), kernels.load(["dilatation.c"], z.shape[1])
    library.undilate_points(*weights.shape, *map(kernels.doubles, (weights, z, response, dyads)))
    return dyads
