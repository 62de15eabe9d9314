"""The named boundaries of a mesh, from its elements of lower dimension or from a second file."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fe2frac.formats import SINGLE_ROUND_OFF
from fe2frac.formats.meshes.contents import Block, Contents, Request, is_whole
from fe2frac.meshing.grid import place
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_NOUNS = ("point", "edge")


def attach(mesh: Contents, other: Contents) -> Contents:
    """A mesh with the boundaries of another file, whose nodes are found by their position."""
    from scipy.spatial import KDTree

    blocks = [b for b in other.blocks if b.dim < mesh.dim and b.groups and len(b.nodes)]
    if not blocks:
        raise InputError("it has no tagged facets, edges or points")
    x, y = mesh.points[:, : mesh.dim], other.points[:, : mesh.dim]
    if x.shape[1] != y.shape[1] or not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("its coordinates are not finite, or are fewer than the mesh's")
    near, number = SINGLE_ROUND_OFF * np.ptp(x, axis=0).max(), np.arange(len(y))
    if x.shape != y.shape or np.abs(x - y).max() > near:
        used = np.unique(np.concatenate([b.nodes[:, : b.vertices].ravel() for b in blocks]))
        distance, nearest = KDTree(x).query(y[used], k=2)
        for bad, fault in (
            (distance[:, 0] > near, "no node"),
            (distance[:, 1] <= near, "two nodes"),
        ):
            if bad.any():
                raise InputError(f"the mesh has {fault} at its point {place(y[used[bad][0]])}")
        number[used] = nearest[:, 0]
    blocks = [replace(b, nodes=number[b.nodes[:, : b.vertices]]) for b in blocks]
    tags = {group: name for group, name in other.tags.items() if group[0] < mesh.dim}
    return replace(mesh, blocks=[*mesh.blocks, *blocks], tags=mesh.tags | tags)


def collect(
    blocks: list[Block], corners: Array, named: Collection[str], request: Request
) -> tuple[dict[str, Array], dict[str, bool]]:
    """Each boundary's rows of corners, and the optional boundaries that are not `named`.

    With the latter comes whether the name is still to count in the digest, as an empty boundary.
    `corners` is a mask of the nodes that the cells keep.
    """
    found: dict[str, list[tuple[Block, Array]]] = {}
    for block in sorted(blocks, key=lambda block: -block.dim):
        for name, members in block.groups.items():
            found.setdefault(name, []).append((block, block.nodes[members, : block.vertices]))
    boundaries, optional = {}, {}
    for name, parts in found.items():
        filled = [(block, rows) for block, rows in parts if len(rows)] or parts[:1]
        first, wanted = filled[0][0], name.casefold() in named
        if first.optional or first.blank or first.dim < parts[0][0].dim:
            optional[name] = not parts[0][0].optional
        rows = np.concatenate([r for block, r in filled if block.vertices == first.vertices])
        rest = [(block, r) for block, r in filled if block.vertices != first.vertices]
        nodes = np.unique(np.concatenate([rows[:0, 0], *(r.ravel() for _, r in rest)]))
        if len(np.setdiff1d(nodes[corners[nodes]], rows)):
            if is_whole(name) and all(block.dim < first.dim for block, _ in rest):
                # Each dimension has its own numbers, so these are different groups.
                for dim in {block.dim for block, _ in rest}:
                    other = f"{_NOUNS[dim]} {name}"
                    boundaries[other] = np.concatenate([r for b, r in rest if b.dim == dim])
                    optional[other] = False
                    if wanted:
                        request.warn(
                            f"the tag {name} means the group of the highest dimension. "
                            f"The {_NOUNS[dim]}s with that tag are called {other!r}."
                        )
            else:
                rows = np.union1d(rows, nodes)[:, None]
                request.warn(
                    f"groups of several kinds are called {name!r}; it means all their nodes."
                )
        boundaries[name] = rows
    return boundaries, {k: empty for k, empty in optional.items() if k.casefold() not in named}
