"""The tables of supports, loads and probes."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from fe2frac.case.base import Name, Table, Value, Values, Vector


class Place(Table):
    """Names a boundary by its position, for every `on`."""

    name: Name
    """What `on` calls it."""
    at: Vector | None = None
    """A point. On a mesh that does not adapt, the nearest node serves."""
    box: tuple[Vector, Vector] | None = None
    """Instead of `at`: two opposite corners around its nodes and outer facets."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.at is None) == (self.box is None):
            raise ValueError("give exactly one of at, box")
        return self


class Displacement(Table):
    """A displacement at load factor 1. A missing component is free."""

    on: Name
    """A boundary, by name or tag."""
    x: Value | None = None
    """Along x."""
    y: Value | None = None
    """Along y."""
    z: Value | None = None
    """Along z."""

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if self.x is None and self.y is None and self.z is None:
            raise ValueError("give at least one of x, y, z")
        return self


class Traction(Table):
    """A dead load per reference area, at load factor 1."""

    on: Name
    """A boundary, by name or tag."""
    value: Values
    """One component per axis."""


class Force(Table):
    """A dead load at load factor 1, shared by area or length, or equally among points."""

    on: Name
    """A boundary, by name or tag."""
    value: Values
    """The total, with one component per axis."""


class Pressure(Table):
    """A dead load along the inward normal of the undeformed surface, which it does not follow."""

    on: Name
    """A boundary, by name or tag."""
    value: Value
    """Per reference area, at load factor 1."""


class Temperature(Table):
    """A temperature that is given, and strains each material by its `expansion`."""

    change: Value
    """From the stress-free state, at load factor 1."""


class BodyForce(Table):
    """A dead load per reference volume, at load factor 1."""

    value: Values
    """One component per axis."""
    on: Name | None = None
    """A region of the mesh. Default: the whole part."""


class Probe(Table):
    """A point whose displacement and stress go into the history."""

    name: Name
    """The prefix of its columns."""
    at: Vector
    """Reference coordinates."""
    relative_to: Name | None = None
    """Another probe. The columns `NAME.dx` and so on are the displacement less that probe's."""
