"""Where the microstructure must be meshed: where RVEs near their peak, and around its cracks."""

from __future__ import annotations

import math

import numpy as np
import scipy

from fe2frac.adapt.refined import kept
from fe2frac.adapt.refining import DUE, SOON, Elements, Need, foresight, resistance
from fe2frac.case import Case
from fe2frac.macro.energy import Trial
from fe2frac.macro.places import crack_points
from fe2frac.materials.solid import Solid
from fe2frac.meshing.grid import components
from fe2frac.meshing.refinement import Sizing, around
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem import microstructure as micro
from fe2frac.problem.microstructure import cells_of
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere

NEARING = 0.75
"""An RVE whose damage has come to this share of its cap is near its peak."""

WORSE = 1.1
"""Such an RVE is meshed only if it holds so many times the energy of those around what is meshed
already. In a part without a notch, all near their peak at once, and most unload again."""

SHARP = 0.15
"""The share by which an element's energy exceeds its neighbours' at a sharp notch, on any mesh."""

FAINT = 0.1
"""Of the highest phase field. Less is the scattered damage around a crack, which RVEs can show."""

NOTCH, SEEDS = 2.0, 4
"""A place with so many times the mean energy is a notch, and so many are meshed together."""


def along_initial_cracks(case: Case, first: Model) -> Need:
    """Before the first solve."""
    need, grid = Need(), first.part.grid
    for i, cell in cells_of(first).items() if first.phase is not None else ():
        if np.isin(first.part.cracked, first.zones[i].cells).any():
            points = [crack_points(c, grid, "crack", micro.grain(cell) / 2) for c in case.crack]
            need.meshed.append((i, np.vstack(points)))
    return need


def sizings_of(case: Case, need: Need, first: Model) -> list[Sizing]:
    """All that a need asks of the elements' sizes."""
    cells, degree = cells_of(first), first.part.grid.element.degree
    return need.sizings + [
        around(points, degree * micro.meshed_width(case, cells[i]), micro.radius(cells[i]))
        for i, points in need.meshed
    ]


def _onset_energy(cell: Cell) -> float:
    """Per volume: at which its weakest phase is at its strength."""
    slopes = [(1 - math.sqrt(micro.SOFTEST)) / micro.softened_at(solid) for solid in cell.solids]
    own = resistance(cell.model, np.array(cell.gc), np.array(cell.lengths))
    return float(np.min(own / slopes) / 2)


