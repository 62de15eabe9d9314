"""Local refinement of simplices, by DOLFINx, with everything that is named on them."""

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
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.inlay import inlay
from fe2frac.meshing.pieces import moved, partition
from fe2frac.meshing.rows import is_among
from fe2frac.meshing.share import Share
from fe2frac.meshing.tolerances import ROUND_OFF
from fe2frac.support import interrupts, limits
from fe2frac.support.arrays import Array
from fe2frac.support.collective import together, total
from fe2frac.support.directory import start_of

GRADING = 0.35
"""By this share of its distance from a fine zone, an element may be larger than those there."""

_ADVICE = (
    "They come from refining to a crack's length, an RVE's elements or a thin box, so make that "
    "larger"
)

type Sizing = Callable[[Array], Array]
"""The largest `widths` that elements with these centres may have."""

type Carry = Callable[[Array], Array]
"""From a row for each element of a piece, to each new element's parent's. Collective."""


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
    return lambda x: functools.reduce(
        np.minimum, (own(x) for own in sizings), np.full(len(x), np.inf)
    )


def _bisect(mesh: Any, excess: Array, slack: float) -> tuple[Any, Array]:
    """Halve the elements that are too large: at their longest edge, or at all if they need it.

    Edges of half the longest one's length, and by the share `slack` more, stay whole. Collective.
    """
    import dolfinx

    dim = mesh.topology.dim
    ends = np.array(Element(mesh.topology.cell_name(), 2).parents[dim + 1 :])
    mesh.topology.create_entities(1)
    mesh.topology.create_connectivity(dim, 1)
    own = mesh.topology.connectivity(dim, 1).array.reshape(-1, len(ends))[excess > 1]
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][excess > 1]]
    lengths = np.linalg.norm(np.diff(x[:, ends], axis=2)[:, :, 0], axis=2)
    longest = lengths.max(axis=1, keepdims=True)
    marked = lengths >= (1 - ROUND_OFF) * longest
    marked |= (excess[excess > 1] > 2)[:, None] & (lengths > (1 + slack) * longest / 2)
    finer, parent, _ = dolfinx.mesh.refine(mesh, np.unique(own[marked]), partitioner=None)
    start = finer.topology.index_map(dim).local_range[0]
    return finer, parent[finer.topology.original_cell_index - start]


def bisected(
    mesh: Any, excess: Array, excess_of: Callable[[Array, Array], Array], slack: float = 0.0
) -> tuple[Any, Array]:
    """Halved until no element's width exceeds its size; and each element's parent. Collective.

    `excess` is that ratio for the elements as the mesh was given them. `excess_of` gives it for
    pieces of those, from their vertices and their parents.
    """
    comm, dim = mesh.comm, mesh.topology.dim
    parent = np.asarray(mesh.topology.original_cell_index) - start_of(comm, len(excess))
    excess = excess[parent]
    while (counts := total(comm, [len(excess), np.sum(excess > 1)]).astype(int))[1]:
        with together(comm):
            limits.check_cells(int(counts @ [1, 2**dim - 1]), advice=_ADVICE)
            interrupts.check()
        mesh, step = _bisect(mesh, excess, slack)
        parent, excess = parent[step], np.zeros(len(step))
        cut = (np.bincount(step) > 1)[step]  # the others are small enough
        with together(comm):
            x = mesh.geometry.x[:, :dim][mesh.geometry.dofmaps[0][cut]]
            excess[cut] = excess_of(x, parent[cut])
    return mesh, parent


def inherited(
    name: str, old: Grid, new: Grid, parent: Array, supports: Callable[[Array], Array]
) -> Array:
    """A boundary on the new grid. For some new elements, `supports` says of which vertices of its
    parent each vertex is a mean."""
    rows = old.boundaries[name]
    named, width = old.node_mask(rows), rows.shape[1]
    near = np.flatnonzero(old.touching(rows)[parent])
    cells, above, support = new.cells[near], old.cells[parent[near]], supports(near)
    if name in old.separate:
        same = (support.sum(axis=2) == 1) & (support & named[above][:, None]).any(axis=2)
        return np.unique(cells[same])[:, None]
    if width == 1:  # a set of nodes gains those between them; on the surface, if all lie there
        nodes = np.unique(cells[~(support & ~named[above][:, None]).any(axis=2)])
        outer = old.share.all(old.on_surface(rows))
        return (nodes[new.on_surface(nodes)] if outer else nodes)[:, None]
    found = []
    for corners in map(list, itertools.combinations(range(cells.shape[1]), width)):
        spans = support[:, corners].any(axis=1)
        flat = spans.sum(axis=1) == width
        entities = above[flat][spans[flat]].reshape(-1, width)
        found.append(cells[flat][:, corners][is_among(entities, rows)])
    return np.unique(np.sort(np.concatenate(found), axis=1), axis=0)


