"""A cell's strength surface: the stresses at which it fails.

The elastic fields of the unit strains give, for any stress, how hard each element is driven to
crack. That is the surface's shape. A few tests to the peak scale it, and a convex gauge is fitted.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from fe2frac.kernels.constants import BROKEN
from fe2frac.materials.interface import at_rest
from fe2frac.materials.series import POWER
from fe2frac.materials.surface import Surface, directions, in_plane, principal, pulls, tension
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.discrete import shape_tables
from fe2frac.micro.rig.radial import MOST_STRAIN, SAFE_STRESS, Specimen, is_scan
from fe2frac.problem.onset import onset_in_cell
from fe2frac.specimens.campaign import Campaign, Found
from fe2frac.support.arrays import Array, sample
from fe2frac.support.errors import InputError

NORMS = (1, 2, 4, 8, 16)
"""Of the elements' driving forces. The one that follows the tests best gives the shape."""

PRESSED = 15.0
"""A pressed cell that carries so many times its tensile strength has not failed."""

MARGIN = 0.75
"""Micro damage in the part stays below this share of the least at which a test has its peak."""

STIFF = 0.95
"""A cell that keeps this share of its stiffness stays elastic in the part, which is far quicker."""

FACETS = {2: 16, 3: 30}

TESTED, UNPULLED = {2: 8 * 2**0.5, 3: 8.0}, 0.25
"""In the fit, the weights of a tested stress and of one without tension. A uniaxial test
has four times the first. It grows as the root of the number of samples, lest they outvote it."""


def planned(cell: Cell) -> Array:
    """The stresses that a cell is tested under, with the uniaxial tensions first."""
    if cell.dim == 2:
        t = tension(in_plane(np.arange(8) * 22.5, 2))
        t, across, both = t[[0, 4, 2, 6, 1, 3, 5, 7]], t[[4, 0, 6, 2]], t[0] + t[4]
        return np.array(
            [
                *t,
                both,
                *(t[:2] + across[:2] / 2),
                *(t[:4] - across),
                *(t[:2] - 4 * across[:2]),
                *-t[:3],
            ]
        )
    axes = np.eye(3)
    pairs = itertools.combinations(axes, 2)
    x, d = tension(axes), tension(np.array([[a + b, a - b] for a, b in pairs]) / 2**0.5)
    if is_scan(cell):
        return np.array([*x, *d[:, 0], x.sum(axis=0), x[0] + x[1], d[0, 0] - d[0, 1], -x[2]])
    mixed = [x.sum(axis=0), *(x + np.roll(x, 1, 0)), *(d[:, 0] - d[:, 1]), *(x - np.roll(x, 1, 0))]
    return np.array([*x, *d[:, 0], *d[:, 1], *mixed, *-x])


def _samples(dim: int) -> Array:
    """Stresses all around, of which most have one tension that dominates."""
    random, count = np.random.default_rng(0), 600 if dim == 2 else 900
    frames = np.linalg.qr(random.normal(size=(count, dim, dim)))[0]
    values = random.uniform(-1, 1, (count, dim)) * random.choice([0.4, 1.0], (count, 1))
    values[:, 0] = random.choice([1.0, 1.0, 1.0, -1.0], count)
    return np.vstack([tension(directions(dim)), np.einsum("pa,pam->pm", values, tension(frames))])


def name_of(stress: Array) -> str:
    """Of its test."""
    return f"strength under the stress {(stress.round(4) + 0).tolist()}"


