"""Virtual failure tests of a cell: its strength and its toughness in a direction."""

from __future__ import annotations

import hashlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case import Case, load_case
from fe2frac.materials import elasticity
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.turned import about_z, into_own_frame
from fe2frac.meshing.element import Element
from fe2frac.meshing.export import to_pyvista, with_units
from fe2frac.meshing.grid import Grid
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.picture import cell_mesh
from fe2frac.micro.effective import tangent_at_rest
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.micro.rig.tension import pull_apart
from fe2frac.problem.onset import onset_in_cell
from fe2frac.specimens.surfing import Strip, surf
from fe2frac.support import cache
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together
from fe2frac.support.errors import InputError, unwarned

log = logging.getLogger("fe2frac")

METHOD = "2"
"""Part of the cache's key. It changes whenever the tests would give other numbers."""

UNSTEADY = 0.15
"""A toughness whose two measurements differ by more is warned of."""


@dataclass(frozen=True)
class Failure:
    """What a cell has shown in tension at `direction` degrees from x.

    The tables `tension` and `resistance` hold the curves; `cell_mesh()` and `strip_mesh()` give
    the cracks.
    """

    direction: float
    strength: float
    """The peak of the nominal stress."""
    toughness: float
    """The mean energy release rate of a long crack, which is the energy that it spends per area."""
    peak_toughness: float
    """The highest on its way, where it waits at an obstacle."""
    spread: float
    """By how much two stretches of its way differ in either, relative to that."""
    _found: dict[str, Array] = field(repr=False)
    _cell: Cell = field(repr=False)
    _units: dict[str, str | None] = field(repr=False)

    def _table(self, *names: str) -> Any:
        import pandas

        table = pandas.DataFrame({name: self._found[name] for name in names})
        table.attrs["units"] = self._units
        return table

    @property
    def tension(self) -> Any:
        """The cell's `strain` and `stress`, as a pandas DataFrame."""
        return self._table("strain", "stress")

    @property
    def resistance(self) -> Any:
        """The energy `release` rate along the crack's `way`, as a pandas DataFrame."""
        return self._table("way", "release")

    def cell_mesh(self) -> Any:
        """The cell, pulled apart, as a PyVista mesh."""
        z, unknowns, across = (self._found[name] for name in ("z", "unknowns", "across"))
        return with_units(cell_mesh(self._cell, z, unknowns, float(across)), self._units)

    def strip_mesh(self) -> Any:
        """The strip with its crack, as a PyVista mesh. The tension is along its y."""
        found, element = self._found, self._cell.grid.element
        mesh = to_pyvista(
            Grid(found["points"], found["cells"], Element(element.cell, element.degree))
        )
        mesh.point_data["phase_field"], mesh.point_data["displacement"] = (
            found["crack"],
            0 * mesh.points,
        )
        return with_units(mesh, self._units)

    def hand_over(self) -> tuple[float, float]:
        """The micro damage that is safe under a macro crack, and the secant modulus with it."""
        return float(self._found["ceiling"]), float(self._found["secant"])


def _key(cell: Cell, direction: float) -> list[str]:
    arrays = (cell.grid.points, cell.grid.cells, cell.phase, cell.lattice)
    digest = hashlib.sha256(b"".join(np.ascontiguousarray(a).tobytes() for a in arrays)).hexdigest()
    physics = (cell.solids, cell.gc, cell.lengths, cell.model, cell.boundary, direction % 180)
    return ["failure", METHOD, digest, repr(physics)]


def _in_plane(cell: Cell, direction: float) -> tuple[float, float]:
    """The modulus along the direction and Poisson's ratio, with no strain along z in 3D."""
    tangent = tangent_at_rest(cell, cell.dim)
    J = into_own_frame(about_z(np.array([-direction]), cell.dim), len(tangent))[0]
    plane = [0, 1, -1]
    compliance = elasticity.compliance(
        elasticity.stiffness(J.T @ tangent @ J)[np.ix_(plane, plane)]
    )
    return float(1 / compliance[0, 0]), float(np.clip(-compliance[0, 1] / compliance[0, 0], 0, 1))


