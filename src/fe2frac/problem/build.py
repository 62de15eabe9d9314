"""A case resolved against its meshes and laws. Building one finds all faults of the input."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.case.formula import value_at, variables_of
from fe2frac.case.fracture import Fracture
from fe2frac.case.schema import Case
from fe2frac.macro.options import check_controllable, check_options, has_growing_force
from fe2frac.macro.part import build_part, part_mesh, with_sharp_slits
from fe2frac.macro.picture import phases_of
from fe2frac.macro.places import vector
from fe2frac.materials.catalogue import check_built_in, failure_strain_of
from fe2frac.materials.solid import Solid
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.resolution import Resolution
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.thin import Phase, warn_of_thin
from fe2frac.micro.effective import modulus_of
from fe2frac.micro.reduced.choice import check_reducible, route_of
from fe2frac.problem.bonded import require_all_bonds, stairs_in, with_bonds
from fe2frac.problem.estimate import require_memory
from fe2frac.problem.first_mesh import first_nest, placed
from fe2frac.problem.growth import along_cracks, longest_crack
from fe2frac.problem.locking import choose_dilatation
from fe2frac.problem.microstructure import ready_to_resolve
from fe2frac.problem.model import Model, Zone
from fe2frac.problem.pieces import from_first
from fe2frac.problem.regions import Regions, owners
from fe2frac.problem.scatter import (
    Scatter,
    Scattered,
    at_its_means,
    refuse_in_cells,
    scatter_of,
    warn_of_idle,
)
from fe2frac.problem.targets import warn_of_missed
from fe2frac.problem.twin import resolve_part
from fe2frac.problem.unused import warn_of_unused
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import first_then_all, heed, on_first, together
from fe2frac.support.errors import InputError, concerning, unwarned

log = logging.getLogger("fe2frac")


def angles_of(case: Case, grid: Grid, owner: Array, cracks: bool) -> Array | None:
    """(element, point): the degrees by which the material is turned, if any is."""
    assert case.macro is not None
    values = [case.macro.angle, *(region.angle for region in case.region)]
    if not any(values):
        return None
    positions = grid.positions(grid.element.quadrature(cracks)[0])
    angles = np.zeros(positions.shape[:2])
    for i, value in enumerate(values):
        key = f"region.{i - 1}.angle" if i and value is not None else "macro.angle"
        value = case.macro.angle if value is None else value
        if isinstance(value, str) and "t" in variables_of(value):
            raise InputError(f"{key}: an angle cannot depend on the load factor t")
        with together(grid.share.comm):
            found = value_at(value, positions[owner == i].reshape(-1, grid.dim), 1.0, key)
        angles[owner == i] = found.reshape(-1, angles.shape[1])
    return angles


def watched_points(case: Case, grid: Grid, zones: Sequence[Zone], cracks: bool) -> Array:
    """The ids of the RVEs that are nearest to the case's `output.watch`."""
    watched = []
    for i, at in enumerate(case.output.watch):
        positions = grid.positions(grid.element.quadrature(cracks)[0])
        distance = np.linalg.norm(positions - vector(at, grid, f"output.watch.{i}"), axis=2)
        for zone in zones:
            if not isinstance(zone.material, Cell):
                distance[zone.cells] = np.inf
        ids = grid.share.within_cells(distance.shape[1])
        watched.append(grid.share.first(distance.ravel(), ids))
    return np.array(watched, int)


def made_in_pieces(case: Case) -> bool:
    """Whether no rank need make the whole mesh. The macro crack of "both" is sized on that."""
    both = case.fracture and case.fracture.scale == "both"
    spec = case.macro
    return bool(spec and (spec.twin or (spec.image and not (spec.adapts or both))))