class Rig:
    """A campaign's cell on the rig. Nothing is solved for it until a test is not in the cache."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.cell = campaign, campaign.cell

    @functools.cached_property
    def specimen(self) -> Specimen:
        """With the case's residual stress."""
        return Specimen(self.cell, self.campaign.heat, self.campaign.hidden)

    def padded(self, tensors: Array) -> Array:
        """With a zero across the plane, if the cell has that entry."""
        return np.concatenate([tensors, 0 * tensors[..., : int(self.cell.generalised)]], axis=-1)

    @functools.cached_property
    def _fields(self) -> tuple[Array, Array]:
        """Some elements, and the change of z in each per unit of the mean stress."""
        cell, specimen, dim = self.cell, self.specimen, self.cell.dim
        chosen = sample(len(cell.phase))
        tables, fields = shape_tables(cell, chosen).mean(axis=1)[..., :dim], []
        for change in specimen.compliance @ specimen.basis:
            w = cell.constraint @ -(specimen.rest["sensitivity"] @ change).reshape(-1, dim)
            gradient = (w[cell.grid.cells[chosen]].mT @ tables).reshape(len(chosen), -1)
            fields.append(change + np.pad(gradient, ((0, 0), (0, cell.inputs - dim**2))))
        return chosen, np.array(fields)

    def driven(self, stresses: Array) -> Array:
        """(stress, norm): a norm of the roots of the elements' driving forces over their gc / l."""
        (chosen, fields), cell = self._fields, self.cell
        phase, weights = cell.phase[chosen], cell.weights[chosen].sum(axis=1)
        resistance, powers = np.divide(cell.gc, cell.lengths or 1)[phase], np.array(NORMS)
        small, found = 1e-5 / np.abs(fields).max(), []
        for stress in self.padded(stresses):
            z = at_rest(cell.inputs) + small * np.tensordot(stress, fields, 1)
            force = np.maximum(-cell.pointwise(z, phase)["flux"][:, -1], 0) / resistance / small**2
            top = force.max() or 1.0
            means = (force / top) ** powers[:, None] @ weights / weights.sum()
            found.append(np.sqrt(top * means ** (1 / powers)))
        return np.array(found)

    def onset(self, stress: Array) -> float:
        """A multiple of it that does little damage. That begins at a driving force near gc / l."""
        own = self.padded(stress)
        strain = np.abs(self.specimen.compliance @ own).max()
        driven = max(self.driven(stress[None])[0, -1] if self.cell.cracks else 0, 1e-300)
        # A bond begins at its strength, and between stiff inclusions the strain is concentrated.
        ahead = 0.25 if self.cell.seams else 10
        return float(min(0.5 / driven, ahead * onset_in_cell(self.cell) / strain, 0.2 / strain))

    def to_peak(self, stress: Array, most: float = np.inf) -> dict[str, Any]:
        """One test, under multiples of `stress`."""
        onset = min(self.onset(stress), most / 2)
        return vars(self.specimen.to_peak(self.padded(stress), onset, most, not pulls(stress)))

    def tests(self, stresses: Array, most: float = np.inf) -> list[Found]:
        """Collective."""
        words = list(map(name_of, stresses))
        tests = {
            w: functools.partial(self.to_peak, s, most)
            for w, s in zip(words, stresses, strict=True)
        }
        found = self.campaign.alone(tests)
        return [found[word] for word in words]


def _shape(rig: Rig) -> dict[str, Array]:
    """The stresses to test, and the elastic estimates of them and of the samples."""
    dim, stresses = rig.cell.dim, planned(rig.cell)
    samples = _samples(dim)
    estimates, count = rig.driven(samples), len(directions(dim))
    weakest = samples[estimates[:count, 2].argmax()]
    if (stresses @ weakest / np.linalg.norm(stresses, axis=1)).max() < 0.99:
        stresses = np.vstack([weakest, stresses])
    return {"stresses": stresses, "tested": rig.driven(stresses), "estimates": estimates}


def _targets(shape: Found, strengths: Array, samples: Array) -> Array:
    """The gauge of the samples: the best estimate, with its error between the tests taken out."""
    stresses, pulled = shape["stresses"], pulls(shape["stresses"]) & np.isfinite(strengths)
    tested = np.maximum(shape["tested"], 0.05 * shape["tested"][pulled].min(axis=0))
    ratios = 1 / (strengths[:, None] * tested)
    best = np.log(ratios[pulled]).std(axis=0).argmin()
    mean = np.exp(np.log(ratios[pulled, best]).mean())

    def near(these: Array) -> Array:
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (these, stresses))
        distance = 3 * np.sqrt(np.maximum(2 - 2 * a @ b.T, 0))
        return np.asarray((1 + distance) * np.exp(-distance))

    errors = np.minimum(ratios[:, best], 3 * mean) - mean
    weights = np.linalg.solve(near(stresses) + 1e-3 * np.eye(len(stresses)), errors)
    return np.asarray(shape["estimates"][:, best] * np.maximum(mean + near(samples) @ weights, 0))


