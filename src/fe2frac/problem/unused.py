"""Warnings about values that are valid, but have no effect on the run."""

from __future__ import annotations

import itertools
import logging

from fe2frac.case import Case
from fe2frac.case.formula import variables_of
from fe2frac.materials.catalogue import failure_strain_of, strength_of, temperature_unit
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.model import Model

log = logging.getLogger("fe2frac")


def _of_phases(case: Case, model: Model, key: str) -> None:
    """A material's gc and strength count only where the phase field lives on its mesh."""
    ignored, used, gc, share = set[str](), set[str](), model.gc, model.part.grid.share
    for zone in model.zones:
        material, macro_cracks = zone.material, share.any(gc[zone.cells])
        if not isinstance(material, Cell):
            own = share.any(gc[zone.cells] == case.materials[zone.name].gc) or key != "gc"
            if macro_cracks and own:
                used.add(zone.name)
        elif material.cracks:
            used.update(material.names)
        elif macro_cracks:
            ignored.update(material.names)
    for name in sorted(ignored - used):
        if (case.materials[name].gc if key == "gc" else strength_of(name, case)) is not None:
            log.warning(
                "materials.%s.%s has no effect: under macro fracture an RVE cracks as a whole, "
                "with fracture.%s or its region's %s. Its phases have their own only with "
                'fracture.scale = "micro" or "both".',
                name,
                *[key] * 3,
            )


def _holds(case: Case) -> None:
    """A path that starts with 0 only names its start, which is no hold."""
    held = dict.fromkeys(a for a, b in itertools.pairwise(case.steps.path) if a == b)
    if held:
        log.warning(
            "steps.path: the hold at %s has no effect. Nothing in the model depends on time, so a "
            "repeated load factor adds no step.",
            ", ".join(f"{factor:g}" for factor in held),
        )


def _constant_loads(case: Case, model: Model) -> None:
    loads = [(load.key, value) for load in model.part.loads for value in load.values.values()]
    formulas = [key for key, value in loads if isinstance(value, str)]
    grows = any("t" in variables_of(value) for _, value in loads)
    if formulas and not grows and case.steps.expected > 1:
        log.warning(
            "The steps have no effect, since no load depends on t. The formula of %s acts in full "
            "before step 1: multiply it by t.",
            formulas[0],
        )


def _angles(model: Model) -> None:
    if model.angles is None:
        return
    for zone in model.zones:
        if not zone.directed and model.part.grid.share.any(model.angles[zone.cells]):
            log.warning("An angle has no effect on the material %r, which is isotropic.", zone.name)


def warn_of_unused(case: Case, model: Model) -> None:
    """Of all these kinds."""
    _of_phases(case, model, "gc")
    _of_phases(case, model, "strength")
    tables = case.fracture, *case.materials.values(), *case.region
    pressed = any(table and table.compressive_strength for table in tables)
    if pressed and case.fracture and case.fracture.criterion in ("energy", "rankine"):
        log.warning('compressive_strength needs fracture.criterion = "kupfer" to act.')
    asked = case.fracture and "split" in case.fracture.model_fields_set and case.fracture.split
    if asked == "stretch" and any(zone.yields for zone in model.zones):
        log.warning('fracture.split: what yields takes "no_tension" in place of "stretch".')
    for name in () if model.cracks else case.materials:
        if failure_strain_of(name, case):
            log.warning("materials.%s.failure_strain has no effect without [fracture].", name)
    _holds(case)
    _constant_loads(case, model)
    if not (case.macro and case.macro.twin):
        _angles(model)
    if case.temperature and not temperature_unit(case):
        log.warning("temperature.change has no effect, since no material has an `expansion`.")
    elif (
        case.temperature
        and case.macro
        and case.macro.plane == "strain"
        and model.part.grid.dim == 2
    ):
        log.warning(
            "temperature.change meets plane strain, which holds the part across the plane, so even "
            'a free body is stressed and may crack. macro.plane = "generalised" lets a long body '
            'expand, and "stress" a thin one.'
        )
