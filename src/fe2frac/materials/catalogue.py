"""From a `[materials.NAME]` table to its checked energy."""

from __future__ import annotations

import functools
import inspect
import runpy
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from fe2frac.case import Case
from fe2frac.case.material import MaterialTable
from fe2frac.materials.anisotropic import orthotropic, transverse
from fe2frac.materials.axes import expansion_of, frame_of
from fe2frac.materials.checks import check_at_rest, check_equal_stretches, principal_energy
from fe2frac.materials.cracks.parameters import Given, uniform
from fe2frac.materials.laws import mooney_rivlin, neo_hooke, ogden
from fe2frac.materials.numeric import derivatives
from fe2frac.materials.oriented import oriented_energy, turned_energy
from fe2frac.materials.plastic import j2, paraboloid
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.solid import Plane, Solid, as_expansion
from fe2frac.materials.split import splitting_of
from fe2frac.materials.state import Flow, LawWithState
from fe2frac.materials.turned import about_z
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, choices, concerning, find_name, require_name

BUILT_IN: dict[str, Any] = {
    law.__name__: law
    for law in (mooney_rivlin, neo_hooke, ogden, transverse, orthotropic, j2, paraboloid)
}

SHARED_KEYS = ("strength", "compressive_strength", "failure_strain", "expansion", "axis", "axes")
"""Keys of every material, which a user's law is given too if it has such a parameter."""


def _function(law: str | Callable[..., Any], key: str) -> Any:
    if callable(law):
        return law
    if ":" not in law:
        return BUILT_IN[require_name(law, BUILT_IN, key, "law")]
    file, _, name = law.rpartition(":")
    with concerning(key):
        limits.check_file(Path(file), limits.CASE_BYTES)
        try:
            module = runpy.run_path(file)
        except (Exception, SystemExit) as error:
            raise InputError(f"{file} raised {type(error).__name__}: {error}") from None
    functions = [name for name, value in module.items() if callable(value)]
    return module[require_name(name, functions, key, "function")]


def _ogden_terms(values: dict[str, Any], key: str) -> dict[str, Any]:
    """`mu` and `alpha` as lists of one length. A number is a list of one term."""
    mu, alpha = (v if isinstance(v, tuple) else (v,) for v in (values["mu"], values["alpha"]))
    if len(mu) != len(alpha):
        raise InputError(
            f"{key}: mu and alpha need one entry for each term, but have {len(mu)} and {len(alpha)}"
        )
    if 0 in alpha:
        raise InputError(f"{key}.alpha: an exponent must not be 0")
    return values | {"mu": mu, "alpha": alpha}


def _young_and_poisson(values: dict[str, Any], key: str) -> tuple[float, float]:
    E, nu = values["E"], values["nu"]
    if E <= 0:
        raise InputError(f"{key}.E: it must be positive, not {E}")
    if not -1 < nu < 0.5:
        raise InputError(f"{key}.nu: it must be above -1 and below 0.5 (try 0.499), not {nu}")
    return E, nu


def _takes(function: Any, word: str) -> bool:
    declared = list(inspect.signature(function).parameters.values())[1:]
    return any(p.kind is p.VAR_KEYWORD or p.name.casefold() == word for p in declared)


