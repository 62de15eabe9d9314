"""A material's response at rest, and the macro crack that rests on it."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.materials import elasticity, gauges
from fe2frac.materials.cracks.parameters import Crack
from fe2frac.materials.law import solid_modulus, unsplit_tangent
from fe2frac.materials.program import Program
from fe2frac.materials.solid import Expansion, Solid, as_expansion
from fe2frac.materials.split import UNSPLIT, Splitting, splitting_of
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.solvers.attempts import Attempts
from fe2frac.micro.solvers.solver import MeshSolver
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def unsplit(cell: Cell) -> Cell:
    """Without cracks on either scale."""
    solids = tuple(replace(solid, splitting=UNSPLIT) for solid in cell.solids)
    return replace(cell, solids=solids, lengths=None)


@functools.lru_cache(maxsize=1)
def row_at_rest(cell: Cell) -> Any:
    """The state of the undeformed cell without cracks, with its tangent and sensitivities."""
    return Attempts(MeshSolver(unsplit(cell), lone=True)).at_rest[0]


@functools.lru_cache(maxsize=1)
def tangent_at_rest(material: Cell | Solid, dim: int) -> Array:
    """In the z that a macro crack sees, which has a stretch across only in a `tied` cell."""
    if isinstance(material, Solid):
        return unsplit_tangent(material, dim)
    cell = unsplit(material)
    if cell.trivial:
        tangent = np.tensordot(cell.fractions, [law.tangent_at_rest for law in cell.laws], 1)
    else:
        tangent = row_at_rest(material)["response"]["tangent"]
    return elasticity.condensed(tangent, dim**2) if cell.generalised and not cell.tied else tangent


def _free_tangent(cell: Cell) -> Array:
    """At rest, in a z that has no stretch across the plane."""
    tangent = tangent_at_rest(cell, cell.dim)
    return elasticity.condensed(tangent, cell.dim**2) if cell.tied else tangent


def modulus_of(material: Cell | Solid, dim: int) -> float:
    """That of the softest direction, in which a crack then has its given strength."""
    if isinstance(material, Solid):
        return solid_modulus(material, dim)
    split = material.solids[0].splitting.split
    tangent = tangent_at_rest(material, dim) if split == "no_tension" else _free_tangent(material)
    return elasticity.crack_modulus(tangent, split)


def expansion_of(cell: Cell) -> Expansion | None:
    """The free cell's, if it has thermal strain."""
    if not cell.solids[0].expansion:
        return None
    expansion = elasticity.free_expansion(_free_tangent(cell))
    if cell.tied:
        row, expansion = tangent_at_rest(cell, 2)[4], np.pad(expansion, (0, 1))
        expansion[2, 2] = -(row[-2] + row[:4] @ expansion[:2, :2].ravel()) / row[4]
    return as_expansion(expansion)


def average_split(cell: Cell, case: Case, opening: Program | None) -> Splitting:
    """The case's split, for the cell as a whole."""
    splitting = splitting_of(case, opening, cell.anisotropic)
    if cell.tied:
        splitting = replace(splitting, across="presses")
    if cell.yields:  # a split of its whole stretch would push it back, so the crack is in series
        if (split := cell.solids[0].splitting.split) != "no_tension":
            raise InputError(
                f'fracture.split: "{split}" cannot degrade the average of a cell that yields. Take '
                '"no_tension", or set fracture.degrades = "phases"'
            )
        gauge = gauges.no_tension(tangent_at_rest(cell, cell.dim))
        return replace(splitting, split=split, gauge=gauge)
    if splitting.split != "no_tension":
        return splitting
    tangent = tangent_at_rest(cell, cell.dim)
    # The closed form takes the strain across the plane to press as one in the plane does.
    across = tangent[4, :4] - tangent[0, 3] * np.eye(2).ravel() if cell.tied else 0
    alike = np.abs(across).max() < 1e-6 * tangent[0, 0]
    if gauges.is_isotropic(tangent) and alike and not cell.anisotropic:
        return replace(splitting, lateral=elasticity.lateral_share(tangent))
    return replace(splitting, gauge=gauges.no_tension(tangent))


def under_macro_crack(cell: Cell, case: Case, crack: Crack | None) -> Cell:
    """A cell without micro fracture, degraded in its phases or on its average."""
    opening = crack.opening if crack else None
    if crack and crack.criterion:
        normal = None
        if not cell.tied:
            normal = gauges.normal_stress_of(cell.solids, cell.fractions, cell.dim)
        gauge = gauges.of_criterion(crack.criterion, tangent_at_rest(cell, cell.dim), normal)
        return replace(unsplit(cell), average=Splitting(None, opening=opening, gauge=gauge))
    if case.fracture is None or case.fracture.degrades == "phases":
        solids = (gauges.degraded(solid, cell.dim, crack) for solid in cell.solids)
        return replace(cell, solids=tuple(solids))
    return replace(
        unsplit(cell), average=average_split(cell, case, opening), expansion=expansion_of(cell)
    )
