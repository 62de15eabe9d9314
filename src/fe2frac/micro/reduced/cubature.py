"""Empirical cubature: few points with positive weights that integrate given functions."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fe2frac.support.arrays import Array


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

    `values` is (function, point). The method is the randomised singular value decomposition,
    which starts from sparse random sums of the functions.
    """
    from scipy.linalg import qr

    root, random = np.sqrt(weights).astype(values.dtype), np.random.default_rng(0)
    width, rows = min(count + 16, *values.shape), np.arange(len(values)).repeat(4)
    signs = random.standard_normal(len(rows), dtype=values.dtype)
    mixing = sparse.csr_array((signs, (random.permutation(len(rows)) % width, rows)))
    right = qr((mixing @ values * root).T, mode="economic", check_finite=False)[0]
    left = qr(values @ (root[:, None] * right), mode="economic", check_finite=False)[0]
    projected = (left.T @ values * root).astype(float)
    squares, vectors = np.linalg.eigh(projected @ projected.T)
    kept = np.flatnonzero(squares > 1e-10 * squares[-1])[::-1][:count]
    vectors = vectors[:, kept] / np.sqrt(squares[kept])
    return vectors.T @ projected / np.sqrt(weights), integrals @ left @ vectors


def calibrate(functions: Array, integrals: Array, weights: Array) -> Array:
    """The nearest weights, above a tenth of the given ones, that integrate orthonormal functions.

    If there are none, the last functions are left out: a compromise would bias the leading ones.
    """
    multipliers = np.zeros(len(integrals))
    for _ in range(20):  # Newton's method on the dual problem
        factors = 1 + multipliers @ functions
        fit = weights * np.maximum(factors, 0.1)
        residual = integrals - functions @ fit
        if np.abs(residual).max(initial=0) < 1e-9:
            return np.asarray(fit)
        free = functions * np.sqrt(weights * (factors > 0.1))
        multipliers += np.linalg.solve(free @ free.T + 1e-8 * np.eye(len(free)), residual)
    fewer = 3 * len(integrals) // 4
    return calibrate(functions[:fewer], integrals[:fewer], weights)


def select(functions: Array, weights: Array) -> Array:
    """Weights that give the same integrals, and of which at most one per function is not zero."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(functions, axis=0)
    scaled = nnls(functions / lengths, functions @ weights, maxiter=50 * len(functions))[0]
    return np.asarray(scaled / lengths)


def greedy(gram: Array, products: Array, count: int) -> tuple[Array, Array]:
    """Up to `count` points with positive weights, for a least-squares fit of many integrals.

    `gram` holds the products of the points' values, and `products` theirs with the integrals. Each
    point is the one that lowers the error most, as Cholesky's method with pivots shows.
    """
    from scipy.optimize import nnls

    rows, left, products = (
        np.zeros((count, len(gram))),
        np.diag(gram).astype(float),
        products.copy(),
    )
    floor, chosen, right = 1e-6 * left + 1e-300, [], []
    for k in range(count):
        gains = np.where(left > floor, products / np.sqrt(np.maximum(left, floor)), 0)
        if not gains[point := gains.argmax()] > 0:
            break
        rows[k] = (gram[point] - rows[:k, point] @ rows[:k]) / np.sqrt(left[point])
        left -= rows[k] ** 2
        products -= gains[point] * rows[k]
        chosen.append(point)
        right.append(gains[point])
    weights = nnls(rows[: len(chosen), chosen], right, maxiter=50 * count)[0]
    return np.array(chosen)[weights > 0], weights[weights > 0]