def _parameters(function: Any, table: MaterialTable, key: str) -> dict[str, Any]:
    declared = list(inspect.signature(function).parameters.values())[1:]
    shared = {word: getattr(table, word) for word in SHARED_KEYS if _takes(function, word)}
    shared["yield_stress"] = table.yield_stress
    given = {k: v for k, v in shared.items() if v is not None} | (table.model_extra or {})
    if any(p.kind is p.VAR_KEYWORD for p in declared):
        return given
    known = [p.name for p in declared] + (["E", "nu"] if function is neo_hooke else [])
    values = {}
    for word, value in given.items():
        name = find_name(word, known)
        if name is None and word == "yield_stress":
            raise InputError(f'{key}.{word}: this law does not yield. Try law = "j2"')
        if name is None:
            raise InputError(
                f"{key}.{word}: unknown key. {choices(word, [*known, *MaterialTable.model_fields])}"
            )
        if name in values:
            raise InputError(f"{key}.{name}: it is given twice, in different letter case")
        takes_list = function not in BUILT_IN.values() or (function is ogden and name != "lam")
        takes_list |= name == "yield_stress"
        if isinstance(value, tuple) and not takes_list:
            raise InputError(f"{key}.{name}: expected a number, not {list(value)}")
        values[name] = value

    if function is neo_hooke and values.keys() & {"E", "nu"}:
        if values.keys() != {"E", "nu"}:
            raise InputError(f"{key}: give either mu and lam, or E and nu")
        E, nu = _young_and_poisson(values, key)
        return {"mu": E / (2 * (1 + nu)), "lam": E * nu / ((1 + nu) * (1 - 2 * nu))}
    for p in declared:
        if p.name not in values and p.default is p.empty:
            raise InputError(f"{key}.{p.name}: the law needs this key")
    if function in (j2, paraboloid):
        _young_and_poisson(values, key)
    return _ogden_terms(values, key) if function is ogden else values


def check_built_in(materials: dict[str, MaterialTable]) -> None:
    """The keys of unused materials count too; but an unused law file is not run."""
    for name, table in materials.items():
        if isinstance(table.law, str) and ":" not in table.law:
            key = f"materials.{name}"
            _parameters(_function(table.law, f"{key}.law"), table, key)


@functools.lru_cache(maxsize=64)
def _built_in(function: Any, parameters: tuple[Any, ...], frame: Any) -> Program:
    return oriented_energy(function, dict(parameters), np.array(frame))


def _energy(function: Any, parameters: dict[str, Any], frame: Any) -> Program:
    """A law that takes `axis` or `axes` gets them; any other is written in the material's frame."""
    if frame is None and function not in (transverse, orthotropic):
        energy = principal_energy(function, parameters)
        if function not in BUILT_IN.values():  # the tests hold these to the same check
            check_equal_stretches(energy)
        check_at_rest(energy)
        return energy
    frame = np.eye(3) if frame is None else frame
    if function in BUILT_IN.values():
        return _built_in(function, tuple(parameters.items()), as_expansion(frame))
    axes = [ufl.as_vector(column) for column in frame.T.tolist()]
    own = {
        word: axes if word.casefold() == "axes" else axes[0]
        for word in parameters
        if word.casefold() in ("axis", "axes")
    }
    return oriented_energy(function, parameters | own, np.eye(3) if own else frame)


def law_of(name: str, table: MaterialTable) -> tuple[Program, Flow | None]:
    """The material's energy, of three principal stretches or of the entries of U; and its flow."""
    key = f"materials.{name}"
    function = _function(table.law, f"{key}.law")
    parameters, frame = _parameters(function, table, key), frame_of(table, key)
    if table.failure_strain and not _takes(function, "failure_strain"):
        if not isinstance(function, LawWithState):
            raise InputError(f'{key}.failure_strain: this law does not yield. Try law = "j2"')
        if table.strength:
            raise InputError(f"{key}: give either a strength or a failure_strain")
    if function in BUILT_IN.values() or isinstance(function, LawWithState):
        if isinstance(table.axis, float):
            raise InputError(f"{key}.axis: expected a direction, such as [0, 0, 1]")
        if function not in (transverse, orthotropic) and frame is not None:
            if not isinstance(table.expansion, tuple):
                raise InputError(
                    f"{key}: the law {function.__name__} is isotropic, and has no axis"
                )
            frame = None
    with concerning(f"{key}: the law cannot be used"):
        try:
            flow = function.flow(parameters) if isinstance(function, LawWithState) else None
            if flow and function in (j2, paraboloid):
                flow = replace(flow, fitted=isinstance(table.yield_stress, str))
            return _energy(function, parameters, frame), flow
        except InputError:
            raise
        except Exception as error:
            lists = ", ".join(word for word, v in parameters.items() if isinstance(v, tuple))
            hint = f". It was given a list for {lists}" if lists else ""
            raise InputError(f"it raised {type(error).__name__}: {error}{hint}") from None


