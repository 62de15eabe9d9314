"""Warn of a phase that is too thin, for its length, to show its own strength or toughness."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fe2frac.case import Case
from fe2frac.materials.cracks.layer import Bar, layer_strength, layer_toughness
from fe2frac.materials.cracks.parameters import Crack
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.widths import Widths
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all, total
from fe2frac.support.directory import to_blocks

log = logging.getLogger("fe2frac")

TOO_STRONG = 1.1
"""The factor on a phase's strength from which it is worth a warning."""

THICK = 20.0
"""In lengths. A thicker layer has its own strength, whatever the model."""

NEIGHBOUR = 0.25
"""The share of a phase's interfaces that a neighbour must have, to let its crack spread."""

MOST_WARNINGS = 3


@dataclass(frozen=True)
class Phase:
    """One material that cracks."""

    key: str
    crack: Crack
    modulus: Callable[[], float]


def _contacts(grid: Grid, phase: Array, joined: sparse.csr_array | None) -> tuple[Array, Array]:
    """Each phase's volume, and the area between each pair. `joined` is a cell's constraint.

    The integral of a shape function's gradient over a phase is its node's share of that phase's
    area vector. Its length smooths the steps of pixels.
    """
    points, weights = grid.element.quadrature(False)
    table = grid.element.tabulate(points)[..., :-1]
    vectors, volumes = np.zeros((*grid.cells.shape, grid.dim)), np.zeros(len(phase))
    for point, weight, own in zip(points, weights, table, strict=True):
        J = grid.jacobians(point[None])[:, 0]
        size = weight * np.abs(np.linalg.det(J))
        vectors += size[:, None, None] * (own @ np.linalg.inv(J))
        volumes += size
    share, count = grid.share, int(grid.share.max(phase)) + 1
    route = to_blocks(share.comm, ids := share.nodes[grid.cells.ravel()], share.node_count)
    ids, kinds = map(route.send, (ids, phase.repeat(grid.cells.shape[1])))
    vectors, where = (
        route.send(vectors.reshape(-1, grid.dim)),
        (ids - ids.min(initial=share.node_count), kinds),
    )
    shape = where[0].max(initial=0) + 1, count
    parts = [sparse.csr_array((own, where), shape) for own in vectors.T]
    parts = [part if joined is None else sparse.csr_array(joined.T @ part) for part in parts]
    # What the phases' vectors add up to belongs to the free surface, and not to an interface.
    free = np.array([part.sum(axis=1) for part in parts])
    size = np.linalg.norm(free, axis=0)
    free *= np.divide(1, size, out=0 * size, where=size > 1e-9 * share.max(np.abs(vectors).ravel()))
    outward = sum(sparse.diags_array(own) @ part for own, part in zip(free, parts, strict=True))
    roots = abs(sparse.csr_array(sum(part**2 for part in parts) - outward**2)).power(0.25)
    areas = total(share.comm, (roots.T @ roots).toarray())
    np.fill_diagonal(areas, 0)
    return total(share.comm, np.bincount(phase, volumes, count)), areas


def thinnest(grid: Grid, phase: Array, joined: sparse.csr_array | None) -> float:
    """The least mean thickness of a phase between others; infinite if there is only one."""
    volumes, areas = _contacts(grid, phase, joined)
    return float(1 / max(np.max(areas.sum(axis=1) / (2 * volumes)), 1e-300))


def _spacing(grid: Grid, elements: Array) -> float:
    x = grid.share.together(some := grid.share.sampled(elements))(grid.points[grid.cells[some]])
    return float(np.median(Widths(grid.element, x).narrowest))


def _warn_of_tough(
    model: str, grid: Grid, phase: Array, phases: Sequence[Phase | None], contacts: Sequence[Array]
) -> None:
    """Of the first layer whose crack costs twice what it would in a thick one."""
    for k, (own, volume, areas) in enumerate(zip(phases, *contacts, strict=False)):
        wide = filter(None, itertools.compress(phases, areas > NEIGHBOUR * areas.sum()))
        around = min((other.crack for other in wide), key=lambda crack: crack.gc, default=None)
        if not (own and around and around.gc > 2 * own.crack.gc):
            continue
        if (thickness := 2 * volume / areas.sum()) > 4 * own.crack.length:
            continue
        spacing = _spacing(grid, phase == k)
        shown, thick = (
            layer_toughness(model, own.crack, thickness, other, spacing)
            for other in (around, own.crack)
        )
        if shown > 2 * thick:
            log.warning(
                "%s: it is about %.2g thick, which is too thin to show its gc of %.3g. A crack "
                "along it spreads into the tougher material beside it, and costs about %.2g. "
                "Shorten the length and refine the mesh, thicken it, or make it a [[bond]].",
                own.key,
                thickness,
                own.crack.gc,
                shown,
            )
            return


def warn_of_thin(
    case: Case,
    grid: Grid,
    phase: Array,
    phases: Sequence[Phase | None],
    joined: sparse.csr_array | None = None,
) -> None:
    """Of strengths only if the case has some. `phase` indexes `phases`; None does not crack."""
    tables = (case.fracture, *case.region, *case.materials.values())
    if case.fracture is None or sum(own is not None for own in phases) < 2:
        return
    model, found, gc = case.fracture.model, [], [own.crack.gc for own in phases if own]
    strong = any(table.strength for table in tables if table)
    if not strong and max(gc) <= 2 * min(gc):
        return

    @functools.cache
    def bar(k: int) -> Bar:
        own = phases[k]
        assert own is not None
        return Bar.of(model, own.crack, first_then_all(grid.share.comm, own.modulus))

    volumes, areas = _contacts(grid, phase, joined)
    _warn_of_tough(model, grid, phase, phases, (volumes, areas))
    for k, own in enumerate(phases if strong else ()):
        if own is None or 2 * volumes[k] > THICK * own.crack.length * areas[k].sum():
            continue
        touching = [
            i for i in np.flatnonzero(areas[k] > 1e-3 * areas[k].sum()).tolist() if phases[i]
        ]
        stronger = [i for i in touching if bar(i).strength > TOO_STRONG * bar(k).strength]
        if not stronger:
            continue
        thickness = 2 * volumes[k] / areas[k, stronger].sum()
        wide = [i for i in stronger if areas[k, i] > NEIGHBOUR * areas[k, stronger].sum()]
        around = min(wide or stronger, key=lambda i: bar(i).strength)
        spacing = _spacing(grid, phase == k)
        shown = layer_strength(bar(k), thickness, bar(around), spacing)
        if shown > TOO_STRONG * bar(k).strength:
            found.append((shown / bar(k).strength, shown, thickness, own))
    for factor, shown, thickness, own in sorted(found, key=lambda f: -f[0])[:MOST_WARNINGS]:
        log.warning(
            "%s: it is about %.2g thick, or %.2g lengths, which is too thin to show its strength "
            "of %.3g. Its crack spreads into the stronger material beside it, and needs about "
            "%.3g, %.0f %% more. Shorten the length and refine the mesh, thicken it, or make it "
            "a [[bond]].",
            own.key,
            thickness,
            thickness / own.crack.length,
            shown / factor,
            shown,
            100 * (factor - 1),
        )