class Resolving:
    """Judges trials on one mesh, for the cell of one zone. All methods are collective."""

    def __init__(self, first: Model, zone: int, model: Model, elements: Elements) -> None:
        assert model.nest is not None and model.phase is not None
        self._zone, self._cell, self._elements = zone, cells_of(first)[zone], elements
        self._nest, self._kept, self._pores = model.nest, kept(model), model.phase == micro.VOID
        own = np.isin(model.nest.root[self._kept], first.zones[zone].cells)
        self._meshed = own & (model.phase[self._kept] >= 0)
        self._rves, self._period = own & ~self._meshed, micro.period(self._cell)
        self._grain = micro.grain(self._cell)
        self._softened = np.full(len(own), np.inf)
        """The phase field that an RVE would not be allowed."""
        for other in model.zones:
            if isinstance(other.material, Solid) and self._meshed[other.cells].any():
                self._softened[other.cells] = micro.softened_at(other.material)
        self._gap = np.full(len(own), np.inf)
        """From a meshed element to the nearest RVE, and the other way round."""
        if self._meshed.any() and self._rves.any():
            for here, there in ((self._meshed, self._rves), (self._rves, self._meshed)):
                tree = scipy.spatial.KDTree(elements.centres[there])
                self._gap[here] = tree.query(elements.centres[here])[0]
        self._rim = self._meshed & (self._gap < micro.radius(self._cell) / 2)
        problem = elements.problem
        limit = np.where(self._rim, self._softened, np.inf)
        self._limit = limit[problem.cells].repeat(len(problem.rule[1]))

    def finest(self, trial: Trial) -> Array:
        """The least width that is of use, in each element."""
        return np.where(self._rves, self._grain / 4, np.inf)

    def _cracks_at_rim(self, trial: Trial, committed: Trial) -> Need:
        """What has softened over more than a grain is a crack. Pores join its pieces."""
        elements, flat = self._elements, self._nest.flat
        if not anywhere(elements.problem.comm, (trial.z[:, -1] > self._limit).any()):
            return Need()
        s = elements.highest(trial.z[:, -1])
        soft = np.flatnonzero(s > np.maximum(self._softened, FAINT * s[self._meshed].max()))
        if not self._rim[soft].any():
            return Need()
        open_ = np.vstack([flat.cells[self._kept[soft]], flat.cells[self._pores]])
        piece = components(len(flat.points), open_)[open_[: len(soft), 0]]
        piece, x = np.unique(piece, return_inverse=True)[1], elements.centres[soft]
        low, high = (np.full((piece.max() + 1, flat.dim), end) for end in (np.inf, -np.inf))
        np.minimum.at(low, piece, x)
        np.maximum.at(high, piece, x)
        crack = (np.linalg.norm(high - low, axis=1) > self._grain)[piece]
        if not self._rim[soft[crack]].any():
            return Need()
        runs_on = elements.runs_on(trial, committed, self._period)
        return Need(meshed=[(self._zone, x[crack])], runs_on=runs_on)

    def _near_peak(self, trial: Trial, to_come: float) -> Need:
        elements, cell, rves, period = self._elements, self._cell, self._rves, self._period
        energy, damage = (elements.highest(trial.response[key]) for key in ("energy", "max_damage"))
        energy *= rves / _onset_energy(cell)
        # Where the strain varies, RVEs must first stand a cell apart; at a sharp notch, as close as
        # the lengths of their cracks.
        excess = elements.excess(energy, rves)
        sharp = excess > SHARP * energy
        sizes = np.where(sharp, micro.crack_length(cell), period)
        sizes *= elements.grid.element.degree
        hidden = elements.hidden(excess * rves * (self._gap > 2 * period), sizes)
        # Past the onset, only what could be the worst place still matters.
        hidden *= foresight(energy + hidden, to_come) / max(energy.max(), 1)
        if (hidden > DUE / 2).any():
            return Need(elements.finer(hidden > SOON / 2, sizes, 0 * sizes))

        outside = rves & (self._gap > self._grain / 2)
        around_meshed = energy[outside & (self._gap < 1.5 * self._grain)].max(initial=0)
        due = outside & (damage > NEARING * cell.ceiling) & (energy > WORSE * around_meshed)
        if not due.any():
            return Need()
        return Need(meshed=[(self._zone, self._seeds(energy, due))])

    def _seeds(self, energy: Array, due: Array) -> Array:
        """The worst RVE, of equals the middle one; and other notches that are nearly as bad."""
        centres, volumes = self._elements.centres, self._elements.volumes
        worst = centres[due & (energy > 0.999 * energy[due].max())]
        seeds = [worst[np.linalg.norm(worst - worst.mean(axis=0), axis=1).round(9).argmin()]]
        mean = np.average(energy, weights=volumes * self._rves)
        others = np.flatnonzero(due & (energy > max(energy[due].max() / WORSE**2, NOTCH * mean)))
        ranked = centres[others[np.argsort(-energy[others], kind="stable")]]
        near = max(self._period, 2 * self._elements.widths[others].max(initial=0))
        pairs = scipy.spatial.KDTree(ranked).query_pairs(near, output_type="ndarray")
        peaks = np.delete(ranked, pairs[:, 1], axis=0)[:SEEDS]
        return np.vstack([*seeds, peaks])

    def need(self, trial: Trial, committed: Trial, converged: bool, to_come: float) -> Need:
        """`to_come` is the factor by which the loads will still grow."""
        if not self._rves.any():
            return Need()
        return self._cracks_at_rim(trial, committed) or (
            self._near_peak(trial, to_come) if converged else Need()
        )
