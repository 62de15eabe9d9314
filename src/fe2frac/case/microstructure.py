"""The table `[rve]`."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from fe2frac.case.base import (
    Count,
    Number,
    Positive,
    Sizes,
    Vector,
    Whole,
)
from fe2frac.case.meshed import Meshed

Share = Annotated[Number, Field(gt=0, lt=1)]


class Microstructure(Meshed):
    """The RVE. Further ones go under `[rves.NAME]`, with the same keys."""

    shape: Literal["cross", "laminate", "fibre", "random"] | None = None
    """A shipped geometry, with the regions `matrix`, `inclusion` and, if coated, `interphase`."""
    size: Sizes = (1.0,)
    """Edge length, or one per axis. For a picture, one number is its width. Files keep theirs."""
    width: Positive | None = None
    """Cross: the width of an arm. Default: 12/128 of the size, as in the paper."""
    span: Positive | None = None
    """Cross: from tip to tip. Default: 76/128 of the size."""
    fraction: Share | None = None
    """The inclusions' share of the volume. Default: 0.5 for a laminate, 0.3 for the others."""
    count: Annotated[Count, Field(le=100_000)] = 20
    """Random: how many equal discs, or spheres in 3D."""
    seed: Whole = 0
    """Random: the same seed gives the same cell."""
    gap: Annotated[Number, Field(ge=0)] | None = None
    """Random: the least distance between two inclusions. Default: 5 % of their diameter."""
    interphase: Annotated[Number, Field(ge=0)] = 0.0
    """Fibre and random: the thickness of a coating around each inclusion."""
    plane: Literal["strain", "stress", "generalised"] | None = None
    """In 2D. Default: the part's. `generalised` gives the cell one stretch across the plane, at
    which its mean stress there is zero. So does `strain`, inside a part in plane stress. In a
    generalised part, all cells have the part's stretch."""
    normal: Literal["x", "y", "z"] = "x"
    """Laminate: the axis across the layers."""
    boundary: Literal["periodic", "dirichlet", "voigt"] = "periodic"
    """The condition on the fluctuation."""
    lattice: tuple[Vector, ...] | None = None
    """The period vectors of a skew, turned or hexagonal cell. Default: the edges of the bounding
    box."""
    nonmatching: Literal["refuse", "interpolate"] = "refuse"
    """What to do when the nodes of opposite faces do not pair up."""

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        shapes = {"interphase": ("fibre", "random")} | dict.fromkeys(
            ("count", "seed", "gap"), ("random",)
        )
        for key, names in shapes.items():
            if (
                self.shape not in names
                and getattr(self, key) != type(self).model_fields[key].default
            ):
                raise ValueError(f".{key}: this key applies only to the shape {' or '.join(names)}")
        return self
