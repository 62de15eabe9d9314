"""Local refinement of simplices, by DOLFINx, with everything that is named on them.

It is done in one process, on the whole grid, so the result does not depend on the ranks.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy

from fe2frac.meshing import search
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid, is_among
from fe2frac.meshing.inlay import inlay
from fe2frac.meshing.tolerances import ROUND_OFF
from fe2frac.support import interrupts, limits
from fe2frac.support.arrays import Array

GRADING = 0.35
"""By this share of its distance from a fine zone, an element may be larger than those there."""

_ADVICE = (
    "They come from refining to a crack's length, an RVE's elements or a thin box, so make that "
    "larger"
)

type Sizing = Callable[[Array], Array]
"""The largest `widths` that elements with these centres may have."""


def _edges(x: Array) -> Array:
    """The lengths, for simplices with vertices x."""
    a, b = np.triu_indices(x.shape[1], 1)
    return np.asarray(np.linalg.norm(x[:, a] - x[:, b], axis=2))


def widths(x: Array) -> Array:
    """Of simplices with vertices x: the side of the cube that each is a piece of, or more if it
    is drawn out."""
    dim = x.shape[2]
    regular = np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) ** (1 / dim)
    return np.asarray(np.maximum(regular, _edges(x).max(axis=1) / (1.2 * math.sqrt(dim))))


def barycentric(x: Array, points: Array) -> Array:
    """(simplex, point, vertex), of (simplex, point, axis) in simplices with vertices x."""
    xi = (points - x[:, :1]) @ np.linalg.inv(x[:, 1:] - x[:, :1])
    return np.concatenate([1 - xi.sum(axis=2, keepdims=True), xi], axis=2)


def around(points: Array, size: float, radius: float = 0.0) -> Sizing:
    """That size within a radius of some points, and graded beyond."""
    tree = scipy.spatial.KDTree(points)
    return lambda centres: size + GRADING * np.maximum(tree.query(centres)[0] - radius, 0)


def finest(sizings: list[Sizing]) -> Sizing:
    """All of them at once."""
    return lambda centres: np.min([sizing(centres) for sizing in sizings], axis=0)


def _bisect(mesh: Any, excess: Array) -> tuple[Any, Array]:
    """Halve the elements that are too large: at their longest edge, or at all if they need it."""
    import dolfinx

    dim = mesh.topology.dim
    mesh.topology.create_entities(1)
    mesh.topology.create_connectivity(dim, 1)
    own = mesh.topology.connectivity(dim, 1).array.reshape(len(excess), -1)[excess > 1]
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][excess > 1]]
    ends = np.array(Element(mesh.topology.cell_name(), 2).parents[dim + 1 :])
    lengths = np.linalg.norm(np.diff(x[:, ends], axis=2)[:, :, 0], axis=2)
    marked = lengths >= (1 - ROUND_OFF) * lengths.max(axis=1, keepdims=True)
    marked |= (excess[excess > 1] > 2)[:, None] & (lengths > lengths.max(axis=1)[:, None] / 2)
    finer, parent, _ = dolfinx.mesh.refine(mesh, np.unique(own[marked]), partitioner=None)
    return finer, parent[finer.topology.original_cell_index]


def inherited(name: str, old: Grid, new: Grid, parent: Array, support: Array) -> Array:
    """A boundary on the new grid. `support` says of which vertices of its parent each vertex of
    each new element is a mean."""
    rows = old.boundaries[name]
    named, width = old.node_mask(rows), rows.shape[1]
    near = np.flatnonzero(named[old.cells].any(axis=1)[parent])
    cells, above, support = new.cells[near], old.cells[parent[near]], support[near]
    if name in old.separate:
        same = (support.sum(axis=2) == 1) & (support & named[above][:, None]).any(axis=2)
        return np.unique(cells[same])[:, None]
    if width == 1:  # a set of nodes gains those between them; on the surface, if all lie there
        nodes = np.unique(cells[~(support & ~named[above][:, None]).any(axis=2)])
        if np.isin(rows, old.facets[old.exterior]).all():
            nodes = np.intersect1d(nodes, new.facets[new.exterior])
        return nodes[:, None]
    found = []
    for corners in map(list, itertools.combinations(range(cells.shape[1]), width)):
        spans = support[:, corners].any(axis=1)
        flat = spans.sum(axis=1) == width
        entities = above[flat][spans[flat]].reshape(-1, width)
        found.append(cells[flat][:, corners][is_among(entities, rows)])
    return np.unique(np.sort(np.concatenate(found), axis=1), axis=0)


@dataclass(frozen=True, eq=False)
class Nest:
    """Straight simplices, each centred in one of a first grid, whose curves they are to follow."""

    first: Grid
    flat: Grid
    """With the boundaries, but without regions."""
    root: Array
    """Of each element: that one of the first grid."""

    @classmethod
    def of(cls, grid: Grid) -> Nest:
        """Not yet refined."""
        return cls(grid, replace(grid, regions={}, curved=None), np.arange(len(grid.cells)))

    @functools.cached_property
    def vertices(self) -> Array:
        """(element, vertex, axis)."""
        return np.asarray(self.flat.points[self.flat.cells])

    @functools.cached_property
    def widths(self) -> Array:
        """Of the elements."""
        return widths(self.vertices)

    def grid(self) -> Grid:
        """The linear grid on the curves, with its regions."""
        first, flat = self.first, self.flat
        regions = {k: np.flatnonzero(np.isin(self.root, own)) for k, own in first.regions.items()}
        if first.curved is None:
            return replace(flat, regions=regions)
        quadratic = Element(flat.element.cell, 2)
        curved, bulge = flat.positions(quadratic.nodes), first.positions(quadratic.nodes)
        bulge = first.curved - bulge
        bent = np.flatnonzero((np.abs(bulge).max(axis=(1, 2)) > 1e-12 * first.diameter)[self.root])
        if len(bent):
            root = self.root[bent]
            xi = barycentric(first.points[first.cells[root]], curved[bent])[..., 1:]
            shapes = quadratic.values(xi.reshape(-1, flat.dim))
            curved[bent] += shapes.reshape(*xi.shape[:2], -1) @ bulge[root]
        points = flat.points.copy()
        points[flat.cells[bent]] = curved[bent, : flat.dim + 1]
        return replace(flat, points=points, regions=regions, curved=curved)

    def inlaid(self, patch: Array, pixels: Array) -> tuple[Nest, Array]:
        """With the pixels of a lattice in a mask of triangles; and the old element at each centre.

        `pixels` has the lattice's coordinates of each node of `grid`.
        """
        flat, own = self.flat, np.flatnonzero(patch)
        old = Grid(pixels, flat.cells[own], flat.element)

        def hosts(points: Array) -> Array:
            point, element = search.holding(old, points)
            return np.asarray(own[element[np.unique(point, return_index=True)[1]]])

        corners, cells = inlay(old)
        vertices = flat.cells[hosts(corners)]
        added = barycentric(pixels[vertices], corners[:, None]) @ flat.points[vertices]
        centres = np.vstack([pixels, corners])[cells].mean(axis=1)
        parent = np.r_[np.flatnonzero(~patch), hosts(centres)]
        points, cells = (
            np.vstack([flat.points, added[:, 0]]),
            np.vstack([flat.cells[~patch], cells]),
        )
        new = replace(flat, points=points, cells=cells).keep(np.ones(len(cells), bool))
        return Nest(self.first, new, self.root[parent]), parent

    def refined(self, sizing: Sizing, done: Array | None = None) -> tuple[Nest, Array]:
        """With no element wider than the sizing allows; and each element's parent in this one.

        The elements of the mask `done` are cut only where a neighbour needs that.
        """
        old, done = self.flat, np.zeros(len(self.root), bool) if done is None else done
        if (self.widths[~done] <= sizing(old.centres[~done])).all():
            return self, np.arange(len(old.cells))
        mesh = old.to_dolfinx(MPI.COMM_SELF)
        parent = np.asarray(mesh.topology.original_cell_index)
        left = ~done[parent]
        while True:
            points, cells = mesh.geometry.x[:, : old.dim], mesh.geometry.dofmaps[0]
            x, excess = points[cells[left]], np.zeros(len(cells))
            excess[left] = widths(x) / sizing(x.mean(axis=1))
            if excess.max() <= 1:
                break
            count = len(cells) + int(np.sum(excess > 1)) * (2**old.dim - 1)
            limits.check_cells(count, advice=_ADVICE)
            interrupts.check()
            mesh, step = _bisect(mesh, excess)
            parent = parent[step]
            left = ~done[parent] & (np.bincount(step) > 1)[step]  # what was not cut is small enough
        return self.divided(np.array(points), np.array(cells, int), parent), parent

    def halved(self, marked: Array) -> Nest:
        """With the elements of a mask cut at their longest edges."""
        mesh = self.flat.to_dolfinx(MPI.COMM_SELF)
        order = np.asarray(mesh.topology.original_cell_index)
        mesh, step = _bisect(mesh, 2.0 * marked[order])
        points, cells = mesh.geometry.x[:, : self.flat.dim], mesh.geometry.dofmaps[0]
        return self.divided(np.array(points), np.array(cells, int), order[step])

    def divided(self, points: Array, cells: Array, parent: Array) -> Nest:
        """With these elements, each of which is a piece of its parent."""
        old, new = self.flat, replace(self.flat, points=points, cells=cells)
        support = barycentric(self.vertices[parent], points[cells]) > ROUND_OFF
        named = {name: inherited(name, old, new, parent, support) for name in old.boundaries}
        return Nest(self.first, replace(new, boundaries=named), self.root[parent])
