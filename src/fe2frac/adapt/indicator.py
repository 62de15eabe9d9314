"""How near each element is to needing its next level: a smaller element, or the microstructure.

Its `nearness` is 1 when it needs that level. Five things raise it:

- A driving force that nears the strength, with what a coarse element hides of its peak.
- A crack that the element cannot hold: it is too coarse, or lies at the edge of the meshed phases.
- A bond that nears its strength, or opens, in an element too coarse for its process zone.
- An RVE that nears the cap on its damage, or carries more than its cell could.
- The error of Zienkiewicz and Zhu (1987). A crack is driven by the energy of the whole part, so a
  stiff mesh far from it raises the failure load too. Under flow, that of the plastic work counts.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from fe2frac.adapt.capacity import FreeCell, own_strains
from fe2frac.adapt.elements import Elements
from fe2frac.adapt.refined import kept
from fe2frac.case import Case
from fe2frac.kernels.constants import BROKEN
from fe2frac.macro.energy import Trial
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.solid import Solid
from fe2frac.meshing.pieces import within
from fe2frac.meshing.resolution import FINE
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem import microstructure as micro
from fe2frac.problem.growth import SHARE, WORTH
from fe2frac.problem.model import Model, Zone
from fe2frac.support.arrays import Array

DAMAGED = 0.2
"""The phase field that only fine elements may have. No iterate overshoots to `BROKEN`."""

DUE, SOON = 0.9, 0.72
"""The share of its strength's driving force at which an element is refined; and the nearness from
which others are refined along with it."""

SHARPNESS, SHARP = 2.5, 0.15
"""At a crack's tip, an element's driving force is about so many times its excess over its
neighbours', and grows as 1 / size. On any mesh that excess is the second share at a sharp notch."""

FAINT = 0.1
"""Of the highest phase field. Less is the scattered damage around a crack, which RVEs can show."""

_free_cell = functools.lru_cache(maxsize=2)(FreeCell)


@dataclass
class Reading:
    """For each element of a piece."""

    nearness: Array
    width: Array
    """That of its next level; 0 for the microstructure."""
    cracked: Array
    """Whether it lies in a crack that has outgrown the mesh."""
    energy: Array
    """Of its RVEs, by which the worst are meshed first."""
    overloaded: Array
    """Whether they carry more than their cell could."""
    foreseen: bool = False
    """Whether the loads will bring some element to its strength."""

    def foresight(self, highest: float, to_come: float) -> float:
        """The factor that brings the highest share of a strength to 1, if the loads grow that far.

        The place that cracks first is thus refined at once, before its stiffness matters.
        """
        self.foreseen |= bool(to_come**2 * highest > DUE)
        return max(min(to_come**2, 1 / max(highest, 1e-300)), 1)

    def raise_to(self, nearness: Array, width: Array | float) -> None:
        """With one more cause."""
        self.width = np.where(nearness >= SOON, np.minimum(self.width, width), self.width)
        self.nearness = np.maximum(self.nearness, nearness)


def resistance(model: str, gc: Array | float, length: Array | float) -> Array:
    """The driving force at which a uniform phase field has its highest stress."""
    density, step = MODELS[model].density, 1e-6
    slopes = [(density(s + step, 0.0, length) - density(s, 0.0, length)) / step for s in (0, 0.25)]
    return np.asarray(gc * np.maximum(*slopes))


def fine_width(case: Case, model: Model) -> float:
    """Of the elements in a macro crack, in lengths. A study halves a cohesive length itself."""
    assert case.macro is not None
    found = bool(model.hand_over and case.fracture and not case.fracture.macro_length)
    halvings = case.macro.refine * (MODELS[model.crack_model].STRENGTH is not None or found)
    return float(FINE * model.part.grid.element.degree / 2**halvings)


