"""The fields of each step, and the meshes that they lie on."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.macro.energy import Trial
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import Source, at_rest, strain_size
from fe2frac.materials.tensors import cauchy_stress, logarithmic_strain, von_mises
from fe2frac.meshing.export import in_3d, vtk_cells
from fe2frac.micro.cell.cell import Cell
from fe2frac.parallel.zones import Zones
from fe2frac.problem.model import Model
from fe2frac.storage import hdf
from fe2frac.storage.cells import pack_cell, pack_grid
from fe2frac.storage.folder import Folder
from fe2frac.storage.series import CELL_FIELDS, NEWER_FIELDS
from fe2frac.support.arrays import Array
from fe2frac.support.collective import in_blocks


def write_model(path: Path, model: Model, comm: Any) -> None:
    """The mesh, and each zone's RVE. Collective."""
    grid = model.part.grid
    arrays, meta = pack_grid(grid, "macro")
    zone_of = np.zeros(len(grid.cells), np.int32)
    for i, zone in enumerate(model.zones):
        zone_of[zone.cells] = i
        if isinstance(zone.material, Cell):
            more = pack_cell(zone.material, f"zone{i}")
            arrays, meta = arrays | more[0], meta | more[1]
    arrays |= {"geometry": in_3d(grid.points), "topology": vtk_cells(grid), "zone": zone_of}
    arrays["quadrature"] = model.rule[0]
    if model.angles is not None:
        arrays["angles"] = model.angles.ravel()
    if model.phase is not None:
        meta["materials"] = names = [zone.name for zone in model.zones]
        arrays["material"] = np.array([*map([*dict.fromkeys(names)].index, names)], np.int32)[
            zone_of
        ]
    hdf.write(path, comm, {}, arrays, meta)


class FieldWriter:
    """Rows are in the order of the input mesh, whatever the number of ranks. Collective."""

    def __init__(
        self, folder: Folder, model: Model, problem: Problem, material: Zones, mesh: int
    ) -> None:
        """`mesh` counts the changes of the mesh before this model."""
        self._folder, self._model, self._problem, self._material = folder, model, problem, material
        self._comm, self._grid = problem.comm, problem.grid
        own = [zone.cells[model.gc[zone.cells] > 0] for zone in model.zones if not zone.cracks]
        self._macro_only = np.concatenate([np.empty(0, int), *own])
        self._mesh = mesh
        if mesh:
            write_model(folder.model_file(mesh), model, self._comm)

    def _watched(self, trial: Trial) -> dict[str, Array]:
        """Where RVEs have a past: the fields of the chosen, most strained and most damaged."""
        model, problem, tables = self._model, self._problem, {}
        for i, zone in enumerate(model.zones):
            if not (isinstance(zone.material, Cell) and zone.remembers):
                continue
            inside = np.isin(problem.points // model.points_per_cell, zone.cells)
            scores = strain_size(trial.z), trial.response["max_damage"] + trial.z[:, -1]
            worst = [problem.worst_point(np.where(inside, score, -1))[1] for score in scores]
            ids = np.union1d(model.watched, worst)
            found = self._material.materials[i].unknowns(ids)
            size = zone.material.size + math.prod(zone.material.history_shape)
            layout = [("id", np.int64), ("unknowns", np.float32, (size,))]
            tables[f"zone{i}.watched"] = np.array(list(found.items()), layout)
        return tables

    def _lost(self, trial: Trial) -> Array:
        """1 − g of the macro phase field; where only the RVEs crack, at their highest damage."""
        elements, lost = self._problem.points // self._model.points_per_cell, 0 * trial.z[:, -1]
        for zone in self._model.zones:
            own, inside, s = zone.material, np.isin(elements, zone.cells), trial.z[:, -1]
            if not isinstance(own, Cell):
                splittings = [own.splitting]
            else:
                splittings = [own.average] if own.average else [x.splitting for x in own.solids]
                s = trial.response["max_damage"] if own.cracks and not own.average else s
            lost[inside] = np.min([each.lost(s[inside]) for each in splittings], axis=0)
        return lost

    def write(self, trial: Trial, row: dict[str, float], residuals: list[float]) -> None:
        """One step's file."""
        problem, grid = self._problem, self._grid
        nodal = in_blocks(
            self._comm, problem.nodes, len(grid.points), trial.x.reshape(-1, problem.block)
        )
        response, per_cell = trial.response, len(problem.rule[1])
        stress = cauchy_stress(trial.z, response)
        at_points = {
            "von_mises": von_mises(stress),
            "driving_force": response["flux"][:, -1],
            "micro_damage": response["max_damage"],
            "cracked_through": response["cracked_through"],
            "voigt": response["source"] == Source.VOIGT,
        }
        # Per cell and point: the values above, then ln F33, and z less its value at rest.
        rows = np.column_stack(
            [*at_points.values(), response["normal_strain"], trial.z - at_rest(problem.inputs)]
        ).astype(np.float32)
        rows = rows.reshape(-1, per_cell, rows.shape[1])
        rows = in_blocks(self._comm, problem.cells, len(grid.cells), rows)
        arrays = {
            "displacement": in_3d(nodal[:, : grid.dim]),
            "phase_field": nodal[:, grid.dim :].sum(1),
        }
        for i, name in enumerate(CELL_FIELDS):
            peak = name in ("micro_damage", "cracked_through")
            arrays[name] = rows[..., i].max(axis=1) if peak else rows[..., i].mean(axis=1)
        arrays["points.strain"] = rows[..., len(CELL_FIELDS) + 1 :]
        if grid.dim == 2:
            arrays["points.across"] = rows[..., len(CELL_FIELDS)]
        volumes = problem.volumes.reshape(-1, 1, per_cell)
        macro = np.isin(problem.points // per_cell, self._macro_only) | (response["frozen"] > 0)
        newer = stress, logarithmic_strain(trial.z, response), macro, response["plastic_strain"]
        for (name, size), values in zip(
            NEWER_FIELDS.items(), (*newer, self._lost(trial)), strict=True
        ):
            mean = (volumes @ values.reshape(-1, per_cell, size))[:, 0] / volumes.sum(axis=2)
            mean = (mean if size > 1 else mean[:, 0]).astype(np.float32)
            arrays[name] = in_blocks(self._comm, problem.cells, len(grid.cells), mean)
        arrays["points.micro_damage"] = rows[..., CELL_FIELDS.index("micro_damage")]
        arrays["points.voigt"] = rows[..., CELL_FIELDS.index("voigt")].astype("u1")
        meta = {"load_factor": row["load_factor"], "residuals": residuals, "mesh": self._mesh}
        path = self._folder.step_file(int(row["step"]))
        hdf.write(path, self._comm, arrays | self._watched(trial), {}, meta)
