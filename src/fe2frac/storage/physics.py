"""What must stay the same for a run to be resumed."""

from __future__ import annotations

import math
from typing import Any

from fe2frac.case import Case
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.model import Model
from fe2frac.support.errors import InputError


def _flatten(value: Any, key: str) -> dict[str, Any]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {key: value.casefold() if isinstance(value, str) else value}
    parts = (
        _flatten(inner, f"{key}.{name}".lstrip(".").casefold()) for name, inner in value.items()
    )
    return {name: leaf for part in parts for name, leaf in part.items()}


def fingerprint(case: Case, model: Model) -> dict[str, Any]:
    """By dotted key. Defaults are left out, so that keys of later releases change nothing.

    Files count by their content and laws by their values, so a case can move to another folder.
    """
    tables = case.model_dump(
        mode="json", exclude_defaults=True, exclude={"steps", "output", "solver"}
    )
    flat = _flatten(tables, "")
    flat = {k: v for k, v in flat.items() if not k.endswith((".file", "_file", ".image", ".law"))}
    flat["solver.rve"] = case.solver.rve
    if case.steps.control != "load":
        flat["steps.control"] = case.steps.control
    if case.solver.rve == "reduced":
        flat["solver.rve_tolerance"] = case.solver.rve_tolerance
    if case.macro and (case.macro.file or case.macro.resolved):
        flat["macro.file"] = model.part.grid.digest()
    energies = {}
    for zone in model.zones:
        if not isinstance(zone.material, Cell):
            energies[zone.name] = zone.material.energy
            continue
        energies.update(
            zip(zone.material.names, (s.energy for s in zone.material.solids), strict=True)
        )
        key, spec = case.microstructure(zone.name)
        if spec.file or spec.image:
            flat[f"{key}.{'file' if spec.file else 'image'}"] = zone.material.grid.digest()
    for name, energy in sorted(energies.items()):
        flat[f"materials.{name}.law".casefold()] = float(
            energy.at_stretches([1.05, 0.97, 1.01])(())
        )
    return flat


def require_same(stored: dict[str, Any], present: dict[str, Any]) -> None:
    """Refuse a change, naming its key."""
    for key in sorted(stored | present, key=lambda k: k.endswith((".law", ".file", ".image"))):
        old, new = stored.get(key), present.get(key)
        close = isinstance(old, float) and isinstance(new, float) and math.isclose(old, new)
        if old != new and not close:
            values = ["unset" if v is None else repr(v) for v in (old, new)]
            opaque = key.endswith((".law", ".file", ".image"))
            change = "it has changed" if opaque else "it was {} and is now {}".format(*values)
            raise InputError(
                f"{key}: {change}, and a resumed run must keep its physics. Only the load path "
                "can be extended, with steps.path"
            )


def require_extension(done: list[float], reached: float, planned: list[float]) -> None:
    """Refuse a load path that does not begin with the steps `done`, and the part of one after."""
    same = all(math.isclose(a, b, abs_tol=1e-12) for a, b in zip(done, planned, strict=False))
    if len(planned) < len(done) or not same:
        raise InputError(
            f"steps.count, steps.path: the load path must begin with the {len(done)} steps already "
            "taken. To extend it, keep steps.count and add load factors to steps.path"
        )
    last, ahead = [0.0, *done][-1], [*planned, 0.0][len(done)]
    if reached != last and not (
        len(planned) > len(done) and (reached - last) * (ahead - reached) > 0
    ):
        raise InputError(
            f"steps.count, steps.path: step {len(done) + 1} has already come to the load factor "
            f"{reached:.6g}, and must go beyond it. --overwrite starts anew"
        )
