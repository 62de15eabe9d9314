"""Crack models. Each is a module of this package, and an entry of `MODELS`."""

from __future__ import annotations

from typing import Protocol

from fe2frac.materials.cracks import at1, at2, cohesive
from fe2frac.materials.laws import Expr


class CrackModel(Protocol):
    """Two functions in UFL, and two numbers."""

    STRENGTH: float | None
    """Of a bar, in units of √(E gc / l). None if the case gives the strength."""

    EXCESS: float
    """On elements of size h, a crack costs about gc (1 + EXCESS h / l), since one whole element
    breaks. So it is l γ at s = 1."""

    def density(self, s: Expr, slope: Expr, length: Expr) -> Expr:
        """γ: crack area per volume. It is a function of s, plus a multiple of slope = |∇s|²."""

    def elastic_share(self, s: Expr, ductility: float, softening: str) -> Expr:
        """√g: the share of a tensile log stretch that stays elastic. Ductility is E gc / l fₜ²."""


MODELS: dict[str, CrackModel] = {"AT2": at2, "AT1": at1, "cohesive": cohesive}
