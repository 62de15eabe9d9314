"""Pictures of fields: PyVista plotters, and Matplotlib axes for flat views."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.support.errors import InputError
from fe2frac.views.curves import new_axes
from fe2frac.views.curves import plot_energy as plot_energy
from fe2frac.views.curves import plot_load as plot_load
from fe2frac.views.fields import field_of, outlines, surface_of
from fe2frac.views.labels import label

WIDE = 2
"""A part that is so many times wider than high has its colour bar below it."""


def _is_flat(mesh: Any) -> bool:
    return bool(mesh.bounds[4] == mesh.bounds[5])


def _for_vtk(text: str) -> str:
    """VTK would start a new column at a vertical bar."""
    return text.replace("|", "¦")


def plot(
    mesh: Any, field: str = "phase_field", *, warp: float = 1.0, plotter: Any = None, **style: Any
) -> Any:
    """Draw a mesh of `Results.mesh`, `Results.rve` or `RVE.mesh`, deformed `warp` times.

    Returns the PyVista plotter: call its `show()`, or its `screenshot(path)`, which needs no
    screen. `field` may be one component, such as `stress_xy`. `style` goes to `add_mesh`.
    """
    import pyvista

    drawn = field_of(mesh, field)
    shown = drawn.mesh.warp_by_vector("displacement", factor=warp) if warp else drawn.mesh
    plotter = plotter or _plotter_type()(window_size=[900, 750])
    name, title = drawn.name, drawn.title
    if "component" in style:
        name, title = field, label(field, drawn.units)
    bar = {"title": f"{_for_vtk(title)}\n", "fmt": "%.3g", "position_x": 0.2, "position_y": 0.02}
    defaults = {"cmap": drawn.colours, "clim": drawn.limits, "lighting": not _is_flat(mesh)}
    defaults["scalar_bar_args"] = bar
    if drawn.categories:
        defaults["annotations"] = dict(enumerate(map(_for_vtk, drawn.categories)))
        bar |= {"title": "", "n_labels": 0, "vertical": True, "width": 0.06, "height": 0.6}
        bar |= {"position_x": 0.94, "position_y": 0.2}
    plotter.add_mesh(shown, scalars=name, **(defaults | style))
    surface = shown.extract_surface(algorithm="dataset_surface")
    plotter.add_mesh(surface.extract_feature_edges(manifold_edges=False), color="black")
    if "material" in mesh.cell_data and len(edges := outlines(surface := surface.triangulate())):
        lines = pyvista.PolyData(surface.points, lines=np.insert(edges, 0, 2, axis=1))
        if not drawn.categories:
            plotter.add_mesh(lines, color="white", line_width=4, lighting=False)
        plotter.add_mesh(lines, color="black", line_width=2, lighting=False)
    if _is_flat(mesh):
        plotter.view_xy()
    else:
        plotter.view_vector((0.6, 0.45, 1), viewup=(0, 1, 0))
        plotter.add_axes()
    plotter.camera.zoom(0.9 if _is_flat(mesh) else 0.8)  # room for the colour bar
    return plotter


def _plotter_type() -> Any:
    import pyvista

    class Plotter(pyvista.Plotter):
        """Renders off screen when a picture is asked for before any window was shown."""

        def screenshot(self, *args: Any, **options: Any) -> Any:
            if self._first_time:
                self.off_screen = True
                self.render_window.SetOffScreenRendering(1)
            return super().screenshot(*args, **options)

    return Plotter


def animate(
    meshes: Iterable[Any],
    path: str | Path,
    field: str = "phase_field",
    *,
    fps: float = 8,
    **style: Any,
) -> Path:
    """Save meshes as an animated GIF, with one colour range and the last one's camera."""
    from PIL import Image

    meshes = list(meshes)
    if not meshes or Path(path).suffix.lower() != ".gif":
        raise InputError("an animation needs at least one mesh, and a path that ends in .gif")
    fields = [field_of(mesh, field) for mesh in meshes]
    values = np.concatenate([drawn.mesh[drawn.name] for drawn in fields])
    style.setdefault("clim", fields[0].limits or (values.min(), values.max()))
    plotter = plot(meshes[-1], field, **style)
    camera, frames = plotter.camera_position, []
    for mesh in meshes:
        plotter.clear_actors()
        plot(mesh, field, plotter=plotter, **style).camera_position = camera
        if "step" in mesh.field_data:
            plotter.add_text(f"step {mesh.field_data['step'][0]}", font_size=11)
        plotter.render()
        frames.append(Image.fromarray(plotter.screenshot(return_img=True)))
    plotter.close()
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=1000 / fps, loop=0)
    return Path(path)


def plot_flat(
    mesh: Any, field: str = "phase_field", *, warp: float = 1.0, ax: Any = None, **style: Any
) -> Any:
    """As `plot`, but with Matplotlib, which needs no OpenGL. In 3D: the middle plane in z.

    On `material`, cracks and open bonds are drawn in red where their damage exceeds 0.3.
    """
    drawn = field_of(mesh, field)
    section = drawn.mesh
    if not _is_flat(mesh):
        section = section.slice("z", origin=np.add(mesh.center, [0, 0, 1e-6 * mesh.length]))
    if not section.n_cells:
        raise InputError("mesh: its middle plane in z is empty. Draw a slice of it, or use `plot`")
    surface, ax = surface_of(section, warp), new_axes(ax)
    values, points = np.asarray(surface[drawn.name]), surface.points[:, :2]
    nodal = [values] if drawn.name in surface.point_data else []
    defaults: dict[str, Any] = {"shading": "gouraud"} if nodal else {"facecolors": values}
    defaults |= {"cmap": drawn.colours, "rasterized": True}
    if drawn.limits and not {"norm", "clim"} & set(style):
        defaults |= dict(zip(("vmin", "vmax"), drawn.limits, strict=True))
    image = ax.tripcolor(*points.T, surface.regular_faces, *nodal, **(defaults | style))

    # One line with gaps is one path in a vector file.
    ends = np.insert(points[outlines(surface)], 2, np.nan, axis=1).reshape(-1, 2)
    if "material" in surface.cell_data and not drawn.categories:
        ax.plot(*ends.T, color="white", linewidth=1.5, solid_capstyle="round", snap=False)
    ax.plot(*ends.T, color="black", linewidth=0.6, solid_capstyle="round", snap=False)
    damage = [surface[k] for k in ("phase_field", "bond_damage") if k in surface.point_data]
    if drawn.name == "material" and damage and np.ptp(crack := np.max(damage, axis=0)):
        shades = [(0.7, 0, 0, alpha) for alpha in (0.3, 0.7, 1.0)]
        levels = [0.3, 0.6, 0.9, 2]
        ax.tricontourf(*points.T, surface.regular_faces, crack, levels, colors=shades, zorder=3)

    width, height = np.ptp(points, axis=0)
    place = {"location": "bottom"} if width > WIDE * height and not drawn.categories else {}
    bar = ax.figure.colorbar(image, ax=ax, label=drawn.title, **place)
    if drawn.categories:
        bar.set_ticks(range(len(drawn.categories)), labels=drawn.categories)
    ax.set(aspect="equal", xlabel=label("x", drawn.units), ylabel=label("y", drawn.units))
    return ax
