"""A model that one rank has made whole, dealt out in pieces."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np

from fe2frac.macro.part import Boundary, Load, Part
from fe2frac.meshing.pieces import among, kept_of, partition, restricted
from fe2frac.meshing.refinement import Nest
from fe2frac.meshing.springs import with_springs
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import on_first, together


def _of_part(part: Part, cells: Array) -> Part:
    nodes, seams, springs = with_springs(grid := part.grid, cells, part.seams)

    def boundary(own: Boundary) -> Boundary:
        facets = np.column_stack([among(cells, own.facets[:, 0]), own.facets[:, 1]])
        return replace(own, nodes=kept_of(nodes, own.nodes), facets=facets[facets[:, 0] >= 0])

    def load(own: Load) -> Load:
        weights = None if own.weights is None else own.weights[among(nodes, own.nodes) >= 0]
        inside = kept_of(cells, own.cells)
        return replace(own, nodes=kept_of(nodes, own.nodes), cells=inside, weights=weights)

    return replace(
        part,
        grid=restricted(grid, cells, nodes),
        held=part.held[nodes],
        boundaries={name: boundary(own) for name, own in part.boundaries.items()},
        loads=tuple(map(load, part.loads)),
        probes={
            name: replace(own, cell=int(among(cells, np.array(own.cell))))
            for name, own in part.probes.items()
        },
        cracked=kept_of(cells, part.cracked),
        seams=seams,
        springs=part.spring_ids[springs] if seams else None,
    )


def _piece(model: Model, mask: Array) -> Model:
    """Of a first model, or of a piece of one."""
    cells, nest, scatter = np.flatnonzero(mask), model.nest, model.scatter
    if nest:
        nodes = np.unique(nest.flat.cells[cells])
        nest = Nest(nest.first, restricted(nest.flat, cells, nodes), nest.root[cells])

    def rows(of: Any, *names: str) -> dict[str, Any]:
        return {name: own[cells] for name in names if (own := getattr(of, name)) is not None}

    return replace(
        model,
        **rows(model, "gc", "length", "angles", "anisotropy", "phase"),
        part=_of_part(model.part, cells),
        zones=tuple(replace(zone, cells=kept_of(cells, zone.cells)) for zone in model.zones),
        nest=nest,
        scatter=scatter and replace(scatter, **rows(scatter, "kind", "mean_gc", "gc", "strength")),
        cracks_elsewhere=model.phase_field,
    )


def from_first(comm: Any, make: Callable[[], Model]) -> Model:
    """A model that the first rank makes. Collective.

    The others get its materials without any element, unless its mesh is to adapt.
    """
    with together(comm):
        made = [make()] if comm.rank == 0 else []
    if comm.size == 1:
        return made[0]
    shown = on_first(comm, lambda: made[0] if made[0].nest else _piece(made[0], np.zeros(0, bool)))
    return made[0] if made else shown


def _handed_on(model: Model, ranks: Array, comm: Any) -> Model:
    """From the first rank. Each keeps half of what it has got, and passes on the other half."""
    low, high, mail = 0, comm.size, pkl5.Intracomm(comm.Dup())
    while (middle := (low + high) // 2) > low:
        if comm.rank == low:
            upper = _piece(model, ranks >= middle)
            rest = ranks[ranks >= middle], [zone.cells for zone in upper.zones]
            mail.send((replace(upper, zones=(), tile=None), *rest), middle)
            model, ranks = _piece(model, ranks < middle), ranks[ranks < middle]
        elif comm.rank == middle:
            upper, ranks, cells = mail.recv(source=low)
            zones = (replace(zone, cells=own) for zone, own in zip(model.zones, cells, strict=True))
            model = replace(upper, zones=tuple(zones), tile=model.tile)
        low, high = (low, middle) if comm.rank < middle else (middle, high)
    mail.Free()
    return model


def dealt(model: Model, comm: Any) -> Model:
    """This rank's piece of a model from `from_first`, unless it is a piece already. Collective."""
    grid = model.part.grid
    if grid.share.comm.size == comm.size:
        return model
    ranks = partition(MPI.COMM_SELF, grid.centres, np.ones(len(grid.cells)), comm.size)
    model = _piece(model, ranks == comm.rank) if model.nest else _handed_on(model, ranks, comm)
    on_ranks = functools.partial(replace, comm=comm)
    grid, nest = replace(model.part.grid, piece=on_ranks(model.part.grid.share)), model.nest
    nest = nest and replace(nest, flat=replace(nest.flat, piece=on_ranks(nest.flat.share)))
    return replace(model, part=replace(model.part, grid=grid), nest=nest)
