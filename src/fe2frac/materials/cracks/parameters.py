"""A crack's numbers, from what the case gives of them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from fe2frac.case.fracture import Fracture, Region
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.cracks.energy import opening
from fe2frac.materials.program import Program
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

LEAST_DUCTILITY = 3.0
"""E gc / l fₜ² below which the cohesive model's damage does not localise as it should."""


def uniform(value: float | str | None) -> float | None:
    """A part has put means in the place of its formulas by now."""
    if isinstance(value, str):
        raise InputError(f"gc and strength: a cell alone takes numbers, not the formula {value!r}")
    return value


@dataclass(frozen=True)
class Given:
    """What the case says of a crack so far."""

    gc: float | None = None
    length: float | None = None
    strength: float | None = None
    compressive_strength: float | None = None

    @classmethod
    def of(cls, table: Fracture | Region) -> Given:
        """A table's own values."""
        gc, strength = map(uniform, (table.gc, table.strength))
        return cls(gc, table.length, strength, table.compressive_strength)

    def under(self, own: Given, model: str) -> Given:
        """With more specific values. Where a strength gives the length, each replaces the other."""
        given = {key: value for key, value in vars(own).items() if value is not None}
        tied = MODELS[model].STRENGTH is not None and given.keys() & {"length", "strength"}
        return replace(Given(self.gc) if tied else self, **given)


@dataclass(frozen=True)
class Criterion:
    """Of stress, at which a cohesive crack starts."""

    name: str
    modulus: float
    """The one that the degradation was made for."""
    compression: float
    """The compressive strength over the tensile one."""


@dataclass(frozen=True)
class Crack:
    """In one material."""

    gc: float
    length: float
    opening: Program | None
    """1 − √g(s), where that differs from s."""
    criterion: Criterion | None = None


def _criterion(name: str, given: Given, modulus: float, key: str) -> Criterion | None:
    assert given.strength is not None
    if name in ("energy", "rankine"):
        return None if name == "energy" else Criterion(name, modulus, 1.0)
    if given.compressive_strength is None:
        raise InputError(f'{key}.compressive_strength: the criterion "{name}" needs this key')
    if given.compressive_strength < given.strength:
        raise InputError(
            f"{key}.compressive_strength: it must be at least the tensile strength "
            f"{given.strength:g}, not {given.compressive_strength:g}"
        )
    ratio = given.compressive_strength / given.strength
    is_open = round(ratio, 12) >= 3  # the cone then contains equal biaxial compression
    if name == "kupfer" and not is_open:
        raise InputError(
            f'{key}.compressive_strength: the criterion "kupfer" needs at least 3 times the '
            f'tensile strength, not {ratio:.3g} times. Take "drucker_prager"'
        )
    if name == "drucker_prager" and is_open:
        log.warning(
            "%s: Drucker and Prager's cone is open, since compressive_strength is %.3g times the "
            "strength. It never fails in equal biaxial compression, and in plane strain far too "
            'late or never. For concrete and rock, set fracture.criterion = "kupfer".',
            key,
            ratio,
        )
    elif name == "drucker_prager" and ratio > 2:
        log.warning(
            "%s: Drucker and Prager's cone is nearly open. In equal biaxial compression it carries "
            "about %.2g times compressive_strength.",
            key,
            2 / (3 - ratio),
        )
    return Criterion(name, modulus, ratio)


def resolve(fracture: Fracture, given: Given, modulus: Callable[[], float], key: str) -> Crack:
    """`modulus` is that of uniaxial stress, which only a strength needs. `key` is for messages."""
    gc, length, strength, factor = (
        given.gc,
        given.length,
        given.strength,
        MODELS[fracture.model].STRENGTH,
    )
    assert gc is not None
    if factor is not None:
        if length is None and strength is None:
            raise InputError(
                f"{key}.length: a crack needs a length of its own scale, or a strength"
            )
        if length and strength:
            raise InputError(
                f"{key}.strength: under {fracture.model} a strength gives the length, so give only "
                'one of them. With fracture.model = "cohesive" the two are independent'
            )
        length = length or modulus() * gc * (factor / (strength or 0)) ** 2
        return Crack(gc, length, opening(fracture.model, factor**-2, fracture.softening))
    if length is None or strength is None:
        missing = "length" if length is None else "strength"
        raise InputError(f"{key}.{missing}: the {fracture.model} model needs this key")
    criterion = _criterion(fracture.criterion, given, E := modulus(), key)
    ductility = E * gc / (length * strength**2)
    if ductility < LEAST_DUCTILITY:
        log.warning(
            "%s: the length %.4g is too long for the cohesive model, whose softening curve is "
            "then wrong. Keep it below E gc / 3 strength², which is %.4g.",
            key,
            length,
            length * ductility / LEAST_DUCTILITY,
        )
    return Crack(gc, length, opening(fracture.model, ductility, fracture.softening), criterion)
