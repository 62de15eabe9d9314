"""A mesh with named regions and boundaries."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.meshing.rows import components_of_all, is_among, label_rows
from fe2frac.meshing.share import Share
from fe2frac.meshing.tolerances import ROUND_OFF
from fe2frac.meshing.widths import Widths
from fe2frac.support.arrays import Array
from fe2frac.support.directory import Groups, start_of
from fe2frac.support.errors import InputError, find_name, require_name


def place(point: Array) -> str:
    """Coordinates, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of one kind. The nodes are those of the fields too, and vertices come first.

    It may be this rank's `piece` of a larger one. Whatever takes the other pieces into account,
    such as the surface, a boundary or a new numbering, is then collective.
    """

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
    piece: Share | None = None

    @functools.cached_property
    def share(self) -> Share:
        """Of the whole mesh, which may be all of it."""
        return self.piece or Share.whole(len(self.points), len(self.cells))

    @property
    def dim(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    @functools.cached_property
    def box(self) -> Array:
        """The lowest and the highest corner of the whole mesh."""
        known = self.piece and self.piece.box
        return self.share.extent(self.points) if known is None else known

    @functools.cached_property
    def diameter(self) -> float:
        """Of that box."""
        return float(np.linalg.norm(np.ptp(self.box, axis=0)))

    def measured(self) -> Grid:
        """After the nodes of a piece have changed: with the box that they now have."""
        piece = self.piece and replace(self.piece, box=self.piece.extent(self.points))
        return replace(self, piece=piece) if piece else self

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

    @functools.cached_property
    def first_cells(self) -> Array:
        """For each node, the first element of the piece that has it; else their count."""
        first = np.full(len(self.points), len(self.cells))
        np.minimum.at(first, self.cells.ravel(), np.arange(self.cells.size) // self.cells.shape[1])
        return first

    def nodes_in(self, cells: Any) -> Array:
        """For each node, whether one of some elements of any piece has it."""
        return self.share.at_nodes(self.node_mask(self.cells[cells]))

    def bodies(self, cells: Any = ..., by_facets: bool = False) -> Array:
        """For each of some elements: the number of the body that their nodes or facets join."""
        share = self.share
        if not by_facets:
            lowest = functools.partial(share.at_nodes, how=np.minimum)
            return components_of_all(share.comm, len(self.points), self.cells[cells], lowest)
        lowest = functools.partial(self.at_facets, how=np.minimum)
        count = self.facet_labels.max(initial=-1) + 1
        return components_of_all(share.comm, count, self.facet_labels[cells], lowest)

    def _some(self, cells: Array) -> Grid:
        """Some elements, of which only the nodes are known to other pieces."""
        return Grid(self.points, self.cells[cells], self.element, piece=self.piece)

    def touching(self, nodes: Array) -> Array:
        """For each element, whether it has one of these nodes."""
        mask = self.node_mask(nodes)  # NumPy is slow along short rows
        return np.asarray(functools.reduce(np.logical_or, (mask[own] for own in self.cells.T)))

    def keep(self, cells: Array) -> Grid:
        """The grid of the cells in a mask, without the nodes that only others use."""
        if self.share.all(np.append(cells, used := self.nodes_in(cells))):
            return self
        used = np.flatnonzero(used)
        number = np.full(len(self.points), -1)
        number[used] = np.arange(len(used))
        index = np.cumsum(cells) - 1
        boundaries = {name: number[rows] for name, rows in self.boundaries.items()}
        piece = self.piece
        piece = piece and Share.numbered(piece.comm, piece.nodes[used], piece.cells[cells])
        return replace(
            self,
            piece=piece,
            points=self.points[used],
            cells=number[self.cells[cells]],
            regions={name: index[c[cells[c]]] for name, c in self.regions.items()},
            boundaries={name: rows[(rows >= 0).all(axis=1)] for name, rows in boundaries.items()},
            curved=None if self.curved is None else self.curved[cells],
        ).measured()

    def elevate(self, degree: int) -> Grid:
        """A linear grid with the nodes of `degree`."""
        if degree == 1:
            return replace(self, curved=None)
        element = Element(self.element.cell, degree)
        x = self.positions(element.nodes) if self.curved is None else self.curved
        cells = np.empty(x.shape[:2], int)
        cells[:, : self.cells.shape[1]] = self.cells
        count, piece = len(self.points), self.piece
        for size in sorted({len(parent) for parent in element.parents} - {1}):
            nodes = [i for i, parent in enumerate(element.parents) if len(parent) == size]
            entities = self.cells[:, [element.parents[i] for i in nodes]].reshape(-1, size)
            labels = label_rows(entities)
            cells[:, nodes] = count + labels.reshape(-1, len(nodes))
            count += labels.max(initial=-1) + 1
            if piece:
                keys = np.sort(piece.nodes[entities[np.unique(labels, True)[1]]], axis=1)[:, ::-1]
                ids, more = Groups(piece.comm, keys, self.share.node_count).numbers()
                ids = np.append(piece.nodes, piece.node_count + ids)
                piece = replace(piece, nodes=ids, node_count=piece.node_count + more)
        points = np.empty((count, self.dim))
        points[: len(self.points)], points[cells] = self.points, x
        own = replace(self, points=points, cells=cells, element=element, curved=None, piece=piece)
        return own.measured()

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

    def at_facets(self, values: Array, how: np.ufunc) -> Array:
        """A value for each label, combined with those that other pieces have for that facet."""
        if not self.piece:
            return values
        rows = np.empty(len(values), int)
        rows[self.facet_labels.ravel()] = np.arange(self.facet_labels.size)
        return self.piece.at_sets(self._facet_vertices[rows], values, how)

    @functools.cached_property
    def exterior(self) -> Array:
        """(cell, facet): whether the facet has only one cell."""
        counts = self.at_facets(np.bincount(self.facet_labels.ravel()), np.add)
        return np.asarray(counts[self.facet_labels] == 1)

    def on_surface(self, nodes: Array) -> Array:
        """For each of these nodes, whether an exterior facet has it."""
        near = self._some(self.touching(self.share.at_nodes(self.node_mask(nodes))))
        return np.asarray(self.share.at_nodes(self.node_mask(near.facets[near.exterior]))[nodes])

    def boundary(self, name: str) -> tuple[Array, Array]:
        """A boundary's nodes, and a (cell, facet) mask of the exterior facets that it covers."""
        nodes, covered = self._boundary(name)
        return np.flatnonzero(self.share.at_nodes(self.node_mask(nodes))), covered

    def _boundary(self, name: str) -> tuple[Array, Array]:
        rows = self.boundaries[name]
        covered = np.zeros((len(self.cells), len(self.element.facets)), bool)
        # Only the elements around it are searched, since a scan has millions of facets.
        near = self.touching(rows)
        own = self._some(near)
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
        """The cell that holds a point and its shape functions there, or None.

        The cell is -1 if it is in another piece.
        """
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
        found = np.array([best[1]] if best else [], int)
        if not self.share.count(found):
            return None
        first = self.share.first(np.array([best[0]] if best else []), self.share.cells[found])
        own = best and first == self.share.cells[best[1]]
        return best[1:] if best and own else (-1, np.zeros(len(self.element.nodes)))

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest coordinates of each element's nodes."""
        x = self.points[self.cells.T]
        return x.min(axis=0), x.max(axis=0)

    def digest(self) -> str:
        """Changes with the geometry or a named set."""
        sets = [*sorted(self.regions.items()), *sorted(self.boundaries.items())]
        total = hashlib.sha256(repr([(name, len(rows)) for name, rows in sets]).encode())
        total.update((self.points - self.points[:1]).astype(np.float32).tobytes())
        for array in (self.cells, *(rows for _, rows in sets)):
            total.update(array.astype(np.int64).tobytes())
        return total.hexdigest()

    def to_dolfinx(self, comm: Any, origin: Array | float = 0.0) -> Any:
        """On the ranks that have the pieces, which stay where they are; or on one rank alone."""
        import dolfinx

        cells, points = self.cells, self.points
        if piece := self.piece:
            cells, points = piece.nodes[cells], piece.in_order(points)
        stay = dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, np.int32))
        return dolfinx.mesh.create_mesh(
            comm,
            cells.astype(np.int64),
            self.element.ufl(self.dim),
            points - origin,
            (lambda *_: stay._cpp_object) if piece else None,
        )

    def cells_of(self, mesh: Any) -> Array:
        """The element of each one that this rank has of `to_dolfinx`'s mesh. Collective."""
        given = np.asarray(mesh.topology.original_cell_index)
        return given - start_of(self.share.comm, len(self.cells))

    def nodes_of(self, space: Any) -> Array:
        """The node of each local dof of a DOLFINx space on that mesh."""
        geometry, dofs = space.mesh.geometry, space.dofmap
        nodes = np.zeros(dofs.index_map.size_local + dofs.index_map.num_ghosts, int)
        given = np.searchsorted(self.share.nodes, geometry.input_global_indices)
        nodes[dofs.list] = given[geometry.dofmaps[0]]
        return nodes
