"""A cell's toughness: the energy release rate at which a long crack runs through rows of it.

A strip of cells is meshed in full, and its edges follow the field of a crack tip that moves along
it (Hossain, Hsueh, Bourdin and Bhattacharya 2014). The crack goes its own way inside.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fe2frac.case import Case
from fe2frac.driver.simulation import ModelSimulation
from fe2frac.kernels.constants import BROKEN
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.pieces import gathered
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.build import checked_model
from fe2frac.specimens.campaign import Say
from fe2frac.support import heartbeat
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total
from fe2frac.support.errors import ConvergenceError


class Effort(NamedTuple):
    """The strip's half height is at least a cell, so many l, and so many E G / strength²."""

    lengths: float
    zones: float
    steps: int
    """Per period."""
    tolerance: float


THIN, THICK = Effort(8.0, 1.0, 8, 1e-6), Effort(6.0, 0.4, 4, 1e-4)
"""The second is for a strip that is a whole 3D cell deep, and far dearer to factor."""

MISMATCH, ATTEMPTS = 1.6, 3
"""If the toughness is this factor off the field's, the crack leaves its middle: it is run again."""

ASTRAY = 0.9
"""The share of the half height that the crack may stray."""


@dataclass(frozen=True)
class Surfed:
    """Two equal stretches of the way, each a whole number of periods."""

    way: Array
    release: Array
    """The energy release rate along the way."""
    means: Array
    """Of each stretch, and then `peaks`."""
    peaks: Array
    grid: Grid
    crack: Array
    """The phase field at the end."""


@dataclass(frozen=True)
class Strip:
    """What the specimen is chosen from."""

    cell: Cell
    direction: float
    modulus: float
    poisson: float
    """With the modulus: of uniaxial stress in the cell's plane state, and in 3D of plane strain."""
    strength: float
    weakest: Array
    """A place in the cell that the crack starts in line with."""

    def zone(self, toughness: float) -> float:
        """About the length over which the material softens."""
        return self.modulus * toughness / self.strength**2


def depth_of(cell: Cell) -> float:
    """Of the strip: the period along z, or one layer of elements if all layers are alike."""
    z, centres = cell.grid.points[:, -1], (cell.grid.centres / cell.grid.diameter).round(7)
    columns = np.unique(centres[:, :2], axis=0)
    phases = np.unique(np.c_[centres[:, :2], cell.phase], axis=0)
    layers = np.unique(centres[:, -1])
    if len(phases) == len(columns) and len(columns) * len(layers) == len(centres):
        return float(2 * (cell.grid.centres[:, -1].min() - z.min()))
    return float(np.ptp(z))


class _Layout(NamedTuple):
    """Of the strip for a toughness. The tip goes three stretches from `start`."""

    effort: Effort
    half: float
    width: float
    depth: list[float]
    start: float
    stretch: float
    steps: int


def _layout(cell: Cell, zone: float) -> _Layout:
    size = np.ptp(cell.grid.points, axis=0)
    period = float(size[:2].max())
    depth = [depth_of(cell)] if cell.dim == 3 else []
    effort = THICK if depth and np.isclose(depth[0], size[2]) else THIN
    least = max(effort.lengths * max(cell.lengths or ()), effort.zones * zone)
    half = period * max(round(2 * least / period), 2) / 2
    stretch, start = period * math.ceil(half / 2 / period), 0.75 * half
    width = period * math.ceil((start + 3 * stretch + half) / period)
    return _Layout(
        effort, half, width, depth, start, stretch, effort.steps * round(stretch / period)
    )


def strip_elements(cell: Cell, zone: float) -> int:
    """Of the strip for this E G / strength²."""
    own = _layout(cell, zone)
    return round(len(cell.phase) * 2 * own.half * own.width * math.prod(own.depth) / cell.volume)


