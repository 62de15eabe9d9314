"""What a 2D deck says of its plane state and thickness, which the case decides."""

from __future__ import annotations

import math
from collections.abc import Collection

from fe2frac.formats.meshes.contents import Request, listed


def compare(
    request: Request, states: Collection[tuple[str, str | None]], thicknesses: Collection[float]
) -> None:
    """Warn where the case differs. `states` pairs element types with what they stand for."""
    state = (
        "generalised plane strain" if request.plane == "generalised" else f"plane {request.plane}"
    )
    solved = state + (f" at thickness {request.thickness:g}" if request.thickness else "")
    if other := sorted(f"{name} is {own}" for name, own in states if own not in (None, state)):
        request.warn(f"its element {listed(other)}, but the case is solved in {solved}.")
    if request.thickness and not all(math.isclose(t, request.thickness) for t in thicknesses):
        request.warn(
            f"its sections have the thickness {listed(f'{t:g}' for t in sorted(thicknesses))}, "
            f"but the case is solved in {solved}, and its forces are for that."
        )
