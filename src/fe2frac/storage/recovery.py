"""Stresses at the nodes, within each material.

Each element extrapolates those of its points, and a node takes the mean. At a surface, only the
elements that lie along it count: they have its stretch, which the others know only at some depth.
A node between two materials shows the one that is stressed more.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fe2frac.macro.problem import Problem
from fe2frac.materials.tensors import von_mises
from fe2frac.meshing.element import Element
from fe2frac.meshing.tolerances import CLOSE, NEGLIGIBLE
from fe2frac.support.arrays import Array
from fe2frac.support.directory import to_blocks


def _extrapolation(element: Element, points: Array) -> Array:
    """(node, point), by the richest shape functions that the points determine."""
    for own in (element, Element(element.cell)):
        if len(own.nodes) <= len(points):
            at_points, at_nodes = (own.values(x) for x in (points, element.nodes))
            return np.asarray(at_nodes @ np.linalg.pinv(at_points))
    return np.ones((len(element.nodes), 1))


def _summing(labels: Array) -> tuple[Array, sparse.csr_array]:
    """The distinct labels, and the matrix that adds up the rows of each."""
    distinct, place = np.unique(labels, return_inverse=True)
    where = place.ravel().astype(np.int32), np.arange(labels.size, dtype=np.int32)
    return distinct, sparse.csr_array(
        (np.ones(labels.size, "f4"), where), (len(distinct), labels.size)
    )


class Recovery:
    """Of one mesh, whose elements on this rank come in `pieces`. All methods are collective."""

    def __init__(self, problem: Problem, zone: Array, pieces: list[slice]) -> None:
        grid, self._zones = problem.grid, int(problem.grid.share.max(zone)) + 1
        self._table = _extrapolation(grid.element, problem.rule[0]).astype(np.float32)
        nodes = grid.share.nodes[grid.cells[problem.cells]]
        labels = nodes * self._zones + zone[problem.cells, None]
        own, place = np.unique(labels, return_inverse=True)
        place = place.reshape(labels.shape)
        self._pieces = [_summing(place[piece]) for piece in pieces]
        self._route = to_blocks(problem.comm, own // self._zones, grid.share.node_count)
        self._labels, self._gather = _summing(self._route.send(own))
        self._sums = np.zeros((len(own), 0), np.float32)

        # The gradients of a node's shape function cancel, unless it is on the surface.
        linear, sums = Element(grid.element.cell), np.zeros((len(own), grid.dim + 1))
        middle, corners = linear.nodes.mean(axis=0, keepdims=True), len(linear.nodes)
        slopes = linear.tabulate(middle)[0, :, :-1]
        for piece in pieces:
            J = slopes.T @ grid.points[grid.cells[problem.cells[piece], :corners]]
            vectors = slopes @ np.linalg.inv(J).mT * np.abs(np.linalg.det(J))[:, None, None]
            sizes = np.linalg.norm(vectors, axis=2, keepdims=True)
            np.add.at(sums, place[piece, :corners], np.concatenate([vectors, sizes], axis=2))
        sums = self._route.answer(self._gather.T @ (self._gather @ self._route.send(sums)))
        outer = np.linalg.norm(sums[:, :-1], axis=1) > CLOSE**0.5 * sums[:, -1]
        along = outer[place].sum(axis=1, keepdims=True) >= grid.dim
        weights = np.where(outer[place] & ~along, NEGLIGIBLE, 1.0)
        for piece, (_, matrix) in zip(pieces, self._pieces, strict=True):
            matrix.data *= weights[piece].ravel()[matrix.indices]
        totals = np.bincount(place.ravel(), weights.ravel()).astype(float)  # also if it is empty
        self._weights = self._gather @ self._route.send(totals)

    def add(self, piece: int, stress: Array) -> None:
        """The stresses of one piece, as (element, point, 9). They start with the first."""
        if not piece:
            self._sums = np.zeros((len(self._sums), 9), np.float32)
        rows, matrix = self._pieces[piece]
        self._sums[rows] += matrix @ (self._table @ stress.astype(np.float32)).reshape(-1, 9)

    def fields(self) -> dict[str, Array]:
        """Rank after rank, they are in the order of the nodes."""
        stress = self._gather @ self._route.send(self._sums) / self._weights[:, None]
        self._sums, equivalent = self._sums[:, :0].copy(), von_mises(stress)
        order = np.lexsort((-equivalent, self._labels // self._zones))
        chosen = order[np.diff(self._labels[order] // self._zones, prepend=-1) > 0]
        found = {"nodal_stress": stress[chosen], "nodal_von_mises": equivalent[chosen]}
        return {name: values.astype(np.float32) for name, values in found.items()}
