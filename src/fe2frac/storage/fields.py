"""The fields of each step, and the meshes that they lie on."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.macro.bonds import damage_at_nodes
from fe2frac.macro.energy import Trial
from fe2frac.macro.lean import Responses
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import Source, at_rest, strain_size
from fe2frac.materials.tensors import cauchy_stress, logarithmic_strain, von_mises
from fe2frac.meshing.export import in_3d, vtk_cells
from fe2frac.meshing.grid import Grid
from fe2frac.micro.cell.cell import Cell
from fe2frac.parallel.zones import Zones
from fe2frac.problem.model import Model, zone_numbers
from fe2frac.storage import hdf
from fe2frac.storage.cells import material_numbers, pack_cell, pack_grid
from fe2frac.storage.folder import Folder
from fe2frac.storage.recovery import Recovery
from fe2frac.storage.series import CELL_FIELDS, NEWER_FIELDS
from fe2frac.support.arrays import Array
from fe2frac.support.directory import in_blocks

PIECE = 4096
"""Elements whose fields are computed together."""


def write_model(path: Path, model: Model) -> None:
    """The pieces of the mesh, and each zone's RVE. Collective."""
    grid, share, zone_of = model.part.grid, model.part.grid.share, zone_numbers(model.zones)
    by_cell = in_blocks(share.comm, share.cells, share.cell_count)
    points, cells = share.in_order(grid.points), by_cell(share.nodes[grid.cells])
    rows, meta = pack_grid(Grid(points, cells, grid.element), "macro")
    rows |= {"geometry": in_3d(points), "topology": by_cell(share.nodes[vtk_cells(grid)])}
    rows["zone"], arrays = by_cell(zone_of), {"quadrature": model.rule[0]}
    for i, zone in enumerate(model.zones):
        if isinstance(zone.material, Cell):
            more = pack_cell(zone.material, f"zone{i}")
            arrays, meta = arrays | more[0], meta | more[1]
    if model.angles is not None:
        rows["angles"] = by_cell(model.angles).ravel()
    if model.phase is not None or model.tile:
        meta["materials"] = [zone.name for zone in model.zones]
        rows["material"] = material_numbers(meta["materials"], rows["zone"])
    if model.scatter:
        rows["relative_strength"] = by_cell(model.scatter.strength.astype(np.float32))
    hdf.write(path, share.comm, rows, arrays, meta)


