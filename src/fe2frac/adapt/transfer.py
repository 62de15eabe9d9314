"""A committed state, carried to a finer mesh as if it were resumed there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.macro.problem import Problem
from fe2frac.materials.bond import Springs
from fe2frac.meshing.refinement import barycentric
from fe2frac.meshing.springs import Seams
from fe2frac.parallel.zones import Zones, of_zone
from fe2frac.problem.microstructure import HOMOGENIZED
from fe2frac.problem.model import Model, Zone
from fe2frac.support.arrays import Array, Tables, repeat_rows
from fe2frac.support.collective import collect, total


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
        self.old, self.new, own = old, new, kept(new.model)
        self._above, self._vertices = parent[own], new.model.nest.vertices[own]
        solid, centres = kept(old.model), old.model.nest.flat.centres
        if (lost := ~np.isin(self._above, solid)).any():  # a pore's edge has moved
            tree = scipy.spatial.KDTree(centres[solid])
            self._above[lost] = solid[tree.query(self._vertices[lost].mean(axis=1))[1]]
        self._parent = np.searchsorted(solid, self._above)
        """Of each element of the new grid, in the old grid."""
        self._outer = old.model.nest.vertices[self._above]
        points = self._in_parents(new.problem.rule[0])
        nearest = np.linalg.norm(points[:, :, None] - old.problem.rule[0], axis=3).round(9)
        self.source = (self._parent[:, None] * nearest.shape[2] + nearest.argmin(axis=2)).ravel()
        """Of each new point: the nearest in its parent."""
        self.fresh = np.zeros(len(own), bool)
        """The new elements whose microstructure has just been meshed."""
        if old.model.phase is not None and new.model.phase is not None:
            before, now = old.model.phase[self._above], new.model.phase[own]
            self.fresh = (now >= 0) & (before == HOMOGENIZED)
            self._keep_to_zones((now != before) & ~self.fresh)
        grid = new.problem.grid
        xi = self._in_parents(grid.element.nodes).reshape(-1, grid.dim)
        # Elements that follow a microstructure reach a little beyond their parents.
        beyond = np.maximum(-xi.min(axis=1), xi.sum(axis=1) - 1).clip(0).round(9)
        order = np.argsort(beyond, kind="stable")
        own = order[np.unique(grid.cells.ravel()[order], return_index=True)[1][new.problem.nodes]]
        self._hosts, xi = self._parent[own // grid.cells.shape[1]], xi[own]
        self._shapes = grid.element.values(xi).round(12)
        """Of each of this rank's new nodes, in an old element that any rank would choose."""

    def _alike(self, zone: Zone) -> list[int]:
        """The old zones of a new one's material."""
        own = zone.name, zone.material
        return [k for k, old in enumerate(self.old.model.zones) if (old.name, old.material) == own]

    def _keep_to_zones(self, changed: Array) -> None:
        """Elements of a mask have changed their phase. Their sources become ones of the new."""
        old, sources = self.old.model, self.source.reshape(len(changed), -1)
        for zone in self.new.model.zones:
            elements = zone.cells[changed[zone.cells]]
            if len(elements) and (alike := [old.zones[k].cells for k in self._alike(zone)]):
                tree = scipy.spatial.KDTree(old.part.grid.centres[cells := np.concatenate(alike)])
                nearest = cells[tree.query(self._vertices[elements].mean(axis=1))[1]]
                sources[elements] = nearest[:, None] * old.points_per_cell

    def _in_parents(self, xi: Array) -> Array:
        """(element, point, axis): points of the reference element, in the parent's coordinates."""
        points = np.column_stack([1 - xi.sum(axis=1), xi]) @ self._vertices
        return barycentric(self._outer, points)[..., 1:]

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
