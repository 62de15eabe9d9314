"""One value for each element of a mesh that adapts, and how it compares with its neighbours'."""

from __future__ import annotations

import math

import numpy as np

from fe2frac.adapt.refined import kept
from fe2frac.kernels.constants import BROKEN
from fe2frac.macro.energy import Trial
from fe2frac.macro.problem import Problem
from fe2frac.meshing.grid import components
from fe2frac.problem.model import CRACKED, Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total


class Elements:
    """Values on the whole mesh, the same on every rank. All methods are collective."""

    def __init__(self, model: Model, problem: Problem) -> None:
        assert model.nest is not None
        self.problem, self.grid, own = problem, problem.grid, kept(model)
        corners = model.nest.vertices[own]
        self.volumes = np.abs(np.linalg.det(np.diff(corners, axis=1))) / math.factorial(problem.dim)
        self.centres, self.widths = corners.mean(axis=1), model.nest.widths[own]
        self._nodes, self._count = model.nest.flat.cells[own], len(model.nest.flat.points)
        self._pores = np.delete(model.nest.flat.cells, own, axis=0)

    def highest(self, at_points: Array) -> Array:
        """In each element, of values at this rank's points."""
        values = np.zeros(len(self.widths))
        values[self.problem.cells] = at_points.reshape(-1, len(self.problem.rule[1])).max(axis=1)
        return total(self.problem.comm, values)

    def mean(self, at_points: Array) -> Array:
        """In each element, of rows at this rank's points."""
        shape = len(self.problem.cells), len(self.problem.rule[1]), at_points.shape[1]
        values = np.zeros((len(self.widths), shape[2]))
        values[self.problem.cells] = at_points.reshape(shape).mean(axis=1)
        return total(self.problem.comm, values)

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

    def beside(self, values: Array, among: Array) -> Array:
        """(element, vertex): the mean of the values in a mask, around each vertex."""
        nodes = self._nodes[among].ravel()
        sums = np.bincount(nodes, values[among].repeat(self._nodes.shape[1]), self._count)
        return np.asarray(
            (sums / np.maximum(np.bincount(nodes, None, self._count), 1))[self._nodes]
        )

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
