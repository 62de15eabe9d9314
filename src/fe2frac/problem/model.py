"""Everything that a simulation is made from, on a whole mesh or on a rank's piece of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.macro.part import Part
from fe2frac.materials.solid import Solid
from fe2frac.meshing.refinement import Nest
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.scatter import Scattered
from fe2frac.support.arrays import Array

CRACKED = 0.9
"""The phase field above which a point is part of a crack."""


@dataclass(frozen=True)
class Zone:
    """The elements that share one material: an RVE, or a plain solid."""

    name: str
    cells: Array
    material: Cell | Solid

    @property
    def directed(self) -> bool:
        """Whether turning it can change its response."""
        solid = self.material
        if isinstance(solid, Cell) or not solid.energy.isotropic:
            return True
        expansion = np.array(solid.expansion or np.eye(3))
        return not np.allclose(expansion, expansion[0, 0] * np.eye(3))

    @property
    def yields(self) -> bool:
        """Whether some law in it has a state."""
        own = self.material
        return own.yields if isinstance(own, Cell) else own.flow is not None

    @property
    def remembers(self) -> bool:
        """Whether it has RVEs whose answers depend on their past."""
        return isinstance(self.material, Cell) and self.material.remembers

    @property
    def cracks(self) -> bool:
        """Whether it has micro fracture."""
        return isinstance(self.material, Cell) and self.material.cracks

    @property
    def breaks(self) -> bool:
        """Whether its RVEs crack or debond."""
        return isinstance(self.material, Cell) and self.material.breaks


def zone_numbers(zones: Sequence[Zone]) -> Array:
    """Of each element."""
    numbers = np.empty(sum(len(zone.cells) for zone in zones), np.int32)
    for k, zone in enumerate(zones):
        numbers[zone.cells] = k
    return numbers


@dataclass(frozen=True)
class Model:
    """Everything that a simulation is made from."""

    part: Part
    zones: tuple[Zone, ...]
    gc: Array
    """Per macro cell; zero where the macro scale does not crack."""
    length: Array
    watched: Array
    """Ids of points: the cell's number in the whole times `points_per_cell`, plus a place there."""
    angles: Array | None = None
    """(cell, point): the degrees by which the material is turned."""
    crack_model: str = "AT2"
    """Of the macro scale."""
    hand_over: tuple[dict[str, Any], ...] = ()
    """With fracture on both scales: what each RVE's macro crack rests on."""
    anisotropy: Array | None = None
    """(cell, i, j): A, with which a macro crack of the normal n spends gc √(n·A n)."""
    tile: Cell | None = None
    """The RVE that a resolved part is made of."""
    nest: Nest | None = None
    """If the mesh adapts: its elements, and those that pores have taken out of it."""
    phase: Array | None = None
    """Of each element of the nest, where microstructure is meshed; see `microstructure.py`."""
    ceiling: Array | None = None
    """Of the phase field at each node. Where meshed phases meet their RVEs it is the RVEs' own,
    since a crack along that edge would have one flank only, and cost half."""
    scatter: Scattered | None = None
    """If gc or the strength vary within a material."""
    cracks_elsewhere: bool = False
    """Whether the gc of another piece may give this one a phase field."""

    @property
    def phase_field(self) -> bool:
        """Whether the part has one."""
        return self.cracks_elsewhere or bool(self.gc.any())

    @property
    def cracks(self) -> bool:
        """Whether it has fracture on any scale."""
        return self.phase_field or any(zone.cracks for zone in self.zones)

    @property
    def rule(self) -> tuple[Array, Array]:
        """The quadrature of one macro cell."""
        return self.part.grid.element.quadrature(self.phase_field)

    @property
    def points_per_cell(self) -> int:
        """Quadrature points."""
        return len(self.rule[1])
