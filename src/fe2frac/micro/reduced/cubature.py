"""Empirical cubature: few points with positive weights that integrate given functions."""

from __future__ import annotations

import numpy as np

from fe2frac.arrays import Array


def sample(weights: Array, importance: Array, phase: Array, count: int) -> tuple[Array, Array]:
    """About `count` points with weights: one from each stratum of equal importance.

    Every phase gets some, however small it is.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    random, chance = np.random.default_rng(0), weights * importance
    points, shares = [], []
    for members in (np.flatnonzero(phase == k) for k in np.unique(phase)):
        line = np.cumsum(chance[members])
        strata = max(16, round(count * line[-1] / chance.sum()))
        drawn = np.searchsorted(
            line, (np.arange(strata) + random.random(strata)) / strata * line[-1]
        )
        chosen, times = np.unique(members[drawn], return_counts=True)
        share = times / importance[chosen]
        points.append(chosen)
        shares.append(share * weights[members].sum() / share.sum())
    return np.concatenate(points), np.concatenate(shares)


def compress(values: Array, integrals: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The `count` leading combinations of some functions, orthonormal, and their integrals.

    `values` is (function, point). The method is the randomised singular value decomposition.
    """
    scaled = values * np.sqrt(weights).astype(values.dtype)
    width = min(count + 16, *values.shape)
    probe = np.random.default_rng(0).standard_normal((len(weights), width), dtype=values.dtype)
    left = np.linalg.qr(scaled @ probe)[0]
    left = np.linalg.qr(scaled @ (scaled.T @ left))[0]
    vectors, sizes, right = np.linalg.svd((left.T @ scaled).astype(float), full_matrices=False)
    kept = np.flatnonzero(sizes > 1e-5 * sizes[0])[:count]
    return right[kept] / np.sqrt(weights), (integrals @ left @ vectors)[kept] / sizes[kept]


def calibrate(functions: Array, integrals: Array, weights: Array) -> Array:
    """Positive weights near the given ones that integrate orthonormal functions as stated."""
    out = weights
    for _ in range(30):
        step = weights * ((integrals - functions @ out) @ functions)
        out = np.maximum(out + step, weights / 10)
    return out


def select(functions: Array, integrals: Array) -> Array:
    """Weights of which at most one per function is not zero, by non-negative least squares."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(functions, axis=0)
    return np.asarray(
        nnls(functions / lengths, integrals, maxiter=50 * len(integrals))[0] / lengths
    )
