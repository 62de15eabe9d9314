"""A result folder, opened in one process. Nothing is read before it is asked for."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fe2frac.case.formula import variables_of
from fe2frac.meshing.export import to_pyvista, with_units
from fe2frac.meshing.grid import Grid
from fe2frac.storage import hdf
from fe2frac.storage.cells import material_numbers, unpack_grid
from fe2frac.storage.folder import Folder
from fe2frac.storage.release import energy_release, eshelby
from fe2frac.storage.series import CELL_FIELDS, NEWER_FIELDS, NODE_FIELDS, RECOVERED
from fe2frac.storage.zoom import Zoom
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")


class Results:
    """The results of a finished, stopped or running job, on however many ranks it ran."""

    def __init__(self, path: str | Path) -> None:
        self.path, self.folder = Path(path), Folder(path)
        self.summary: dict[str, Any] = self.folder.read_summary()
        """The content of `summary.json`."""

    def __repr__(self) -> str:
        return f"<Results {str(self.path)!r}: {self.summary['status']}>"

    @property
    def units(self) -> dict[str, str | None]:
        """The case's `output.units`."""
        return dict(self.summary["case"].get("output", {}).get("units", {}))

    @property
    def history(self) -> Any:
        """`history.csv` as a pandas DataFrame."""
        import pandas

        table = pandas.DataFrame(self.folder.read_history())
        table.attrs = {"units": self.units, "start": self.summary.get("start", {})}
        return table.astype({key: int for key in ("step", "iterations") if key in table})

    @property
    def steps(self) -> list[int]:
        """The steps that have fields."""
        return self.folder.steps()

    @functools.cached_property
    def grid(self) -> Grid:
        """The macro mesh that the run has started from."""
        with hdf.read(self.folder.model) as stored:
            return unpack_grid(stored, "macro")

    def mesh(self, step: int | None = None) -> Any:
        """A step's fields as a PyVista mesh in the reference configuration, on that step's mesh."""
        step = self.folder.resolve(step)
        with hdf.read(self.folder.model_file(self.folder.mesh_of(step))) as stored:
            mesh = to_pyvista(unpack_grid(stored, "macro"))
            if "relative_strength" in stored:
                mesh.cell_data["relative_strength"] = stored["relative_strength"]
            if zones := stored.meta.get("materials"):
                mesh.cell_data["material"] = material_numbers(zones, stored["zone"])
                mesh.user_dict["materials"] = list(dict.fromkeys(zones))
        with hdf.read(self.folder.step_file(step)) as stored:
            for names, data in ((NODE_FIELDS, mesh.point_data), (CELL_FIELDS, mesh.cell_data)):
                for name in names:
                    data[name] = stored[name]
            for name in (name for name in NEWER_FIELDS if name in stored.spread):
                mesh.cell_data[name] = stored[name]
            for name in (name for name in RECOVERED if name in stored.spread):
                mesh.point_data[name] = stored[name]
        mesh.field_data["step"] = [step]
        return with_units(mesh, self.units)

    def energy_release(self, at: Sequence[float], step: int | None = None) -> float:
        """G at the tip of the slit or crack that is nearest to `at`; in 3D, its front's mean."""
        step, case = self.folder.resolve(step), self.summary["case"]
        if case.get("bond"):
            raise InputError("energy_release: it cannot tell a bond from an open slit")
        with hdf.read(self.folder.model_file(self.folder.mesh_of(step))) as stored:
            grid, zone = unpack_grid(stored, "macro"), stored["zone"]
        if np.shape(at) != (grid.dim,) or not np.isfinite(at).all():
            raise InputError(f"at: expected {grid.dim} finite coordinates, not {at!r}")
        others = [key for key in ("pressure", "body_force") if case.get(key)]
        change = (case.get("temperature") or {}).get("change", 0)
        if others := others + ["varying temperature"] * bool(variables_of(change) - {"t"}):
            log.warning("G leaves out any %s that acts near the tip.", " or ".join(others))
        with hdf.read(self.folder.step_file(step)) as stored:
            if "energy_density" not in stored.spread:
                raise InputError("energy_release: an earlier release has stored no energy here")
            s, tensors = stored["phase_field"], eshelby(stored, grid.dim)
        return energy_release(grid, s, tensors, zone, np.array(at, float))

    def residuals(self, step: int | None = None) -> list[float]:
        """The relative macro residual at each iteration of a step's last solve."""
        with hdf.read(self.folder.step_file(self.folder.resolve(step))) as stored:
            return list(stored.meta["residuals"])

    def rve(
        self,
        at: Sequence[float] | Literal["strained", "damaged"] = "strained",
        step: int | None = None,
        *,
        voigt: bool | None = None,
    ) -> Any:
        """The inside of one RVE, as a PyVista mesh in full resolution.

        It is the one nearest to a position, or the most `"strained"` (by ‖F − I‖) or `"damaged"`.
        `voigt=False` looks only below the Voigt threshold, and `voigt=True` only above it.
        """
        if step is None:
            step = max(self.rve_steps(at), default=None)
        zoom = Zoom(self.folder, self.folder.mesh_of(step := self.folder.resolve(step)), [step])
        return with_units(zoom.mesh(at, step, voigt, lambda: self.rve_steps(at)), self.units)

    def rve_steps(
        self, at: Sequence[float] | Literal["strained", "damaged"] = "strained"
    ) -> list[int]:
        """The steps at which `rve` can show this RVE."""
        runs = {mesh: list(own) for mesh, own in itertools.groupby(self.steps, self.folder.mesh_of)}
        zooms = (Zoom(self.folder, mesh, steps) for mesh, steps in runs.items())
        return [step for zoom in zooms for step in zoom.steps(at)]
