"""A basis that only grows, so that the coefficients stored for a point never lose their meaning."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fe2frac.arrays import Array


def extend(
    modes: Array, snapshots: Array, metric: sparse.csr_array, error: float, most: int
) -> Array:
    """Append to the rows `modes`, orthonormal in `metric`, until no snapshot is off by `error`.

    The new modes are the leading singular vectors of what the old ones miss.
    """
    rest = snapshots
    for _ in range(2):  # once more, against the loss of orthogonality
        rest = rest - (metric @ rest.T).T @ modes.T @ modes
    squares, vectors = np.linalg.eigh(rest @ (metric @ rest.T))
    missed = np.cumsum(squares * vectors**2, axis=1).max(axis=0)
    count = min(int(np.sum(missed > error**2)), most - len(modes))
    leading = np.arange(-1, -1 - count, -1)
    return np.concatenate([modes, (vectors[:, leading] / np.sqrt(squares[leading])).T @ rest])
