"""A field of a PyVista mesh, made ready to draw with either library."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name
from fe2frac.views.labels import Units, label, plain

SHARES = (
    "phase_field",
    "micro_damage",
    "bond_damage",
    "cracked_through",
    "voigt",
    "active_scale",
    "lost_stiffness",
)
"""Fields from 0 to 1."""

PALETTE = "#d9d9d9 #0072b2 #e69f00 #009e73 #cc79a7 #56b4e9 #d55e00 #f0e442".split()
"""Grey, then Okabe and Ito's colours, which colour-blind readers can tell apart."""


_COMPONENTS = {3: list("xyz"), 9: ["".join(ij) for ij in itertools.product("xyz", repeat=2)]}


@dataclass(frozen=True)
class Field:
    """`mesh` is a shallow copy, with one number per node or cell under `name`."""

    mesh: Any
    name: str
    title: str
    units: Units
    colours: Any
    limits: tuple[float, float] | None = None
    categories: tuple[str, ...] = ()


def _sources(mesh: Any) -> dict[str, tuple[str, int | None]]:
    """What can be drawn: its array, and its column there."""
    arrays = [*mesh.point_data, *mesh.cell_data]
    sources: dict[str, tuple[str, int | None]] = {name: (name, None) for name in arrays}
    for name in arrays:
        for k, suffix in enumerate(_COMPONENTS.get(mesh[name][:1].size, ())):
            sources.setdefault(f"{name}_{suffix}", (name, k))
    return sources


def _category_colours(count: int) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    if count <= len(PALETTE):
        return ListedColormap(PALETTE[:count])
    return ListedColormap(colormaps["tab20"](np.arange(count) % 20))


def field_of(mesh: Any, word: str) -> Field:
    """A vector or tensor gives its norm, and a name such as `stress_xx` one component."""
    sources = _sources(mesh)
    if str(word).split("_")[0] in {"stress", "strain"} - set(sources) and word not in sources:
        raise InputError(
            f"field: this mesh has no {word!r}. Steps of format 1 have only 'von_mises'; "
            "run the case again for the tensors"
        )
    name = require_name(word, sources, "field", "field")
    (array, column), mesh = sources[name], mesh.copy(deep=False)
    data = mesh.point_data if array in mesh.point_data else mesh.cell_data
    values, units = np.asarray(data[array]), dict(mesh.user_dict.get("units", {}))
    title = label(name, units)
    if column is not None:
        data[name] = values[:, column]
    elif values.ndim == 2:
        name = f"{name}_norm"
        data[name] = np.linalg.norm(values, axis=1)
        title = label(name, units) if values.shape[1] == 9 else title
    if name in SHARES:
        return Field(mesh, name, title, units, "inferno_r", (0, 1))
    if name == "material" and (names := mesh.user_dict.get("materials")):
        count = len(names)
        colours = _category_colours(count)
        distinct = len(np.unique(colours.colors, axis=0)) == count
        shown = tuple(map(plain, names)) if distinct else ()
        return Field(mesh, name, title, units, colours, (-0.5, count - 0.5), shown)
    return Field(mesh, name, title, units, "viridis")


def surface_of(mesh: Any, warp: float) -> Any:
    """Its deformed outside, in triangles."""
    shown = mesh.warp_by_vector("displacement", factor=warp) if warp else mesh
    return shown.extract_surface(algorithm="dataset_surface").triangulate()


def outlines(surface: Any) -> Array:
    """The pairs of points of those edges at which a material ends."""
    edges = np.sort(surface.regular_faces[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    material = np.repeat(surface.cell_data.get("material", np.zeros(surface.n_cells)), 3)
    keys = edges[:, 0].astype(np.int64) * surface.n_points + edges[:, 1]
    order = np.lexsort((material, keys))
    twins = (np.diff(keys[order]) == 0) & (np.diff(material[order]) == 0)
    alone = order[~(np.append(twins, False) | np.append(False, twins))]
    return np.asarray(edges[alone[np.unique(keys[alone], return_index=True)[1]]])
