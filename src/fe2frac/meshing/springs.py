"""The springs of a case's bonds, on a mesh that has been cut along them."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case.fracture import Bond
from fe2frac.case.meshed import Meshed
from fe2frac.meshing import search
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import label_rows
from fe2frac.meshing.seams import area_vectors, smoothed
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined

log = logging.getLogger("fe2frac")

SMOOTHING = 1.5
"""In pixels: the width over which the normals of a staircase are smoothed."""


@dataclass(frozen=True)
class Seams:
    """The bonds, as one spring for each pair of nodes that face each other."""

    pairs: Array
    normals: Array
    """From the first node's side to the second's."""
    areas: Array
    numbers: Array
    """The strengths in opening and in shear, gc in both, and the exponent that mixes them."""
    penalty: Array
    """The stiffness while intact, and in contact."""
    onset: Array
    """The strain beside it at its lower strength."""
    zone: Array
    """The length of its process zone, E gc / strength²."""
    table: Array
    """The number of its `[[bond]]`."""

    def highest(self, grid: Grid, values: Array) -> Array:
        """At each node: the highest value of its springs in all pieces, or 0. Collective."""
        nodes = np.zeros(len(grid.points))
        np.maximum.at(nodes, self.pairs, values[:, None])
        return grid.share.at_nodes(nodes, np.maximum)


def with_springs(grid: Grid, cells: Array, seams: Seams | None) -> tuple[Array, Seams | None, Any]:
    """For a piece of some elements: its nodes, its seams on those, and which springs these are.

    A spring goes with the first element at its first node.
    """
    used = grid.node_mask(grid.cells[cells])
    if not seams:
        return np.flatnonzero(used), None, None
    own = np.isin(grid.first_cells[seams.pairs[:, 0]], cells)
    used[seams.pairs[own]] = True
    rows = {name: values[own] for name, values in vars(seams).items()}
    return np.flatnonzero(used), Seams(**rows | {"pairs": np.cumsum(used)[rows["pairs"]] - 1}), own


def stairs_of(grid: Grid, spec: Meshed) -> float:
    """The size of the pixels of a grid, before its table's `refine` has cut them up."""
    x = grid.points[grid.cells[grid.share.sampled(...)]]
    size = np.median(joined(grid.share.comm, np.ptp(x, axis=1).max(axis=1)))
    return float(size * 2 ** (spec.refine * bool(spec.image)))


def between(names: Array, first: str, second: str) -> tuple[Array, Array]:
    """By both sides' names: the facets between two materials, and those that face backwards."""
    ahead, behind = ((names == own).all(axis=1) for own in ([first, second], [second, first]))
    return (ahead | behind) & (first != second), behind


@dataclass(frozen=True)
class Cut:
    """The facets along which a mesh is cut."""

    grid: Grid
    sides: Array
    """(facet, side, element and its facet)."""
    nodes: Array
    """(facet, node, side), among the `points`."""
    points: Array
    moduli: Array
    """Of each element."""
    stairs: float
    """The size of the pixels, whose interfaces stand for smooth ones; or 0."""
    period: Array | None = None
    """Of the stairs, if they wrap around a box."""
    comm: Any = field(default_factory=lambda: MPI.COMM_SELF)
    """The ranks that each cut some of the mesh."""
    borrowed: Array | None = None
    """A mask of the elements that are another rank's."""

    def _geometry(self, bond: Bond, facets: Array) -> tuple[Array, ...]:
        """Of one bond: its pairs of nodes, their normals and areas, and a facet of each."""
        grid, sides, pairs = self.grid, self.sides[facets, 0], self.nodes[facets].reshape(-1, 2)
        parted = np.flatnonzero(pairs[:, 0] != pairs[:, 1])  # where it ends, its nodes are shared
        vectors, pairs = area_vectors(grid, sides).reshape(-1, grid.dim)[parted], pairs[parted]
        _, first, which = np.unique(label_rows(pairs), return_index=True, return_inverse=True)
        kept, sums = pairs[first], np.zeros((len(first), grid.dim))
        np.add.at(sums, which, np.where(pairs[:, :1] == kept[which, :1], vectors, -vectors))
        normals = sums
        if self.stairs and bond.between:
            normals = smoothed(self.points[kept[:, 0]], sums, SMOOTHING * self.stairs, self.period)
        # Two stairs that touch at a corner can cancel. Either one's normal then serves.
        normals = np.where(normals.any(axis=1, keepdims=True), normals, vectors[first])
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        whole = 1.0 * np.bincount(which, np.linalg.norm(vectors, axis=1))
        areas = (sums * normals).sum(axis=1) if self.stairs else whole
        return kept, normals, areas.clip(0), parted[first] // self.nodes.shape[1]

    def _sizes(self, facets: Array) -> Array:
        """The distance between the nodes of each."""
        areas = np.linalg.norm(area_vectors(self.grid, self.sides[facets, 0]).sum(axis=1), axis=1)
        return np.asarray(areas ** (1 / (self.grid.dim - 1)) / self.grid.element.degree)

    def _springs(self, number: int, bond: Bond, facets: Array) -> tuple[Array, ...]:
        """The fields of `Seams`. An intact bond gives as a twentieth of the element beside it."""
        *geometry, facet = self._geometry(bond, facets)
        sides, strengths = self.sides[facets], [bond.strength, bond.shear_strength or bond.strength]
        gc, modulus = [bond.gc, bond.shear_gc or bond.gc], self.moduli[sides[..., 0]].min(axis=1)
        zone = modulus * np.divide(gc, np.square(strengths)).min()
        own = slice(None) if self.borrowed is None else ~self.borrowed[sides[:, 0, 0]]
        if (spanned := np.median(joined(self.comm, (zone / self._sizes(facets))[own]))) < 2:
            log.warning(
                "bond.%d: its process zone, E gc / strength², spans %.2g elements. With less than "
                "two, a crack along it needs too high a load. Refine the mesh.",
                number,
                spanned,
            )
        depth = np.linalg.norm(search.outward(self.grid, sides[:, 0])[1], axis=1)
        penalty = np.maximum(20 * modulus / depth, 10 * max(strengths) ** 2 / min(gc))
        numbers = np.tile([*strengths, *gc, bond.exponent], (len(facet), 1))
        more = (rows[facet] for rows in (penalty, min(strengths) / modulus, zone))
        return *geometry, numbers, *more, np.full(len(facet), number)

    def seams(self, bonds: Sequence[Bond], table: Array) -> Seams | None:
        """`table` numbers the bond of each facet. None if they part no nodes."""
        used = joined(self.comm, np.unique(table[np.ptp(self.nodes, axis=2).any(axis=1)]))
        rows = [self._springs(i, bonds[i], table == i) for i in np.unique(used).tolist()]
        return Seams(*map(np.concatenate, zip(*rows, strict=True))) if rows else None