def _onset_energy(cell: Cell) -> float:
    """Per volume: at which its weakest phase or bond is at its strength."""
    slopes = [(1 - math.sqrt(micro.SOFTEST)) / micro.softened_at(solid) for solid in cell.solids]
    phases = zip(cell.gc, cell.lengths or (), slopes, strict=cell.cracks)
    own = [resistance(cell.model, gc, length) / slope for gc, length, slope in phases]
    bonds = cell.seams.onset * cell.seams.numbers[:, :2].min(axis=1) if cell.seams else ()
    return float(np.min([*own, *bonds]) / 2)


class _Zone:
    """The elements of one cell that cracks: those with RVEs, and those with meshed phases."""

    def __init__(self, cell: Cell, own: Array, meshed: Array, elements: Elements) -> None:
        self.cell, self.rves, self.meshed = cell, own & ~meshed, own & meshed
        self.grain, self.gap = micro.grain(cell), np.full(len(own), np.inf)
        """From a meshed element to the nearest RVE, and the other way round, if near."""
        self.has_rves, self.has_meshed = map(elements.share.any, (self.rves, self.meshed))
        if self.has_rves and self.has_meshed:
            far = max(2 * micro.period(cell), micro.radius(cell)) * (1 + TOLERATED)
            for here, there in ((self.meshed, self.rves), (self.rves, self.meshed)):
                self.gap[here] = elements.gaps_to(here, there, far)
        self.rim = self.meshed & (self.gap < micro.radius(cell) / 2)


