"""Virtual failure tests of a cell: its strength and its toughness in a direction."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case import Case, load_case
from fe2frac.case.formula import value_at
from fe2frac.materials.catalogue import temperature_unit
from fe2frac.materials.surface import Surface, in_plane, tension
from fe2frac.meshing.element import Element
from fe2frac.meshing.export import to_pyvista, with_units
from fe2frac.meshing.grid import Grid
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.picture import cell_mesh
from fe2frac.micro.cell.resolution import advice_on_cell
from fe2frac.micro.rig.radial import HIDDEN
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.specimens.campaign import Campaign, Found, Say, silent
from fe2frac.specimens.strength import Rig, hand_over, require_finite, surface_of
from fe2frac.specimens.toughness import toughness_of, warn_of_failed_strip
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together
from fe2frac.support.errors import Error, InputError

log = logging.getLogger("fe2frac")

DOUBTFUL = 0.15
"""Two values of one strength or toughness that differ by more are warned of."""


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
    uncertainty: float = 0.0
    """Of the toughness, relative to it, with what a larger specimen might show."""
    method: str = "strip"
    """Or "cell", where no crack could be run through a strip: the cheapest cut, and what one cell
    that is pulled apart spends beyond that."""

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
        if self.method != "strip":
            raise Error(f"no strip gave this toughness: {self._found['reason']}")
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


def warn_if_unsteady(found: Failure) -> None:
    """Of a toughness that has not converged, or whose strip has failed."""
    warn_of_failed_strip(found._found, f"at {found.direction:g}°", found.uncertainty)
    if found.spread > DOUBTFUL:
        log.warning(
            "The toughness at %g° has not settled: two stretches of the crack differ by %.0f %%.",
            found.direction,
            100 * found.spread,
        )


def uniaxial(rig: Rig, directions: Sequence[float]) -> list[Found]:
    """Tests in tension at so many degrees from x. Collective."""
    found = rig.tests(tension(in_plane(np.array(directions) % 180, rig.cell.dim)))
    for own in found:
        require_finite(own["strength"])
    damage = max((float(own["damage"][own["load"].argmax()]) for own in found), default=0.0)
    if rig.campaign.comm.rank == 0 and (
        text := rig.cell.cracks and advice_on_cell(rig.cell, damage)
    ):
        log.warning("%s", text)
    return found


def break_cell(case: Case, name: str, rig: Rig, direction: float) -> Failure:
    """From the cache, or measured by all ranks together."""
    normal = in_plane(direction % 180, rig.cell.dim)
    if rig.campaign.comm.rank == 0 and (fault := rig.cell.resolution(name).fault(normal)):
        log.warning("%s", fault)
    (pulled,) = uniaxial(rig, [direction])
    toughness = toughness_of(case, name, rig, normal, float(pulled["strength"]), patient=True)
    found, strength = toughness.found, float(pulled["strength"])
    if toughness.method != "strip" or rig.campaign.heat:  # else its cell was pulled right apart
        found = found | {"strain": pulled["strain"], "stress": pulled["load"]}
        found |= zip(("ceiling", "secant"), np.array(hand_over(pulled)), strict=True)
    numbers = strength, toughness.value, toughness.peak, toughness.spread
    units, cell = case.output.units.model_dump(), rig.cell
    cell = cell.isothermal() if toughness.method == "strip" else cell
    return Failure(direction, *numbers, found, cell, units, toughness.uncertainty, toughness.method)


def rig_for(case: Case, name: str, cell: Cell, change: float, comm: Any, say: Say) -> Rig:
    """A case's cell, with the residual stress of this `change` of temperature."""
    if not cell.tiles:
        raise InputError(
            f"{case.microstructure(name)[0]}: a failure test tiles the cell, so it needs the "
            "boundary `periodic`, with nodes that match"
        )
    if cell.yields:
        raise InputError(
            f"{case.microstructure(name)[0]}: a failure test takes no cell that yields"
        )
    cell = replace(cell, tied=False) if cell.tied else cell
    heat = float(temperature_unit(case) * change)
    hidden = 2 * case.steps.peak_tolerance if case.steps.peak_tolerance else HIDDEN
    return Rig(Campaign(cell if heat else cell.isothermal(), heat, comm, say, hidden))


