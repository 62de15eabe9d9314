"""One value for each element of a mesh that adapts, and how it compares with its neighbours'."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.kernels.constants import BROKEN
from fe2frac.macro.energy import Trial
from fe2frac.macro.matrix import incidence
from fe2frac.macro.problem import Problem
from fe2frac.meshing.pieces import within
from fe2frac.meshing.refinement import widths
from fe2frac.problem.model import CRACKED, Model
from fe2frac.support.arrays import Array, in_chunks


class Elements:
    """Of this rank's piece, in its order. All methods are collective."""

    def __init__(self, model: Model, problem: Problem) -> None:
        assert model.nest is not None
        self.problem, self.grid, self.share = problem, problem.grid, problem.grid.share
        self._flat, self._kept = model.nest.flat, kept(model)

        def measures(some: slice) -> Array:
            x = self._flat.points[self._flat.cells[self._kept[some]]]
            volumes = np.abs(np.linalg.det(np.diff(x, axis=1))) / math.factorial(problem.dim)
            return np.column_stack([volumes, widths(x), x.mean(axis=1)])

        self._vertices = problem.whole.mesh.nodes[:, : problem.dim + 1]
        self._around = incidence(self._vertices, problem.halo.size).T
        self._order, rows = np.argsort(problem.cells), in_chunks(len(self._kept), measures)
        self.volumes, self.widths, self.centres = (rows[:, k].copy() for k in (0, 1, np.s_[2:]))

    def ordered(self, own: Array) -> Array:
        """From rows in the order of the problem's elements."""
        return own.take(self._order, axis=0)

    def gaps_to(self, here: Array, there: Array, reach: float) -> Array:
        """From each element of one mask to the nearest of another; infinite beyond a reach."""
        places, points = self.centres[here], self.centres[there]
        points = within(self.share.comm, points, places, reach)(points)
        tree = scipy.spatial.KDTree(points, balanced_tree=False)
        return np.asarray(tree.query(places, distance_upper_bound=reach)[0])

    def highest(self, at_points: Array) -> Array:
        """In each element, of values at this rank's points."""
        by_point = at_points.reshape(-1, len(self.problem.rule[1])).T  # short rows are slow
        return self.ordered(functools.reduce(np.maximum, by_point))

    def own_mean(self, at_points: Array) -> Array:
        """In each of the problem's elements, of rows at their points."""
        shape = len(self.problem.cells), len(self.problem.rule[1]), at_points.shape[1]
        return np.asarray(at_points.reshape(shape).mean(axis=1))

    def mean(self, at_points: Array) -> Array:
        """The same, in the order of the piece."""
        return self.ordered(self.own_mean(at_points))

    def at_springs(self, values: Array) -> Array:
        """In each element: the highest at its nodes, of values at this rank's springs."""
        if not self.problem.seams:
            return np.zeros(len(self.widths))
        at_nodes = self.problem.seams.highest(self.grid, values)
        return np.asarray(at_nodes[self.grid.cells].max(axis=1))

    def across_bonds(self, trial: Trial) -> Array:
        """In each element: how far the damage of its springs differs."""
        damage = trial.bonds["damage"]
        return (self.at_springs(damage) + self.at_springs(1 - damage) - 1).clip(0)

    def damage(self, trial: Trial) -> Array:
        """In each element: the highest of its phase field and its bonds."""
        return np.maximum(self.highest(trial.z[:, -1]), self.at_springs(trial.bonds["damage"]))

    def gaps(self, own: Array, among: Array) -> Array:
        """(element, vertex, ...), in the problem's order: by how much each value exceeds the mean
        around its vertices. That is of the elements in a mask."""
        halo, among = self.problem.halo, among[self.problem.cells]
        sums = self._around @ np.where(among[:, None], np.column_stack([own, among]), 0)
        sums = halo.spread(halo.collect(sums, width := sums.shape[1]), width).reshape(-1, width)
        means = sums[:, :-1] / np.maximum(sums[:, -1:], 1)
        return np.asarray(own[:, None] - means.reshape(len(means), *own.shape[1:])[self._vertices])

    def excess(self, values: Array, among: Array) -> Array:
        """In each element: the mean of its `gaps`."""
        return self.ordered(self.gaps(values[self.problem.cells], among).mean(axis=1))

    def pieces(self, mask: Array) -> Array:
        """For each element in a mask, the number of its piece; else -1. Pores join pieces."""
        found, joining = np.full(len(mask), -1), np.ones(len(self._flat.cells), bool)
        joining[self._kept] = mask
        bodies = self._flat.bodies(joining)[np.cumsum(joining)[self._kept[mask]] - 1]
        found[mask] = np.searchsorted(self.share.distinct(bodies), bodies)
        return found

    def advance(self, before: Array, now: Array) -> float:
        """The longest way that a crack has run between two damages.

        In a tough phase it may stay below `CRACKED`, however wide it opens. It joins its pieces
        there, if it has grown by more than the flank of an old crack does.
        """
        new = (now > CRACKED) & (before <= CRACKED)
        pieces = self.pieces(new | (now > np.maximum(BROKEN, before + BROKEN / 2)))
        return float(self.share.max(self.extents(np.where(new, pieces, -1))))

    def extents(self, pieces: Array) -> Array:
        """For each element in one of these `pieces`, the diagonal of that; else 0."""
        found, mask = np.zeros(len(pieces)), pieces >= 0
        piece, x, count = pieces[mask], self.centres[mask], int(self.share.max(pieces, 0)) + 1
        ends = np.full((count, 2 * x.shape[1]), -np.inf)
        np.maximum.at(ends, piece, np.hstack([x, -x]))
        found[mask] = np.linalg.norm(sum(np.hsplit(self.share.max(ends[None]), 2)), axis=1)[piece]
        return found
