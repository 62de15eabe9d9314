"""A cell's toughness for a crack of some normal, and for all normals at once.

A crack that runs through a strip of cells is the reference. Where that strip is too large, or its
crack does not advance, the cheapest cut serves, with what one cell spends beyond its own cut.
"""

from __future__ import annotations

import functools
import itertools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.materials import elasticity
from fe2frac.materials.gauges import mandel_basis
from fe2frac.materials.surface import Surface, in_plane, tension
from fe2frac.materials.turned import about_z, into_own_frame
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.cut import cheapest_cut, discrete_gc, obstacle
from fe2frac.micro.effective import tangent_at_rest
from fe2frac.micro.rig.radial import is_scan
from fe2frac.specimens.campaign import Campaign, Found
from fe2frac.specimens.strength import Rig, checked_hand_over, require_finite
from fe2frac.specimens.surfing import NoSteadyCrack, Strip, TooLarge, strip_elements, surf
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first
from fe2frac.support.errors import unwarned

log = logging.getLogger("fe2frac")

MOST_ELEMENTS = {2: (8_000, 50_000), 3: (1_500, 4_000)}
"""Of a strip that takes about half a minute; and of one that takes some minutes, which is run
only for a direction that the user has named, and a cell of at most `SMALL` elements."""

SMALL = 600

BAND = 6.0
"""About the width of a crack, in lengths. Damage before the peak counts only within it."""

ONE_CELL = 0.25
"""The least uncertainty without a strip. One cell cannot show how a long crack is arrested."""

ROUND = 1.2
"""A cell whose cuts differ by less has no axes of toughness but its own."""


@dataclass(frozen=True)
class Toughness:
    """See `Failure`."""

    value: float
    peak: float
    spread: float
    uncertainty: float
    method: str
    found: Found


def _in_plane(cell: Cell, direction: float) -> tuple[float, float]:
    """The modulus along the direction and Poisson's ratio, with no strain along z in 3D."""
    tangent = tangent_at_rest(cell, cell.dim)
    J = into_own_frame(about_z(np.array([-direction]), cell.dim), len(tangent))[0]
    plane = [0, 1, -1]
    compliance = elasticity.compliance(
        elasticity.stiffness(J.T @ tangent @ J)[np.ix_(plane, plane)]
    )
    return float(1 / compliance[0, 0]), float(np.clip(-compliance[0, 1] / compliance[0, 0], 0, 1))


def _picture(cell: Cell, z: Array, unknowns: Array) -> dict[str, Any]:
    """What `cell_mesh` needs of a specimen's state."""
    across = z[cell.dim**2] if cell.generalised else 0.0
    z = np.delete(z, cell.dim**2) if cell.generalised else z
    return {"z": z, "unknowns": unknowns, "across": across}


def _pulled_apart(rig: Rig, stress: Array, peak: Found) -> dict[str, Any]:
    """The test to the `peak` under this stress, with the rest of its curve and its crack."""
    path, _, z, unknowns = rig.specimen.apart(rig.padded(stress), peak["strain"][1], free=True)
    later = path.strain > peak["strain"][-1]
    ceiling, secant = checked_hand_over(rig, stress, peak)
    return _picture(rig.cell, z, unknowns) | {
        "strain": np.r_[peak["strain"], path.strain[later]],
        "stress": np.r_[peak["load"], path.load[later]],
        "ceiling": ceiling,
        "secant": secant,
    }


