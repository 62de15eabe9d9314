"""A committed state, carried to a finer mesh as if it were resumed there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.adapt.zone_mesh import locate
from fe2frac.case import Case
from fe2frac.macro.problem import Problem
from fe2frac.meshing import search
from fe2frac.meshing.refinement import barycentric
from fe2frac.parallel.zones import Zones, of_zone
from fe2frac.problem.microstructure import HOMOGENIZED, cells_of
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import total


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
        self._old, self._new, own = old, new, kept(new.model)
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
        self._source = (self._parent[:, None] * nearest.shape[2] + nearest.argmin(axis=2)).ravel()
        """Of each new point: the nearest in its parent."""
        grid = new.problem.grid
        xi = self._in_parents(grid.element.nodes).reshape(-1, grid.dim)
        # Elements that follow a microstructure reach a little beyond their parents.
        beyond = np.maximum(-xi.min(axis=1), xi.sum(axis=1) - 1).clip(0).round(9)
        order = np.argsort(beyond, kind="stable")
        own = order[np.unique(grid.cells.ravel()[order], return_index=True)[1][new.problem.nodes]]
        self._hosts, xi = self._parent[own // grid.cells.shape[1]], xi[own]
        self._shapes = search.shape_values(grid.element, xi).round(12)
        """Of each of this rank's new nodes, in an old element that any rank would choose."""

    def _in_parents(self, xi: Array) -> Array:
        """(element, point, axis): points of the reference element, in the parent's coordinates."""
        points = np.column_stack([1 - xi.sum(axis=1), xi]) @ self._vertices
        return barycentric(self._outer, points)[..., 1:]

    def nodal(self, vector: Array) -> Array:
        """(node, component) on the new mesh, from unknowns on the old one."""
        old, new = self._old.problem, self._new.problem
        whole = np.zeros((len(old.grid.points), new.block))
        whole[old.nodes, : old.block] = vector.reshape(-1, old.block)
        at_parents = total(old.comm, whole)[old.grid.cells[self._hosts]]
        return np.asarray(np.einsum("na,nai->ni", self._shapes, at_parents))

    def tables(self, tables: Tables, learned: dict[str, Array]) -> tuple[Tables, dict[str, Array]]:
        """Of the materials. Each point takes the rows of its source."""
        carried: Tables = {}
        known: dict[str, Array] = {}
        count = self._new.model.points_per_cell
        before = [(zone.name, zone.material) for zone in self._old.model.zones]
        for i, zone in enumerate(self._new.model.zones):
            if (zone.name, zone.material) not in before:
                continue
            k = before.index((zone.name, zone.material))
            ids = (zone.cells[:, None] * count + np.arange(count)).ravel()
            for name, rows in of_zone(tables, k).items():
                carried[f"zone{i}.{name}"] = self._copied(rows, ids)
            known |= {f"zone{i}.{name}": array for name, array in of_zone(learned, k).items()}
        if "across" in tables:  # of a part in generalised plane strain
            carried["across"] = self._copied(tables["across"], np.arange(len(self._source)))
        return carried, known

    def _copied(self, rows: Array, ids: Array) -> Array:
        """For those of the new points `ids` whose sources are among these rows."""
        ids = ids[np.argsort(self._source[ids], kind="stable")]
        first, last = (
            np.searchsorted(self._source[ids], rows["id"], side) for side in ("left", "right")
        )
        copies = rows.repeat(last - first)
        copies["id"] = ids[
            np.arange(len(copies)) + (last - np.cumsum(last - first)).repeat(last - first)
        ]
        return copies

    def micro_damage(self, case: Case, first: Model, damage: Array) -> Array:
        """At this rank's new nodes: that of the RVEs which meshed microstructure has replaced.

        `damage` is the highest at each old point. A copy of the cell takes its median RVE's field.
        """
        old, new = self._old, self._new
        values, grid = np.zeros(len(new.problem.grid.points)), new.problem.grid
        if old.model.phase is None or new.model.phase is None or new.model.nest is None:
            return values[new.problem.nodes]
        own, everywhere = (
            kept(new.model),
            np.zeros(len(old.problem.grid.cells) * old.model.points_per_cell),
        )
        everywhere[old.problem.points] = damage
        everywhere, root = total(old.problem.comm, everywhere), new.model.nest.root[own]
        fresh = (new.model.phase[own] >= 0) & (old.model.phase[self._above] == HOMOGENIZED)
        for zone, cell in cells_of(first).items():
            elements = np.flatnonzero(fresh & np.isin(root, first.zones[zone].cells))
            if not everywhere[sources := self._source[elements * new.model.points_per_cell]].any():
                continue
            nodes, width = grid.cells[elements].ravel(), grid.cells.shape[1]
            copies, places = locate(
                case, first, zone, root[elements].repeat(width), grid.points[nodes]
            )
            copy, sources = (
                np.unique(copies, axis=0, return_inverse=True)[1].ravel(),
                sources.repeat(width),
            )
            order, counts = (
                np.lexsort((sources, everywhere[sources].round(9), copy)),
                np.bincount(copy),
            )
            chosen = sources[order[np.cumsum(counts) - 1 - counts // 2]]
            fields: dict[int, Array] = {}
            for part in old.problem.comm.allgather(old.material.unknowns(chosen)):
                fields |= {
                    id_: cell.nodal(found[: cell.size])[:, -1] for id_, found in part.items()
                }
            nearest = scipy.spatial.KDTree(cell.grid.points).query(places)[1]
            values[nodes] = np.array([fields[id_] for id_ in chosen])[copy, nearest].clip(
                0, cell.ceiling
            )
        return np.asarray(values[new.problem.nodes])
