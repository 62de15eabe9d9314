"""The table `[steps]`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from fe2frac.case.base import Count, Number, Table, or_word
from fe2frac.support import limits

if TYPE_CHECKING:
    Until = float | Literal["peak"]
else:
    Until = or_word(Annotated[Number, Field(gt=0, lt=1)], "peak", "a share of the peak force")


class Steps(Table):
    """The load path."""

    count: Annotated[Count, Field(le=limits.STEPS)] = 1
    """Equal steps of the load factor from 0 to 1."""
    path: Annotated[tuple[Number, ...], Field(min_length=1)] = (1.0,)
    """The load factors to visit in turn, from 0, in steps of at most 1/`count`."""
    control: Literal["load", "dissipation"] = "load"
    """`dissipation` finds the load factor itself, and follows limit loads and snap-back. It takes
    about `count` steps, or about 100 if that is more, and a `path` only caps the load factor."""
    until: Until | None = None
    """Stop once the force has fallen to this share of its peak; 0.05 under `dissipation`. `"peak"`
    finds the highest force to 1 %, with steps of its own between the planned ones, and stops."""
    peak_tolerance: Annotated[Number, Field(ge=1e-4, le=0.05)] | None = None
    """The relative error of that peak, or of a cell's strength, in place of 1 %."""

    def _legs(self) -> list[tuple[float, float, int]]:
        ends = zip((0.0, *self.path), self.path, strict=False)
        return [(a, b, math.ceil(abs(b - a) * self.count - 1e-9)) for a, b in ends]

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        total = self.expected
        if not 0 < total <= limits.STEPS:
            raise ValueError(f".path: it has {total:,} steps, and needs 1 to {limits.STEPS:,}")
        if self.control == "dissipation" and (len(self.path) > 1 or self.path[0] <= 0):
            raise ValueError(".path: under dissipation control it is one positive cap, or left out")
        return self

    @property
    def expected(self) -> int:
        """The number of steps; roughly, if they are found on the way."""
        if self.control == "dissipation":
            return max(self.count, 100)
        planned = sum(count for _, _, count in self._legs())
        return max(planned, 20) if self.until == "peak" else planned

    def factors(self) -> list[float]:
        """The load factor at the end of each step."""
        return [(a * (n - k) + b * k) / n for a, b, n in self._legs() for k in range(1, n + 1)]