def _strip(
    case: Case, name: str, rig: Rig, direction: float, scale: float, most: int
) -> dict[str, Any]:
    """`scale` is about G / strength². Without a toughness, it returns the `reason`."""
    if rig.campaign.heat:
        rig = Rig(Campaign(rig.cell.isothermal(), 0.0, rig.campaign.comm, rig.campaign.say))
    cell, comm = rig.cell, rig.campaign.comm
    moduli = on_first(comm, lambda: _in_plane(cell, direction))
    if (elements := strip_elements(cell, moduli[0] * scale)) > most:
        return {"reason": f"it would need {elements:,} elements", "untried": True}
    stress = tension(in_plane(direction, cell.dim))
    (peak,) = rig.tests(stress[None])
    strength = require_finite(peak["strength"])
    pulled = on_first(comm, lambda: _pulled_apart(rig, stress, peak))
    damage = cell.nodal(pulled["unknowns"])[:, -1]
    weakest = cell.grid.points[np.argmax(damage.round(3))]
    strip = Strip(cell, direction, *moduli, strength, weakest)
    # A first guess: the phases that the cell's own crack has run through.
    cut = np.bincount(
        cell.phase, cell.weights.sum(axis=1) * damage[cell.grid.cells].mean(axis=1) ** 4
    )
    guess = float(
        cut @ discrete_gc(cell, in_plane(direction, cell.dim)) / cut.sum() * cell.fractions.sum()
    )
    try:
        with unwarned():
            surfed = vars(surf(case, name, strip, guess, most, comm, rig.campaign.say)).copy()
    except NoSteadyCrack as error:
        return {"reason": str(error), "untried": isinstance(error, TooLarge)}
    grid = surfed.pop("grid")
    return pulled | surfed | {"points": grid.points, "cells": grid.cells}


def _words(normal: Array) -> list[float]:
    return list((normal.round(4) + 0).tolist())


def cut_name(normal: Array) -> str:
    """Of its test."""
    return f"cheapest cut with the normal {_words(normal)}"


def _cuts(rig: Rig, normals: Array) -> list[Found]:
    def cut(normal: Array) -> dict[str, Any]:
        return dict(zip(("cut", "density"), cheapest_cut(rig.cell, normal), strict=True))

    names = list(map(cut_name, normals))
    tests = {name: functools.partial(cut, n) for name, n in zip(names, normals, strict=True)}
    found = rig.campaign.alone(tests)
    return [found[name] for name in names]


def cuts(rig: Rig, normals: Array) -> Array:
    """Their costs. Collective."""
    return np.array([found["cut"] for found in _cuts(rig, normals)])


def _apart(rig: Rig, normal: Array, spacing: float) -> dict[str, Any]:
    """One cell, of which a crack parts each layer of this thickness."""
    cell, strain = rig.cell, rig.padded(tension(normal))
    stress = np.linalg.solve(rig.specimen.compliance, strain)[: len(tension(normal))]
    path, spent, z, unknowns = rig.specimen.apart(strain, rig.onset(stress))
    outside = max(1 - BAND * max(cell.lengths or ()) / spacing, 0) * spent[path.load.argmax()]
    energies = {"spent": spacing * (spent[-1] - outside), "whole": spacing * spent[-1]}
    return energies | _picture(cell, z, unknowns) | {"modulus": path.load[1] / path.strain[1]}


def _from_one_cell(rig: Rig, normal: Array, cut: float, strength: float, why: Found) -> Toughness:
    """A periodic crack lies along the lattice. A scan is parted only across its weakest face."""
    faces = np.linalg.inv(rig.cell.lattice).T
    spacings = 1 / np.linalg.norm(faces, axis=1)
    faces *= spacings[:, None]
    bounds, large = cuts(rig, faces), is_scan(rig.cell)
    nearest = int(np.abs(faces @ normal).round(6).argmax())
    k = bounds.argmin() if large else nearest
    name = f"one cell parted across the normal {_words(faces[k])}"
    found = rig.campaign.one(name, lambda: _apart(rig, faces[k], spacings[k]))
    # A cell that is held on all sides can crack twice. One straight crack would cost the mean gc.
    straight = max(float(rig.cell.fractions @ discrete_gc(rig.cell, normal)) - cut, 0.0)
    spent, whole = np.clip([found["spent"], found["whole"]] - bounds[k], 0, straight).tolist()
    value = cut + spent
    # A crack waits at what is wider than its tip, which a cohesive crack draws out.
    tip = 2 * max(rig.cell.lengths or ())
    if rig.cell.model == "cohesive":
        tip = max(tip, np.pi / 8 * float(found["modulus"]) * value / strength**2)
    density = _cuts(rig, faces)[nearest]["density"]
    waits = obstacle(density, nearest, tip / np.linalg.norm(rig.cell.lattice, axis=1))
    most = cut + max(whole, waits)
    uncertainty = max(1 - cut / value, most / value - 1, ONE_CELL)
    found = found | why | {"way": np.empty(0), "release": np.empty(0)}
    return Toughness(value, most, 0.0, uncertainty, "cell", found)


