"""The arithmetic of load balancing, free of MPI so that it can be replayed for any rank count.

The points form one line, rank after rank. Balancing cuts that line again into pieces of equal
cost. That takes only a prefix sum, and points move only between ranks that are near each other.
"""

from __future__ import annotations

import numpy as np

from fe2frac.arrays import Array

MEMORY = 0.3
"""The weight of older steps in a point's cost."""

IMBALANCE = 1.03
"""Points move when the busiest rank has this multiple of the mean cost."""


def scramble(ids: Array) -> Array:
    """A number in [0, 1) per id that sends neighbours, and so a crack's points, far apart."""
    return (ids * 0.6180339887498949) % 1.0


def first_owner(ids: Array, ranks: int) -> Array:
    """Before any cost is known."""
    return (scramble(ids) * ranks).astype(int)


def recent_cost(old: Array, step: Array) -> Array:
    """Fold one step's cost into a point's running cost."""
    return MEMORY * old + (1 - MEMORY) * step


def unbalanced(busiest: float, total: float, ranks: int, price: float = 0.0) -> bool:
    """Whether to move points, when that takes `price` seconds and must pay within two steps."""
    return busiest > IMBALANCE * total / ranks + price / 2


def new_owner(cost: Array, before: float, total: float, ranks: int) -> Array:
    """For consecutive points of the line, with the cost `before` them."""
    middle = before + np.cumsum(cost) - cost / 2
    return np.minimum((middle / total * ranks).astype(int), ranks - 1)
