"""Fracture on both scales: a cohesive macro crack, from a cell's failure tests."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.materials import elasticity, gauges
from fe2frac.materials.cracks import cohesive
from fe2frac.materials.cracks.energy import opening
from fe2frac.materials.cracks.parameters import LEAST_DUCTILITY
from fe2frac.materials.split import Splitting
from fe2frac.materials.surface import Surface, directions, in_plane, tension
from fe2frac.materials.turned import about_z
from fe2frac.meshing.ligaments import narrowest
from fe2frac.meshing.resolution import FINE, finer
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import average_split, expansion_of, tangent_at_rest
from fe2frac.problem.model import Model, Zone
from fe2frac.support.arrays import Array

log = logging.getLogger("fe2frac")

SHORTER = 0.75
"""The longest default macro length over the longest sound one."""

OF_ZONE, OF_LIGAMENT, OF_NOTCH = 1 / 8, 1 / 20, 1 / 5
"""The macro length that hardly changes the load, as shares of E G / strength², of the shortest
ligament, and of the shallowest notch."""

OVERSHOOT = 0.05
"""About the share by which a notch is too strong at that length. It grows in proportion."""

EVEN = 1.25
"""A mesh whose spacings differ by less has one spacing."""

FEW_CELLS = 3
"""A part with fewer cells across is not made of a homogeneous material."""


@dataclass(frozen=True)
class Measured:
    """Of one cell: in one direction, or without one in its weakest, and then with all others."""

    direction: float | None
    strength: float
    toughness: float
    ceiling: float
    """The micro damage that is safe."""
    modulus: float
    """The secant one, when the macro crack takes over."""
    uncertainty: float = 0.0
    """Of the toughness, relative to it."""
    facets: list[list[float]] | None = None
    """Of the strength surface."""
    axes: list[list[float]] | None = None
    """Normals at right angles, which have the `toughnesses`."""
    toughnesses: list[float] | None = None
    macro_length: float | None = None
    """With `gc` and the nodes' `spacings` along the axes: what an earlier launch has chosen."""
    gc: float | None = None
    spacings: list[float] | None = None

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Measured:
        """From an entry of `Model.hand_over`."""
        return cls(
            **{field.name: entry[field.name] for field in fields(cls) if field.name in entry}
        )


def _zones(cell: Cell, found: Measured) -> tuple[float, float]:
    """The least E G / strength² of any direction; and the least with the lowest G.

    A crack's width grows with its G, so the second is what limits the length.
    """
    if found.facets is None:
        return (found.modulus * found.toughness / found.strength**2,) * 2
    n, tangent = directions(cell.dim), tangent_at_rest(cell, cell.dim)
    stiffness = (
        gauges.mandel_stiffness(tangent) * found.modulus / elasticity.youngs_modulus(tangent)
    )
    compliance = np.sum(tension(n) @ elasticity.compliance(stiffness) * tension(n), axis=1)
    scale = 1 / (compliance * Surface(np.array(found.facets)).tensile(n) ** 2)
    toughness = np.linalg.norm(n @ np.array(found.axes).T * found.toughnesses, axis=1)
    return float((scale * toughness).min()), float(scale.min() * found.toughness)


def _length(case: Case, model: Model, zone: Zone, found: Measured, size: float) -> float:
    """The macro length, with what there is to say of it."""
    assert case.fracture is not None and case.macro is not None and isinstance(zone.material, Cell)
    softening, limit = _zones(zone.material, found)
    ligament, notch = narrowest(model.part.grid, zone.cells)
    longest, adapts = limit / LEAST_DUCTILITY, case.macro.adapts
    width = np.ptp(model.part.grid.points, axis=0)[:2].min()
    short = min(OF_ZONE * softening, OF_LIGAMENT * min(ligament, 2 * width), OF_NOTCH * notch)
    length = SHORTER * longest
    if found.facets is not None:
        length = min(length, short if adapts else max(short, size))
    length = found.macro_length or case.fracture.macro_length or float(f"{length:.2g}")
    if length > longest:
        log.warning(
            "fracture.macro_length is too long for this material, which makes a notch too strong. "
            "Keep it below E G / 3 strength², which is %.3g.",
            longest,
        )
    if length > max(1.5 * short, 0 if adapts else size / 2) and np.isfinite(notch):
        log.warning(
            "The macro length %.3g makes a sharp notch about %.0f %% too strong. %s",
            length,
            100 * OVERSHOOT * length / short,
            f"Set macro.adapt = true, or refine the mesh to {short / 2:.2g}."
            if found.facets and not case.fracture.macro_length
            else f"Take fracture.macro_length = {short:.2g}, with macro.adapt = true.",
        )
    if size > FINE * length and not adapts:
        log.warning(
            "The macro mesh does not resolve the macro length %.3g: its finer nodes are %.3g "
            "apart across the crack%s. Refine it to %.3g or less where the crack runs, or set "
            "macro.adapt = true.",
            length,
            size,
            ", so a notch can be several times too strong" * (size > 2 * length),
            length / 2,
        )
    return length


