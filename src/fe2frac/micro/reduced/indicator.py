"""How errors are measured, and how alike two states of an RVE are."""

from __future__ import annotations

import numpy as np

from fe2frac.materials.interface import strain, strain_size
from fe2frac.micro.reduced import thresholds as at
from fe2frac.support.arrays import Array

FLOOR = 0.1
"""Errors are relative to a point's own value, or to this share of the part's root mean square."""


def features(z: Array, damage: Array, typical_strain: float) -> Array:
    """Coordinates in which a model that is good at one state is good within a distance of 1.

    They are the strain's direction, its size, and the root of the damage. The direction counts
    more as damage brings the law's kink into play.
    """
    size = strain_size(z)[:, None]
    level = np.sqrt(np.maximum(z[:, -1] + damage, 0))[:, None]
    direction = strain(z) / np.maximum(size, FLOOR * typical_strain + 1e-12)
    return np.hstack([direction * (1 + 3 * level), 16 * np.log1p(size), 10 * level])


def errors(flux: Array, truth: Array, typical: Array) -> Array:
    """(point, 2): the relative errors in stress and in driving force."""

    def sizes(values: Array) -> Array:
        return np.column_stack([np.linalg.norm(values[:, :-1], axis=1), np.abs(values[:, -1])])

    ratio = sizes(flux - truth) / np.maximum(sizes(truth), typical)
    return np.asarray(np.nan_to_num(ratio, nan=np.inf))


def draws(ids: Array, seed: int) -> Array:
    """A random number for each point, by a hash of its id."""
    draw = (ids.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    draw = (draw ^ (draw >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(draw.astype(float))


def representatives(points: Array) -> tuple[Array, Array]:
    """Of each group of like states the most loaded one, and each point's group."""
    if len(points) <= at.FEW:
        return np.arange(len(points)), np.arange(len(points))
    order = np.argsort(-points[:, -2:].sum(axis=1), kind="stable")
    boxes = np.ascontiguousarray(points[order] // at.NEAR, np.int16)
    _, first, group = np.unique(boxes.view(f"V{2 * boxes.shape[1]}").ravel(), True, True)
    return order[first], group[np.argsort(order)]


def distance_to(known: Array, points: Array) -> Array:
    """From each point to the nearest known one, up to 10."""
    if not len(known):
        return np.full(len(points), 10.0)
    from scipy.spatial import KDTree

    return np.minimum(KDTree(known).query(points)[0], 10.0)


def farthest(points: Array, distance: Array, reach: Array, count: int) -> Array:
    """Up to `count` points, each the farthest beyond its `reach` from all known and chosen ones."""
    candidates = np.flatnonzero(distance > reach)
    points, reach, distance = points[candidates], reach[candidates], distance[candidates]
    chosen: list[int] = []
    while len(chosen) < count and (distance > reach).any():
        chosen.append(int(np.argmax(distance / reach)))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return candidates[chosen]
