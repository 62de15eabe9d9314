"""From levels and samples to one value with its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class Limit:
    """Of levels that each halve the elements."""

    value: float
    error: float | None = None
    order: float | None = None


def limit(levels: Sequence[float], noise: float) -> Limit:
    """By Roache's grid convergence index. Each level may be off by the share `noise`.

    A crack's toughness converges with the first order, so no interval counts on a higher one.
    """
    finest, noise = levels[-1], noise * abs(levels[-1])
    changes = np.diff(levels[-3:]).tolist()
    if len(changes) < 2:
        return Limit(finest, 3 * abs(changes[0]) + noise if changes else None)
    first, last = changes
    if max(map(abs, changes)) <= 2 * noise:
        return Limit(finest, abs(first) + abs(last) + noise)
    if abs(first) < 1.2 * abs(last):
        return Limit(finest)
    if first * last <= 0 or abs(last) <= noise:
        return Limit(finest, max(abs(first) / 2, abs(last)) + noise)
    ratio = first / last
    rest = last / (min(ratio, 4) - 1)
    return Limit(finest + rest, max(1.25 * abs(rest), abs(last)) + noise, math.log2(ratio))


def sampling_error(values: Sequence[float]) -> float:
    """Half of Student's interval for their mean, at 95 %. Zero for a single value."""
    if len(values) < 2:
        return 0.0
    factor = scipy.special.stdtrit(len(values) - 1, 0.975)
    return float(factor * np.std(values, ddof=1) / math.sqrt(len(values)))


def estimate(samples: Sequence[float], ladders: Sequence[Sequence[float]], noise: float) -> Limit:
    """The converged mean. Each of the `ladders` has one of the samples at all levels.

    The many samples give the mean on the first level, and the few ladders how refining changes it.
    """
    mean, relative = float(np.mean(samples)), np.array([np.divide(x, x[0]) for x in ladders])
    if relative.shape[1] == 1:
        return Limit(
            mean, sampling_error(samples) + noise * abs(mean) if len(samples) > 1 else None
        )
    found = limit(relative.mean(axis=0).tolist(), noise)
    if found.error is None:
        return Limit(mean * found.value)
    chance = math.hypot(
        found.value * sampling_error(samples), mean * sampling_error(relative[:, -1].tolist())
    )
    return Limit(mean * found.value, abs(mean) * found.error + chance, found.order)


def rounded(value: float, error: float) -> tuple[str, str]:
    """To the error's first digit, or its first two if it starts with 1 or 2."""
    digits = -math.floor(math.log10(error / 3))
    if abs(digits) > 5:
        return (
            f"{value:.{max(math.floor(math.log10(abs(value) or 1)) + digits, 0)}e}",
            f"{error:.1e}",
        )
    error = math.ceil(error * 10**digits) / 10**digits
    return f"{round(value, digits):.{max(digits, 0)}f}", f"{error:.{max(digits, 0)}f}"
