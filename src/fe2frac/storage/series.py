"""The names of the fields, and the XDMF index that shows them to ParaView as a time series."""

from __future__ import annotations

import contextlib

from fe2frac.meshing.export import CELL_TYPES
from fe2frac.meshing.grid import Grid
from fe2frac.storage import hdf
from fe2frac.storage.folder import Folder

NODE_FIELDS = ("displacement", "phase_field")
CELL_FIELDS = ("von_mises", "driving_force", "micro_damage", "cracked_through", "voigt")
NEWER_FIELDS = {
    "stress": 9,
    "strain": 9,
    "active_scale": 1,
    "plastic_strain": 1,
    "lost_stiffness": 1,
    "energy_density": 1,
}
"""Cell fields that steps of earlier formats can lack, with their components."""
RECOVERED = ("nodal_stress", "nodal_von_mises", "bond_damage")
"""Such fields at the nodes."""


def _item(shape: tuple[int, ...], kind: str, size: int, source: str) -> str:
    form = f'Dimensions="{" ".join(map(str, shape))}" NumberType="{kind}" Precision="{size}"'
    return f'<DataItem {form} Format="HDF">fields/{source}</DataItem>'


class Series:
    """Its time is the step number. `first` is the mesh that the run starts from."""

    def __init__(self, folder: Folder, first: Grid) -> None:
        self._folder, self._first = folder, first
        self._entries: dict[int, str] = {}

    def _grid(self, step: int, mesh: int, cells: int, nodes: int, fields: list[str]) -> str:
        element, model = self._first.element, self._folder.model_file(mesh).name
        kind = CELL_TYPES[element.cell, element.degree][1]
        topology = _item((cells, len(element.nodes)), "Int", 8, f"{model}:/topology")
        geometry = _item((nodes, 3), "Float", 8, f"{model}:/geometry")
        lines = [
            f'<Grid Name="step {step}" GridType="Uniform"><Time Value="{step}"/>',
            f'<Topology TopologyType="{kind}" NumberOfElements="{cells}">{topology}</Topology>',
            f'<Geometry GeometryType="XYZ">{geometry}</Geometry>',
        ]
        return "\n ".join(lines + fields) + "\n</Grid>\n"

    def _entry(self, step: int) -> str:
        """With the fields that its file has. A damaged one is left out."""
        path, fields = self._folder.step_file(step), []
        with contextlib.suppress(hdf.Damaged), hdf.read(path) as stored:
            nodal = (*NODE_FIELDS, *RECOVERED)
            for name in (n for n in (*nodal, *CELL_FIELDS, *NEWER_FIELDS) if n in stored.spread):
                array, centre = stored.file[name], "Node" if name in nodal else "Cell"
                kind = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}[array.shape[1:]]
                data = _item(array.shape, "Float", array.dtype.itemsize, f"{path.name}:/{name}")
                form = f'Name="{name}" AttributeType="{kind}" Center="{centre}"'
                fields.append(f"<Attribute {form}>{data}</Attribute>")
            cells, nodes = (len(stored.file[name]) for name in ("von_mises", "phase_field"))
            model = self._folder.model_file(mesh := stored.meta.get("mesh", 0))
            with hdf.read(model) as meshes:
                for name, kind in (("material", "Int"), ("relative_strength", "Float")):
                    if name in meshes:
                        data = _item((cells,), kind, 4, f"{model.name}:/{name}")
                        form = f'Name="{name}" AttributeType="Scalar" Center="Cell"'
                        fields.append(f"<Attribute {form}>{data}</Attribute>")
            return self._grid(step, mesh, cells, nodes, fields)
        return ""

    def write(self, last: int) -> None:
        """With the steps up to `last`. An empty series crashes VTK's reader, so until a step is
        stored the mesh stands for step 0."""
        steps = [step for step in self._folder.steps() if step <= last]
        self._entries |= {step: self._entry(step) for step in steps if step not in self._entries}
        grids = "".join(self._entries[step] for step in steps)
        whole = self._first.share
        grids = grids or self._grid(0, 0, whole.cell_count, whole.node_count, [])
        series = (
            f'<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n{grids}</Grid>'
        )
        text = f'<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n{series}\n</Domain></Xdmf>\n'
        hdf.write_text(self._folder.series, text)