class FieldWriter:
    """Rows are in the order of the input mesh, whatever the number of ranks. Collective."""

    def __init__(
        self, folder: Folder, model: Model, problem: Problem, material: Zones, mesh: int
    ) -> None:
        """`mesh` counts the changes of the mesh before this model."""
        self._folder, self._model, self._problem, self._material = folder, model, problem, material
        self._comm, self._grid = problem.comm, problem.grid
        self._zone, share = zone_numbers(model.zones), problem.grid.share
        micro = np.array([zone.cracks for zone in model.zones])
        self._macro_only = (model.gc > 0) & ~micro[self._zone]
        self._mesh = mesh
        self._slices = [slice(k, k + PIECE) for k in range(0, max(len(problem.cells), 1), PIECE)]
        self._recovery = Recovery(problem, self._zone, self._slices)
        self._by_node = in_blocks(self._comm, share.nodes[problem.nodes], share.node_count)
        self._by_cell = in_blocks(self._comm, share.cells[problem.cells], share.cell_count)
        if mesh:
            write_model(folder.model_file(mesh), model)

    def _watched(self, trial: Trial) -> dict[str, Array]:
        """Where RVEs have a past: the fields of the chosen, most strained and most damaged."""
        model, problem, tables = self._model, self._problem, {}
        for i, zone in enumerate(model.zones):
            if not (isinstance(zone.material, Cell) and zone.remembers):
                continue
            inside = problem.at_points(self._zone) == i
            scores = strain_size(trial.z), trial.response["max_damage"] + trial.z[:, -1]
            worst = [problem.worst_point(np.where(inside, score, -1))[1] for score in scores]
            ids = np.union1d(model.watched, worst)
            found = self._material.materials[i].unknowns(ids)
            layout = [("id", np.int64), ("unknowns", np.float32, (zone.material.state_size,))]
            tables[f"zone{i}.watched"] = np.array(list(found.items()), layout)
        return tables

    def _lost(self, elements: Array, z: Array, response: Array) -> Array:
        """1 − g of the macro phase field; where only the RVEs crack, at their highest damage."""
        lost = np.zeros(len(z))
        for k, zone in enumerate(self._model.zones):
            own, inside, s = zone.material, self._zone[elements] == k, z[:, -1]
            if not isinstance(own, Cell):
                splittings = [own.splitting]
            else:
                splittings = [own.average] if own.average else [x.splitting for x in own.solids]
                s = response["max_damage"] if own.cracks and not own.average else s
            lost[inside] = np.min([each.lost(s[inside]) for each in splittings], axis=0)
        return lost

    def _of_elements(
        self, cells: Array, volumes: Array, z: Array, response: Any, stress: Array
    ) -> dict[str, Array]:
        """The fields of some elements, from the values at their points."""
        shape = volumes.shape
        at_points = {
            "von_mises": von_mises(stress),
            "driving_force": response["flux"][:, -1],
            "micro_damage": response["max_damage"],
            "cracked_through": response["cracked_through"],
            "voigt": response["source"] == Source.VOIGT,
        }
        rows = {name: at_points[name].astype(np.float32).reshape(shape) for name in CELL_FIELDS}
        peaks = "micro_damage", "cracked_through"
        arrays = {}
        for name, values in rows.items():
            by_point = values.T.copy()  # NumPy is slow along short rows
            arrays[name] = by_point.max(axis=0) if name in peaks else by_point.mean(axis=0)
        strain = (z - at_rest(z.shape[1])).astype(np.float32)
        arrays["points.strain"] = strain.reshape(*shape, z.shape[1])
        if self._grid.dim == 2:
            arrays["points.across"] = response["normal_strain"].astype(np.float32).reshape(shape)
        elements, weights = (
            cells.repeat(shape[1]),
            (volumes / volumes.sum(axis=1)[:, None])[:, None],
        )
        macro = self._macro_only[elements] | (response["frozen"] > 0)
        newer = stress, logarithmic_strain(z, response), macro, response["plastic_strain"]
        newest = self._lost(elements, z, response), response["energy"]
        for (name, size), values in zip(NEWER_FIELDS.items(), (*newer, *newest), strict=True):
            mean = (weights @ values.reshape(*shape, size))[:, 0]
            arrays[name] = (mean if size > 1 else mean[:, 0]).astype(np.float32)
        arrays["points.micro_damage"] = rows["micro_damage"]
        arrays["points.voigt"] = rows["voigt"].astype("u1")
        return arrays

    def _pieces(self, trial: Trial) -> Iterator[dict[str, Array]]:
        """Of this rank's elements, so few at a time that their points' tensors take no room."""
        problem, count, whole = self._problem, len(self._problem.rule[1]), trial.response
        for k, piece in enumerate(self._slices):
            rows = slice(piece.start * count, piece.stop * count)
            cells, volumes = problem.cells[piece], problem.volumes[rows]
            response: Any
            if isinstance(whole, Responses):
                z = (response := whole.on(piece.start + np.arange(len(cells)))).inputs()
            else:
                z, response = trial.z[rows], whole[rows]
            stress = cauchy_stress(z, response)
            self._recovery.add(k, stress.reshape(-1, count, 9))
            yield self._of_elements(cells, volumes.reshape(-1, count), z, response, stress)

    def write(self, trial: Trial, row: dict[str, float], residuals: list[float]) -> None:
        """One step's file."""
        problem, grid = self._problem, self._grid
        nodal = self._by_node(problem.nodal(trial.x).reshape(-1, problem.block))
        arrays = {
            "displacement": in_3d(nodal[:, : grid.dim]),
            "phase_field": nodal[:, grid.dim :].sum(1),
        }
        own: dict[str, Array] = {}
        for k, piece in enumerate(self._pieces(trial)):
            for name, rows in piece.items():
                if not k:
                    own[name] = np.empty((len(problem.cells), *rows.shape[1:]), rows.dtype)
                own[name][k * PIECE : (k + 1) * PIECE] = rows
        arrays |= {name: self._by_cell(own.pop(name)) for name in list(own)}
        arrays |= self._recovery.fields()
        if problem.seams:
            arrays["bond_damage"] = self._by_node(damage_at_nodes(problem, trial.bonds))
        meta = {"load_factor": row["load_factor"], "residuals": residuals, "mesh": self._mesh}
        path = self._folder.step_file(int(row["step"]))
        hdf.write(path, self._comm, arrays | self._watched(trial), {}, meta)