def fit(stresses: Array, gauges: Array, weights: Array, dim: int) -> Array:
    """The facets whose gauge is nearest to these values, by relative least squares."""
    unit, count = np.median(gauges[pulls(stresses)]), FACETS[dim]
    gauges = gauges / unit
    weights = weights / np.maximum(gauges, 0.3 * np.quantile(gauges[pulls(stresses)], 0.1))

    def parts(x: Array) -> tuple[Array, Array]:
        own = np.maximum(stresses @ x.reshape(count, -1).T, 0)
        return own, np.linalg.norm(own, POWER, axis=1) + 1e-12

    def misfit(x: Array) -> tuple[float, Array]:
        own, gauge = parts(x)
        errors = weights * (gauge - gauges)
        slopes = (own / gauge[:, None]) ** (POWER - 1) * (weights * errors)[:, None]
        return errors @ errors / 2, (slopes.T @ stresses).ravel()

    normals = np.random.default_rng(0).normal(size=(count, dim))
    normals = in_plane(np.arange(count) * 180 / count, 2) if dim == 2 else normals
    start = tension(normals / np.linalg.norm(normals, axis=1, keepdims=True))
    start *= gauges[
        (start @ (stresses / np.linalg.norm(stresses, axis=1)[:, None]).T).argmax(axis=1), None
    ]
    start[::4] += 0.3 * tension(np.eye(dim)).sum(axis=0)
    limits = {"maxiter": 1500, "maxcor": 30, "ftol": 1e-8}
    found = scipy.optimize.minimize(
        misfit, 0.8 * start.ravel(), jac=True, method="L-BFGS-B", options=limits
    )
    return np.asarray(unit * found.x.reshape(count, -1))


def hand_over(found: Found) -> tuple[float, float]:
    """The damage and the secant modulus of a test, at `SAFE_STRESS` of its strength.

    The damage stays as far below that of a crack, so that the cell cannot localise.
    """
    load, top = found["load"], SAFE_STRESS * found["load"].max()
    rising = slice((load >= top).argmax() + 1)
    damage, strain = (np.interp(top, load[rising], found[k][rising]) for k in ("damage", "strain"))
    return min(float(damage), SAFE_STRESS * BROKEN), float(top / strain)


def checked_hand_over(rig: Rig, stress: Array, found: Found) -> tuple[float, float]:
    """A ceiling under which the cell does not soften near its strength, and its secant there."""
    strength, (first, secant) = float(found["strength"]), hand_over(found)
    for ceiling in (first, first / 2, first / 4, 0.0):
        capped = Specimen(replace(rig.cell, ceiling=ceiling))
        path = capped.to_peak(rig.padded(stress), rig.onset(stress), strength / SAFE_STRESS)
        if np.diff(path.load).min() > 0 and path.load[-1] > strength:
            return ceiling, float(strength / np.interp(strength, path.load, path.strain))
    return 0.0, secant  # rubber can soften without damage


def require_finite(strength: Any) -> float:
    """Of a test in tension."""
    if not np.isfinite(strength):
        raise InputError(f"the cell's stress still rises at a strain of {MOST_STRAIN:g}")
    return float(strength)


def surface_of(rig: Rig) -> Surface:
    """Collective."""
    shape, dim = rig.campaign.one("elastic fields", lambda: _shape(rig)), rig.cell.dim
    values = principal(stresses := shape["stresses"])
    pulled = values[:, -1] > 0.9 * np.abs(values[:, 0])
    found, strengths = rig.tests(stresses[pulled]), np.empty(len(stresses))
    strengths[pulled] = [own["strength"] for own in found]
    require_finite(np.median(strengths[pulled]))
    found = [own for own in found if np.isfinite(own["strength"])]
    safe = [hand_over(own)[0] for own in found]
    softens = min(own["damage"][own["load"].argmax()] for own in found)
    ceiling = float(max(min(safe), min(np.median(safe), MARGIN * softens)))
    secant = np.median([hand_over(own)[1] * own["strain"][1] / own["load"][1] for own in found])
    if secant > STIFF:
        ceiling = 0.0
    most = PRESSED * float(np.median(strengths[pulled]))
    strengths[~pulled] = [own["strength"] for own in rig.tests(stresses[~pulled], most)]

    def fitted() -> dict[str, Array]:
        samples = _samples(dim)
        every = np.vstack([stresses, samples])
        weights = np.where(pulls(every), 1.0, UNPULLED)
        uniaxial, failed = (np.abs(values) > 1e-9).sum(axis=1) == 1, np.isfinite(strengths)
        weights[: len(stresses)] = TESTED[dim] * np.where(failed, 1 + 3 * uniaxial, UNPULLED)
        gauges = np.r_[1 / strengths, _targets(shape, strengths, samples)]
        return {"facets": fit(every, gauges, weights, dim)}

    facets = rig.campaign.one("fit of the surface to the tests", fitted)["facets"]
    return Surface(facets, stresses, strengths, ceiling, float(secant))
