"""One change of volume for each element of the part; see `materials/dilatation.py`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from petsc4py import PETSc

from fe2frac.kernels.forms import compile_expression
from fe2frac.materials.dilatation import chain, dilated
from fe2frac.materials.interface import response_type
from fe2frac.support.arrays import Array, with_field


def respond(z: Array, volumes: Array, material: Callable[[Array], Array]) -> tuple[Array, Array]:
    """What the material sees, and its responses to that. They keep z, as the field `undilated`."""
    seen = dilated(z, volumes)
    return seen, with_field(material(seen), "undilated", z)


def undilated(response: Array, volumes: Array) -> tuple[Array, Array]:
    """The derivatives in z itself, of responses from `respond`; and each point's dyad."""
    z = response["undilated"]
    plain, raw = response_type(z.shape[1]), response.view(np.uint8)
    own = raw.reshape(len(z), response.itemsize)[:, : plain.itemsize].copy().view(plain).ravel()
    return own, chain(z, volumes, own)


class Dyads:
    """The share of the matrix that joins an element's points, which no integral can state."""

    def __init__(self, space: Any, strain: Any, values: Any, points: Array) -> None:
        """`strain` is z's share of a test function, and `values` has two such vectors per point."""
        self._space, self._values = space, values
        self._work = compile_expression(ufl.dot(values, strain), points, space.mesh.comm)

    def add(self, matrix: Any, dyads: Array, elements: Array, volumes: Array) -> None:
        """Those of some of this rank's elements."""
        if not len(elements):
            return
        dofs, shape = self._space.dofmap.list[elements], (volumes.shape[1], *dyads.shape[1:])
        self._values.x.array.reshape(-1, *shape)[elements] = dyads.reshape(-1, *shape)
        work = self._work.eval(self._space.mesh, elements).reshape(*volumes.shape, -1)
        u, v = (volumes[:, None] @ work).reshape(len(elements), 2, -1).swapaxes(0, 1)
        blocks = u[:, :, None] * v[:, None]
        values = (blocks + blocks.mT).reshape(len(elements), -1)
        matrix.setValuesBlockedLocalRCV(dofs, dofs, values, PETSc.InsertMode.ADD)
