"""Each region's material and macro crack, with the case's defaults."""

from __future__ import annotations

import functools
import logging
from dataclasses import replace

from fe2frac.case.fracture import Fracture, Region
from fe2frac.case.schema import Case
from fe2frac.materials.catalogue import given_by, solid_of
from fe2frac.materials.cracks.parameters import Crack, Given, resolve
from fe2frac.materials.gauges import degraded
from fe2frac.materials.solid import Solid
from fe2frac.micro.cell.build import build_cell, plane_of
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import modulus_of, under_macro_crack
from fe2frac.support.errors import InputError, require_name

log = logging.getLogger("fe2frac")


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
        given = Given(fracture.gc)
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
            self._whole[name, micro] = (
                solid_of(name, case, dim, plane, thermal)
                if name in case.materials
                else replace(build_cell(case, name, dim, micro, thermal, key), tied=tied)
            )
        return self._whole[name, micro]

    def _degrade(self, material: Cell | Solid, crack: Crack | None) -> Cell | Solid:
        if isinstance(material, Solid):
            return degraded(material, self._dim, crack)
        return under_macro_crack(material, self._case, crack)

    def tile(self) -> Cell:
        """The RVE that a resolved part is made of."""
        case, scale = self._case, self._fracture.scale
        assert case.macro is not None
        name = require_name(case.macro.material, ["rve", *case.rves], "macro.material", "RVE")
        if scale == "macro":
            raise InputError(
                'macro.resolved: the phases crack by themselves, so fracture.scale is not "macro"'
            )
        for i, region in enumerate(case.region):
            if region.model_dump(exclude_none=True, exclude={"on", "box"}) not in (
                {},
                {"fracture": "none"},
            ):
                raise InputError(
                    f'region.{i}: in a resolved part, a region can only have fracture = "none"'
                )
        cell = self._material(
            name, None if scale == "none" else self._given(None, name, "micro"), "fracture"
        )
        assert isinstance(cell, Cell)
        return cell

    def phase(self, index: int | None, phase: int) -> tuple[str, Solid, Crack | None]:
        """As `resolve`, for one phase of a resolved part."""
        cell, crack = self.tile(), None
        solid = cell.solids[phase]
        if cell.lengths and (index is None or self._case.region[index].fracture != "none"):
            crack = Crack(cell.gc[phase], cell.lengths[phase], solid.splitting.opening)
        return cell.names[phase], solid, crack

    def resolve(self, index: int | None) -> tuple[str, Cell | Solid, Crack | None]:
        """The material's name, the material, and any macro crack; None is the rest of the part."""
        case = self._case
        assert case.macro is not None
        region, key = (
            (None, "fracture") if index is None else (case.region[index], f"region.{index}")
        )
        word, source = (
            (region.material, key) if region and region.material else (case.macro.material, "macro")
        )
        name = require_name(
            word, ["rve", *case.rves, *case.materials], f"{source}.material", "material"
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
                raise InputError("fracture.gc: macro fracture needs this key")
            crack = resolve(self._fracture, given, lambda: modulus_of(material, self._dim), key)
        alike = crack and replace(crack, gc=0.0, length=0.0)  # these are the elements'
        if alike and not (alike.opening or alike.criterion):
            alike = None
        return name, self._degraded(material, alike), crack
