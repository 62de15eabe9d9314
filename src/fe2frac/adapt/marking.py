"""The one rule: once an element needs its next level, all that are near it get theirs.

No trial that breaks it is committed. Its step is solved again on the new mesh.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy

from fe2frac.adapt.elements import Elements
from fe2frac.adapt.indicator import DUE, SOON, Indicator, Reading, fine_width
from fe2frac.case import Case
from fe2frac.kernels.constants import BROKEN
from fe2frac.macro.energy import Trial
from fe2frac.macro.places import crack_points
from fe2frac.macro.problem import Problem
from fe2frac.meshing.pieces import within
from fe2frac.meshing.refinement import Sizing, around
from fe2frac.meshing.slits import front_of, slits_of
from fe2frac.problem import microstructure as micro
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined

MARGIN = 1.5
"""In lengths: how far the fine mesh reaches around what needs it."""

LEVELS = 2
"""Halvings in one go. The solve after them tells better where more are needed."""

RUN, LARGE = 3, 48
"""A crack that has passed so many cells at one load has met every obstacle of a periodic material.
In a part of so many cells, it would be too dear to follow until the force shows it. For a macro
crack, a grain of lengths counts as a cell."""


@dataclass
class Need:
    """What the mesh lacks."""

    sizings: list[Sizing] = field(default_factory=list)
    meshed: list[tuple[int, Array]] = field(default_factory=list)
    """Zones of the first model, each with points around which its microstructure is wanted."""
    widths: Array | None = None
    """The most that the children of each of this rank's elements may have."""
    too_dear: str = ""
    """In a large part: `runs_on` for a crack that will not stop, or `spread` if a wide area has
    come to its strength at once."""


def at_the_start(case: Case, first: Model) -> Need | None:
    """What the initial cracks need."""
    assert first.nest is not None
    need, cracked = Need(), first.part.cracked
    grid = first.nest.grid() if first.part.seams else first.part.grid  # a bond is no slit
    sharp = case.fracture and case.fracture.sharp_slits

    def points(spacing: float) -> Array:
        found = [crack_points(crack, grid, "crack", spacing) for crack in case.crack]
        if sharp:
            found.append(slits_of(grid).points(grid, spacing))
        return np.vstack(found)

    if (lengths := first.length[cracked][first.length[cracked] > 0]).size:
        length = float(lengths.min())
        width = fine_width(case, first)
        need.sizings = [around(points(length), width * length, MARGIN * length)]
        if sharp and len(tips := slits_of(grid).points(grid, length)):
            # The toughness decides there, and elements add to it in proportion to their width.
            need.sizings.append(around(tips, width * length / 2, 4 * MARGIN * length))
    for i, cell in micro.cells_of(first).items() if first.phase is not None else ():
        if np.isin(cracked, first.zones[i].cells).any():
            need.meshed.append((i, points(micro.grain(cell) / 2)))
    return need if need.sizings or need.meshed else None


