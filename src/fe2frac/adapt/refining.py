"""Where a macro crack needs a finer mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.case import Case
from fe2frac.macro.energy import Trial
from fe2frac.macro.places import crack_points
from fe2frac.macro.problem import Problem
from fe2frac.materials.cracks import MODELS
from fe2frac.meshing.refinement import Sizing, around
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere, total

FINE = 0.525
"""In lengths: the largest distance between nodes in a crack. Halving leaves 0.37 to this."""

MARGIN, AHEAD = 1.5, 8
"""In lengths: how far the fine mesh reaches around what needs it, and ahead of a running crack."""

DAMAGED, BROKEN = 0.2, 0.5
"""Phase fields: one that only fine elements may have, and one that no iterate overshoots to."""

DUE, SOON = 0.9, 0.65
"""Shares of the driving force at which a material is at its strength. An element that comes to the
first is refined, and with it all that have come to the second."""

SHARPNESS = 2.5
"""At a crack's tip, an element's driving force is about so many times its excess over its
neighbours', and grows as 1 / size."""

RUN, LARGE, SEVERED = 3, 48, 0.8
"""A crack that has passed so many cells at one load has met every obstacle of a periodic material.
In a part of so many cells, it would be too dear to follow until the force shows it. Its phase
field exceeds the last. For a macro crack, `AHEAD` lengths count as a cell."""

LEVELS = 2
"""Halvings in one go. The solve after them tells better where more are needed."""


@dataclass
class Need:
    """What the mesh lacks."""

    sizings: list[Sizing] = field(default_factory=list)
    meshed: list[tuple[int, Array]] = field(default_factory=list)
    """Zones of the first model, each with points around which its microstructure is wanted."""
    runs_on: bool = False
    """Whether it is for a crack that is not expected to stop."""

    def __bool__(self) -> bool:
        return bool(self.sizings or self.meshed)

    def __or__(self, other: Need) -> Need:
        runs_on = self.runs_on or other.runs_on
        return Need(self.sizings + other.sizings, self.meshed + other.meshed, runs_on)


class Elements:
    """Values on the whole mesh, the same on every rank. All methods are collective."""

    def __init__(self, model: Model, problem: Problem) -> None:
        assert model.nest is not None
        self.problem, self.grid, own = problem, problem.grid, kept(model)
        corners = model.nest.vertices[own]
        self.volumes = np.abs(np.linalg.det(np.diff(corners, axis=1))) / math.factorial(problem.dim)
        self.centres, self.widths = corners.mean(axis=1), model.nest.widths[own]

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

    def excess(self, values: Array, among: Array) -> Array:
        """Of each element's value over those of its neighbours in a mask."""
        nodes, count = self.grid.cells[:, : self.grid.dim + 1], len(self.grid.points)
        sums, counts = (
            np.bincount(nodes[among].ravel(), own[among].repeat(nodes.shape[1]), count)
            for own in (values, np.ones(len(values)))
        )
        return np.asarray(
            np.maximum(values - (sums / np.maximum(counts, 1))[nodes].mean(axis=1), 0)
        )

    def hidden(self, excess: Array, sizes: Array) -> Array:
        """What elements with this excess of energy could add to it, if refined to these sizes."""
        return np.asarray(SHARPNESS * excess * np.maximum(self.widths / sizes - 1, 0))

    def runs_on(self, trial: Trial, committed: Trial, cell: float) -> bool:
        """Whether a crack in a large part has run so far that no obstacle will stop it."""
        if np.ptp(self.grid.points, axis=0)[:2].min() < LARGE * cell:
            return False
        now, before = (self.highest(own.z[:, -1]) > SEVERED for own in (trial, committed))
        if not now.any():
            return False
        ends = self.centres[now]
        start = self.centres[before] if before.any() else ends.mean(axis=0, keepdims=True)
        return bool(scipy.spatial.KDTree(start).query(ends)[0].max() > RUN * cell)

    def finer(self, marked: Array, sizes: Array, margins: Array) -> list[Sizing]:
        """Bring some elements towards these sizes; with these margins, where they get there."""
        centres, widths = self.centres[marked], self.widths[marked]
        levels = np.maximum(np.ceil(np.log2(widths / sizes[marked])) - LEVELS, 0)
        sizes, margins, found = sizes[marked] * 2**levels, margins[marked] * (levels == 0), []
        for size in np.unique(sizes):
            own = sizes == size
            found.append(around(centres[own], size, max(margins[own].max(), widths[own].max() / 2)))
        return found


