"""Meshes and RVEs as stored arrays, so that a result folder needs none of the case's files."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from fe2frac.materials.program import Program
from fe2frac.materials.solid import Expansion, Solid
from fe2frac.materials.split import Gauge, Splitting
from fe2frac.materials.state import Flow
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.springs import Seams
from fe2frac.micro.cell.cell import Cell
from fe2frac.storage import migration
from fe2frac.storage.hdf import Stored
from fe2frac.support.arrays import Array

Packed = tuple[dict[str, Array], dict[str, Any]]


def pack_grid(grid: Grid, name: str) -> Packed:
    """Arrays and header entries under a name."""
    arrays = {f"{name}.points": grid.points, f"{name}.cells": grid.cells}
    return arrays, {f"{name}.element": [grid.element.cell, grid.element.degree]}


def unpack_grid(stored: Stored, name: str) -> Grid:
    """From `pack_grid`."""
    element = Element(*stored.meta[f"{name}.element"])
    return Grid(stored[f"{name}.points"], stored[f"{name}.cells"], element)


def pack_cell(cell: Cell, name: str) -> Packed:
    """Laws are stored as arithmetic, so opening a result runs nobody's code."""
    arrays, meta = pack_grid(cell.grid, name)
    T = cell.constraint
    own = {"lattice": cell.lattice, "phase": cell.phase, "held": cell.held.astype("u1")}
    own |= {
        "constraint.data": T.data,
        "constraint.indices": T.indices,
        "constraint.indptr": T.indptr,
    }
    own |= {f"seams.{key}": array for key, array in vars(cell.seams).items()} if cell.seams else {}
    meta[name] = {
        **{
            key: getattr(cell, key)
            for key in ("boundary", "names", "gc", "lengths", "model", "ceiling")
        },
        "solids": [asdict(replace(solid, upright=None)) for solid in cell.solids],
        "expansion": cell.expansion,
        "mean_dilatation": cell.mean_dilatation,
        "tied": cell.tied,
        "average": cell.average and asdict(cell.average),
    }
    return arrays | {f"{name}.{key}": array for key, array in own.items()}, meta


def _program(entry: dict[str, Any]) -> Program:
    return Program(tuple(map(tuple, entry["steps"])), tuple(entry["outputs"]))


def _splitting(entry: dict[str, Any]) -> Splitting:
    opening = _program(entry["opening"]) if entry["opening"] else None
    gauge = entry.get("gauge")
    if gauge:
        rows = {key: _expansion(gauge[key]) or () for key in ("rest", "facets", "matrix")}
        gauge = Gauge(**gauge | rows)
    return replace(Splitting(**entry), opening=opening, gauge=gauge)


def _expansion(rows: list[list[float]] | None) -> Expansion | None:
    return tuple(map(tuple, rows)) if rows else None


def _solid(entry: dict[str, Any]) -> Solid:
    energy, splitting = _program(entry["energy"]), _splitting(entry["splitting"])
    flow = entry.get("flow")
    flow = flow and Flow(_program(flow["program"]), flow["directions"])
    return Solid(energy, splitting, entry["plane"], _expansion(entry["expansion"]), flow)


def unpack_cell(stored: Stored, name: str) -> Cell:
    """From `pack_cell`."""
    meta = migration.cell(stored.meta[name], stored.version)
    parts = tuple(stored[f"{name}.constraint.{key}"] for key in ("data", "indices", "indptr"))
    keys = [f"{name}.seams.{field.name}" for field in fields(Seams)]
    return Cell(
        grid=unpack_grid(stored, name),
        lattice=stored[f"{name}.lattice"],
        boundary=meta["boundary"],
        phase=stored[f"{name}.phase"],
        names=tuple(meta["names"]),
        solids=tuple(map(_solid, meta["solids"])),
        gc=tuple(meta["gc"]),
        lengths=meta["lengths"] and tuple(meta["lengths"]),
        constraint=sparse.csr_array(parts),
        held=stored[f"{name}.held"].astype(bool),
        model=meta["model"],
        ceiling=meta["ceiling"],
        average=meta["average"] and _splitting(meta["average"]),
        expansion=_expansion(meta["expansion"]),
        mean_dilatation=meta.get("mean_dilatation", False),
        tied=meta.get("tied", False),
        seams=Seams(*(stored[key] for key in keys)) if keys[0] in stored.shared else None,
    )


def material_numbers(names: list[str], zone: Array) -> Array:
    """Of each element, from its zone and the zones' names, among which a material can recur."""
    distinct = list(dict.fromkeys(names))
    return np.asarray(np.array([distinct.index(name) for name in names], np.int32)[zone])
