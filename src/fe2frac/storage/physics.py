"""What must stay the same for a run to be resumed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe2frac.case import Case
from fe2frac.case.formula import plain_number
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.build import build_model, made_in_pieces
from fe2frac.problem.model import Model
from fe2frac.storage.digests import digest, fields_of, of_pieces
from fe2frac.support.collective import on_first
from fe2frac.support.errors import InputError, find_name, unwarned

FREE: dict[str, Any] = {
    "steps": {"count", "path", "until", "peak_tolerance"},
    "solver": {
        "scheme",
        "tolerance",
        "max_iterations",
        "max_cuts",
        "stability",
        "linear",
        "petsc",
    },
    "output": True,
}
"""The keys that a resumed run may change. Any other is physics, and so is any new one."""

CONTENTS = "contents"
"""The entry with the digests of the model. Checkpoints of the first release lack it."""

PIECES = "in pieces"
"""An entry that says that the mesh was digested so. Earlier checkpoints have that of the whole."""

_CORRECTED = (
    ". If your files are the same, an earlier release has misread them, or misplaced a load, a "
    "support or a region; --overwrite starts anew"
)

_MESHES = (".file", ".boundary_file", ".image")
_OPAQUE = (".law", ".file", ".image")


def _flatten(value: Any, key: str) -> dict[str, Any]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {key: value.casefold() if isinstance(value, str) else value}
    parts = (
        _flatten(inner, f"{key}.{name}".lstrip(".").casefold()) for name, inner in value.items()
    )
    return {name: leaf for part in parts for name, leaf in part.items()}


def files_in(value: Any, key: str) -> Iterator[tuple[str, Path]]:
    """The paths in some tables, with their keys."""
    if isinstance(value, Path):
        yield key, value
    elif isinstance(value, dict | tuple | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from files_in(inner, f"{key}.{name}".lstrip(".").casefold())


def _rewritten(*solids: Any) -> bool:
    """Such flows and turned laws once had other digests, so theirs stand under other keys."""
    return any(solid.upright or (solid.flow and solid.flow.fitted) for solid in solids)


def _contents(case: Case, model: Model, mesh: str | None) -> dict[str, str]:
    """Digests of the whole model, each under the key that is the likeliest to have changed it."""
    found: dict[str, str] = {}
    cells = {zone.name: zone.material for zone in model.zones}
    if case.macro and model.tile:
        cells[find_name(case.macro.material, case.rves) or "rve"] = model.tile
    for name, cell in cells.items():
        own = (
            zip(cell.names, cell.solids, strict=True) if isinstance(cell, Cell) else [(name, cell)]
        )
        for phase, solid in own:
            found[f"materials.{phase}{'' if _rewritten(solid) else '.law'}".casefold()] = digest(
                solid
            )
    for name, cell in cells.items():
        if isinstance(cell, Cell):
            key, spec = case.microstructure(name)
            source = "file" if spec.file else "image" if spec.image else "shape"
            found[(key if _rewritten(*cell.solids) else f"{key}.{source}").casefold()] = digest(
                cell
            )
    given = [key for key in ("file", "image") if getattr(case.macro, key, None)]
    found[".".join(["macro", *given])] = mesh or digest(model.part)
    if mesh:
        return found
    rest = dict(fields_of(model))
    rest["zones"] = [dict(fields_of(zone)) | {"material": None} for zone in model.zones]
    for name in rest.keys() - {"part", "tile", "watched", "hand_over"}:
        found[f"the model's {name}"] = digest(rest[name])
    return found


def _fingerprint(case: Case, model: Model, mesh: str | None = None) -> dict[str, Any]:
    """By dotted key. Defaults are left out, so that keys of later releases change nothing.

    Files count by their content and laws by their programs, so a case can move to another folder.
    """
    flat = _flatten(case.model_dump(mode="json", exclude_defaults=True, exclude=FREE), "")
    flat = {key: value for key, value in flat.items() if not key.endswith((*_MESHES, ".law"))}
    for key, path in files_in(case.model_dump(exclude=FREE), ""):
        if not key.endswith(_MESHES) and path.is_file():
            flat[key] = f"a file with the digest {digest(path.read_bytes())}"
    flat["solver.rve"] = case.solver.rve
    flat.pop("solver.rve_tolerance", None)
    if case.solver.rve == "reduced":
        flat["solver.rve_tolerance"] = case.solver.rve_tolerance
    flat |= _samples(case, model, mesh) | {CONTENTS: _contents(case, model, mesh)}
    return flat | ({PIECES: True} if mesh else {})


def fingerprint(case: Case, model: Model, comm: Any = MPI.COMM_SELF) -> dict[str, Any]:
    """Of a model from `checked_model`. Collective."""
    mesh = of_pieces(model) if made_in_pieces(case) else None
    return on_first(comm, lambda: _fingerprint(case, model, mesh))


def _samples(case: Case, model: Model, mesh: str | None) -> dict[str, Any]:
    """All that the checkpoints of the first release know of meshes and laws."""
    flat: dict[str, Any] = {}
    if case.macro and (case.macro.file or case.macro.twin) and not mesh:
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


def _same(old: Any, new: Any, key: str) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return all(_same(a, b, key) for a, b in zip(old, new, strict=True))
    if isinstance(old, str) and old != new and (number := plain_number(old)) is not None:
        # To the first release this text was a formula, and so a load that does not grow.
        if isinstance(new, str):
            return new.replace(" ", "") == f"{old.strip()}+0*t"
        return number == (new or 0) and (number == 0 or key.endswith(".angle"))
    return old == new or (
        isinstance(old, float) and isinstance(new, float) and math.isclose(old, new)
    )


def _changes(stored: dict[str, Any], present: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Keys with what became of them, the most telling first."""
    # A picture counts by its voxels, whatever order its file has them in.
    keys = [
        key
        for key in stored | present
        if key not in (CONTENTS, PIECES) and not key.endswith("rve.axes")
    ]
    changed = [key for key in keys if not _same(stored.get(key), present.get(key), key)]
    for key in changed:
        if not key.endswith(_OPAQUE):
            values = (
                "unset" if v is None else repr(v) for v in (stored.get(key), present.get(key))
            )
            yield key, "it was {} and is now {}".format(*values)
    for key, own in present[CONTENTS].items():
        if stored.get(CONTENTS, {}).get(key, own) != own:
            yield key, "it has changed"
    yield from ((key, "it has changed") for key in changed)