def _specimen(case: Case, name: str, strip: Strip, toughness: float) -> tuple[Case, _Layout]:
    cell, layout = strip.cell, _layout(strip.cell, strip.zone(toughness))
    effort, half, width, depth, start, stretch, steps = layout
    way = 3 * stretch
    turn = np.radians(90 - strip.direction)
    x, y = (strip.weakest - cell.grid.points.min(axis=0))[:2]
    origin = [0.0, half - math.sin(turn) * x - math.cos(turn) * y, 0.0][: cell.dim]
    dx, dy = f"(x - {start!r} - {way!r} * t)", f"(y - {half!r})"
    angle, kappa = f"atan2({dy}, {dx})", (3 - strip.poisson) / (1 + strip.poisson)
    scale = math.sqrt(toughness / strip.modulus / (2 * math.pi)) * (1 + strip.poisson)
    radial = f"{scale!r} * sqrt(hypot({dx}, {dy})) * ({kappa!r} - cos({angle}))"
    field = {"x": f"{radial} * cos({angle} / 2)", "y": f"{radial} * sin({angle} / 2)"}
    held: list[dict[str, Any]] = [{"on": side, **field} for side in ("bottom", "top", "right")]
    held += [{"on": side, "z": 0} for side in ("back", "front") if cell.dim == 3]
    macro: dict[str, Any] = {
        "shape": "rectangle" if cell.dim == 2 else "box",
        "cells": 1,
        "material": name,
    }
    macro |= {"size": [width, 2 * half, *depth], "resolved": True}
    macro |= {"angle": 90 - strip.direction, "origin": origin}
    tables = case.model_dump(include={"rve", "rves", "materials", "fracture"}, exclude_unset=True)
    for table in filter(None, [tables.get("rve"), *tables.get("rves", {}).values()]):
        table["plane"] = None
    tables["fracture"] |= {
        "scale": "micro",
        "macro_length": None,
        "direction": None,
        "macro_gc": None,
    }
    if cell.dim == 3 and tables["fracture"].get("split", "stretch") == "stretch":
        # Ahead of the tip two stretches are near 1 and both under tension. This split's kink is
        # concave there, and takes a hundred iterations to settle.
        tables["fracture"]["split"] = "no_tension"
    specimen = Case(
        **tables,
        macro=macro | {"plane": "stress" if cell.solids[0].plane == "stress" else "strain"},
        crack=[{"from": [0, half], "to": [start, half]}],
        displacement=held,
        steps={"count": 3 * steps},
        solver={"tolerance": effort.tolerance},
    )
    return specimen, layout


class NoSteadyCrack(Exception):
    """The strip has measured no toughness, and says why."""


class TooLarge(NoSteadyCrack):
    """It has not been tried."""


def _run(specimen: Case, layout: _Layout, comm: Any, say: Say) -> tuple[Surfed, Array]:
    """Also returns how far the crack is ahead of the field's tip, at the end of each stretch."""
    way, steps, ahead, spoken = 3 * layout.stretch, layout.steps, [], time.monotonic()
    with ModelSimulation(specimen, comm, checked_model(specimen, comm)) as simulation:
        problem, power, elastic, spent = simulation.problem, [], [], []
        grid = gathered(problem.grid, np.ones(len(problem.cells), bool))
        depth = np.ptp(grid.box[:, 2]) if problem.dim == 3 else 1.0
        for step in simulation.steps():
            rate = simulation.loads.rate(step.trial.factor).prescribed
            power.append(total(comm, step.trial.residual @ rate)[0] / way / depth)
            elastic.append(step.row["elastic_energy"] / depth)
            spent.append(step.row["external_work"] / depth - elastic[-1])
            crack = np.zeros(len(grid.points))
            crack[problem.grid.share.nodes[problem.nodes]] = step.trial.x[problem.is_phase]
            crack, done = total(comm, crack), len(power)
            x, y = grid.points[crack > BROKEN, :2].T
            if np.abs(y / layout.half - 1).max() > ASTRAY:
                raise NoSteadyCrack("its crack turned, and left the strip")
            if done % steps == 0:
                ahead.append(x.max() - layout.start - way * step.trial.factor)
            if time.monotonic() > spoken + heartbeat.INTERVAL:
                say(f"  strip  step {done}/{3 * steps}")
                spoken = time.monotonic()
    # The first stretch lets the crack settle. What the strip stores on the way is not released.
    stored, means = (np.diff(energy[steps - 1 :: steps]) / (way / 3) for energy in (elastic, spent))
    storing = stored.mean() + np.diff(stored) * np.linspace(-1, 1, 2 * steps + 1)[1:]
    release = np.reshape(power[steps:] - storing, (2, steps))
    places = way * np.arange(steps + 1, 3 * steps + 1) / (3 * steps)
    found = Surfed(places, release.ravel(), means, release.max(axis=1), grid, crack)
    return found, np.array(ahead) / layout.stretch


def surf(
    case: Case, name: str, strip: Strip, guess: float, most: int, comm: Any, say: Say
) -> Surfed:
    """From a `guess` of the toughness, on at `most` so many elements. Collective."""
    for _ in range(ATTEMPTS):
        if (elements := strip_elements(strip.cell, strip.zone(guess))) > most:
            raise TooLarge(f"it would need {elements:,} elements")
        say(f"failure test  toughness at {strip.direction:g}°, in a strip of {elements:,} elements")
        try:
            found, ahead = _run(*_specimen(case, name, strip, guess), comm, say)
        except ConvergenceError:
            raise NoSteadyCrack("it did not converge") from None
        ratio, advanced = found.means.mean() / guess, ahead[-1] - ahead[0] > -1
        if advanced and 1 / MISMATCH < ratio < MISMATCH:
            return found
        waits = not advanced and ahead[-1] < 0
        guess *= float(np.clip(ratio, 2 if waits else 0.25, 4))
    raise NoSteadyCrack("its crack did not advance with the load")
