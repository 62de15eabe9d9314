"""Stresses at the nodes, from the elements' means."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from fe2frac.materials.tensors import von_mises
from fe2frac.meshing.grid import Grid
from fe2frac.support.arrays import Array


def _moments(grid: Grid) -> tuple[Array, Array, Array]:
    """Each element's volume, centroid, and second moments about that."""
    rule = grid.element.quadrature(True)
    volumes, x = grid.volumes(rule), grid.positions(rule[0])
    weights = volumes / volumes.sum(axis=1, keepdims=True)
    centres = (weights[:, None] @ x)[:, 0]
    x -= centres[:, None]
    return volumes.sum(axis=1), centres, (weights[:, :, None] * x).mT @ x


def _fits(x: Array, centres: Array, spreads: Array) -> Array:
    """(node, element): the weights that give, at x, the quadratic which is nearest to the means.

    Where the elements do not determine a term, as across a single layer, it is left out.
    """
    arms = centres - x[:, None]
    squares = (arms**2).sum(axis=2) + np.trace(spreads, axis1=2, axis2=3)
    unit, weights = squares.mean(axis=1, keepdims=True), squares.min(axis=1)[:, None] / squares
    pairs = itertools.combinations_with_replacement(range(x.shape[1]), 2)
    terms = [arms[..., i] / unit**0.5 for i in range(x.shape[1])]
    terms += [(arms[..., i] * arms[..., j] + spreads[..., i, j]) / unit for i, j in pairs]
    weights /= weights.sum(axis=1, keepdims=True)
    basis = np.stack(terms, axis=2)
    mean = weights[:, None] @ basis
    weighted = weights[:, :, None] * (basis - mean)
    damping = np.diag([1e-6] * x.shape[1] + [1e-4] * (len(terms) - x.shape[1]))
    slopes = np.linalg.solve(weighted.mT @ (basis - mean) + damping, mean.mT)
    return np.asarray(weights - (weighted @ slopes)[..., 0])


def _in_one_material(grid: Grid, stress: Array) -> Array:
    """A mean of the elements around a node; on the surface, a fit to two layers of them."""
    volumes, centres, spreads = _moments(grid)
    where = grid.cells.ravel(), np.arange(len(grid.cells)).repeat(grid.cells.shape[1])
    around = sparse.csr_array((np.ones(grid.cells.size), where))
    near = around * (1 / volumes)
    found = near @ stress / near.sum(axis=1)[:, None]
    fitted = np.unique(grid.facets[grid.exterior] if grid.element.degree == 1 else grid.cells)
    patches = sparse.csr_array(around[fitted] @ around.T @ around)
    counts = np.diff(patches.indptr)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        cells = patches.indices[patches.indptr[rows, None] + np.arange(count)]
        weights = _fits(grid.points[fitted[rows]], centres[cells], spreads[cells])
        found[fitted[rows]] = (weights[:, None] @ stress[cells])[:, 0]
    return np.asarray(found)


def nodal_stresses(grid: Grid, zone: Array, stress: Array) -> dict[str, Array]:
    """Within each zone. A node between two has the stress of the one that is stressed more."""
    tensors, highest = np.zeros((len(grid.points), 9)), np.zeros(len(grid.points))
    for k in np.unique(zone):
        found = _in_one_material(grid.keep(zone == k), stress[zone == k])
        nodes, equivalent = np.unique(grid.cells[zone == k]), von_mises(found)
        more = equivalent >= highest[nodes]
        tensors[nodes[more]], highest[nodes[more]] = found[more], equivalent[more]
    return {"nodal_stress": tensors.astype(np.float32), "nodal_von_mises": highest.astype("f4")}