def require_same(stored: dict[str, Any], present: dict[str, Any]) -> None:
    """Refuse a change, naming its key."""
    for key, change in _changes(stored, present):
        raise InputError(
            f"{key}: {change}, and a resumed run must keep its physics. Only the load path can be "
            "extended, with steps.path"
            + _CORRECTED
            * key.startswith("macro")
            * ("was" not in change)
        )


def require_resumable(case: Case, present: dict[str, Any], stored: dict[str, Any]) -> None:
    """The same. For a checkpoint that knows only the whole mesh, that is made once more."""
    if PIECES in present and PIECES not in stored:
        with unwarned():
            present = _fingerprint(case, build_model(case))
    require_same(stored, present)


def require_extension(done: list[float], reached: float, planned: list[float]) -> None:
    """Refuse a load path that does not begin with the steps `done`, and the part of one after."""
    same = all(math.isclose(a, b, abs_tol=1e-12) for a, b in zip(done, planned, strict=False))
    if len(planned) < len(done) or not same:
        raise InputError(
            f"steps.count, steps.path: the load path must begin with the {len(done)} steps already "
            "taken. To extend it, keep steps.count and steps.until, and add load factors to "
            "steps.path"
        )
    last, ahead = [0.0, *done][-1], [*planned, 0.0][len(done)]
    if reached != last and not (
        len(planned) > len(done) and (reached - last) * (ahead - reached) > 0
    ):
        raise InputError(
            f"steps.count, steps.path: step {len(done) + 1} has already come to the load factor "
            f"{reached:.6g}, and must go beyond it. --overwrite starts anew"
        )
