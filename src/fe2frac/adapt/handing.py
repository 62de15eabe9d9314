"""What RVEs hand to the meshed microstructure that replaces them: their damage and their flow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.adapt.transfer import Transfer
from fe2frac.adapt.zone_mesh import locate
from fe2frac.case import Case
from fe2frac.materials.solid import turned_history
from fe2frac.materials.turned import about_z
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.microstructure import cells_of
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import total


class Handing:
    """Along with a `transfer`. All methods are collective."""

    def __init__(self, case: Case, first: Model, transfer: Transfer) -> None:
        self._case, self._first, self._transfer = case, first, transfer
        self._old, self._new = transfer.old, transfer.new
        assert self._new.model.nest is not None
        self._root = self._new.model.nest.root[kept(self._new.model)]

    def _fresh(self) -> Iterator[tuple[int, Cell, Array]]:
        """Each zone of the first model, with its cell and its newly meshed elements."""
        for zone, cell in cells_of(self._first).items():
            own = np.isin(self._root, self._first.zones[zone].cells)
            if len(elements := np.flatnonzero(self._transfer.fresh & own)):
                yield zone, cell, elements

    def _locate(self, zone: int, elements: Array, points: Array) -> tuple[Array, Array]:
        """As `locate`, for (element, point, axis)."""
        root = self._root[elements].repeat(points.shape[1])
        return locate(self._case, self._first, zone, root, np.concatenate(points))

    def damage(self, highest: Array) -> Array:
        """At this rank's new nodes, from the `highest` at each old point.

        A copy of the cell takes its median RVE's field.
        """
        old, new, grid = self._old, self._new, self._new.problem.grid
        values, count = np.zeros(len(grid.points)), new.model.points_per_cell
        for zone, cell, elements in self._fresh():
            everywhere = np.zeros(len(old.problem.grid.cells) * old.model.points_per_cell)
            everywhere[old.problem.points] = highest
            everywhere = total(old.problem.comm, everywhere)
            sources = self._transfer.source[elements * count]
            if not (cell.cracks and everywhere[sources].any()):
                continue
            nodes = grid.cells[elements]
            copies, places = self._locate(zone, elements, grid.points[nodes])
            copy = np.unique(copies, axis=0, return_inverse=True)[1].ravel()
            sources, counts = sources.repeat(nodes.shape[1]), np.bincount(copy)
            order = np.lexsort((sources, everywhere[sources].round(9), copy))
            chosen = sources[order[np.cumsum(counts) - 1 - counts // 2]]
            nearest = scipy.spatial.KDTree(cell.grid.points).query(places)[1]
            held, found = old.material.unknowns(chosen), np.zeros(len(copy))
            for k, point in enumerate(chosen.tolist()):
                if point in held:
                    field = cell.nodal(held[point][: cell.size])[:, -1]
                    found[copy == k] = field[nearest[copy == k]]
            values[nodes.ravel()] = total(old.problem.comm, found).clip(0, cell.ceiling)
        return np.asarray(values[new.problem.nodes])

    def _histories(self, zone: int, cell: Cell, phase: int, elements: Array) -> tuple[Array, Array]:
        """The new points in elements of one phase whose RVEs are held here, and their histories."""
        new, count = self._new.model, self._new.model.points_per_cell
        ids = (elements[:, None] * count + np.arange(count)).ravel()
        places = self._locate(zone, elements, new.part.grid.positions(new.rule[0], elements))[1]
        own = np.concatenate(cell.grid.positions(cell.rule[0], cell.phase == phase))
        nearest, sources = scipy.spatial.KDTree(own).query(places)[1], self._transfer.source[ids]
        history, here = np.zeros((len(ids), cell.history_shape[2])), np.zeros(len(ids), bool)
        for point, state in self._old.material.unknowns(np.unique(sources)).items():
            here[rows := sources == point] = True
            history[rows] = np.concatenate(cell.split(state)[1][cell.phase == phase])[nearest[rows]]
        return ids[here], history[here]

    def with_flow(self, tables: Tables) -> Tables:
        """The transfer's tables, with each newly meshed point's share of its RVE's history."""
        model, tables = self._new.model, dict(tables)
        for zone, cell, fresh in self._fresh():
            for i, own in enumerate(model.zones):
                elements = np.intersect1d(own.cells, fresh)
                if isinstance(own.material, Cell) or not (own.yields and len(elements)):
                    continue
                ids, history = self._histories(zone, cell, cell.names.index(own.name), elements)
                if model.angles is not None and not own.directed:  # that has the cell's frame
                    history = turned_history(history, about_z(model.angles.ravel()[ids], cell.dim))
                size, name = own.material.history_size(cell.dim), f"zone{i}.history"
                rows = np.zeros(len(ids), [("id", np.int64), ("history", float, (1, size))])
                rows["id"], rows["history"][:, 0] = ids, history[:, :size]
                tables[name] = np.concatenate([tables.get(name, rows[:0]), rows])
        return tables
