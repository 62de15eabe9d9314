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
from fe2frac.support.collective import joined, total
from fe2frac.support.directory import start_of


class Handing:
    """Along with a `transfer`. The ranks share what is newly meshed. All methods are collective."""

    def __init__(self, case: Case, first: Model, transfer: Transfer) -> None:
        self._case, self._first, self._transfer = case, first, transfer
        self._old, self._new = transfer.old, transfer.new
        self._share = self._new.problem.grid.share
        assert self._new.model.nest is not None
        self._root = self._new.model.nest.root[kept(self._new.model)]

    def _fresh(self) -> Iterator[tuple[int, Cell, Array]]:
        """Each zone of the first model, with its cell and its newly meshed elements."""
        for zone, cell in cells_of(self._first).items():
            own = np.isin(self._root, self._first.zones[zone].cells)
            if self._share.count(elements := np.flatnonzero(self._transfer.fresh & own)):
                yield zone, cell, elements

    def _locate(self, zone: int, elements: Array, points: Array) -> tuple[Array, Array]:
        """As `locate`, for (element, point, axis)."""
        root = self._root[elements].repeat(points.shape[1])
        return locate(self._case, self._first, zone, root, points.reshape(-1, points.shape[2]))

    def damage(self, highest: Array) -> Array:
        """At this rank's new nodes, from the `highest` at each old point.

        A copy of the cell takes its median RVE's field.
        """
        old, grid, comm = self._old, self._new.problem.grid, self._share.comm
        values = np.zeros(len(grid.points))
        for zone, cell, elements in self._fresh():
            nodes = grid.cells[elements]
            sources = self._transfer.source[elements, 0].repeat(nodes.shape[1])
            levels = self._transfer.from_sources(old.problem.points, sources)(highest)
            if not (cell.cracks and self._share.any(levels)):
                continue
            copies, places = self._locate(zone, elements, grid.points[nodes])
            copies, sources, levels = (joined(comm, own) for own in (copies, sources, levels))
            copy = np.unique(copies, axis=0, return_inverse=True)[1].ravel()
            order, counts = np.lexsort((sources, levels.round(9), copy)), np.bincount(copy)
            chosen = sources[order[np.cumsum(counts) - 1 - counts // 2]]
            held = old.material.unknowns(chosen)
            fields = np.zeros((len(chosen), len(cell.grid.points)))
            for k, point in enumerate(chosen.tolist()):
                if point in held:
                    fields[k] = cell.nodal(held[point][: cell.size])[:, -1]
            nearest = scipy.spatial.KDTree(cell.grid.points).query(places)[1]
            own = copy[start_of(comm, nodes.size) :][: nodes.size]
            values[nodes.ravel()] = total(comm, fields)[own, nearest].clip(0, cell.ceiling)
        return np.asarray(self._share.at_nodes(values, np.maximum)[self._new.problem.nodes])

    def _histories(self, zone: int, cell: Cell, phase: int, elements: Array) -> tuple[Array, Array]:
        """Of the points of all ranks in these elements of one phase: a mask of those whose RVEs
        are held here, and their histories."""
        new, comm = self._new.model, self._share.comm
        places = self._locate(zone, elements, new.part.grid.positions(new.rule[0], elements))[1]
        own = np.concatenate(cell.grid.positions(cell.rule[0], cell.phase == phase))
        nearest = joined(comm, scipy.spatial.KDTree(own).query(places)[1])
        sources = joined(comm, self._transfer.source[elements].ravel())
        history = np.zeros((len(sources), cell.history_shape[2]))
        here = np.zeros(len(sources), bool)
        for point, state in self._old.material.unknowns(np.unique(sources)).items():
            here[rows := sources == point] = True
            history[rows] = np.concatenate(cell.split(state)[1][cell.phase == phase])[nearest[rows]]
        return here, history[here]

    def with_flow(self, tables: Tables) -> Tables:
        """The transfer's tables, with each newly meshed point's share of its RVE's history."""
        model, tables, comm = self._new.model, dict(tables), self._share.comm
        for zone, cell, fresh in self._fresh():
            for i, own in enumerate(model.zones):
                elements = np.intersect1d(own.cells, fresh)
                flows = own.yields and self._share.count(elements)
                if isinstance(own.material, Cell) or not flows:
                    continue
                here, history = self._histories(zone, cell, cell.names.index(own.name), elements)
                if model.angles is not None and not own.directed:  # that has the cell's frame
                    degrees = joined(comm, model.angles[elements].ravel())[here]
                    history = turned_history(history, about_z(degrees, cell.dim))
                size, name = own.material.history_size(cell.dim), f"zone{i}.history"
                rows = np.zeros(len(history), [("id", np.int64), ("history", float, (1, size))])
                rows["id"] = joined(comm, self._transfer.ids(elements))[here]
                rows["history"][:, 0] = history[:, :size]
                tables[name] = np.concatenate([tables.get(name, rows[:0]), rows])
        return tables