def mounted(
    case: Case | str | Path, name: str, dim: int | None, comm: Any, say: Say, bonds: bool = False
) -> tuple[Case, Rig]:
    """A case, and its cell on the rig, for tests that take `bonds` or not."""
    ready = case if isinstance(case, Case) else on_first(comm, lambda: load_case(case))
    cell = on_first(comm, lambda: rig_cell(ready, name, dim, thermal=bool(ready.temperature)))
    if not cell.breaks:
        raise InputError(
            'fracture.scale: a failure test needs a cell that cracks: "micro" or "both"'
        )
    if cell.seams and not bonds:
        raise InputError(
            "bond: of the failure tests, only that of the strength takes a cell with bonds. For "
            'its toughness, run a part with a slit and macro.resolved = "cracks"'
        )
    given = ready.temperature.change if ready.temperature else 0.0
    change = value_at(given, np.zeros((1, cell.dim)), 1.0, "temperature.change")[0]
    return ready, rig_for(ready, name, cell, change, comm, say)


def _degrees(directions: float | Sequence[float]) -> list[float]:
    angles = [float(angle) for angle in np.atleast_1d(directions)]
    if not all(map(math.isfinite, angles)):
        raise InputError(f"direction: expected degrees, not {directions}")
    return angles


def strength(
    case: Case | str | Path,
    directions: float | Sequence[float] = 0.0,
    *,
    name: str = "rve",
    dim: int | None = None,
    comm: Any = MPI.COMM_WORLD,
    say: Say | None = None,
) -> Any:
    """The peak stress of a case's cell in tension, at so many degrees from x; a list for a list.

    It runs no toughness test. What is found is cached, and `say` is given lines of progress.
    """
    angles, rig = _degrees(directions), mounted(case, name, dim, comm, say or silent, True)[1]
    found = [float(own["strength"]) for own in uniaxial(rig, angles)]
    return found if np.ndim(directions) else found[0]


def strength_surface(
    case: Case | str | Path,
    *,
    name: str = "rve",
    dim: int | None = None,
    comm: Any = MPI.COMM_WORLD,
    say: Say | None = None,
) -> Surface:
    """The stresses at which a case's cell fails, as its macro crack gets them. They are cached."""
    ready, rig = mounted(case, name, dim, comm, say or silent)
    return replace(surface_of(rig), units=ready.output.units.model_dump())


def failure(
    case: Case | str | Path,
    directions: float | Sequence[float] = 0.0,
    *,
    name: str = "rve",
    dim: int | None = None,
    comm: Any = MPI.COMM_WORLD,
    say: Say | None = None,
) -> Any:
    """Break a case's cell in tension, at so many degrees from x. What is found is cached.

    Returns a `Failure`, or a list for a list of directions, which the ranks share among them.
    `say` is given lines of progress.
    """
    angles, (ready, rig) = _degrees(directions), mounted(case, name, dim, comm, say or silent)
    if len(angles) < comm.size:
        found = [break_cell(ready, name, rig, angle) for angle in angles]
    else:
        shared = rig.campaign
        rig = Rig(Campaign(rig.cell, shared.heat, MPI.COMM_SELF, shared.say, shared.hidden))
        with together(comm):
            mine = [break_cell(ready, name, rig, own) for own in angles[comm.rank :: comm.size]]
        parts = comm.allgather(mine)
        found = [parts[i % comm.size][i // comm.size] for i in range(len(angles))]
    for one in found if comm.rank == 0 else ():
        warn_if_unsteady(one)
    return found if np.ndim(directions) else found[0]
