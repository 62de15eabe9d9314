"""A committed state, carried to a finer mesh as if it were resumed there."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.macro.problem import Problem
from fe2frac.materials.bond import Springs
from fe2frac.meshing.pieces import nearest, nudged, within
from fe2frac.meshing.refinement import barycentric
from fe2frac.meshing.springs import Seams
from fe2frac.parallel.zones import Zones, of_zone
from fe2frac.problem.microstructure import HOMOGENIZED, VOID
from fe2frac.problem.model import Model, Zone
from fe2frac.support.arrays import Array, Tables, in_chunks
from fe2frac.support.collective import Route
from fe2frac.support.directory import Fetch


@dataclass(frozen=True)
class Scene:
    """All that belongs to one mesh."""

    model: Model
    problem: Problem
    material: Zones


class Transfer:
    """`parent` numbers an element of the old nest for each of this rank's in the new one.

    All methods are collective.
    """

    def __init__(self, old: Scene, new: Scene, parent: Array) -> None:
        assert old.model.nest is not None and new.model.nest is not None
        self.old, self.new, self._own, self._nest = old, new, kept(new.model), new.model.nest
        nest, solid, above = old.model.nest, kept(old.model), parent[self._own]
        share, grid = nest.flat.share, old.problem.grid
        self.fresh, self._changed = np.zeros((2, len(self._own)), bool)
        """The new elements whose microstructure has just been meshed; and those of a new phase."""
        if old.model.phase is not None and new.model.phase is not None:
            before, now = share.of_cells(above)(old.model.phase), new.model.phase[self._own]
            if share.any(lost := before == VOID):  # a pore's edge has moved
                centres, places = (
                    x.mean(axis=1) for x in (nest.vertices(solid), self._vertices(lost))
                )
                above[lost] = nearest(grid, centres, share.cells[solid], places)
                before[lost] = share.of_cells(above[lost])(old.model.phase)
            self.fresh = (now >= 0) & (before == HOMOGENIZED)
            self._changed = (now != before) & ~self.fresh
        above, self._above = np.unique(above, return_inverse=True)
        of_parents = Fetch(share.comm, share.cells[solid], above, share.cell_count)
        self._outer, self._parent = map(of_parents, (nest.vertices(solid), grid.share.cells))
        """Of those parents: their vertices, and their numbers in the old grid."""
        hosts, xi = self._places()
        self._shapes = new.problem.grid.element.values(xi).round(12)
        """Of each of this rank's new nodes, in an old element that any rank would choose."""
        nodes = grid.share.of_cells(hosts)(grid.share.nodes[grid.cells])
        known = grid.share.nodes[old.problem.nodes]
        self._of_nodes = Fetch(share.comm, known, nodes.ravel(), grid.share.node_count)

    def _vertices(self, elements: Any) -> Array:
        return self._nest.vertices(self._own[elements])

    def _in_parents(self, elements: Any, xi: Array) -> Array:
        """(element, point, axis): points of the reference element, in the parent's coordinates."""
        shares = np.concatenate([1 - xi.sum(axis=-1, keepdims=True), xi], axis=-1)
        outer = self._outer[self._above[elements]]
        return barycentric(outer, shares @ self._vertices(elements))[..., 1:]

    def _places(self) -> tuple[Array, Array]:
        """For each own node: the parent of an element of it, and its coordinates in that.

        Elements that follow a microstructure reach a little beyond their parents, so it is the
        first of those that reach least far.
        """
        grid, share = self.new.problem.grid, self.new.problem.grid.share
        size, listed = grid.cells.shape[1], grid.cells.ravel()
        found = np.full((len(grid.points), 3 + grid.dim), np.inf)

        def locate(entries: Array) -> None:
            """Each node takes the first of its best entries."""
            elements, corners = np.divmod(entries, size)
            xi = self._in_parents(elements, grid.element.nodes[corners, None])[:, 0]
            reach = np.maximum(-xi.min(axis=1), xi.sum(axis=1) - 1).clip(0).round(9)
            rows = reach, share.cells[elements], self._parent[self._above[elements]], xi
            order = np.argsort(reach, kind="stable")
            nodes, first = np.unique(listed[entries[order]], return_index=True)
            found[nodes] = np.column_stack(rows)[order[first]]

        locate(np.unique(listed, return_index=True)[1])
        locate(np.flatnonzero(found[listed, 0] > 0))
        for column in found.T[:2]:
            found[column > share.at_nodes(column, np.minimum)] = np.inf
        found = share.at_nodes(found, np.minimum)[self.new.problem.nodes]
        return found[:, 2].astype(int), found[:, 3:]

    @functools.cached_property
    def source(self) -> Array:
        """(new element, point): the nearest old one in its parent, or in the phase it now has."""
        old, new, grid = self.old.model, self.new.model, self.old.problem.grid

        def in_parent(elements: slice) -> Array:
            points = self._in_parents(elements, new.rule[0])
            gaps = np.linalg.norm(points[:, :, None] - old.rule[0], axis=3).round(9)
            parents = self._parent[self._above[elements], None]
            return np.asarray(parents * gaps.shape[2] + gaps.argmin(axis=2))

        sources = in_chunks(len(self._own), in_parent)
        for zone in new.zones:
            elements = zone.cells[self._changed[zone.cells]]
            alike = [old.zones[k].cells for k in self._alike(zone)]
            if alike and grid.share.count(elements):
                cells, places = np.concatenate(alike), self._vertices(elements).mean(axis=1)
                found = nearest(grid, grid.centres[cells], grid.share.cells[cells], places)
                sources[elements] = found[:, None] * old.points_per_cell
        return sources

    def ids(self, elements: Any) -> Array:
        """Of the points of some new elements."""
        return self.new.problem.grid.share.within_cells(self.new.model.points_per_cell, elements)

    def from_sources(self, have: Array, wanted: Array) -> Fetch:
        """For the old points `wanted`, from the ranks that `have` them."""
        share = self.old.problem.grid.share
        return Fetch(share.comm, have, wanted, share.cell_count * self.old.model.points_per_cell)

    def _alike(self, zone: Zone) -> list[int]:
        """The old zones of a new one's material."""
        own = zone.name, zone.material
        return [k for k, old in enumerate(self.old.model.zones) if (old.name, old.material) == own]

    def nodal(self, vector: Array) -> Array:
        """(node, component) on the new mesh, from unknowns on the old one."""
        block, shapes = self.old.problem.block, self._shapes
        at_parents = self._of_nodes(vector.reshape(-1, block)).reshape(*shapes.shape, block)
        values = np.einsum("na,nai->ni", shapes, at_parents)
        return np.pad(values, ((0, 0), (0, self.new.problem.block - block)))

    def tables(self, tables: Tables, learned: dict[str, Array]) -> tuple[Tables, dict[str, Array]]:
        """Of the materials. Each point takes the rows of its source."""
        carried: Tables = {}
        known: dict[str, Array] = {}
        for i, zone in enumerate(self.new.model.zones):
            alike = self._alike(zone)
            for name in of_zone(tables, alike[0]) if alike else ():
                rows = tables[f"zone{alike[0]}.{name}"]
                for k in alike[1:]:  # two cells share this phase
                    rows = np.concatenate([rows, tables[f"zone{k}.{name}"]])
                carried[f"zone{i}.{name}"] = self._copied(rows, zone.cells)
            for k in alike[:1]:
                known |= {f"zone{i}.{name}": array for name, array in of_zone(learned, k).items()}
        if "across" in tables:  # of a part in generalised plane strain
            carried["across"] = self._copied(tables["across"], slice(None))
        return carried, known

    def _copied(self, rows: Array, elements: Any) -> Array:
        """For those points of some new elements, on any rank, whose sources are among these rows.

        A row can be a whole RVE, so it is copied where it is.
        """
        comm, sources = self.old.problem.comm, self.source[elements].ravel()
        holders = self.from_sources(rows["id"], sources)(np.full(len(rows), 1 + comm.rank)) - 1
        route, order = Route(comm, holders[held := holders >= 0]), np.argsort(rows["id"])
        copies = rows.take(order[np.searchsorted(rows["id"][order], route.send(sources[held]))])
        copies["id"] = route.send(self.ids(elements)[held])
        return copies

    def bonds(self, rows: Array) -> Array:
        """For this rank's new springs, from the old ones' `rows`. Each takes the nearest's."""
        old, new = self.old.problem, self.new.problem
        state = np.zeros(len(new.springs), rows.dtype)
        if old.seams and new.seams:

            def places(problem: Problem, seams: Seams) -> Array:
                """Springs of other bonds are far away."""
                apart = 2 * old.grid.diameter * seams.table
                return np.column_stack([problem.grid.points[seams.pairs[:, 0]], apart])

            points, wanted = places(old, old.seams), nudged(old.grid, places(new, new.seams))
            reach = old.dim * old.seams.areas ** (1 / (old.dim - 1))
            around = within(old.comm, points, wanted, old.grid.share.max(reach))
            order = np.argsort(around(old.springs))
            gaps, source = scipy.spatial.KDTree(around(points)[order]).query(wanted)
            near = gaps <= np.append(around(reach)[order], 0)[source]
            state[near] = around(rows)[order[source[near]]]
            state["lost"] = Springs(new.seams).lost_at(state)
        state["id"] = new.springs
        return state
