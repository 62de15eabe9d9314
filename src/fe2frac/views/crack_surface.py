"""The crack of a 3D part inside its outline, with Matplotlib, which needs no OpenGL."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from fe2frac.views.labels import label

_UPRIGHT = [0, 2, 1]
"""y points up, as in the flat figures."""


def _edges(mesh: Any) -> Any:
    """Of the part; or of its box, where pores or voxels would hide the crack."""
    surface = mesh.extract_surface(algorithm="dataset_surface")
    edges = surface.extract_feature_edges(manifold_edges=False)
    long = edges.compute_cell_sizes(area=False, volume=False)["Length"].sum() > 20 * mesh.length
    edges = mesh.outline() if long else edges
    return edges.points[edges.lines.reshape(-1, 3)[:, 1:]]


def plot_crack_surface(mesh: Any, level: float) -> Any:
    """Where the phase field exceeds a level. Colour is the height over the crack's mean plane."""
    units = dict(mesh.user_dict.get("units", {}))
    near = mesh.threshold(level, scalars="phase_field")
    crack = near.clip_scalar(scalars="phase_field", value=level, invert=False)
    surface = crack.extract_surface(algorithm="dataset_surface").triangulate()
    triangles = np.asarray(surface.points)[surface.regular_faces]
    offsets = triangles.mean(axis=1) - triangles.mean(axis=(0, 1))
    normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
    heights = offsets @ normal * np.sign(normal[np.abs(normal).argmax()])
    scale, colours = Normalize(heights.min(), heights.max()), colormaps["plasma"]

    figure = Figure((5.6, 4.4), layout="constrained")
    ax = figure.add_subplot(projection="3d", computed_zorder=False)
    ax.add_collection3d(Line3DCollection(_edges(mesh)[..., _UPRIGHT], colors="0.4", linewidths=0.6))
    faces = Poly3DCollection(
        triangles[..., _UPRIGHT],
        facecolors=colours(scale(heights)),
        shade=True,
        lightsource=LightSource(120, 45),
        antialiased=False,
        rasterized=True,
    )
    ax.add_collection3d(faces)
    bounds = np.reshape(mesh.bounds, (3, 2))[_UPRIGHT]
    ax.set(xlim=bounds[0], ylim=bounds[1, ::-1], zlim=bounds[2])
    ax.set(xlabel=label("x", units), ylabel=label("z", units), zlabel=label("y", units))
    ax.set_box_aspect(np.ptp(bounds, axis=1), zoom=0.9)
    ax.view_init(25, -55)
    ax.grid(False)
    for axis, side in zip("xyz", np.ptp(bounds, axis=1), strict=True):
        ax.locator_params(axis=axis, nbins=max(round(4 * side / np.ptp(bounds, axis=1).max()), 1))
    bar = figure.colorbar(ScalarMappable(scale, colours), ax=ax, shrink=0.6, pad=0.1)
    bar.set_label(label("height", units))
    return ax
