"""How wide elements are across a crack."""

from __future__ import annotations

import numpy as np

from fe2frac.meshing.element import Element
from fe2frac.support.arrays import Array

FOLLOWS = np.cos(np.radians(7.5))
"""A crack whose normal has this cosine with a facet's may run along that facet."""


class Widths:
    """Of elements with the nodes x, as distances between nodes.

    A crack that is oblique to the edges runs along them in steps. So a width lies between the
    narrowest and the widest of these steps, and a square, a cube and their simplices have one.
    """

    def __init__(self, element: Element, x: Array) -> None:
        linear = Element(element.cell)
        self._x = x = (x[:, : len(linear.nodes)] - x[:, :1]) / element.degree
        table = linear.tabulate(linear.nodes.mean(axis=0, keepdims=True))[0, :, :-1]
        edges = table.T @ x
        slopes = np.linalg.inv(edges).transpose(0, 2, 1)  # of the reference coordinates
        lengths = np.linalg.norm(edges, axis=2)
        if element.simplex:
            slopes = np.concatenate([slopes, slopes.sum(axis=1, keepdims=True)], axis=1)
            hops = np.linalg.norm(x[:, :, None] - x[:, None], axis=3)
            for k in range(x.shape[1]):  # the longest edge on the best way between two vertices
                hops = np.minimum(hops, np.maximum(hops[:, :, k, None], hops[:, None, k]))
            lengths = hops[:, *np.triu_indices(x.shape[1], 1)]
        steepness = np.linalg.norm(slopes, axis=2)
        self._normals = slopes / steepness[..., None]
        self.narrowest: Array = np.minimum(lengths.min(axis=1), 2**0.5 / steepness.max(axis=1))
        self.widest: Array = lengths.max(axis=1)

    def across(self, normal: Array | None) -> Array:
        """For a crack with this unit normal, or one for each element; without any, the widest."""
        if normal is None:
            return self.widest
        normal = np.broadcast_to(normal, self._x[:, 0].shape)
        cosines = np.abs(np.einsum("nfi,ni->nf", self._normals, normal))
        nearest = self._normals[np.arange(len(normal)), cosines.argmax(axis=1)]
        extent, along = (
            np.ptp(np.einsum("nai,ni->na", self._x, n), axis=1) for n in (normal, nearest)
        )
        follows = (cosines.max(axis=1) > FOLLOWS) & (along < 0.99 * extent)
        return np.asarray(np.clip(np.where(follows, along, extent), self.narrowest, self.widest))
