"""A segmented picture in space, and the grid of its voxels."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def corners_of(voxels: Array, shape: tuple[int, ...]) -> Array:
    """(voxel, corner): from flat indices among the voxels to those among their nodes."""
    nodes = tuple(n + 1 for n in shape)
    steps = np.array(list(itertools.product((0, 1), repeat=len(shape))))[:, ::-1]
    first = np.ravel_multi_index(np.unravel_index(voxels, shape), nodes)
    return np.asarray(first[:, None] + np.ravel_multi_index(tuple(steps.T), nodes))


def grouped(index: Array, names: list[str]) -> dict[str, Array]:
    """For each name that `index` points to, the places where it does."""
    counts = np.bincount(index, minlength=len(names))
    places = np.split(np.argsort(index, kind="stable"), np.cumsum(counts[:-1]))
    return {name: own for name, own in zip(names, places, strict=True) if len(own)}


@dataclass(frozen=True)
class Labels:
    """Voxels, indexed `[x, y]` or `[x, y, z]`."""

    index: Array
    """Into `names`."""
    names: list[str]
    """Of the values."""
    lines: list[Array]
    """Along each axis, the coordinates of the planes between and around the voxels."""

    def coarsened(self, factor: int, material: Array) -> Labels:
        """Each whole block becomes a voxel of its commonest `material`, which is given by label.

        A tie goes to the block's first voxel. That favours no material, and keeps a wall's width.
        """
        shape, dim = [n // factor for n in self.index.shape], self.index.ndim
        if not min(shape):
            raise InputError(f"coarsen = {factor} leaves nothing of {self.index.shape} voxels")
        blocks = self.index[tuple(slice(n * factor) for n in shape)]
        blocks = blocks.reshape([n for count in shape for n in (count, factor)])
        blocks = blocks.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2))
        blocks = blocks.reshape(math.prod(shape), -1)
        kinds = material.astype(np.min_scalar_type(material.max()))[blocks]
        most, first = np.zeros((2, len(blocks)), int)
        for kind in np.unique(material):
            count, at = (own := kinds == kind).sum(axis=1), own.argmax(axis=1)
            wins = (count > most) | ((count == most) & (at < first))
            most[wins], first[wins] = count[wins], at[wins]
        index = blocks[np.arange(len(blocks)), first].reshape(shape)
        return replace(self, index=index, lines=[line[::factor] for line in self.lines])

    def halved(self, times: int) -> Labels:
        """With each voxel cut up."""
        factor, index = 2**times, self.index
        limits.check_voxels(index.size * factor**index.ndim if times else 0)
        for axis in range(index.ndim if times else 0):
            index = index.repeat(factor, axis)
        places = (np.arange((len(x) - 1) * factor + 1) / factor for x in self.lines)
        lines = [np.interp(at, range(len(x)), x) for at, x in zip(places, self.lines, strict=True)]
        return replace(self, index=index, lines=lines)

    def grid(self, solid: Array | None = None) -> Grid:
        """Of all voxels, or of those in a mask, with one region for each value."""
        shape = self.index.shape
        limits.check_voxels(self.index.size if solid is None else int(np.count_nonzero(solid)))
        voxels = np.arange(self.index.size) if solid is None else np.flatnonzero(solid)
        cells, used = corners_of(voxels, shape), np.zeros([n + 1 for n in shape], bool)
        used.ravel()[cells] = True
        points = np.column_stack([x[i] for x, i in zip(self.lines, used.nonzero(), strict=True)])
        element = Element("quadrilateral" if len(shape) == 2 else "hexahedron")
        regions = grouped(self.index.ravel()[voxels], self.names)
        return Grid(points, (np.cumsum(used) - 1)[cells], element, regions)