class Indicator:
    """On one mesh. All methods are collective."""

    def __init__(self, case: Case, first: Model, model: Model, elements: Elements) -> None:
        assert model.nest is not None and case.macro is not None
        self._scale = 0.5**case.macro.refine
        self._model, self._elements, own = model, elements, kept(model)
        self._all = elements.share
        meshed = np.zeros(len(own), bool) if model.phase is None else model.phase[own] >= 0
        self.cracks = (model.gc > 0) & ~meshed  # meshed microstructure is as fine as its cell
        self.length = np.where(self.cracks, model.length, 0.0)
        self.fine = fine_width(case, model) * np.where(self.cracks, model.length, np.inf)
        self.coarse = elements.widths > self.fine
        self._meshed, self._bonded = meshed, np.full(len(own), np.inf)
        """The width that a bond beside an element needs."""
        if seams := model.part.seams:
            grid = elements.grid  # the bonds of meshed phases are as fine as their cell
            free = ~grid.nodes_in(meshed)[seams.pairs].any(axis=1)
            counts = elements.at_springs(2 * micro.LENGTHS / seams.zone * free) / self._scale
            counts *= ~meshed
            self._bonded[counts > 0] = elements.grid.element.degree / counts[counts > 0]
        self.zones = {
            i: _Zone(cell, np.isin(model.nest.root[own], first.zones[i].cells), meshed, elements)
            for i, cell in (micro.cells_of(first) if model.phase is not None else {}).items()
        }
        self._softened = np.full(len(own), np.inf)
        """In meshed phases: the phase field that an RVE would not be allowed."""
        for zone in model.zones:
            if isinstance(zone.material, Solid) and self._all.any(meshed[zone.cells]):
                self._softened[zone.cells] = micro.softened_at(zone.material)

    def __call__(self, trial: Trial, converged: bool, to_come: float) -> Reading:
        """An iterate is judged by its cracks alone. The loads will still grow by `to_come`."""
        elements = self._elements
        s = elements.highest(trial.z[:, -1])
        zeros = np.zeros(len(s))
        reading = Reading(
            zeros, zeros + np.inf, self.coarse & (s > BROKEN), zeros.copy(), zeros > 0
        )
        if self._all.any(self.coarse if converged else reading.cracked):
            self._macro_crack(reading, trial, s, to_come)
        if converged and self._all.any(elements.widths > self._bonded):
            self._bonds(reading, trial, to_come)
        if converged and self._all.any(elements.widths > self._bonded / 4):
            self._steep_bonds(reading, trial)
        for zone in self.zones.values():
            if zone.has_rves and not self._at_rim(reading, zone, trial, s, converged) and converged:
                self._rves(reading, zone, trial, to_come)
        return reading

    def _hidden(self, excess: Array, sizes: Array) -> Array:
        """What elements with this excess of energy could add to it, if refined to these sizes."""
        return np.asarray(SHARPNESS * excess.clip(0) * (self._elements.widths / sizes - 1).clip(0))

    def _macro_crack(self, reading: Reading, trial: Trial, s: Array, to_come: float) -> None:
        elements, model, cracks = self._elements, self._model, self.cracks
        share = elements.highest(-trial.response["flux"][:, -1]) * cracks
        share[cracks] /= resistance(model.crack_model, model.gc[cracks], self.length[cracks])
        share *= model.scatter.weakening if model.scatter else 1
        gaps = elements.gaps(share[elements.problem.cells], cracks).T.copy()
        varies = elements.ordered(np.abs(gaps).max(axis=0, initial=0)) > 2 * TOLERATED * share
        share += self._hidden(elements.ordered(gaps.mean(axis=0)), self.fine)
        growth = reading.foresight(self._all.max(share), to_come)
        nearness = np.maximum(share * growth / DUE, s / DAMAGED)
        # A uniform field is as well off in coarse elements.
        nearness *= cracks & (varies | (s > BROKEN))
        # Fine elements ask for nothing, but keep their margin when others do.
        reading.raise_to(np.where(self.coarse, nearness, nearness.clip(0, SOON)), self.fine)

    def _along(self, due: Array) -> Array:
        """A mask of the elements at bonds that lie within a process zone of those that are due."""
        reach = 2 * micro.LENGTHS * self._bonded[along := np.isfinite(self._bonded)]
        along[along] = self._elements.gaps_to(along, due, self._all.max(reach, 0)) < reach
        return np.asarray(along)

    def _bonds(self, reading: Reading, trial: Trial, to_come: float) -> None:
        elements, fine, bonded = self._elements, self._bonded, np.isfinite(self._bonded)
        share = elements.at_springs(trial.bonds["nearness"]) * bonded
        coarse = elements.widths > fine
        share += self._hidden(elements.excess(share, bonded), fine)
        nearness = share * reading.foresight(self._all.max(share), to_come) / DUE
        reading.raise_to(np.maximum(nearness, SOON * self._along(nearness >= 1)) * coarse, fine)

    def _steep_bonds(self, reading: Reading, trial: Trial) -> None:
        """Thin arms shorten a process zone. No element may span half of it."""
        elements, finest = self._elements, self._bonded / 4
        steep = (elements.across_bonds(trial) > 1 / 2) & (elements.widths > finest)
        if self._all.any(steep):
            width = np.maximum(self._all.min(elements.widths[steep]) / 2, 0.99 * finest)
            reading.raise_to(np.maximum(steep, SOON * self._along(steep)), width)

    def _at_rim(self, reading: Reading, zone: _Zone, trial: Trial, s: Array, flows: bool) -> bool:
        """What has softened over more than a grain, and has broken somewhere, is a crack.

        So are bands that open or slip. Scattered damage is left to the check of the RVEs.
        """
        elements, highest = self._elements, self._all.max
        bands = [elements.at_springs(trial.bonds["damage"])]
        if flows and trial.plastic:
            bands.append(elements.mean(trial.response["plastic_strain"][:, None])[:, 0])
        banded = np.zeros(len(s), bool)
        for band in bands:
            banded |= zone.meshed & (band > FAINT * highest(band[zone.meshed], 0))
        soft = zone.meshed & (s > np.maximum(self._softened, FAINT * highest(s[zone.meshed], 0)))
        soft, cores = soft | banded, soft & (s > BROKEN) | banded
        if not (self._all.any(cores) and self._all.any(soft & zone.rim)):
            return False
        pieces = elements.pieces(soft)
        crack = np.isin(pieces, self._all.distinct(pieces[cores]))
        crack &= elements.extents(pieces) > zone.grain
        if outgrown := self._all.any(crack & zone.rim):
            reading.raise_to(1.0 * crack, 0.0)
            reading.cracked |= crack
        return outgrown

    def _rves(self, reading: Reading, zone: _Zone, trial: Trial, to_come: float) -> None:
        elements, cell, rves, period = self._elements, zone.cell, zone.rves, micro.period(zone.cell)
        energy, damage = (
            rves * elements.highest(trial.response[k]) for k in ("energy", "max_damage")
        )
        reading.energy += energy
        # Where the strain varies, RVEs must first stand a cell apart; at a sharp notch, as close as
        # the lengths of their cracks.
        share = energy / _onset_energy(cell)
        excess = elements.excess(share, rves)
        sizes = np.where(excess > SHARP * share, micro.crack_length(cell), period)
        sizes *= elements.grid.element.degree
        hidden = self._hidden(excess * (zone.gap > 2 * period), sizes)
        # Past the onset, only what could be the worst place still matters.
        growth = reading.foresight(self._all.max(share + hidden), to_come)
        hidden *= growth / self._all.max(share, 1) / (DUE / 2)
        reading.raise_to(hidden, sizes)
        if self._all.any(hidden >= 1):
            return

        outside = rves & (zone.gap > zone.grain / 2)  # nearer ones feel the single inclusions
        around = self._all.max(energy[outside & (zone.gap < 1.5 * zone.grain)], 0)
        # Without a notch, all near their peak at once, and most unload again. So an RVE is meshed
        # ahead of need only if it is clearly worse than those around what is meshed already.
        due = outside & (damage > SOON * cell.ceiling) & (DUE * energy > around)
        if not zone.has_meshed:  # a notch may crack before RVEs of that size are damaged
            due |= share + self._hidden(excess, np.asarray(micro.pixel(cell))) > 1
        capped = rves & (damage > DUE * cell.ceiling)
        if not self._all.any(due):
            due = self._overloaded(zone, trial, capped)
            reading.overloaded |= due
        reading.raise_to(1.0 * due, 0.0)

    def _overloaded(self, zone: _Zone, trial: Trial, capped: Array) -> Array:
        """Those of a mask of RVEs that carry more than their cell could.

        Beside meshed phases the strain follows single inclusions, so it is a mean over a grain.
        """
        elements, overloaded, angles = self._elements, capped.copy(), self._model.angles
        if self._all.any(capped):
            more = (trial.response[key] for key in ("normal_strain", "energy"))
            rows, rves = elements.mean(np.column_stack([trial.z, *more])), zone.rves
            if self._all.any(near := capped & (zone.gap <= zone.grain / 2)):
                places, points = elements.centres[near], elements.centres[rves]
                around = within(self._all.comm, points, places, zone.grain / 2)
                here, there = map(scipy.spatial.KDTree, (places, around(points)))
                pairs = here.sparse_distance_matrix(there, zone.grain / 2, output_type="ndarray")
                weights = scipy.sparse.csr_array(
                    (around(elements.volumes[rves])[pairs["j"]], (pairs["i"], pairs["j"])),
                    (here.n, there.n),
                )
                rows[near] = weights @ around(rows[rves]) / weights.sum(axis=1)[:, None]
            rows = rows[capped]
            degrees = np.zeros(len(rows)) if angles is None else angles[capped, 0]
            strains = own_strains(zone.cell, rows[:, :-2], rows[:, -2], degrees)
            check = _free_cell(zone.cell, DUE)
            overloaded[capped] = check.overloaded(
                strains, rows[:, -1], self._all.cells[capped], self._all
            )
        return overloaded

    def _mask(self, zone: Zone) -> Array:
        (mask := np.zeros(len(self.fine), bool))[zone.cells] = True
        return mask

    def _errors(self, trial: Trial) -> Array:
        """The energy of each element's gap to the stress and strain that are smooth in its zone."""
        elements, cells = self._elements, self._elements.problem.cells
        dim, square = elements.grid.dim, np.zeros(len(cells))
        fields = [elements.own_mean(own[:, : dim**2]) for own in (trial.response["flux"], trial.z)]
        for mask, row in itertools.product(map(self._mask, self._model.zones), range(dim)):
            stress, strain = (elements.gaps(own[:, row::dim], mask) for own in fields)
            products = (np.einsum(way, stress, strain) for way in ("eai,eai->e", "eai,ebi->e"))
            square += mask[cells] * sum(products)
        return np.asarray(
            elements.volumes * elements.ordered(square).clip(0) / (2 * (dim + 1) * (dim + 2))
        )

    def _at_point_supports(self) -> Array:
        """Refining at a place without area only sharpens its stress, until the support crushes."""
        nest = self._model.nest
        assert nest is not None
        places = (nest.first.boundary(name) for name in nest.first.boundaries)
        nodes = np.concatenate([[], *(own for own, facets in places if not facets.any())])
        touched = nest.first.touching(nodes.astype(int))
        return np.asarray(touched[nest.root[kept(self._model)]])

    def _flow_errors(self, trial: Trial) -> Array:
        """How far each element's plastic work is from the means around its vertices."""
        elements, cells = self._elements, self._elements.problem.cells
        work = elements.own_mean(trial.response["plastic_work"][:, None])[:, 0]
        found = np.zeros(len(cells))
        for mask in (self._mask(zone) for zone in self._model.zones if zone.yields):
            found += mask[cells] * np.abs(elements.gaps(work, mask)).mean(axis=1)
        return np.asarray(elements.ordered(found) * elements.volumes * ~self._meshed)

    def stiffness(self, trial: Trial, levels: int) -> tuple[float, Array]:
        """The nearness that all elements share, and their widths after some halvings at most."""
        elements, dim, widths = self._elements, self._elements.grid.dim, self._elements.widths
        if not trial.stored > 0 or (elements.grid.element.degree > 1 and not trial.plastic):
            return 0.0, widths
        # Two triangles are stiffer than their square, so the tip of a notch is halved once more.
        intact = self.cracks & (elements.highest(trial.z[:, -1]) < DAMAGED)
        finest = self._all.min(np.minimum(self.fine, self._bonded))
        least = finest / np.where(intact, 2 ** (1 / dim), 1)
        least[self._meshed] = np.inf
        for zone in self.zones.values():
            least[zone.rves] = np.minimum(
                least[zone.rves], max(zone.grain / 4, micro.PIXELS * micro.pixel(zone.cell))
            )
        weights, nearness, sizes = ~self._at_point_supports() / trial.stored, 0.0, widths

        # What becomes fine now may be damaged by the next time, so it goes all the way.
        most = np.where(intact & (widths <= 2**levels * self.fine), np.inf, 2**levels)

        def finer(ratios: Array, least: Array) -> Array:
            return np.asarray(np.minimum(np.maximum(widths / ratios.clip(1, most), least), widths))

        if elements.grid.element.degree == 1:
            shares = self._errors(trial) * weights
            sizes = finer((shares / SHARE[dim]) ** (1 / (dim + 2)) / self._scale, least)
            gain = self._all.sum(shares * (1 - (sizes / widths) ** 2))
            nearness = gain / WORTH[dim] / self._scale
        if trial.plastic:  # an element's share falls with its width, even in a band of slip
            for zone in self.zones.values():  # finer RVEs cost more than the phases would
                least[zone.rves & ~self.cracks] = zone.grain
            least = np.where(np.isinf(least), 0, least * elements.grid.element.degree)
            shares = self._flow_errors(trial) * weights / WORTH[dim] / self._scale
            nearness = max(nearness, self._all.max(shares * (widths > 2**0.5 * least)))
            sizes = np.minimum(sizes, finer((2**dim * shares) ** (1 / dim), least))
        return float(nearness), sizes
