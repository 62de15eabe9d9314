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
from fe2frac.meshing.refinement import barycentric
from fe2frac.meshing.springs import Seams
from fe2frac.parallel.zones import Zones, of_zone
from fe2frac.problem.microstructure import HOMOGENIZED, VOID
from fe2frac.problem.model import Model, Zone
from fe2frac.support.arrays import Array, Tables, repeat_rows
from fe2frac.support.collective import collect, shared_out, total


@dataclass(frozen=True)
class Scene:
    """All that belongs to one mesh."""

    model: Model
    problem: Problem
    material: Zones


class Transfer:
    """`parent` has an element of the old nest for each of the new. All methods are collective."""

    def __init__(self, old: Scene, new: Scene, parent: Array) -> None:
        assert old.model.nest is not None and new.model.nest is not None
        self.old, self.new, self._own = old, new, kept(new.model)
        self._nests = old.model.nest, new.model.nest
        self._above, solid = parent[self._own], kept(old.model)
        self.fresh, self._changed = np.zeros((2, len(self._own)), bool)
        """The new elements whose microstructure has just been meshed; and those of a new phase."""
        if old.model.phase is not None and new.model.phase is not None:
            if (lost := old.model.phase[self._above] == VOID).any():  # a pore's edge has moved
                tree = scipy.spatial.KDTree(old.model.nest.vertices(solid).mean(axis=1))
                self._above[lost] = solid[tree.query(self._vertices(lost).mean(axis=1))[1]]
            before, now = old.model.phase[self._above], new.model.phase[self._own]
            self.fresh = (now >= 0) & (before == HOMOGENIZED)
            self._changed = (now != before) & ~self.fresh
        self._parent = np.searchsorted(solid, self._above)
        """Of each element of the new grid, in the old grid."""
        elements, xi = self._places(new.problem.nodes)
        self._hosts = self._parent[elements]
        self._shapes = new.problem.grid.element.values(xi).round(12)
        """Of each of this rank's new nodes, in an old element that any rank would choose."""

    def _vertices(self, elements: Any) -> Array:
        return self._nests[1].vertices(self._own[elements])

    def _in_parents(self, elements: Any, xi: Array) -> Array:
        """(element, point, axis): points of the reference element, in the parent's coordinates."""
        shares = np.concatenate([1 - xi.sum(axis=-1, keepdims=True), xi], axis=-1)
        outer = self._nests[0].vertices(self._above[elements])
        return barycentric(outer, shares @ self._vertices(elements))[..., 1:]

    def _places(self, nodes: Array) -> tuple[Array, Array]:
        """For each new node: an element of it, and its coordinates in that one's parent.

        Elements that follow a microstructure reach a little beyond their parents, so it is the
        first of those that reach least far.
        """
        grid = self.new.problem.grid
        size, listed = grid.cells.shape[1], grid.cells.ravel()

        def located(entries: Array) -> tuple[Array, Array]:
            xi = self._in_parents(entries // size, grid.element.nodes[entries % size, None])[:, 0]
            return xi, np.maximum(-xi.min(axis=1), xi.sum(axis=1) - 1).clip(0).round(9)

        entries = np.flatnonzero(grid.node_mask(nodes)[listed])
        chosen = np.full(len(grid.points), len(listed))
        np.minimum.at(chosen, listed[entries], entries)
        entries = entries[grid.node_mask(nodes[located(chosen[nodes])[1] > 0])[listed[entries]]]
        entries = entries[np.argsort(located(entries)[1], kind="stable")]
        beyond, first = np.unique(listed[entries], return_index=True)
        chosen[beyond] = entries[first]
        return chosen[nodes] // size, located(chosen[nodes])[0]

    @functools.cached_property
    def source(self) -> Array:
        """Of each new point: the nearest in its parent, or in the phase that it now has."""
        old, new = self.old.model, self.new.model

        def nearest(elements: slice) -> Array:
            points = self._in_parents(elements, new.rule[0])
            gaps = np.linalg.norm(points[:, :, None] - old.rule[0], axis=3).round(9)
            return np.asarray(self._parent[elements, None] * gaps.shape[2] + gaps.argmin(axis=2))

        sources = shared_out(self.new.problem.comm, len(self._own), nearest)
        for zone in new.zones:
            elements = zone.cells[self._changed[zone.cells]]
            if len(elements) and (alike := [old.zones[k].cells for k in self._alike(zone)]):
                tree = scipy.spatial.KDTree(old.part.grid.centres[cells := np.concatenate(alike)])
                found = cells[tree.query(self._vertices(elements).mean(axis=1))[1]]
                sources[elements] = found[:, None] * old.points_per_cell
        return sources.ravel()

    def _alike(self, zone: Zone) -> list[int]:
        """The old zones of a new one's material."""
        own = zone.name, zone.material
        return [k for k, old in enumerate(self.old.model.zones) if (old.name, old.material) == own]

    def nodal(self, vector: Array) -> Array:
        """(node, component) on the new mesh, from unknowns on the old one."""
        old, new = self.old.problem, self.new.problem
        whole = np.zeros((len(old.grid.points), new.block))
        whole[old.nodes, : old.block] = vector.reshape(-1, old.block)
        at_parents = total(old.comm, whole)[old.grid.cells[self._hosts]]
        return np.asarray(np.einsum("na,nai->ni", self._shapes, at_parents))

    def tables(self, tables: Tables, learned: dict[str, Array]) -> tuple[Tables, dict[str, Array]]:
        """Of the materials. Each point takes the rows of its source."""
        carried: Tables = {}
        known: dict[str, Array] = {}
        count = self.new.model.points_per_cell
        for i, zone in enumerate(self.new.model.zones):
            ids, alike = (zone.cells[:, None] * count + np.arange(count)).ravel(), self._alike(zone)
            for name in of_zone(tables, alike[0]) if alike else ():
                rows = tables[f"zone{alike[0]}.{name}"]
                for k in alike[1:]:  # two cells share this phase
                    rows = np.concatenate([rows, tables[f"zone{k}.{name}"]])
                carried[f"zone{i}.{name}"] = self._copied(rows, ids)
            for k in alike[:1]:
                known |= {f"zone{i}.{name}": array for name, array in of_zone(learned, k).items()}
        if "across" in tables:  # of a part in generalised plane strain
            carried["across"] = self._copied(tables["across"], np.arange(len(self.source)))
        return carried, known

    def _copied(self, rows: Array, ids: Array) -> Array:
        """For those of the new points `ids` whose sources are among these rows."""
        ids = ids[np.isin(self.source[ids], rows["id"])]
        ids = ids[np.argsort(self.source[ids], kind="stable")]
        first, last = (
            np.searchsorted(self.source[ids], rows["id"], side) for side in ("left", "right")
        )
        copies = repeat_rows(rows, last - first)
        copies["id"] = ids[
            np.arange(len(copies)) + (last - np.cumsum(last - first)).repeat(last - first)
        ]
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

            tree = scipy.spatial.KDTree(places(old, old.seams))
            gaps, source = tree.query(places(new, new.seams)[new.springs])
            near = gaps <= old.dim * old.seams.areas[source] ** (1 / (old.dim - 1))
            state[near] = collect(old.comm, rows, source, len(old.seams.areas))[near]
            state["lost"] = Springs(new.seams, new.springs).lost_at(state)
        state["id"] = new.springs
        return state
