"""How long a run will take, from a few real solves of its RVEs and the size of its macro mesh."""

from __future__ import annotations

import contextlib
import logging
import time
from dataclasses import dataclass

import numpy as np

from fe2frac.case import Case
from fe2frac.materials.interface import Request, at_rest, unit_strains
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.options import options_of
from fe2frac.micro.reduced.choice import route_of
from fe2frac.micro.reduced.economy import full_price
from fe2frac.problem.estimate import by_multigrid, factor_entries
from fe2frac.problem.growth import expected_elements
from fe2frac.problem.model import Model, Zone
from fe2frac.problem.onset import onset_strain
from fe2frac.support import interrupts
from fe2frac.support.errors import InputError, Stopped

log = logging.getLogger("fe2frac")

START_UP = 1.5
"""Seconds of a run, with its code in the cache."""

APPROACH = (0.98, 0.998, 1.0)
"""The shares of a step's strain that its macro iterations ask an RVE for."""

JUMP_ITERATIONS, JUMP_SHARE = 40, 0.1
"""The macro iterations while a crack runs, and the share of the points that are in it."""

PATIENCE = 10.0
"""Seconds after which a timed solve is broken off."""

SAMPLE = 8
"""Points, which fill the widest batch."""


@dataclass(frozen=True)
class Forecast:
    """Seconds of wall time."""

    seconds: float
    """For all steps, if no crack runs."""
    crack_seconds: float
    """What a crack adds when it runs."""
    at_least: bool
    """Whether a solve was broken off, so that the truth is longer."""


@dataclass
class _Prices:
    """Seconds: to prepare a cell, for a point's step, and for a point's iteration in a crack."""

    setup: float
    step: float
    cracking: float
    broken_off: bool = False


def _timed(rves: FullRVEs, inputs: list[np.ndarray], prices: _Prices) -> float:
    start = time.monotonic()
    try:
        with interrupts.deadline(start + PATIENCE):
            for z in inputs:
                rves.evaluate(z, Request(one_step=0.1, slack=1e-4))
    except Stopped:
        prices.broken_off = True
    return (time.monotonic() - start) / len(rves.ids)


def _measure(case: Case, model: Model, zone: Zone, cell: Cell) -> _Prices:
    """Along a typical path: strained, a step further, and then into a crack."""
    degraded = bool(model.gc[zone.cells].any()) and cell.average is None
    strain = 1e-3
    if cell.cracks or model.gc.any():
        strain = onset_strain(model) * (2 if cell.model == "AT2" else 0.7)
    weak = case.solver.rve == "ufl"
    count, units = 1 if weak else SAMPLE, unit_strains(cell.inputs)
    directions = np.random.default_rng(0).normal(0.3, 0.6, (count, len(units))) @ units

    def z(share: float, s: float = 0.1) -> np.ndarray:
        inputs = at_rest(cell.inputs) + share * strain * directions
        inputs[:, -1] = s * degraded * min(share, 1) ** 2
        return np.asarray(inputs)

    rves = FullRVEs(cell, options=options_of(case.solver), weak_form=weak)
    if not weak:
        rves.solver.mesh.usual  # noqa: B018  (it may need compiling, which is not to be timed)
    start = time.monotonic()
    rves.start(np.arange(count))
    prices = _Prices(time.monotonic() - start, 0.0, 0.0)
    prices.step = _timed(rves, [z(0.85)], prices)
    if not prices.broken_off:
        prices.step = _timed(rves, [z(share) for share in APPROACH], prices)
    prices.cracking = prices.step / len(APPROACH)
    if (degraded or cell.cracks) and not prices.broken_off:
        if not weak and rves.solver.mesh.cheap_to_factor:
            rves.solver.mesh.fallback()
        prices.cracking = _timed(rves, [z(10, 0.9)], prices)
    return prices


def _prices(case: Case, model: Model, zone: Zone, cell: Cell, measure: bool) -> _Prices:
    with contextlib.suppress(InputError):
        if measure:
            return _measure(case, model, zone, cell)
    log.warning("The RVE %r could not be timed here, so its time is a guess.", zone.name)
    return _Prices(0.0, len(APPROACH) * full_price(cell), 20 * full_price(cell))


def forecast(case: Case, model: Model, ranks: int, measure: bool = True) -> Forecast:
    """On so many ranks. It solves each RVE a few times, unless it is not to `measure`."""
    grid, cracks = model.part.grid, bool(model.gc.any())
    dim, points = grid.dim, len(grid.cells) * model.points_per_cell

    def solve(growth: float) -> float:
        nodes, phase = growth * len(grid.points), cracks or model.nest is not None
        unknowns = nodes * (dim + phase)
        if by_multigrid(case, nodes, dim, phase):
            linear = 4e-6 * unknowns * grid.element.degree / ranks
        else:
            linear = 2e-8 * factor_entries(unknowns, dim) if dim == 2 else 1e-9 * unknowns**2
        return 0.006 + 6e-7 * growth * points * dim / ranks + linear

    counts = expected_elements(case, model)
    iteration, jump = (solve(count / len(grid.cells)) for count in counts)
    steps = case.steps.expected * (1 + (case.steps.control != "load"))  # of twice the iterations
    seconds, at_least = START_UP + steps * len(APPROACH) * iteration, False
    for zone in model.zones:
        if not isinstance(cell := zone.material, Cell) or cell.trivial:
            continue
        prices = _prices(case, model, zone, cell, measure)
        count = len(zone.cells) * model.points_per_cell / ranks
        smooth = steps * count * prices.step
        running = count * (JUMP_SHARE * prices.cracking + prices.step / len(APPROACH))
        if route_of(case.solver, cell) == "reduced":
            linear = cell.average is not None or not (cell.cracks or model.gc[zone.cells].any())
            audits = min(steps, 3 + steps / (10 if linear else 3))
            cheap = count * (1e-5 if linear else 2e-4) * (dim - 1) ** 3
            learning = audits * (16 * prices.step / ranks + (0.02 if linear else 0.3))
            smooth = min(smooth, learning + steps * cheap)
            running = min(
                running, cheap + (not linear) * min(JUMP_SHARE * count, 50) * prices.cracking
            )
        seconds, jump = seconds + prices.setup + smooth, jump + running
        at_least |= prices.broken_off
    cracks |= any(zone.cracks for zone in model.zones)
    return Forecast(seconds, cracks * JUMP_ITERATIONS * jump, at_least)