def _measure(case: Case, name: str, cell: Cell, direction: float, comm: Any) -> dict[str, Array]:
    tension = on_first(comm, lambda: pull_apart(cell, direction, onset_in_cell(cell)))
    damage = cell.nodal(tension.unknowns)[:, -1]
    normal = about_z(np.array(direction), cell.dim)[:, 0]
    strength, size = float(tension.stress.max()), np.median(cell.grid.sizes(across=normal))
    weakest = cell.grid.points[np.argmax(damage.round(3))]
    strip = Strip(
        cell, direction, *on_first(comm, lambda: _in_plane(cell, direction)), strength, weakest
    )
    # A first guess: the phases that the cell's own crack has run through.
    cut = np.bincount(
        cell.phase, cell.weights.sum(axis=1) * damage[cell.grid.cells].mean(axis=1) ** 4
    )
    discrete = np.array(cell.gc) * (1 + MODELS[cell.model].EXCESS * size / np.array(cell.lengths))
    with unwarned():
        surfed = surf(
            case, name, strip, float(cut @ discrete / cut.sum() * cell.fractions.sum()), comm
        )
    found = (
        vars(tension) | vars(surfed) | {"points": surfed.grid.points, "cells": surfed.grid.cells}
    )
    return {key: np.asarray(value) for key, value in found.items() if key != "grid"}


def _stored(key: list[str]) -> dict[str, Array] | None:
    if folder := cache.built_by_any(key):
        with np.load(folder / "found.npz") as stored:
            return dict(stored)
    return None


def warn_if_unsteady(found: Failure) -> None:
    """Of a toughness that has not converged."""
    if found.spread > UNSTEADY:
        log.warning(
            "The toughness at %g° has not settled: two stretches of the crack differ by %.0f %%.",
            found.direction,
            100 * found.spread,
        )


def break_cell(case: Case, name: str, cell: Cell, direction: float, comm: Any) -> Failure:
    """From the cache, or measured by all ranks together."""
    if not cell.tiles:
        raise InputError(
            f"{case.microstructure(name)[0]}: a failure test tiles the cell, so it needs the "
            "boundary `periodic`, with nodes that match"
        )
    normal = about_z(np.array(direction), cell.dim)[:, 0]
    if comm.rank == 0 and (fault := cell.resolution(name).fault(normal)):
        log.warning("%s", fault)
    key = _key(cell, direction)
    if (found := on_first(comm, lambda: _stored(key))) is None:
        arrays: Any = _measure(case, name, cell, direction, comm)
        on_first(comm, lambda: cache.cached(key, lambda to: np.savez(to / "found.npz", **arrays)))
        found = arrays
    means, peaks = found["means"], found["peaks"]
    spread = float(max(np.ptp(values) / values.mean() for values in (means, peaks)))
    numbers = found["stress"].max(), means.mean(), max(peaks.mean(), means.mean())
    strength, toughness, peak = map(float, numbers)
    units = case.output.units.model_dump()
    return Failure(direction, strength, toughness, peak, spread, found, cell, units)


def failure(
    case: Case | str | Path,
    directions: float | Sequence[float] = 0.0,
    *,
    name: str = "rve",
    dim: int | None = None,
    comm: Any = MPI.COMM_WORLD,
) -> Any:
    """Break a case's cell in tension, at so many degrees from x. What is found is cached.

    Returns a `Failure`, or a list for a list of directions, which the ranks share among them.
    """
    ready = case if isinstance(case, Case) else on_first(comm, lambda: load_case(case))
    angles = [float(angle) for angle in np.atleast_1d(directions)]
    if not all(map(math.isfinite, angles)):
        raise InputError(f"direction: expected degrees, not {directions}")
    if not ready.fracture or ready.fracture.scale not in ("micro", "both"):
        raise InputError(
            'fracture.scale: a failure test needs a cell that cracks: "micro" or "both"'
        )
    cell = on_first(comm, lambda: rig_cell(ready, name, dim, thermal=False))
    if len(angles) < comm.size:
        found = [break_cell(ready, name, cell, angle, comm) for angle in angles]
    else:
        with together(comm):
            own = angles[comm.rank :: comm.size]
            mine = [break_cell(ready, name, cell, angle, MPI.COMM_SELF) for angle in own]
        parts = comm.allgather(mine)
        found = [parts[i % comm.size][i // comm.size] for i in range(len(angles))]
    for one in found if comm.rank == 0 else ():
        warn_if_unsteady(one)
    return found if np.ndim(directions) else found[0]
