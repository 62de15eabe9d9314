"""What Python and C must agree on, stated once. The C reads it as the generated `layout.h`.

The structs are in `c/api.h`, which both sides parse.
"""

from __future__ import annotations

import enum
import functools
import math
from typing import Any

import numpy as np

from fe2frac.kernels import constants


class Status(enum.IntEnum):
    """Of one point's answer."""

    CONVERGED = 0
    PENDING = 1
    FAILED = 2


class Kind(enum.IntEnum):
    """Of an RVE's unknown."""

    FLUCTUATION = 0
    DAMAGE = 1
    HELD = 2


class Stability(enum.IntEnum):
    """What to do with an equilibrium that is unstable."""

    IGNORE = 0
    WARN = 1
    FOLLOW = 2


SPRING = np.dtype([(name, float) for name in ("lost", "damage", "spent", "mix")])
"""The state of a bond's spring: what is gone of its first stiffness and of its gc, its dissipation
per area, and the weight of shear in its strength and gc."""

PLASTIC = "plastic_work", "plastic_strain", "step_flow", "step_flow_cubed"


@functools.cache
def response_type(size: int) -> np.dtype[Any]:
    """One point's answer to a z of that size, per reference volume. A law fills in five fields,
    and with a state those of `PLASTIC`."""
    return np.dtype(
        [
            ("energy", float),  # elastic, plus the plastic work
            ("normal_stress", float),  # Kirchhoff's, across the plane in 2D
            ("normal_strain", float),  # ln F33 in 2D
            ("flux", float, (size,)),  # (P, H)
            ("tangent", float, (size, size)),
            ("dissipation", float),  # on the micro scale
            ("crack_area", float),  # the same
            ("max_damage", float),  # largest nodal d
            ("uncertainty", float),  # a bound on the error of the energy
            ("status", float),
            ("cost", float),  # Newton iterations in a kernel, and seconds from a material
            ("source", float),
            ("cracked_through", float),  # 1 once a micro crack has run right through
            ("frozen", float),  # 1 once a macro crack has taken over from its damage
            ("unstable", float),  # 1 once the RVE has met an unstable equilibrium
            ("plastic_work", float),  # the share of the energy that is dissipated by flow
            ("plastic_strain", float),  # p; of an RVE, the mean over its box
            ("step_flow", float),  # the amount of flow in this step; of an RVE, the mean
            ("step_flow_cubed", float),  # the same of its cube, outside of cracks
            ("debonding", float),  # the share of the dissipation that is the bonds'
        ]
    )


@functools.cache
def header(size: int) -> str:
    """`layout.h`, for a z of that size. Fields are offsets, counted in doubles."""
    response: Any = response_type(size)
    fields = {name.upper(): response.fields[name][1] // 8 for name in response.names}
    groups = [
        fields | {"RESPONSE_SIZE": response.itemsize // 8, "SPRING_STATE": len(SPRING)},
        *({item.name: item.value for item in group} for group in (Status, Kind, Stability)),
    ]
    enums = (", ".join(f"{name} = {value}" for name, value in group.items()) for group in groups)
    dim = math.isqrt(size - 1)
    numbers = {"DIM": dim, "NZ": size} | {k: v for k, v in vars(constants).items() if k.isupper()}
    defines = "".join(f"#define {name} {value!r}\n" for name, value in numbers.items())
    return defines + "".join(f"enum {{ {e} }};\n" for e in enums)
