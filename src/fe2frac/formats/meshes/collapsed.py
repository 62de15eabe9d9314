"""Quadrilaterals and hexahedra that stand for other shapes, by having corners in one place."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fe2frac.formats.meshes.contents import FACES, Block, Contents, Request
from fe2frac.meshing.grid import place
from fe2frac.meshing.rows import components
from fe2frac.meshing.tolerances import NEGLIGIBLE
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def _merged(contents: Contents, request: Request) -> Contents:
    """With one node for both ends of each edge that has no length, as at the tip of a crack."""
    pairs = [np.zeros((0, 2), int)]
    for block in contents.blocks:
        if block.dim == contents.dim and block.vertices > block.dim + 1:
            faces = FACES[block.dim, block.vertices]
            edges = {tuple(sorted(e)) for f in faces for e in itertools.pairwise([*f, f[0]])}
            ends, x = block.nodes[:, sorted(edges)], contents.points
            lengths = np.array(
                [np.abs(x[a] - x[b]).max(axis=1) for a, b in ends.transpose(1, 2, 0)]
            )
            short = ends[(lengths <= NEGLIGIBLE * lengths.max(axis=0)).T]
            pairs.append(short[short[:, 0] != short[:, 1]])
    if not len(links := np.concatenate(pairs)):
        return contents
    request.warn(
        "the two nodes of each edge that has no length are merged, the first at "
        f"{place(contents.points[links[0, 0]])}."
    )
    labels = components(len(contents.points), links)
    number = np.unique(labels, return_index=True)[1][labels]
    return replace(contents, blocks=[replace(b, nodes=number[b.nodes]) for b in contents.blocks])


def distinct_corners(block: Block) -> Array:
    """For each element, how many."""
    ordered = np.sort(block.nodes[:, : block.vertices])
    return np.asarray(1 + np.count_nonzero(np.diff(ordered), axis=1))


def _part(block: Block, mask: Array) -> Block:
    index = np.cumsum(mask) - 1
    groups = {name: index[rows[mask[rows]]] for name, rows in block.groups.items()}
    return replace(block, nodes=block.nodes[mask], groups=groups)


def _true_shapes(block: Block, contents: Contents, request: Request) -> Iterator[Block]:
    corners, counts = block.nodes[:, : block.vertices], distinct_corners(block)
    if (counts == block.vertices).all():
        yield block
        return
    flat = counts <= block.dim
    if (block.dim, block.vertices) == (2, 4):
        flat |= (corners[:, :2] == corners[:, 2:]).any(axis=1)
    if flat.any() and block.dim == contents.dim:
        where = place(contents.points[corners[flat][0]].mean(axis=0))
        raise InputError(f"{flat.sum()} cells are flat, as they repeat nodes, the first at {where}")
    simplex = (counts == block.dim + 1) & ~flat & (counts < block.vertices)
    yield _part(block, ~simplex & ~flat)
    if simplex.any():
        if block.dim == contents.dim:
            shape = "triangles" if block.dim == 2 else "tetrahedra"
            request.warn(f"{simplex.sum()} cells repeat nodes, and are read as straight {shape}.")
        rows = corners[simplex]
        first = ~np.tril(rows[:, :, None] == rows[:, None], -1).any(axis=2)
        nodes = rows[first].reshape(len(rows), -1)
        yield replace(_part(block, simplex), vertices=block.dim + 1, nodes=nodes)


def resolve(contents: Contents, request: Request) -> Contents:
    """With triangles and tetrahedra as such, and without facets that have no extent.

    Hexahedra that stand for wedges or pyramids stay as they are, to be cut into tetrahedra.
    """
    contents = _merged(contents, request)
    blocks = [part for block in contents.blocks for part in _true_shapes(block, contents, request)]
    return replace(contents, blocks=[block for block in blocks if len(block.nodes)])