class Marking:
    """On one mesh. All methods are collective. The ranks share only the places that are marked."""

    def __init__(
        self, case: Case, first: Model, model: Model, problem: Problem, unchanged: bool
    ) -> None:
        """An `unchanged` model is a piece of the first."""
        assert first.nest is not None
        self._elements, self._first = Elements(model, problem), unchanged
        self._coarse, self._all = first.nest.first, problem.grid.share
        self._indicator = Indicator(case, first, model, self._elements)

    def __call__(
        self, trial: Trial, committed: Trial, converged: bool, to_come: float, new: bool
    ) -> Need | None:
        """Stiffness is examined once on a `new` mesh, and whenever the mesh changes anyway.

        On the first mesh it is if a crack is foreseen, lest a force that is too high is the peak.
        Flow moves the stresses, so it is after each step that flows.
        """
        elements, reading = self._elements, self._indicator(trial, converged, to_come)
        nearness, need = self._all.max(reading.nearness), Need()
        flows = trial.plastic > committed.plastic
        if converged and (new or flows or nearness >= 1 or (self._first and reading.foreseen)):
            shared, widths = self._indicator.stiffness(trial, LEVELS)
            nearness = max(nearness, shared)
            need.widths = np.where(widths < 0.99 * elements.widths, widths, np.inf)
        if nearness < 1:
            return None
        need.sizings += self._finer(reading) + self._ahead(reading, trial)
        for i, zone in self._indicator.zones.items():
            due = (reading.width == 0) & (zone.rves | zone.meshed)
            if self._all.any(due):
                crack = joined(self._all.comm, elements.centres[due & zone.meshed])
                need.meshed.append((i, crack if len(crack) else self._worst(reading, due, i)))
        need.too_dear = self._too_dear(reading, trial, committed)
        return need

    def _finer(self, reading: Reading) -> list[Sizing]:
        """Towards the next widths; with a margin, where they get there."""
        marked = (reading.nearness >= SOON) & (reading.width > 0)
        centres, widths = self._elements.centres[marked], self._elements.widths[marked]
        levels = np.maximum(np.ceil(np.log2(widths / reading.width[marked])) - LEVELS, 0)
        sizes = reading.width[marked] * 2**levels
        margins = np.maximum(MARGIN * self._indicator.length[marked] * (levels == 0), widths / 2)
        centres, sizes, margins = (joined(self._all.comm, own) for own in (centres, sizes, margins))
        return [around(centres[sizes == x], x, margins[sizes == x].max()) for x in np.unique(sizes)]

    def _ahead(self, reading: Reading, trial: Trial) -> list[Sizing]:
        """A macro crack that has run into coarse elements is expected to go on straight."""
        indicator, centres, comm = self._indicator, self._elements.centres, self._all.comm
        if not self._all.any(tips := reading.cracked & indicator.coarse):
            return []
        wake = centres[indicator.cracks & ~tips & (self._elements.highest(trial.z[:, -1]) > BROKEN)]
        if not self._all.count(wake):
            return []
        length, ends = self._all.min(indicator.length[tips]), centres[tips]
        wake = within(comm, wake, ends, reach := micro.LENGTHS / 2 * length)(wake)
        near, way = scipy.spatial.KDTree(wake).query_ball_point(ends, reach), np.zeros_like(ends)
        for k, own in enumerate(near):
            way[k] = ends[k] - wake[own].mean(axis=0) if own else 0
        way /= np.maximum(np.linalg.norm(way, axis=1, keepdims=True), length)
        points = np.vstack([ends + k * length * way for k in range(1, micro.LENGTHS + 1)])
        return [around(joined(comm, points), self._all.min(indicator.fine[tips]), MARGIN * length)]

    def _worst(self, reading: Reading, due: Array, index: int) -> Array:
        """The RVEs to mesh first: the worst notches, or a few times what is meshed already.

        Once one of them cracks, the others may unload. Of equals, the middle one comes first.
        """
        elements, zone, share = self._elements, self._indicator.zones[index], self._all
        together, volumes = share.together(due), elements.volumes * zone.rves
        energy, centres = together(reading.energy[due]), together(elements.centres[due])
        rank, reach = np.round(energy / energy.max(), 3), micro.radius(zone.cell)
        off = np.linalg.norm(centres - centres[rank == 1].mean(axis=0), axis=1).round(9)
        mean = share.sum(reading.energy * volumes) / share.sum(volumes)
        zones = share.sum(elements.volumes * zone.meshed) * (LEVELS / reach) ** elements.grid.dim
        left, seeds = np.lexsort((off, -rank)), list[int]()
        overloaded = share.any(reading.overloaded)
        # The flank of a notch is no further notch, though it be many cells long.
        notch = due & (reading.energy > max(DUE**2 * energy.max(), mean / SOON**2))
        pieces = together(elements.pieces(notch)[due])
        ranked = left[pieces[left] >= 0]
        notches = ranked[np.unique(pieces[ranked], return_index=True)[1]]
        while len(left) and len(seeds) < max(zones * overloaded, 1):
            seeds.append(left[0])
            left = left[np.linalg.norm(centres[left] - centres[left[0]], axis=1) > reach]
        worst = centres if overloaded and not len(left) else centres[np.union1d(seeds, notches)]
        # In 3D a slit cracks along its front, whose worst place is only a matter of the mesh.
        front, strained = front_of(self._coarse, reach / 2), energy > SOON**2 * energy.max()
        near = scipy.spatial.KDTree(centres[strained]).query(front)[0] < reach
        return np.vstack([worst, front[near]])

    def _too_dear(self, reading: Reading, trial: Trial, committed: Trial) -> str:
        """A converged trial counts too: its crack may rest only since the mesh ahead is coarse."""
        elements, indicator, share = self._elements, self._indicator, self._all
        periods = (micro.period(zone.cell) for zone in indicator.zones.values())
        cell, dim = max([micro.LENGTHS * share.max(indicator.length), *periods]), elements.grid.dim
        if not cell:  # nothing cracks but bonds
            return ""
        area = elements.volumes / cell**dim  # in cells
        if (
            share.sum(area[reading.overloaded]) > (LARGE / 2) ** 2
            or share.sum(area[reading.cracked & indicator.coarse]) > RUN**dim
        ):
            return "spread"
        if np.ptp(elements.grid.box, axis=0)[:2].min() < LARGE * cell:
            return ""
        now, before = (elements.damage(own) for own in (trial, committed))
        return "runs_on" * bool(elements.advance(before, now) > RUN * cell)
