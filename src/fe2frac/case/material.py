"""The tables `[materials.NAME]`."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_serializer,
    field_validator,
)

from fe2frac.case.base import (
    Graded,
    Number,
    Positive,
    Signed,
    Table,
    Vector,
    locate_file,
)
from fe2frac.case.formula import curve_at, parse, plain_number
from fe2frac.case.fracture import Weibull
from fe2frac.support.arrays import Array

MAX_TERMS = 32
"""Entries in a list. Each adds a term to the compiled law."""

MAX_ROWS = 200
"""Of a table of yield stresses, for the same reason."""


def _each(value: Any, number: ValidatorFunctionWrapHandler) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        return number(value)
    if not 1 <= len(value) <= MAX_TERMS:
        raise ValueError(f"expected a number or a list of 1 to {MAX_TERMS}, not of {len(value)}")
    return tuple(map(number, value))


Parameter = Annotated[Number, WrapValidator(_each), PlainSerializer(lambda value: value)]
"""A number, or a list of numbers, which becomes a tuple."""


def _curve(value: Any, number: ValidatorFunctionWrapHandler) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        parse(value, "p")
        return value
    if not (isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value)):
        return _each(value, number)
    if any(not isinstance(row, list | tuple) or len(row) != 2 for row in value):
        raise ValueError("each row of the table must be [p, stress]")
    if len(value) > MAX_ROWS:
        raise ValueError(f"a table may have {MAX_ROWS} rows, not {len(value)}")
    rows = tuple(tuple(map(number, row)) for row in value)
    if rows[0][0] != 0 or any(a[0] >= b[0] for a, b in itertools.pairwise(rows)):
        raise ValueError("the table's plastic strains must start at 0, and ascend")
    if min(stress for _, stress in rows) <= 0:
        raise ValueError("the table's stresses must be positive")
    return rows


Curve = Annotated[Number, WrapValidator(_curve), PlainSerializer(lambda value: value)]
"""A `Parameter`, a formula of p, or a table of rows (p, stress)."""


def failure_strains(strain: float | str) -> tuple[Array, Array]:
    """Triaxialities from −1 to 3, and the failure strains there. One of 10 is never reached."""
    x = np.linspace(-1, 3, 4 * 24 + 1)
    strains = curve_at(strain, x, "triaxiality") if isinstance(strain, str) else strain + 0 * x
    if len(bad := x[~(strains > 0)]):
        raise ValueError(
            f"it is not positive at a triaxiality of {bad[np.abs(bad).argmin()]:.2g}, and must be "
            'from -1 to 3. Bound it, as in "max(0.01, ...)"'
        )
    return x, np.minimum(strains, 10)


def _failure_strain(value: Any, number: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, str) or plain_number(value) is not None:
        return number(value)
    failure_strains(value)
    return value


if TYPE_CHECKING:
    FailureStrain = float | str
else:
    FailureStrain = Annotated[
        Positive, WrapValidator(_failure_strain), PlainSerializer(lambda value: value)
    ]


class MaterialTable(Table):
    """A material, as `[materials.NAME]`. All further keys are the parameters of its law."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter] = Field(init=False)

    law: str | Callable[..., Any]
    """`mooney_rivlin` (`alpha`, `beta`, `lam`), `neo_hooke` (`mu` and `lam`, or `E` and `nu`),
    `ogden` (`mu` and `alpha`, as numbers or as lists with one entry for each term, and `lam`),
    `transverse` (`EL`, `ET`, `GL`, `nuL`, `nuT`), `orthotropic` (`E1`, `E2`, `E3`, `G12`, `G13`,
    `G23`, `nu12`, `nu13`, `nu23`), `j2` (`E`, `nu`, `yield_stress`, and a linear `hardening` that
    is added to it), `paraboloid` (those and `compressive_yield_stress`), `"file.py:function"`, or
    from Python a function."""
    yield_stress: Curve | None = None
    """Of a law that yields, in tension: a number, a formula of the plastic strain `p`, or a table
    `[[p, stress], ...]`, whose last stress holds beyond it."""
    gc: Graded | None = None
    """Fracture energy where this material is meshed. Default: `fracture.gc`."""
    strength: Signed | None = None
    """Tensile strength where this material is meshed. Default: `fracture.strength`."""
    compressive_strength: Positive | None = None
    """The same in compression, as a positive number. Default: `fracture.compressive_strength`."""
    failure_strain: FailureStrain | None = None
    """Of a law that yields, in place of a `strength`: the plastic strain at which it begins to
    crack, as a number or a formula of the `triaxiality`."""
    weibull: Weibull | None = None
    """Default: `fracture.weibull`."""
    axis: Parameter | None = None
    """The first axis of a law that is not isotropic, such as a fibre's direction. Default: x."""
    axes: Annotated[tuple[Vector, ...], Field(min_length=2, max_length=3)] | None = None
    """Instead of `axis`: the first two axes."""
    expansion: Parameter | None = None
    """Thermal strain per degree: one number, `[along the axis, across it]`, or one per axis."""

    @field_validator("law", mode="before")
    @classmethod
    def _locate(cls, law: Any, info: ValidationInfo) -> Any:
        if not (isinstance(law, str) or callable(law)):
            raise ValueError(f"expected the name of a law, not {law!r}")
        if isinstance(law, str) and ":" in law:
            file, _, function = law.rpartition(":")
            return f"{locate_file(file, info)}:{function}"
        return law

    @field_serializer("law", when_used="json")
    def _name(self, law: Any) -> str:
        return law if isinstance(law, str) else f"<{getattr(law, '__name__', 'function')}>"
