"""One value for each element of a mesh that adapts, and how it compares with its neighbours'."""

from __future__ import annotations

import functools
import math

import numpy as np

from fe2frac.adapt.refined import kept
from fe2frac.kernels.constants import BROKEN
from fe2frac.macro.energy import Trial
from fe2frac.macro.matrix import incidence
from fe2frac.macro.problem import Problem
from fe2frac.meshing.grid import components
from fe2frac.meshing.refinement import widths
from fe2frac.problem.model import CRACKED, Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined, shared_out, total


class Elements:
    """Each rank works on its own, and all get the values. All methods are collective."""

    def __init__(self, model: Model, problem: Problem) -> None:
        assert model.nest is not None
        self.problem, self.grid, own = problem, problem.grid, kept(model)
        flat = model.nest.flat
        self._pores, self._count = np.delete(flat.cells, own, axis=0), len(flat.points)
        self._nodes = flat.cells[own] if len(self._pores) else flat.cells

        def measures(piece: slice) -> Array:
            x = flat.points[self._nodes[piece]]
            volumes = np.abs(np.linalg.det(np.diff(x, axis=1))) / math.factorial(problem.dim)
            return np.column_stack([volumes, widths(x), x.mean(axis=1)])

        self._vertices = problem.whole.mesh.nodes[:, : problem.dim + 1]
        self._around = incidence(self._vertices, problem.halo.size).T
        self._order = joined(problem.comm, problem.cells)
        rows = shared_out(problem.comm, len(own), measures)
        self.volumes, self.widths, self.centres = (rows[:, k].copy() for k in (0, 1, np.s_[2:]))

    def whole(self, own: Array) -> Array:
        """The rows of all elements, from those of this rank's."""
        values = np.empty((len(self.widths), *own.shape[1:]))
        values[self._order] = joined(self.problem.comm, own)
        return values

    def highest(self, at_points: Array) -> Array:
        """In each element, of values at this rank's points."""
        by_point = at_points.reshape(-1, len(self.problem.rule[1])).T
        return self.whole(functools.reduce(np.maximum, by_point))  # NumPy is slow along short rows

    def own_mean(self, at_points: Array) -> Array:
        """In each of this rank's elements, of rows at their points."""
        shape = len(self.problem.cells), len(self.problem.rule[1]), at_points.shape[1]
        return np.asarray(at_points.reshape(shape).mean(axis=1))

    def mean(self, at_points: Array) -> Array:
        """The same, in all elements."""
        return self.whole(self.own_mean(at_points))

    def at_springs(self, values: Array) -> Array:
        """In each element: the highest at its nodes, of values at all springs."""
        nodes = np.zeros(len(self.grid.points))
        if self.problem.seams:
            np.maximum.at(nodes, self.problem.seams.pairs, values[:, None])
        return np.asarray(nodes[self.grid.cells].max(axis=1))

    def _springs(self, trial: Trial, field: str) -> Array:
        assert self.problem.seams
        values = np.zeros(len(self.problem.seams.areas))
        values[trial.bonds["id"]] = trial.bonds[field]
        return total(self.problem.comm, values)

    def of_bonds(self, trial: Trial, field: str) -> Array:
        """The same, of a field of a trial's bonds."""
        if not self.problem.seams:
            return np.zeros(len(self.widths))
        return self.at_springs(self._springs(trial, field))

    def across_bonds(self, trial: Trial) -> Array:
        """In each element: how far the damage of its springs differs."""
        damage = self._springs(trial, "damage")
        return (self.at_springs(damage) + self.at_springs(1 - damage) - 1).clip(0)

    def damage(self, trial: Trial) -> Array:
        """In each element: the highest of its phase field and its bonds."""
        return np.maximum(self.highest(trial.z[:, -1]), self.of_bonds(trial, "damage"))

    def gaps(self, own: Array, among: Array) -> Array:
        """(own element, vertex, ...): by how much each of this rank's values exceeds the mean
        around its vertices. That is of the elements in a mask."""
        halo, among = self.problem.halo, among[self.problem.cells]
        sums = self._around @ np.where(among[:, None], np.column_stack([own, among]), 0)
        sums = halo.spread(halo.collect(sums, width := sums.shape[1]), width).reshape(-1, width)
        means = sums[:, :-1] / np.maximum(sums[:, -1:], 1)
        return np.asarray(own[:, None] - means.reshape(-1, *own.shape[1:])[self._vertices])

    def excess(self, values: Array, among: Array) -> Array:
        """In each element: the mean of its `gaps`."""
        return self.whole(self.gaps(values[self.problem.cells], among).mean(axis=1))

    def pieces(self, mask: Array) -> Array:
        """For each element in a mask, the number of its piece; else -1. Pores join pieces."""
        found, nodes = np.full(len(mask), -1), self._nodes[mask]
        piece = components(self._count, np.vstack([nodes, self._pores]))[nodes[:, 0]]
        found[mask] = np.unique(piece, return_inverse=True)[1]
        return found

    def advance(self, before: Array, now: Array) -> float:
        """The longest way that a crack has run between two damages.

        In a tough phase it may stay below `CRACKED`, however wide it opens. It joins its pieces
        there, if it has grown by more than the flank of an old crack does.
        """
        new = (now > CRACKED) & (before <= CRACKED)
        pieces = self.pieces(new | (now > np.maximum(BROKEN, before + BROKEN / 2)))
        return float(self.extents(np.where(new, pieces, -1)).max())

    def extents(self, pieces: Array) -> Array:
        """For each element in one of these `pieces`, the diagonal of that; else 0."""
        found, mask = np.zeros(len(pieces)), pieces >= 0
        if mask.any():
            piece, x = pieces[mask], self.centres[mask]
            low, high = (np.full((piece.max() + 1, x.shape[1]), end) for end in (np.inf, -np.inf))
            np.minimum.at(low, piece, x)
            np.maximum.at(high, piece, x)
            found[mask] = np.linalg.norm(high - low, axis=1)[piece]
        return found