def toughness_of(
    case: Case, name: str, rig: Rig, normal: Array, strength: float, patient: bool = False
) -> Toughness:
    """Of a crack whose faces part along `normal`, where the cell has this strength. Collective."""
    (cut,) = cuts(rig, normal[None])
    found = {"reason": np.array("its normal lies in the xy plane"), "untried": np.array(True)}
    if np.abs(normal[2:]).sum() < 1e-9:
        direction = round(float(np.degrees(np.arctan2(normal[1], normal[0]))), 6) % 180
        for most in MOST_ELEMENTS[rig.cell.dim][: 1 + (patient and len(rig.cell.phase) <= SMALL)]:
            test = functools.partial(_strip, case, name, rig, direction, cut / strength**2, most)
            if not (found := rig.campaign.shared(f"strip {direction} {most}", test)).get("untried"):
                break
    if "reason" in found:
        return _from_one_cell(rig, normal, float(cut), strength, found)
    means, peaks = found["means"], found["peaks"]
    spread = float(max(np.ptp(values) / values.mean() for values in (means, peaks)))
    value, peak = float(means.mean()), float(max(peaks.mean(), means.mean()))
    # In larger strips the mean grows towards the peak.
    return Toughness(value, peak, spread, peak / value - 1 + spread, "strip", found)


def warn_of_failed_strip(found: Found, where: str, uncertainty: float) -> None:
    """If one was run, and gave no toughness."""
    if "reason" in found and not found["untried"]:
        log.warning(
            "The strip %s gave no toughness: %s. The cheapest cut through the cell gives it "
            "instead, to about %.0f %%.",
            where,
            found["reason"],
            100 * uncertainty,
        )


def _axes(rig: Rig) -> Array:
    """Rows: those of the ellipse that is nearest to the cuts."""
    dim, units = rig.cell.dim, np.eye(rig.cell.dim)
    pairs = itertools.combinations(units, 2)
    normals = np.array([*units, *((a + sign * b) / 2**0.5 for a, b in pairs for sign in (1, -1))])
    values = cuts(rig, normals)
    entries = np.linalg.lstsq(tension(normals), values**2)[0]
    squares, axes = np.linalg.eigh(np.tensordot(entries, mandel_basis(dim), 1))
    skew = 2**0.5 * np.abs(entries[dim:]).max() / squares.max()
    if values.max() < ROUND * values.min() or skew < 0.03:
        return units
    if dim == 2:
        return in_plane(np.round(np.degrees(np.arctan2(axes[1], axes[0]))) % 180, 2)
    return np.asarray(axes.T)


def principal_toughness(
    case: Case, name: str, rig: Rig, surface: Surface
) -> tuple[Array, list[Toughness]]:
    """Three or two normals at right angles, and the toughness of each. Collective."""
    axes, found = _axes(rig), list[Toughness]()
    marks = np.column_stack([cuts(rig, axes), surface.tensile(axes)])
    for k, normal in enumerate(axes):
        alike = np.flatnonzero((np.abs(marks[:k] / marks[k] - 1) < [2e-3, 2e-2]).all(axis=1))
        own = found[alike[0]] if len(alike) else None
        found.append(own or toughness_of(case, name, rig, normal, marks[k, 1]))
    return axes, found
