"""Cut wedges, and the pyramids and hexahedra beside them, into tetrahedra."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fe2frac.formats.meshes.contents import FACES, Block, Contents
from fe2frac.support.arrays import Array

_DIRECTION = np.array([1.0, np.e / 10, np.pi / 50])
"""Along this, no two corners of a face in an ordinary mesh are equally far."""


def _fans(faces: Array, rank: Array) -> list[Array]:
    """The triangles of faces, which all start at the face's lowest corner."""
    width = faces.shape[1]
    turn = (rank[faces].argmin(axis=1)[:, None] + np.arange(width)) % width
    faces = np.take_along_axis(faces, turn, axis=1)
    return [faces[:, [0, i, i + 1]] for i in range(1, width - 1)]


def _cut(block: Block, rank: Array) -> Block:
    corners, each = block.nodes[:, : block.vertices], np.arange(len(block.nodes))
    if block.dim == 2:
        pieces = [(each, triangles) for triangles in _fans(corners, rank)]
    else:  # the lowest corner, joined to the faces that do not have it
        apex, pieces = corners[each, rank[corners].argmin(axis=1)], []
        for face in FACES[3, block.vertices]:
            far = np.flatnonzero((corners[:, face] != apex[:, None]).all(axis=1))
            fans = _fans(corners[far][:, face], rank)
            pieces += [(far, np.column_stack([apex[far], triangles])) for triangles in fans]
    parents, nodes = map(np.concatenate, zip(*pieces, strict=True))
    # A hexahedron may stand for a wedge by repeating nodes, which leaves some pieces empty.
    solid = np.flatnonzero(np.diff(np.sort(nodes), axis=1).all(axis=1))
    order = solid[np.argsort(parents[solid], kind="stable")]
    groups = {k: np.flatnonzero(np.isin(parents[order], rows)) for k, rows in block.groups.items()}
    return replace(block, vertices=block.dim + 1, nodes=nodes[order], groups=groups)


def into_tetrahedra(contents: Contents) -> Contents:
    """Each face is cut at the corner that is lowest along one direction.

    So the two cells of a face agree on its diagonal, as do opposite faces of a periodic mesh.
    """
    rank = np.argsort(np.argsort(contents.points @ _DIRECTION, kind="stable"))
    blocks = [_cut(block, rank) if block.dim > 1 else block for block in contents.blocks]
    return replace(contents, blocks=blocks)
