"""Whether a mesh is fine enough for its cracks."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.widths import Widths
from fe2frac.support.arrays import Array

log = logging.getLogger("fe2frac")

FINE = 0.525
"""In lengths: the largest distance between nodes in a crack. It is a half, but for rounding."""


def finer(values: Array) -> float:
    """Refinement may be local, so the finest tenth of the elements counts."""
    return float(np.quantile(values, 0.1))


class Resolution:
    """Of some `cells` of the mesh called `key`, with their `lengths`. A sample serves."""

    def __init__(self, grid: Grid, lengths: Array, key: str, cells: Any = ...) -> None:
        together = grid.share.together(chosen := grid.share.sampled(cells))
        own = np.searchsorted(np.arange(len(grid.cells))[cells], chosen)
        self._widths = Widths(grid.element, together(grid.points[grid.cells[chosen]]))
        self._lengths, self._key = together(lengths[own]), key
        self._least, self._most = finer(self._widths.narrowest / self._lengths), self.across(None)

    def across(self, normal: Array | None) -> float:
        """In lengths: how far apart its finer nodes are along a direction, or else at most."""
        return finer(self._widths.across(normal) / self._lengths)

    @property
    def depends(self) -> bool:
        """Whether it resolves cracks in some directions, and not in others."""
        return self._least <= FINE < self._most

    def _text(self, ratio: float, where: str = "") -> str:
        return (
            f"The {self._key} mesh does not resolve the length scale: its finer nodes are "
            f"{ratio:.3g} lengths apart{where}, and above 0.5 a crack is too tough. Refine it, or "
            "raise fracture.length."
        )

    def warn(self) -> None:
        """If it resolves no crack at all."""
        if self._least > FINE:
            alike = self._most < 1.1 * self._least
            log.warning("%s", self._text(self._least, "" if alike else " or more"))

    def warn_if_it_depends(self) -> None:
        """For one who does not know yet where the tension will act."""
        if self.depends:
            log.warning(
                "The %s mesh resolves only cracks that run along its long elements. Its finer "
                "nodes are %.3g lengths apart across these, but %.3g along them. The limit is 0.5.",
                self._key,
                self._least,
                self._most,
            )

    def fault(self, tension: Array) -> str | None:
        """What `warn` could not know: that it is too coarse along this direction."""
        if not self.depends or (ratio := self.across(tension)) <= FINE:
            return None
        shown = (tension * np.sign(tension[np.abs(tension).argmax()])).round(2) + 0.0
        return self._text(ratio, f" along the tension, {place(shown)}")
