"""Whether the meshes are fine enough across the cracks that the loads open."""

from __future__ import annotations

import functools

import numpy as np

from fe2frac.macro.energy import Trial
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import deformation, widest_stretch
from fe2frac.materials.turned import about_z
from fe2frac.meshing.grid import place
from fe2frac.meshing.resolution import Resolution
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem.model import CRACKED, Model
from fe2frac.support.arrays import Array, chunks
from fe2frac.support.collective import anywhere, largest, total


class CrackMesh:
    """All methods are collective, and give the text of a warning or None."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._model, self._problem = model, problem
        grid, cracks = model.part.grid, model.gc > 0
        self._doubts: list[tuple[Resolution, Array, bool]] = []
        """Meshes, with the points that they serve, and whether they are turned with a material."""
        self._macro = None
        if model.phase_field:
            self._macro = Resolution(grid, model.length[cracks], "macro", cracks)
            if not model.hand_over:  # that has its own direction, and its own warning
                self._doubts.append((self._macro, problem.at_points(cracks), False))
        for zone in model.zones:
            if isinstance(zone.material, Cell) and zone.cracks:
                own = np.isin(self._element, zone.cells)
                self._doubts.append((zone.material.resolution(zone.name), own, True))
        self._doubts = [doubt for doubt in self._doubts if doubt[0].depends]

    @property
    def _element(self) -> Array:
        """Of each of this rank's points."""
        return self._problem.cells.repeat(len(self._problem.rule[1]))

    def _tension(self, z: Array, at: Array, turned: bool = False) -> Array | None:
        """The direction in which the points in a mask are stretched most, if they are."""
        problem, angles = self._problem, self._model.angles
        strain, along = widest_stretch(deformation(z[at]))
        if not (most := largest(problem.comm, strain.max(initial=0))):
            return None
        if turned and angles is not None:
            turns = about_z(problem.at_points(angles)[at], problem.dim)
            along = np.einsum("pij,pi->pj", turns, along)
        weight = problem.volumes[at] * (strain / most) ** 4
        mean = total(problem.comm, np.einsum("p,pi,pj->ij", weight, along, along))
        return np.asarray(np.linalg.eigh(mean)[1][:, -1])

    def unresolved(self, trial: Trial) -> str | None:
        """Of a mesh of long elements, which the tension acts along."""
        for resolution, at, turned in self._doubts:
            tension = self._tension(trial.z, at, turned)
            if tension is not None and (text := resolution.fault(tension)):
                return text
        return None

    @functools.cached_property
    def _wide(self) -> Array:
        """For each of this rank's elements: whether it is too wide for a new crack."""
        model, grid, cells = self._model, self._model.part.grid, self._problem.cells
        wide = ~grid.nodes_in(model.part.cracked)[grid.cells[cells]].any(axis=1)
        for part in chunks(len(cells), 64 * grid.cells.shape[1] * grid.dim):
            wide[part] &= grid.sizes(cells[part]) > model.length[cells[part]]
        return np.asarray(wide & (model.gc[cells] > 0))

    def left_behind(self, trial: Trial, step: int) -> str | None:
        """Of a crack that has run out of the refined zone."""
        model, problem, grid = self._model, self._problem, self._model.part.grid
        if not (self._macro and anywhere(problem.comm, (trial.x[problem.phase] > CRACKED).any())):
            return None
        if not anywhere(problem.comm, self._wide.any()):  # which spares the strains
            return None
        z = trial.z
        broken = (z[:, -1] > CRACKED) & self._wide.repeat(len(problem.rule[1]))
        if not anywhere(problem.comm, broken.any()) or (normal := self._tension(z, broken)) is None:
            return None
        cells, own = np.unique(self._element[broken], return_inverse=True)
        ratio = np.zeros(len(z))
        # A running tip also stalls at an element that is much longer than those behind it.
        for way in (None, normal):
            found = (grid.sizes(cells, way) / model.length[cells])[own]
            coarse = found > max(1, 2 * self._macro.across(way))
            ratio[broken] = np.where(coarse, found, ratio[broken])
        worst, point = problem.worst_point(ratio)
        if worst <= 0:
            return None
        return (
            f"In step {step} the crack has left the fine part of the mesh, at "
            f"{place(problem.position(point))}. The nodes there are {worst:.2g} lengths apart, so "
            "the crack is too tough and later forces are too high. Refine its path, or set "
            "macro.adapt = true."
        )