def foresight(shares: Array, to_come: float) -> float:
    """The factor that brings the highest share of a strength to 1, if the loads grow that far.

    The place that cracks first is thus refined at once, before its stiffness matters.
    """
    return max(min(to_come**2, 1 / max(shares.max(), 1e-300)), 1)


def resistance(model: str, gc: Array | float, length: Array | float) -> Array:
    """The driving force at which a uniform phase field has its highest stress."""
    density, step = MODELS[model].density, 1e-6
    slopes = [(density(s + step, 0.0, length) - density(s, 0.0, length)) / step for s in (0, 0.25)]
    return np.asarray(gc * np.maximum(*slopes))


def around_initial_cracks(case: Case, model: Model) -> Need:
    """Before the first solve."""
    lengths = model.length[model.part.cracked]
    if not (lengths := lengths[lengths > 0]).size:
        return Need()
    grid, length = model.part.grid, float(lengths.min())
    points = np.vstack([crack_points(crack, grid, "crack", length) for crack in case.crack])
    return Need([around(points, FINE * length * grid.element.degree, MARGIN * length)])


class Refining:
    """Judges trials on one mesh. All methods are collective."""

    def __init__(self, model: Model, elements: Elements) -> None:
        self._elements, self._cracks = elements, model.gc > 0
        if model.phase is not None:  # meshed microstructure is as fine as its cell
            self._cracks &= model.phase[kept(model)] < 0
        self._length = np.where(self._cracks, model.length, 1.0)
        self._fine = FINE * self._length * elements.grid.element.degree
        self._resistance = resistance(model.crack_model, model.gc, self._length)
        self.coarse = self._cracks & (elements.widths > self._fine)
        problem = elements.problem
        self._exposed = self.coarse[problem.cells].repeat(len(problem.rule[1]))

    def finest(self, trial: Trial) -> Array:
        """The least width that is of use, in each element.

        Two triangles are stiffer than their square, so the tip of a notch may be halved once more.
        """
        fine = self._fine[self._cracks].min(initial=np.inf)
        intact = self._elements.highest(trial.z[:, -1]) < DAMAGED
        return np.where(intact & self._cracks, fine / 2 ** (1 / self._elements.grid.dim), fine)

    def _ahead(self, s: Array) -> list[Sizing]:
        """A crack that has run into coarse elements is expected to go on straight."""
        centres, tips = self._elements.centres, self.coarse & (s > BROKEN)
        wake = centres[self._cracks & ~self.coarse & (s > BROKEN)]
        if not (tips.any() and len(wake)):
            return []
        length, ends = self._length[tips].min(), centres[tips]
        near = scipy.spatial.KDTree(wake).query_ball_point(ends, AHEAD / 2 * length)
        way = np.array(
            [
                x - wake[own].mean(axis=0) if own else 0 * x
                for x, own in zip(ends, near, strict=True)
            ]
        )
        way /= np.maximum(np.linalg.norm(way, axis=1, keepdims=True), length)
        points = np.vstack([ends + k * length * way for k in range(1, AHEAD + 1)])
        return [around(points, self._fine[tips].min(), MARGIN * length)]

    def need(self, trial: Trial, committed: Trial, converged: bool, to_come: float) -> Need:
        """`to_come` is the factor by which the loads will still grow."""
        elements, comm = self._elements, self._elements.problem.comm
        if not self.coarse.any():
            return Need()
        if not (converged or anywhere(comm, (trial.z[self._exposed, -1] > BROKEN).any())):
            return Need()
        s, driving = map(elements.highest, (trial.z[:, -1], -trial.response["flux"][:, -1]))
        share = np.divide(driving, self._resistance, np.zeros(len(s)), where=self._cracks)
        share += elements.hidden(elements.excess(share, self._cracks), self._fine)
        share *= foresight(share, to_come)
        if not (self.coarse & ((share > DUE) | (s > DAMAGED))).any():
            return Need()
        marked = self._cracks & ((share > SOON) | (s > DAMAGED))
        sizings = elements.finer(marked, self._fine, MARGIN * self._length) + self._ahead(s)
        cell = AHEAD * self._length[self._cracks].max()
        return Need(sizings, runs_on=elements.runs_on(trial, committed, cell))
