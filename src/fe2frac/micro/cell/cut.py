"""The cheapest cut through a periodic cell, weighted by gc (Schneider 2020).

For a mean normal n, it is the least of ⟨gc |n + ∇φ|⟩ over periodic φ. That equals the most flow
along n that is free of sources and nowhere exceeds gc. No crack costs less. A real one costs more,
since it does not know the cheapest way, and since its band reaches into tougher phases.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy

from fe2frac.materials.cracks import MODELS
from fe2frac.micro.cell.cell import Cell
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array

ROUND, SETTLED = 50, 2e-3
"""So many iterations that change the cost by less than this share end the search."""


def discrete_gc(cell: Cell, normal: Array) -> Array:
    """Of each phase, with the excess of the cell's mesh for a crack of this normal."""
    size = np.median(cell.grid.sizes(slice(1 if cell.voxels else None), normal))
    return np.array(cell.gc) * (1 + MODELS[cell.model].EXCESS * size / np.array(cell.lengths))


def _on_raster(cell: Cell, values: Array) -> Array:
    """The elements' values on a regular grid along the lattice, and zero in the pores."""
    grid = cell.grid
    if cell.voxels:
        raster = np.zeros(cell.voxels.shape)
        raster[*(grid.centres // cell.voxels.edges).astype(int).T] = values
        return raster
    edges, inverse = np.linalg.norm(cell.lattice, axis=1), np.linalg.inv(cell.lattice)
    counts = np.ceil(edges / np.quantile(grid.sizes(), 0.25)).astype(int)
    counts = np.clip(counts, 4, 256 if cell.dim == 2 else 48)
    sites = (np.moveaxis(np.indices(tuple(counts)), 0, -1) + 0.5) / counts
    centres = ((grid.centres - grid.points.min(axis=0)) @ inverse) % 1 % 1
    nearest = scipy.spatial.KDTree(centres, boxsize=1).query(sites)[1]
    apart = np.linalg.norm(((sites - centres[nearest] + 0.5) % 1 - 0.5) @ cell.lattice, axis=-1)
    reach = np.linalg.norm(grid.points[grid.cells] - grid.centres[:, None], axis=2).max(axis=1)
    solid = (apart <= 0.8 * reach[nearest]) | (cell.fractions.sum() > 1 - 1e-6)
    return np.asarray(values[nearest] * solid)


def cheapest_cut(cell: Cell, normal: Array) -> tuple[float, Array]:
    """Its cost per area of the mean plane, and the density of that on a grid along the lattice.

    It is found by the alternating direction method of multipliers.
    """
    gc = _on_raster(cell, discrete_gc(cell, normal)[cell.phase]).astype(np.float32)
    shape, axes = gc.shape, tuple(range(1, gc.ndim + 1))
    waves = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    steps = np.exp(2j * np.pi * np.array(np.meshgrid(*waves, indexing="ij"))) - 1
    gradient = np.tensordot(np.linalg.inv(cell.lattice) * shape, steps, 1)
    gradient /= np.maximum(np.linalg.norm(gradient, axis=0), 1e-300)
    gradient, n = gradient.astype(np.complex64), normal.reshape(-1, *[1] * gc.ndim)
    n = n.astype(np.float32)
    flow, slope = np.zeros((gc.ndim, *shape), np.float32), n * np.ones_like(gc)
    step, value = np.float32(np.exp(np.log(gc[gc > 0]).mean()) / 2), 0.0
    for iteration in itertools.count(1):
        trial = flow + step * slope
        flow = trial * np.minimum(1, gc / (np.linalg.norm(trial, axis=0) + np.float32(1e-30)))
        spectrum = scipy.fft.rfftn((trial - 2 * flow) / step, axes=axes)
        spectrum = gradient * np.sum(gradient.conj() * spectrum, axis=0)
        slope = n + scipy.fft.irfftn(spectrum, shape, axes=axes)
        if iteration % ROUND == 0:
            interrupts.check()
            before, value = value, float(np.sum(flow * n) / gc.size)
            if not abs(value - before) > SETTLED * max(value, SETTLED * float(step)):
                break
    return value, np.sum(flow * slope, axis=0)


def obstacle(density: Array, face: int, widths: Array) -> float:
    """By how much the dearest stretch of a cut along a face of the cell exceeds its mean.

    A stretch has these `widths`, as shares of the periods. In 3D the crack runs the easier way.
    """
    highest = []
    for axis in set(range(density.ndim)) - {face}:
        profile = np.moveaxis(density, axis, 0).reshape(density.shape[axis], -1).mean(axis=1)
        window = int(np.clip(round(widths[axis] * len(profile)), 1, len(profile)))
        highest.append(scipy.ndimage.uniform_filter1d(profile, window, mode="wrap").max())
    return float(min(highest) - density.mean())