@dataclass(frozen=True, eq=False)
class Nest:
    """Straight simplices, each centred in one of a first grid, whose curves they are to follow.

    They may be a rank's piece, but the first grid is whole.
    """

    first: Grid
    flat: Grid
    """With the boundaries, but without regions."""
    root: Array
    """Of each element: that one of the first grid."""

    @classmethod
    def of(cls, grid: Grid) -> Nest:
        """Not yet refined."""
        return cls(grid, replace(grid, regions={}, curved=None), np.arange(len(grid.cells)))

    def vertices(self, elements: Any = ...) -> Array:
        """(element, vertex, axis)."""
        return np.asarray(self.flat.points[self.flat.cells[elements]])

    def grid(self, degree: int = 2) -> Grid:
        """The linear grid on the curves, with its regions, to be elevated to at most a degree."""
        first, flat = self.first, self.flat
        regions = {k: np.flatnonzero(np.isin(self.root, own)) for k, own in first.regions.items()}
        if first.curved is None:
            return replace(flat, regions=regions)
        quadratic = Element(flat.element.cell, 2)
        bulge = first.curved - first.positions(quadratic.nodes)
        bent = np.flatnonzero((np.abs(bulge).max(axis=(1, 2)) > 1e-12 * first.diameter)[self.root])
        nodes, root = Element(flat.element.cell, degree).nodes, self.root[bent]
        x = flat.positions(nodes, bent)
        if len(bent):
            xi = barycentric(first.points[first.cells[root]], x)[..., 1:]
            x += quadratic.values(xi.reshape(-1, flat.dim)).reshape(*xi.shape[:2], -1) @ bulge[root]
        points, curved = flat.points.copy(), None
        points[flat.cells[bent]] = x[:, : flat.dim + 1]
        if degree > 1:
            (curved := flat.positions(nodes))[bent] = x
        return replace(flat, points=points, regions=regions, curved=curved).measured()

    def moved(self, ranks: Array) -> tuple[Nest, Carry]:
        """With each element on its rank."""
        if not self.flat.piece:
            return self, lambda rows: rows
        flat = moved(self.flat, ranks)
        carry = self.flat.share.of_cells(flat.share.cells)
        return Nest(self.first, flat, carry(self.root)), carry

    def balanced(self, weights: Array) -> tuple[Nest, Carry]:
        """With as much weight on each rank."""
        if not (piece := self.flat.piece):
            return self, lambda rows: rows
        return self.moved(partition(piece.comm, self.flat.centres, weights, piece.comm.size))

    def _lattice(self, own: Array, pixels: Array) -> tuple[Array, Array, Array]:
        """The new points and triangles that fill some elements, and the old one at each centre."""
        flat = self.flat
        if not len(own):
            return flat.points[:0], flat.cells[:0], own
        old = Grid(pixels, flat.cells[own], flat.element)

        def hosts(points: Array) -> Array:
            point, element = search.holding(old, points)
            return np.asarray(own[element[np.unique(point, return_index=True)[1]]])

        corners, cells = inlay(old)
        vertices = flat.cells[hosts(corners)]
        added = barycentric(pixels[vertices], corners[:, None]) @ flat.points[vertices]
        return added[:, 0], cells, hosts(np.vstack([pixels, corners])[cells].mean(axis=1))

    def inlaid(self, patch: Array, pixels: Array) -> tuple[Nest, Array]:
        """With the pixels of a lattice in a mask of triangles; and the old element at each centre.

        `pixels` has the lattice's coordinates of each node of `grid`. One rank has all the patch.
        """
        flat, piece = self.flat, self.flat.piece
        with together(flat.share.comm):
            added, cells, hosts = self._lattice(np.flatnonzero(patch), pixels)
        piece = piece and Share.numbered(
            piece.comm,
            np.append(piece.nodes, piece.node_count + np.arange(len(added))),
            np.append(piece.cells[~patch], piece.cell_count + np.arange(len(cells))),
        )
        points, cells = np.vstack([flat.points, added]), np.vstack([flat.cells[~patch], cells])
        new = replace(flat, points=points, cells=cells, piece=piece).measured()
        parent = np.r_[np.flatnonzero(~patch), hosts]
        return Nest(self.first, new.keep(np.ones(len(cells), bool)), self.root[parent]), parent

    def refined(self, sizing: Sizing) -> Nest:
        """A first mesh with no element wider than the sizing allows.

        Unlike `bisection.refined`, it keeps the numbering of DOLFINx in one process, by which a
        checkpoint knows its case.
        """

        def excess_of(x: Array, _: Array) -> Array:
            return np.asarray(widths(x) / sizing(x.mean(axis=1)))

        excess = excess_of(self.vertices(), self.root)
        return self._cut(excess, excess_of) if excess.max() > 1 else self

    def halved(self, marked: Array) -> Nest:
        """With the elements of a mask cut at their longest edges."""
        return self._cut(2.0 * marked, lambda x, _: np.zeros(len(x)))

    def _cut(self, excess: Array, excess_of: Callable[[Array, Array], Array]) -> Nest:
        mesh, parent = bisected(self.flat.to_dolfinx(MPI.COMM_SELF), excess, excess_of)
        points, cells = mesh.geometry.x[:, : self.flat.dim], mesh.geometry.dofmaps[0]
        return self.divided(np.array(points), np.array(cells, int), parent)

    def divided(
        self, points: Array, cells: Array, parent: Array, piece: Share | None = None
    ) -> Nest:
        """With these elements, each of which is a piece of its parent."""
        old, new = self.flat, replace(self.flat, points=points, cells=cells, piece=piece)

        def supports(own: Array) -> Array:
            return barycentric(self.vertices(parent[own]), points[cells[own]]) > ROUND_OFF

        named = {name: inherited(name, old, new, parent, supports) for name in old.boundaries}
        return Nest(self.first, replace(new, boundaries=named), self.root[parent])