def build_model(case: Case, comm: Any = MPI.COMM_SELF) -> Model:
    """Read and check everything. Only a strength or a thermal strain makes it solve an RVE.

    Each rank of `comm` gets its piece, if the case is `made_in_pieces`.
    With fracture on both scales, the macro crack is still to be added by `with_macro_cracks`.
    """
    check_options(case.solver.petsc)
    check_built_in(case.materials)
    if case.macro and case.macro.image:
        grid, phases = part_mesh(case, comm), None
    else:
        grid, phases = on_first(comm, interrupts.at_once()(partial(part_mesh, case))), None
    given, case = case, at_its_means(case, grid)
    regions, fracture = Regions(case, grid.dim), case.fracture or Fracture(scale="none")
    assert case.macro is not None
    rest = regions.resolve(None)[1] if case.macro.resolved == "cracks" else None
    cell = rest if isinstance(rest, Cell) else None
    nest = first_nest(given, grid, cell) if case.macro.adapts else None
    if case.macro.twin:
        part, phases = resolve_part(case, grid, regions, comm)
    elif nest:
        part = build_part(placed(case), nest.grid().elevate(case.macro.degree))
    else:
        part = build_part(case, grid)
    heed(comm)
    owner = owners(case, part.grid)
    warn_of_missed(case, grid if case.macro.twin else part.grid, part)
    grid, share = part.grid, part.grid.share
    phases = phases_of(case, grid) if case.macro.image else phases
    gc, length = np.zeros((2, len(owner)))
    kind = np.zeros_like(owner)
    cracking: list[Phase | None] = []
    scatters: list[Scatter] = []
    groups: dict[tuple[str, Cell | Solid], Array] = {}
    for i in share.distinct(owner):
        index = i - 1 if i else None
        for k in [0] if phases is None else share.distinct(phases[owner == i]):
            find = partial(regions.phase if case.macro.twin else regions.resolve, index, k)
            name, material, crack = first_then_all(comm, interrupts.at_once()(find))
            inside = (owner == i) & (phases is None or phases == k)
            key = f"region.{index}" if i else "macro.material"
            key = f"materials.{name}" if case.macro.image and not i else key
            kind[inside] = len(cracking)
            modulus = partial(modulus_of, material, grid.dim)
            cracking.append(Phase(key, crack, modulus) if crack else None)
            if isinstance(material, Cell) and material.cracks:
                refuse_in_cells(given, material.names)
            tiled = case.macro.twin and regions.tile(index)  # a phase wins over its region
            tables = [f"materials.{name}", f"region.{index}"][:: -1 if tiled else 1]
            scatters.append(scatter_of(given, case, ["fracture", *tables]))
            if crack and scatters[-1] and failure_strain_of(name, case):
                raise InputError(
                    f"materials.{name}.failure_strain: it takes one gc, and no random strength"
                )
            if crack:
                gc[inside], length[inside] = crack.gc, crack.length
            groups[name, material] = groups.get((name, material), False) | inside
    zones = tuple(Zone(name, np.flatnonzero(mask), own) for (name, own), mask in groups.items())

    part = replace(part, mean_dilatation=choose_dilatation(case, grid, zones))
    if (field := share.any(gc)) and not nest:
        Resolution(grid, length[gc > 0], "macro", gc > 0).warn()
    if field and not case.macro.twin:
        warn_of_thin(case, grid, kind, cracking)
    both, breakable = fracture.scale == "both" and not case.macro.resolved, gc > 0
    for zone in zones:
        breakable[zone.cells] |= both and zone.cracks
        if both and zone.cracks and zone.yields:
            raise InputError(
                'fracture.scale: "both" needs failure tests, which take no cell that yields. Take '
                '"micro", "macro", or macro.resolved'
            )
    cracks = share.any(breakable)
    if case.macro.resolved == "cracks":
        for zone in zones:
            breakable[zone.cells] |= zone.cracks
    if not share.all(breakable[part.cracked]):
        raise InputError("crack: it lies where the part has no macro fracture")
    if fracture.sharp_slits:
        bare, part = part, with_sharp_slits(part, breakable, length)
        if share.count(bare.cracked) == share.count(part.cracked) and not case.crack:
            log.warning(
                "fracture.sharp_slits has no effect: no slit ends where the part can crack."
            )
    heated = case.temperature is not None and "t" in variables_of(case.temperature.change)
    if case.steps.until == "peak" and not (heated or has_growing_force(case)):
        raise InputError('steps.until: "peak" needs a load that grows with t')
    if case.steps.control == "dissipation":
        check_controllable(case, cracks or bool(case.bond) or any(zone.cracks for zone in zones))
    angles = angles_of(case, grid, owner, cracks)
    watched = watched_points(case, grid, zones, cracks)
    crack_model = "cohesive" if both else fracture.model
    tile = regions.tile(None) if case.macro.twin else None
    if case.bond:
        indices = [None, *range(len(case.region))] if case.macro.twin else []
        stairs = stairs_in(case, grid, {regions.name(i): regions.tile(i) for i in indices})
        with unwarned() if nest else contextlib.nullcontext():  # it is refined as the bonds need
            part = with_bonds(placed(case) if nest else case, part, zones, stairs)
        require_all_bonds(case, part, zones)
    model = Model(part, zones, gc, length, watched, angles, crack_model, tile=tile, nest=nest)
    model = replace(model, cracks_elsewhere=field and comm.size > 1)
    warn_of_idle(given, [own for own, crack in zip(scatters, cracking, strict=True) if crack])
    if any(scatters):
        scatter = Scattered.on(grid, tuple(scatters), kind, gc)
        scatter.warn_of_coarse(grid)
        model = replace(model, gc=gc * scatter.gc, scatter=scatter)
    if case.macro.resolved == "cracks":
        model = ready_to_resolve(case, model)
    for zone in zones:
        if isinstance(zone.material, Cell) and route_of(case.solver, zone.material) == "reduced":
            check_reducible(zone.material)
    warn_of_unused(case, model)
    return model


def checked_model(case: Case, comm: Any) -> Model:
    """The case's model, if it is valid and fits in memory: in pieces, or else `from_first`."""
    if made_in_pieces(case):
        with interrupts.alone(comm.size), unwarned() if comm.rank else contextlib.nullcontext():
            model = build_model(case, comm)
    else:
        model = from_first(comm, partial(interrupts.at_once()(build_model), case))
    require_memory(case, model, comm)
    if any(counts := along_cracks(case, model)):
        with concerning(longest_crack(counts)):
            require_memory(case, model, comm, sum(counts))
    return model
