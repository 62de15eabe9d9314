"""The tables of a case. The manual's case reference is generated from this file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from fe2frac.case.base import Count, Name, Number, Positive, Table, Vector, Whole, explain
from fe2frac.case.fracture import Bond, Crack, Fracture, Region
from fe2frac.case.loads import (
    BodyForce,
    Displacement,
    Force,
    Place,
    Pressure,
    Probe,
    Temperature,
    Traction,
)
from fe2frac.case.material import MaterialTable
from fe2frac.case.meshed import Macro
from fe2frac.case.microstructure import Microstructure
from fe2frac.case.overrides import override
from fe2frac.case.steps import Steps
from fe2frac.support.errors import InputError, find_name


class Solver(Table):
    """How the equations are solved."""

    scheme: Literal["nested", "staggered_micro", "staggered", "monolithic"] = "monolithic"
    """How the scales and fields are coupled. The default is the fastest."""
    rve: Literal["full", "reduced", "ufl"] = "full"
    """Solve every RVE in full, learn a cheap model during the run, or use the slow weak form.
    The default is `reduced` under `macro.resolved = "cracks"`, with a tolerance of 0.05, and for
    fracture on both scales under `macro.adapt`, with 0.01. A cell that has bonds, or that cracks
    and yields, is solved in full there too."""
    rve_tolerance: Annotated[Number, Field(ge=1e-7, le=0.5)] = 1e-3
    """Reduced only: the relative error allowed in homogenized stress."""
    tolerance: Annotated[Number, Field(ge=1e-13, le=1e-2)] = 1e-8
    """On the macro residual, relative to the energy in the part."""
    max_iterations: Annotated[Count, Field(le=10**6)] = 400
    """Macro Newton iterations before a step is cut."""
    max_cuts: Annotated[Whole, Field(le=30)] = 6
    """How often a step may be halved."""
    stability: Literal["follow", "warn"] = "follow"
    """Leave an unstable equilibrium along its lowest mode, or keep it. Both say so."""
    linear: Literal["auto", "direct", "multigrid"] = "auto"
    """How the part's linear equations are solved. The default chooses by the size of the part."""
    petsc: dict[str, str | int | float | bool] = Field(default_factory=dict)
    """PETSc options of the macro solve, such as `ksp_type = "cg"`."""


class Units(Table):
    """The names of the case's units."""

    length: Name | None = None
    """Such as `mm`."""
    force: Name | None = None
    """Such as `N`."""
    stress: Name | None = None
    """Such as `MPa`. Default: force per length²."""


class Output(Table):
    """What is written, and when the run stops."""

    every: Count = 1
    """Write the fields at every so many steps, and at the last."""
    watch: tuple[Vector, ...] = ()
    """Positions whose nearest RVE is stored with the fields, to zoom into later."""
    checkpoints: bool = True
    """Write checkpoints while running. One is always written when the run ends."""
    time_limit: Positive | None = None
    """Seconds after which the run saves and exits with status 4."""
    units: Units = Units()
    """For the labels of figures: `{ length = "mm", force = "N" }`. Nothing is converted."""


class Case(Table):
    """One simulation. The arguments are the tables of a case file, as dictionaries."""

    macro: Macro | None = None
    rve: Microstructure | None = None
    rves: dict[Name, Microstructure] = Field(default_factory=dict)
    materials: dict[Name, MaterialTable]
    fracture: Fracture | None = None
    region: tuple[Region, ...] = ()
    crack: tuple[Crack, ...] = ()
    bond: tuple[Bond, ...] = ()
    boundary: tuple[Place, ...] = ()
    displacement: tuple[Displacement, ...] = ()
    traction: tuple[Traction, ...] = ()
    force: tuple[Force, ...] = ()
    pressure: tuple[Pressure, ...] = ()
    body_force: tuple[BodyForce, ...] = ()
    temperature: Temperature | None = None
    probe: tuple[Probe, ...] = ()
    steps: Steps = Steps()
    solver: Solver = Solver()
    output: Output = Output()

    @model_validator(mode="after")
    def _cheap_around_cracks(self) -> Self:
        """Where the crack is meshed or has a measured strength, RVEs only carry the load to it."""
        both = self.fracture is not None and self.fracture.scale == "both"
        if self.macro and self.macro.adapts and (both or self.macro.resolved == "cracks"):
            rough = 5e-2 if self.macro.resolved == "cracks" else 1e-2
            cheap = {"rve": "reduced", "rve_tolerance": rough}
            given = self.solver.model_fields_set
            values = self.solver.model_dump() | {k: v for k, v in cheap.items() if k not in given}
            self.__dict__["solver"] = Solver.model_construct(given, **values)
        return self

    @model_validator(mode="after")
    def _quadratic_under_flow(self) -> Self:
        """A mesh that adapts is of simplices, and flow would lock linear ones."""
        macro = self.macro
        if not macro or "degree" in macro.model_fields_set:
            return self
        if macro.adapts and macro.plane != "stress" and self._yields(macro):
            values = vars(macro) | {"degree": 2}
            self.__dict__["macro"] = Macro.model_construct(macro.model_fields_set, **values)
        return self

    def _yields(self, macro: Macro) -> bool:
        words = [macro.material, *(region.material for region in self.region if region.material)]
        cells = {"rve": self.rve} | self.rves
        named = (cells[name] for word in words if (name := find_name(word, cells)))
        for table in filter(None, [macro if macro.image else None, *named]):
            words += table.phases.values() or self.materials
        used = (self.materials[name] for word in words if (name := find_name(word, self.materials)))
        return any(table.yield_stress is not None for table in used)

    def __init__(self, **tables: Any) -> None:
        self._fill(tables, Path())

    def _fill(self, tables: dict[str, Any], folder: Path) -> Self:
        validator = self.__pydantic_validator__
        try:
            validator.validate_python(tables, self_instance=self, context={"folder": folder})
        except ValidationError as error:
            raise explain(error) from None
        return self

    @classmethod
    def from_tables(cls, tables: dict[str, Any], folder: Path) -> Self:
        """A case whose paths are relative to `folder`."""
        return cls.__new__(cls)._fill(tables, folder)

    def microstructure(self, name: str) -> tuple[str, Microstructure]:
        """The key and the table of the RVE that `macro.material` calls `name`."""
        if name != "rve":
            return f"rves.{name}", self.rves[name]
        if self.rve is None:
            raise InputError("rve: this table is required, unless macro.material names a material")
        return name, self.rve

    def replace(self, changes: Mapping[str, Any]) -> Case:
        """A copy with dotted keys changed, as `--set` does: `{"rve.cells": 32}`."""
        tables = self.model_dump(exclude_unset=True, by_alias=True)
        for key, value in changes.items():
            override(tables, key, value)
        return Case(**tables)
