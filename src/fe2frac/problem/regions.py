"""Each region's material and macro crack, with the case's defaults."""

from __future__ import annotations

import functools
import logging
from dataclasses import replace

import numpy as np

from fe2frac.case.fracture import Fracture, Region
from fe2frac.case.schema import Case
from fe2frac.macro.picture import materials_of
from fe2frac.macro.places import corners
from fe2frac.materials.catalogue import given_by, solid_of
from fe2frac.materials.cracks.parameters import Crack, Given, resolve
from fe2frac.materials.ductile import (
    drives_by_flow,
    refuse_under_macro_crack,
    warn_of_strength,
    with_failure_strain,
    with_its_strength,
)
from fe2frac.materials.gauges import degraded
from fe2frac.materials.law import Law
from fe2frac.materials.solid import Solid
from fe2frac.meshing import boxes
from fe2frac.meshing.grid import Grid
from fe2frac.micro.cell.build import build_cell, plane_of
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import modulus_of, under_macro_crack
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name

log = logging.getLogger("fe2frac")


def _cells_of(region: Region, grid: Grid, key: str) -> Array:
    if region.box is None:
        return grid.regions[grid.name("region", str(region.on), f"{key}.on")]
    cells = np.flatnonzero(boxes.holds(corners(region.box, grid, f"{key}.box"), grid.centres))
    if not grid.share.count(cells):
        raise InputError(f"{key}.box: it holds no cell's centre")
    return cells


def owners(case: Case, grid: Grid) -> Array:
    """For each element: its `[[region]]`, counted from 1, or else 0."""
    owner = np.zeros(len(grid.cells), int)
    for i, region in enumerate(case.region):
        owner[_cells_of(region, grid, f"region.{i}")] = i + 1
    return owner


class Regions:
    """Regions whose materials are alike get the same object, and so share a zone."""

    def __init__(self, case: Case, dim: int) -> None:
        if twice := {"rve", *case.rves} & set(case.materials):
            raise InputError(f"materials.{twice.pop()}: this name belongs to an RVE")
        self._case, self._dim = case, dim
        self._fracture = case.fracture or Fracture(scale="none")
        self._whole: dict[tuple[str, Given | None], Cell | Solid] = {}
        self._degraded = functools.cache(self._degrade)

    def _given(self, region: Region | None, name: str, scale: str) -> Given:
        """A region wins over its material, and that over `[fracture]`, which is for one scale."""
        fracture, case = self._fracture, self._case
        given = Given(Given.of(fracture).gc)
        if fracture.scale.replace("both", "micro") in (scale, "none"):
            given = Given.of(fracture)
        if name in case.materials:
            given = given.under(given_by(name, case), fracture.model)
        if region:
            given = given.under(Given.of(region), fracture.model)
        return given

    def _material(self, name: str, micro: Given | None, key: str) -> Cell | Solid:
        case, dim, thermal = self._case, self._dim, self._case.temperature is not None
        if (name, micro) not in self._whole:
            tied = (plane := plane_of(case, dim)) == "generalised"
            bonded = not (case.macro and case.macro.twin)
            self._whole[name, micro] = (
                solid_of(name, case, dim, plane, thermal)
                if name in case.materials
                else replace(build_cell(case, name, dim, micro, thermal, key, bonded), tied=tied)
            )
        return self._whole[name, micro]

    def _degrade(self, material: Cell | Solid, crack: Crack | None) -> Cell | Solid:
        if isinstance(material, Solid):
            return degraded(material, self._dim, crack)
        return under_macro_crack(material, self._case, crack)

    def name(self, index: int | None, phase: int = 0) -> str:
        """Of a region's material; None is the rest of the part. A picture has one per phase."""
        case = self._case
        assert case.macro is not None
        own = None if index is None else case.region[index].material
        if case.macro.image and not own:
            return materials_of(case)[phase]
        key = f"region.{index}.material" if own else "macro.material"
        known = ["rve", *case.rves, *case.materials]
        return require_name(own or case.macro.material, known, key, "material")

    def tile(self, index: int | None) -> Cell | None:
        """The RVE that a region of a resolved part is made of, unless its material is plain."""
        if (name := self.name(index)) in self._case.materials:
            return None
        own = None if index is None else self._case.region[index].fracture
        if (own or self._fracture.scale) == "macro":
            key = "fracture.scale" if own is None else f"region.{index}.fracture"
            raise InputError(
                f'macro.resolved: the phases crack by themselves, so {key} is not "macro"'
            )
        shared = own == "none" and name == self.name(None)
        cell = self.tile(None) if shared else self.resolve(index)[1]
        assert isinstance(cell, Cell)
        return cell

    def phase(self, index: int | None, phase: int) -> tuple[str, Cell | Solid, Crack | None]:
        """As `resolve`, for one phase of a resolved part."""
        if (cell := self.tile(index)) is None:
            return self.resolve(index)
        solid, crack = cell.solids[phase], None
        if cell.lengths and (index is None or self._case.region[index].fracture != "none"):
            crack = Crack(cell.gc[phase], cell.lengths[phase], solid.splitting.opening)
        return cell.names[phase], solid, crack

    def resolve(self, index: int | None, phase: int = 0) -> tuple[str, Cell | Solid, Crack | None]:
        """The material's name, the material, and any macro crack."""
        case, name = self._case, self.name(index, phase)
        region, key = (
            (None, "fracture") if index is None else (case.region[index], f"region.{index}")
        )
        scale: str = (region and region.fracture) or self._fracture.scale
        if self._fracture.scale == "both" and region and scale not in ("both", "none"):
            raise InputError(f'{key}.fracture: with fracture.scale = "both" it can only be "none"')
        scale = scale.replace("both", "micro")
        if scale == "micro" and name in case.materials:
            log.warning(
                "%s: the material %r has no micro scale, so it does not crack.",
                key if region else "macro",
                name,
            )
            scale = "none"
        given = self._given(region, name, scale)
        if scale == "micro":
            if self._fracture.scale == "both" and given != self._given(None, name, scale):
                raise InputError(
                    f'{key}: with fracture.scale = "both", other values need an RVE of their own'
                )
            return name, self._material(name, given, key), None
        material, crack = self._material(name, None, key), None
        if scale == "macro":
            if given.gc is None:
                raise InputError(f"fracture.gc: macro fracture needs this key for {name!r}")
            if isinstance(material, Solid):
                given = with_its_strength(given, material, name, case)
            else:
                refuse_under_macro_crack(case, material.names)
            crack = resolve(self._fracture, given, lambda: modulus_of(material, self._dim), key)
        alike = crack and replace(crack, gc=0.0, length=0.0)  # these are the elements'
        if alike and not (alike.opening or alike.criterion):
            alike = None
        material = self._degraded(material, alike)
        if crack and isinstance(material, Solid):
            material = with_failure_strain(material, name, case, crack)
        if crack and given.strength:
            self._check_strength(key, given.strength, material, crack)
        return name, material, crack

    def _check_strength(
        self, key: str, strength: float, material: Cell | Solid, crack: Crack
    ) -> None:
        if isinstance(material, Cell):
            if any(map(drives_by_flow, material.solids)):
                log.warning(
                    "%s: the plastic work in the RVE drives the crack too, so it can crack well "
                    'below the strength %.4g. With fracture.degrades = "average" it cracks there.',
                    key,
                    strength,
                )
        elif drives_by_flow(material):
            warn_of_strength(
                key, strength, material, Law(material, self._dim), crack, self._fracture.model
            )