def _warn_of_few_cells(model: Model, cell: Cell) -> None:
    across = np.ptp(model.part.grid.points, axis=0) / np.ptp(cell.grid.points, axis=0)
    if across[:2].min() < FEW_CELLS:
        log.warning(
            "The part is only %.2g cells across, so where they lie matters. Check the result "
            "with macro.resolved = true.",
            across[:2].min(),
        )


def _degraded(case: Case, cell: Cell, found: Measured, ductility: float) -> Cell:
    degradation = opening("cohesive", ductility, "linear")
    if found.facets is None:
        average, expansion = average_split(cell, case, degradation), expansion_of(cell)
        return replace(cell, average=average, expansion=expansion, ceiling=found.ceiling)
    facets = np.array(found.facets) * found.strength / found.modulus**0.5
    gauge = gauges.strength_surface(tangent_at_rest(cell, cell.dim), facets)
    average = Splitting(None, opening=degradation, gauge=gauge)
    return replace(cell, average=average, ceiling=found.ceiling)


def _spacings(model: Model, zone: Zone, found: Measured) -> list[float]:
    """Of the finer nodes, along the tested direction or along each axis of the toughness."""
    grid, turn = model.part.grid, 0.0 if model.angles is None else model.angles[zone.cells, 0]
    axes = np.array(found.axes) if found.axes else in_plane([found.direction], grid.dim)
    Q = about_z(np.asarray(turn), grid.dim)
    sizes = [float(finer(grid.sizes(zone.cells, Q @ axis))) for axis in axes]
    return sizes if max(sizes) > EVEN * min(sizes) else [float(np.mean(sizes))] * len(sizes)


def _anisotropy(model: Model, zone: Zone, found: Measured) -> Array:
    """A in each element, with which the crack spends each toughness, the mesh's excess included."""
    assert found.gc and found.macro_length and found.toughnesses and found.spacings
    whole, axes = np.divide(found.toughnesses, found.gc), np.array(found.axes)
    excess = cohesive.EXCESS * np.divide(found.spacings, found.macro_length)
    A = axes.T * np.maximum(whole - excess, 0.5) ** 2 @ axes
    if model.angles is None:
        return np.asarray(A)
    Q = about_z(model.angles[zone.cells], len(A))
    return np.asarray((Q @ A @ Q.mT).mean(axis=1))


def _chosen(case: Case, model: Model, zone: Zone, found: Measured) -> Measured:
    """With the macro crack's own numbers, unless an earlier launch has chosen them."""
    assert case.macro is not None and isinstance(zone.material, Cell)
    sizes = _spacings(model, zone, found)
    length = _length(case, model, zone, found, sorted(sizes)[len(sizes) // 2])
    _warn_of_few_cells(model, zone.material)
    if case.macro.adapts:
        sizes = [min(size, length / 2) for size in sizes]
    gc = found.gc or found.toughness / (1 + cohesive.EXCESS * min(sizes) / length)
    return replace(found, macro_length=length, gc=gc, spacings=found.spacings or sizes)


def with_macro_cracks(case: Case, model: Model, measured: dict[int, Measured]) -> Model:
    """The model of a case whose cells crack, with a macro crack in these zones."""
    zones, gc, lengths = list(model.zones), model.gc.copy(), model.length.copy()
    identity, report = np.eye(model.part.grid.dim), []
    A = np.tile(identity, (len(gc), 1, 1))
    for i, given in measured.items():
        zone, cell = zones[i], zones[i].material
        found = _chosen(case, model, zone, given)
        assert isinstance(cell, Cell) and found.gc and found.macro_length
        ductility = found.modulus * found.gc / (found.macro_length * found.strength**2)
        zones[i] = replace(zone, material=_degraded(case, cell, found, ductility))
        gc[zone.cells], lengths[zone.cells] = found.gc, found.macro_length
        if found.toughnesses:
            A[zone.cells] = _anisotropy(model, zone, found)
        report.append({"rve": zone.name, **asdict(found)})
    model = replace(model, anisotropy=None if np.allclose(A, identity, 0, 1e-9) else A)
    return replace(model, zones=tuple(zones), gc=gc, length=lengths, hand_over=tuple(report))