def strength_of(name: str, case: Case) -> float | None:
    """A material's own. Under AT2 with a length, a law's parameter of that name is none."""
    table, fracture = case.materials[name], case.fracture
    if (strength := uniform(table.strength)) is None:
        return None
    plain = fracture is not None and fracture.model == "AT2" and fracture.length is not None
    if plain and _takes(_function(table.law, f"materials.{name}.law"), "strength"):
        return None
    if strength <= 0:
        raise InputError(f"materials.{name}.strength: it must be positive, not {strength}")
    return strength


def failure_strain_of(name: str, case: Case) -> float | str | None:
    """A material's. A user's law that has a parameter of that name keeps it to itself."""
    table = case.materials.get(name)
    if table is None or table.failure_strain is None:
        return None
    own = _takes(_function(table.law, f"materials.{name}.law"), "failure_strain")
    return None if own else table.failure_strain


def given_by(name: str, case: Case) -> Given:
    """What a material says of its crack."""
    table = case.materials[name]
    return Given(uniform(table.gc), None, strength_of(name, case), table.compressive_strength)


def temperature_unit(case: Case) -> float:
    """The largest thermal strain per degree. z holds the temperature times this, as a strain."""
    return max(
        (float(np.abs(m.expansion or 0).max()) for m in case.materials.values()), default=0.0
    )


def _lateral_share(energy: Program) -> float:
    """λ / 2μ."""
    x = symbols(3)
    moduli = derivatives(Program.trace([energy.at_stretches(x)], x), np.ones(3))[1]
    normal, cross = np.trace(moduli) / 3, (moduli.sum() - np.trace(moduli)) / 6
    return float(cross / (normal - cross))


def _upright(table: MaterialTable, key: str, dim: int) -> tuple[MaterialTable, Array | None]:
    """The material before it was turned, and that rotation; in 2D, it is one about z."""
    if (frame := frame_of(table, key)) is None:
        return table, None
    rotation = frame
    if dim == 2:
        if np.abs(frame[2]).max() < 1 - 1e-9:
            raise InputError(f"{key}: in 2D, each of its axes must lie in the plane or along z")
        x, y, _ = frame[:, int(np.abs(frame[2]).argmax() == 0)]
        rotation = about_z(np.degrees(np.arctan2(y, x)), 3)
    axes = as_expansion((rotation.T @ frame).round().T[:2] + 0)
    own = table.model_copy(update={"axes": axes} if table.axes else {"axis": axes[0]})
    return (table, None) if np.array_equal(rotation.round(14), np.eye(3)) else (own, rotation)


def solid_of(
    name: str, case: Case, dim: int, plane: Plane, thermal: bool, beside_flow: bool = False
) -> Solid:
    """A material in this plane state, with the case's split.

    The split `stretch` is not convex, and would give a flowing point several minima, between which
    its energy jumps. So such a law, and a phase `beside_flow`, take `no_tension` in its place.
    """
    key, table = f"materials.{name}", case.materials[name]
    (own, rotation), expansion, upright = _upright(table, key, dim), None, None
    energy, flow = law_of(name, own)
    if rotation is not None and not energy.isotropic:
        energy, upright = turned_energy(energy, rotation), (energy, as_expansion(rotation))
    if thermal:
        expansion = as_expansion(expansion_of(table, key) / (temperature_unit(case) or 1))
    across = "presses" if plane == "generalised" else "free"
    across = "splits" if thermal and dim == 2 and plane == "strain" else across
    splitting = splitting_of(case, anisotropic=not energy.isotropic)
    if splitting.split == "stretch" and (flow or beside_flow):
        splitting = replace(splitting, split="no_tension")
    if splitting.split == "no_tension":
        lateral = _lateral_share(energy)
        splitting = replace(splitting, lateral=lateral / (1 + lateral * (plane == "stress")))
    return Solid(energy, replace(splitting, across=across), plane, expansion, flow, upright)
