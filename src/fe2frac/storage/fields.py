"""The fields of each step, and the XDMF index that shows them to ParaView as a time series."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from fe2frac.macro.energy import Trial
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import Source, at_rest, strain_size
from fe2frac.materials.tensors import cauchy_stress, logarithmic_strain, von_mises
from fe2frac.meshing.export import CELL_TYPES, in_3d, vtk_cells
from fe2frac.micro.cell.cell import Cell
from fe2frac.parallel.zones import Zones
from fe2frac.problem.model import Model
from fe2frac.storage import hdf
from fe2frac.storage.cells import pack_cell, pack_grid
from fe2frac.storage.folder import Folder
from fe2frac.support.arrays import Array
from fe2frac.support.collective import in_blocks, on_first

NODE_FIELDS = ("displacement", "phase_field")
CELL_FIELDS = ("von_mises", "driving_force", "micro_damage", "cracked_through", "voigt")
NEWER_FIELDS = {"stress": 9, "strain": 9, "active_scale": 1, "plastic_strain": 1}
"""Cell fields that steps of earlier formats can lack, with their components."""


class FieldWriter:
    """Rows are in the order of the input mesh, whatever the number of ranks. Collective."""

    def __init__(self, folder: Folder, model: Model, problem: Problem, material: Zones) -> None:
        self._folder, self._model, self._problem, self._material = folder, model, problem, material
        self._comm, self._grid = problem.comm, problem.grid
        own = [zone.cells[model.gc[zone.cells] > 0] for zone in model.zones if not zone.cracks]
        self._macro_only = np.concatenate([np.empty(0, int), *own])
        self._lacking: dict[int, set[str]] | None = None

    def write_model(self) -> None:
        """The mesh, and each zone's RVE."""
        model, grid = self._model, self._grid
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
        hdf.write(self._folder.model, self._comm, {}, arrays, meta)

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

    def write(self, trial: Trial, row: dict[str, float], residuals: list[float]) -> None:
        """One step's file, and the index."""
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
        for (name, size), values in zip(NEWER_FIELDS.items(), newer, strict=True):
            mean = (volumes @ values.reshape(-1, per_cell, size))[:, 0] / volumes.sum(axis=2)
            mean = (mean if size > 1 else mean[:, 0]).astype(np.float32)
            arrays[name] = in_blocks(self._comm, problem.cells, len(grid.cells), mean)
        arrays["points.micro_damage"] = rows[..., CELL_FIELDS.index("micro_damage")]
        arrays["points.voigt"] = rows[..., CELL_FIELDS.index("voigt")].astype("u1")
        meta = {"load_factor": row["load_factor"], "residuals": residuals}
        path = self._folder.step_file(int(row["step"]))
        hdf.write(path, self._comm, arrays | self._watched(trial), {}, meta)
        self.write_index(int(row["step"]))

    def write_index(self, last: int) -> None:
        """`fields.xdmf`, with the steps up to `last`. Its time is the step number.

        An empty series crashes VTK's reader, so until a step is stored the mesh stands for step 0.
        """

        def write() -> None:
            steps = [step for step in self._folder.steps() if step <= last]
            if self._lacking is None:
                self._lacking = {step: self._lacks(step) for step in steps}
            grids = "".join(map(self._entry, steps or [0]))
            series = '<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n'
            series += f"{grids}</Grid>"
            text = (
                f'<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n{series}\n</Domain></Xdmf>\n'
            )
            hdf.write_text(self._folder.series, text)

        on_first(self._comm, write)

    def _lacks(self, step: int) -> set[str]:
        with contextlib.suppress(hdf.Damaged), hdf.read(self._folder.step_file(step)) as stored:
            return NEWER_FIELDS.keys() - stored.spread
        return set(NEWER_FIELDS)

    def _entry(self, step: int) -> str:
        grid, model = self._grid, "fields/model.h5"
        file, (cells, width), nodes = (
            f"fields/{self._folder.step_file(step).name}",
            grid.cells.shape,
            len(grid.points),
        )

        def item(shape: object, kind: str, size: int, source: str) -> str:
            form = f'Dimensions="{shape}" NumberType="{kind}" Precision="{size}" Format="HDF"'
            return f"<DataItem {form}>{source}</DataItem>"

        def attribute(name: str, centre: str, shape: object, size: int) -> str:
            kind = (
                "Vector"
                if name == "displacement"
                else "Tensor"
                if NEWER_FIELDS.get(name) == 9
                else "Scalar"
            )
            data = item(shape, "Float", size, f"{file}:/{name}")
            form = f'Name="{name}" AttributeType="{kind}" Center="{centre}"'
            return f"<Attribute {form}>{data}</Attribute>"

        kind = CELL_TYPES[grid.element.cell, grid.element.degree][1]
        topology = item(f"{cells} {width}", "Int", 8, f"{model}:/topology")
        geometry = item(f"{nodes} 3", "Float", 8, f"{model}:/geometry")
        lines = [
            f'<Grid Name="step {step}" GridType="Uniform"><Time Value="{step}"/>',
            f'<Topology TopologyType="{kind}" NumberOfElements="{cells}">{topology}</Topology>',
            f'<Geometry GeometryType="XYZ">{geometry}</Geometry>',
        ]
        fields = [
            attribute("displacement", "Node", f"{nodes} 3", 8),
            attribute("phase_field", "Node", nodes, 8),
            *(attribute(name, "Cell", cells, 4) for name in CELL_FIELDS),
        ]
        fields += [
            attribute(name, "Cell", f"{cells} {size}", 4)
            for name, size in NEWER_FIELDS.items()
            if name not in (self._lacking or {}).get(step, ())
        ]
        return "\n ".join(lines + fields if step else lines) + "\n</Grid>\n"
