"""One change of volume for all points of an element, on tables of points. See `dilatation.h`."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac import kernels
from fe2frac.support.arrays import Array


def _inputs(z: Array, weights: Array) -> tuple[Any, ...]:
    z, weights = np.ascontiguousarray(z, float), np.ascontiguousarray(weights, float)
    elements, count = weights.shape
    tables = kernels.doubles(weights, elements, count), kernels.doubles(z, weights.size, z.shape[1])
    return elements, count, *tables


def dilated(z: Array, weights: Array) -> Array:
    """What materials see of z. Its rows are in the order of `weights`: (element, point)."""
    seen, library = np.empty(z.shape), kernels.load(["dilatation.c"], z.shape[1])
    library.dilate_points(*_inputs(z, weights), kernels.doubles(seen, *z.shape))
    return seen


def chain(z: Array, weights: Array, response: Array) -> Array:
    """Turn the responses to `dilated` into those to z, in place. Returns (point, 2, entry of z).

    The weighted sums of those two over an element, u and v, add u vᵀ + v uᵀ to its Hessian.
    """
    dyads, library = np.empty((len(z), 2, z.shape[1])), kernels.load(["dilatation.c"], z.shape[1])
    tables = kernels.responses(response, *z.shape), kernels.doubles(dyads, *dyads.shape)
    library.undilate_points(*_inputs(z, weights), *tables)
    return dyads
