"""A mesh with named regions and boundaries."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from fe2frac.meshing.element import Element
from fe2frac.meshing.tolerances import ROUND_OFF
from fe2frac.meshing.widths import Widths
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, find_name, require_name


def label_rows(rows: Array) -> Array:
    """Number the distinct sets among the rows, in ascending order."""
    ordered = np.sort(rows, axis=1)
    base = int(ordered.max(initial=0)) + 1
    if ordered.min(initial=0) >= 0 and base ** rows.shape[1] < 2**63:  # one key sorts faster
        ordered = ordered.astype(np.int64) @ base ** np.arange(rows.shape[1])[:, None]
    order = np.lexsort(ordered.T)
    labels = np.zeros(len(rows), int)
    labels[order[1:]] = np.cumsum(np.diff(ordered[order], axis=0).any(axis=1))
    return labels


def is_among(rows: Array, known: Array) -> Array:
    """For each row of nodes: whether one of the `known` rows has the same, in any order."""
    labels = label_rows(np.concatenate([rows, known]))
    return np.isin(labels[: len(rows)], labels[len(rows) :])


def components(count: int, rows: Array) -> Array:
    """Label `count` items so that all items in one row share a label."""
    links = np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()
    graph = sparse.coo_array((np.ones(rows.size, bool), links), shape=(count, count))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], int)


def place(point: Array) -> str:
    """Coordinates, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of one kind. The nodes are those of the fields too, and vertices come first."""

    points: Array
    cells: Array
    element: Element
    regions: dict[str, Array] = field(default_factory=dict)
    """Name: cells."""
    boundaries: dict[str, Array] = field(default_factory=dict)
    """Name: one row of vertices per facet, edge or single vertex."""
    tags: dict[tuple[str, str], str] = field(default_factory=dict)
    """("region" or "boundary", tag): name."""
    curved: Array | None = None
    """The quadratic nodes of each cell, where the file had them."""
    separate: tuple[str, ...] = ()
    """The boundaries that are single points. Other sets of nodes take in what lies between them."""

    @property
    def dim(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    @functools.cached_property
    def diameter(self) -> float:
        """Of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @property
    def round_off(self) -> float:
        """Of its coordinates."""
        return ROUND_OFF * self.diameter

    @property
    def centres(self) -> Array:
        """Of the cells."""
        return np.asarray(self.points[self.cells].mean(axis=1))

    def name(self, kind: str, word: str, key: str) -> str:
        """The `region` or `boundary` that the case's `key` means by a name or tag."""
        names = self.regions if kind == "region" else self.boundaries
        tags = {tag: name for (of, tag), name in self.tags.items() if of == kind}
        found = find_name(word, names) or tags.get(word)
        return found or require_name(word, {**names, **tags}, key, kind)

    def jacobians(self, points: Array, cells: Any = ...) -> Array:
        """(cell, point, dim, dim) at points of the reference cell."""
        x = self.points[self.cells[cells]] - self.points[self.cells[cells][:, :1]]
        return np.asarray(x.transpose(0, 2, 1)[:, None] @ self.element.tabulate(points)[..., :-1])

    def volumes(self, rule: tuple[Array, Array], cells: Any = ...) -> Array:
        """(cell, point): the volume that each quadrature point stands for."""
        return np.asarray(np.abs(np.linalg.det(self.jacobians(rule[0], cells))) * rule[1])

    def positions(self, points: Array, cells: Any = ...) -> Array:
        """(cell, point, dim) of points of the reference cell."""
        return np.asarray(self.element.values(points) @ self.points[self.cells[cells]])

    def check_cells(self) -> None:
        """Refuse flat and tangled cells. Either orientation is fine."""
        jacobians = self.jacobians(self.element.quadrature(True)[0])
        determinants = np.linalg.det(jacobians)
        flat = 1e-12 * np.abs(jacobians).max(axis=(2, 3)) ** self.dim
        bad = ~((determinants > flat).all(axis=1) | (determinants < -flat).all(axis=1))
        if bad.any():
            where = place(self.centres[bad][0])
            raise InputError(f"{bad.sum()} cells are flat or tangled, the first at {where}")

    def sizes(self, cells: Any = ..., across: Array | None = None) -> Array:
        """The distance between each element's nodes along a crack's normal, or else the widest."""
        return Widths(self.element, self.points[self.cells[cells]]).across(across)

    def node_mask(self, nodes: Array) -> Array:
        """For each node, whether it is among `nodes`."""
        mask = np.zeros(len(self.points), bool)
        mask[nodes] = True
        return mask

    def touching(self, nodes: Array) -> Array:
        """For each element, whether it has one of these nodes."""
        mask = self.node_mask(nodes)  # NumPy is slow along short rows
        return np.asarray(functools.reduce(np.logical_or, (mask[own] for own in self.cells.T)))

    def keep(self, cells: Array) -> Grid:
        """The grid of the cells in a mask, without the nodes that only others use."""
        if cells.all() and self.node_mask(self.cells).all():
            return self
        used = np.flatnonzero(self.node_mask(self.cells[cells]))
        number = np.full(len(self.points), -1)
        number[used] = np.arange(len(used))
        index = np.cumsum(cells) - 1
        boundaries = {name: number[rows] for name, rows in self.boundaries.items()}
        return replace(
            self,
            points=self.points[used],
            cells=number[self.cells[cells]],
            regions={name: index[c[cells[c]]] for name, c in self.regions.items()},
            boundaries={name: rows[(rows >= 0).all(axis=1)] for name, rows in boundaries.items()},
            curved=None if self.curved is None else self.curved[cells],
        )

    def elevate(self, degree: int) -> Grid:
        """A linear grid with the nodes of `degree`."""
        if degree == 1:
            return replace(self, curved=None)
        element = Element(self.element.cell, degree)
        x = self.positions(element.nodes) if self.curved is None else self.curved
        cells = np.empty(x.shape[:2], int)
        cells[:, : self.cells.shape[1]] = self.cells
        count = len(self.points)
        for size in sorted({len(parent) for parent in element.parents} - {1}):
            nodes = [i for i, parent in enumerate(element.parents) if len(parent) == size]
            entities = self.cells[:, [element.parents[i] for i in nodes]].reshape(-1, size)
            cells[:, nodes] = count + label_rows(entities).reshape(len(cells), -1)
            count = cells[:, nodes].max() + 1
        points = np.empty((count, self.dim))
        points[cells] = x
        return replace(self, points=points, cells=cells, element=element, curved=None)

    @functools.cached_property
    def facets(self) -> Array:
        """(cell, facet, node)."""
        return np.asarray(self.cells[:, self.element.facets])

    @functools.cached_property
    def facet_labels(self) -> Array:
        """(cell, facet): one number for the two sides of a facet."""
        return label_rows(self._facet_vertices).reshape(self.facets.shape[:2])

    @property
    def _facet_vertices(self) -> Array:
        vertices = Element(self.element.cell).facets.shape[1]
        return self.facets[..., :vertices].reshape(-1, vertices)

    @functools.cached_property
    def exterior(self) -> Array:
        """(cell, facet): whether the facet has only one cell."""
        return np.asarray(np.bincount(self.facet_labels.ravel())[self.facet_labels] == 1)

    def on_surface(self, nodes: Array) -> Array:
        """For each of these nodes, whether an exterior facet has it."""
        near = Grid(self.points, self.cells[self.touching(nodes)], self.element)
        return np.asarray(self.node_mask(near.facets[near.exterior])[nodes])

    def boundary(self, name: str) -> tuple[Array, Array]:
        """A boundary's nodes, and a (cell, facet) mask of the exterior facets that it covers."""
        rows, covered = (
            self.boundaries[name],
            np.zeros((len(self.cells), len(self.element.facets)), bool),
        )
        # Only the elements around it are searched, since a scan has millions of facets.
        near = self.touching(rows)
        own = Grid(self.points, self.cells[near], self.element)
        vertices = own._facet_vertices
        if rows.shape[1] == vertices.shape[1]:
            mask = is_among(vertices, rows).reshape(own.facet_labels.shape)
            covered[near] = mask & own.exterior
            return np.union1d(rows, own.facets[mask]), covered
        if name in self.separate:
            return np.unique(rows), covered
        if rows.shape[1] == 2:
            return np.union1d(rows, self.edges(rows)), covered
        inside = np.isin(own.cells, rows)
        nodes = [
            own.cells[inside[:, parent].all(axis=1), i]
            for i, parent in enumerate(self.element.parents)
        ]
        mask = np.isin(vertices, rows).all(axis=1).reshape(own.facet_labels.shape)
        covered[near] = mask & own.exterior
        return np.unique(np.concatenate(nodes)), covered

    def edges(self, rows: Array) -> Array:
        """The edges that these rows of nodes hold, each once: its ends, and any middle node.

        A row is either an edge or a single node.
        """
        parents, named = Element(self.element.cell, 2).parents, self.node_mask(rows)
        own = [
            [*ends, i][: self.element.degree + 1]
            for i, ends in enumerate(parents)
            if len(ends) == 2
        ]
        edges = np.concatenate(self.cells[self.touching(rows)][:, own].swapaxes(0, 1))
        edges = edges[named[edges[:, :2]].all(axis=1)]
        edges = edges[is_among(edges[:, :2], rows)] if rows.shape[1] == 2 else edges
        return np.asarray(edges[np.unique(label_rows(edges), return_index=True)[1]])

    def locate(self, point: Array, slack: float = 1e-6) -> tuple[int, Array] | None:
        """The cell that holds a point and its shape functions there, or None."""
        low, high = self.bounds
        margin = (0.25 + slack) * (high - low)
        best: tuple[float, int, Array] | None = None
        for cell in np.flatnonzero(((point >= low - margin) & (point <= high + margin)).all(1)):
            x, xi = self.points[self.cells[cell]] - point, self.element.nodes.mean(axis=0)
            for _ in range(12):
                table = self.element.tabulate(xi[None])[0]
                step = np.linalg.lstsq(x.T @ table[:, :-1], x.T @ table[:, -1])[0]
                xi = np.clip(xi - step, -1, 2)
                if np.abs(step).max() < 1e-12:
                    break
            outside = max(-xi.min(), (xi.sum() if self.element.simplex else xi.max()) - 1)
            if max(outside, np.abs(step).max()) <= slack and (best is None or outside < best[0]):
                best = outside, int(cell), table[:, -1]
        return None if best is None else best[1:]

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest coordinates of each element's nodes."""
        x = self.points[self.cells.T]
        return x.min(axis=0), x.max(axis=0)

    def digest(self) -> str:
        """Changes with the geometry or a named set."""
        sets = [*sorted(self.regions.items()), *sorted(self.boundaries.items())]
        total = hashlib.sha256(repr([(name, len(rows)) for name, rows in sets]).encode())
        total.update((self.points - self.points[0]).astype(np.float32).tobytes())
        for array in (self.cells, *(rows for _, rows in sets)):
            total.update(array.astype(np.int64).tobytes())
        return total.hexdigest()

    def to_dolfinx(
        self, comm: Any, origin: Array | float = 0.0, scale: float = 1.0, own: slice | None = None
    ) -> Any:
        """The distributed mesh. Each rank passes in a slice, and keeps one that is its `own`."""
        import dolfinx

        cells = self.cells[own] if own else np.array_split(self.cells, comm.size)[comm.rank]
        points = (np.array_split(self.points, comm.size)[comm.rank] - origin) / scale
        # Tiny meshes are beyond graph partitioners; their slices stay where they are.
        partitioner = None
        if comm.size > 1 and (own or len(self.cells) < 16 * comm.size):
            stay = dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, np.int32))
            partitioner = lambda *_: stay._cpp_object  # noqa: E731
        element = self.element.ufl(self.dim)
        return dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), element, points, partitioner)

    def nodes_of(self, space: Any) -> Array:
        """The node of each local dof of a DOLFINx space on `to_dolfinx`'s mesh."""
        geometry, dofs = space.mesh.geometry, space.dofmap
        nodes = np.zeros(dofs.index_map.size_local + dofs.index_map.num_ghosts, int)
        nodes[dofs.list] = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
        return nodes
