"""Where linear elements are too stiff, by the error estimate of Zienkiewicz and Zhu (1987).

A crack is driven by the energy of the whole part. A coarse mesh far from it holds that energy
back, which raises the failure load by about the share that the part is too stiff.
"""

from __future__ import annotations

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.adapt.refining import LEVELS, Elements, Need
from fe2frac.macro.energy import Trial
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array

SHARE = {2: 2e-6, 3: 2e-5}
"""Of the part's energy: the error that one element may have."""

WORTH = {2: 0.004, 3: 0.02}
"""Of the part's energy: the error that is worth a new mesh for its own sake."""


def errors(model: Model, elements: Elements, trial: Trial) -> Array:
    """The energy of each element's gap to the stress and strain that are smooth in its zone."""
    grid = elements.grid
    fields = [elements.mean(own[:, : grid.dim**2]) for own in (trial.response["flux"], trial.z)]
    found, corners = np.zeros(len(grid.cells)), grid.dim + 1
    for zone in model.zones:
        nodes, volumes = grid.cells[zone.cells], elements.volumes[zone.cells]
        where = nodes.ravel(), np.arange(len(nodes)).repeat(corners)
        around = scipy.sparse.csr_array((np.ones(nodes.size), where))
        counts = np.maximum(around.sum(axis=1), 1)[:, None]
        stress, strain = (
            (around @ own[zone.cells] / counts)[nodes] - own[zone.cells, None] for own in fields
        )
        square = np.sum(stress * strain, axis=(1, 2)) + np.sum(stress.sum(1) * strain.sum(1), 1)
        found[zone.cells] = volumes * np.maximum(square, 0) / (2 * corners * (corners + 1))
    return found


def _at_point_supports(model: Model) -> Array:
    """The elements around a place that has no area. Refining there only sharpens a stress without
    bound, until the support crushes."""
    assert model.nest is not None
    first = model.nest.first
    places = (first.boundary(name) for name in first.boundaries)
    nodes = np.concatenate([[], *(own for own, facets in places if not facets.any())]).astype(int)
    return np.asarray(first.node_mask(nodes)[first.cells].any(axis=1)[model.nest.root[kept(model)]])


def too_stiff(model: Model, elements: Elements, trial: Trial, least: Array, alone: bool) -> Need:
    """No element goes below its `least` width. `alone` if nothing else asks for a new mesh."""
    dim = elements.grid.dim
    if elements.grid.element.degree > 1 or not trial.stored > 0:
        return Need()
    shares, widths = errors(model, elements, trial) / trial.stored, elements.widths
    shares[_at_point_supports(model)] = 0
    ratios = np.maximum(shares / SHARE[dim], 1) ** (1 / (dim + 2))
    sizes = np.minimum(np.maximum(widths / np.minimum(ratios, 2**LEVELS), least), widths)
    marked = sizes < 0.99 * widths
    if shares @ (1 - (sizes / widths) ** 2) <= alone * WORTH[dim]:
        return Need()
    tree, sizes = scipy.spatial.KDTree(elements.centres), np.where(marked, sizes, np.inf)
    return Need([lambda centres: sizes[tree.query(centres)[1]]])
