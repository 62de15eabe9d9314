"""Assembly on some of a rank's elements, or on all, by `kernels/c/part.c`."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, la

from fe2frac import kernels
from fe2frac.macro.dilatation import respond, undilated
from fe2frac.macro.halo import Halo
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.cracks.energy import weakened
from fe2frac.materials.generate import Code
from fe2frac.materials.interface import Material, Request
from fe2frac.materials.program import symbols
from fe2frac.support.arrays import Array


def assemble_vector(form: Any) -> Array:
    """A compiled linear form, at this rank's own unknowns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: vector.index_map.size_local * vector.block_size])


@functools.cache
def density_code(model: str) -> Code:
    """A crack model's density and its derivatives, as the kernel takes them."""
    code, (s, slope, length) = Code(), symbols(3)
    density = MODELS[model].density(s, slope, length)
    first = ufl.diff(density, s)
    values: tuple[Any, ...] = density, first, ufl.diff(first, s), ufl.diff(density, slope)
    code.add("density", "vec", {f"w[{i}]": v for i, v in enumerate(values)}, [s, slope, length])
    first = ufl.diff(seen := weakened(s, weakening := slope), s)
    values = seen, first, ufl.diff(first, s)
    code.add("weakened", "vec", {f"w[{i}]": v for i, v in enumerate(values)}, [s, weakening])
    return code


@dataclass(frozen=True)
class Elements:
    """A rank's own, with the kernel that assembles them."""

    library: Any
    struct: kernels.Struct
    halo: Halo
    nodes: Array
    """(element, node), among the halo's."""
    block: int
    inputs: int
    volumes: Array
    """(element, point)."""
    mean_dilatation: bool
    """Whether each has one change of volume."""
    state: Any
    """A DOLFINx Function, which only shows unknowns."""


def table_pointer(table: Array, count: int) -> dict[str, Any]:
    """To so many rows that begin as responses do, and the numbers in each."""
    stride = table.itemsize // 8
    return {"pointer": kernels.doubles(table.view(float), count * stride), "stride": stride}


class Patch:
    """Points are those of the patch alone. An x is `spread`: it has the ghosts' unknowns too."""

    def __init__(self, mesh: Elements, elements: Array | None = None) -> None:
        self.mesh, (count, points) = mesh, mesh.volumes.shape
        self.elements = np.arange(count) if elements is None else elements
        self.rows: Array | None = None
        """Of its points, among this rank's; None for all."""
        if elements is not None:
            self.rows = (elements[:, None] * points + np.arange(points)).ravel()
        self._weights = mesh.volumes if elements is None else mesh.volumes[elements]
        self.volumes = self._weights.ravel()
        self._places = np.arange(len(self.elements))

    def spread(self, x: Array) -> Array:
        """From this rank's own unknowns. Collective."""
        return self.mesh.halo.spread(np.array(x, float), self.mesh.block)

    def set_state(self, x: Array) -> None:
        """Show this rank's own unknowns in the mesh's Function. Collective."""
        shown = self.mesh.state.x.array
        shown[:] = self.spread(x)[: len(shown)]

    def run(self, x: Array, places: Array | None = None, **fields: Any) -> None:
        """A pass of the kernel with these fields; over the elements at some `places`, or all.

        Its tables have rows for all of the patch, unless it has `responses`: those are of the pass.
        """
        mesh, places = self.mesh, self._places if places is None else places
        work = kernels.Struct(
            "Pass",
            count=len(places),
            elements=self.elements[places],
            places=self._places[: len(places)] if "responses" in fields else places,
            x=kernels.doubles(x, mesh.halo.size * mesh.block),
            **fields,
        )
        mesh.library.part_pass(mesh.struct.pointer, work.pointer)

    def z_at(self, x: Array, temperature: Array | None = None) -> Array:
        """At the points, by default without a temperature."""
        z = np.empty((len(self.volumes), self.mesh.inputs))
        self.run(x, z=kernels.doubles(z, *z.shape))
        if temperature is not None:
            z[:, -1 - temperature.shape[1] : -1] = temperature
        return z

    def inputs(self, x: Array) -> Array:
        """`z_at`, from this rank's own unknowns. Collective."""
        return self.z_at(self.spread(x))

    def respond(self, material: Material, z: Array, request: Request) -> tuple[Array, Array]:
        """What the material sees of z, and its responses."""
        if not self.mesh.mean_dilatation:
            return z, material.evaluate(z, request, self.rows)
        return respond(z, self._weights, lambda seen: material.evaluate(seen, request, self.rows))

    def sources(self, response: Any) -> Sequence[dict[str, Any]]:
        """The fields of the passes that assemble these responses. None is no material at all."""
        if response is None:
            return [{}]
        if not isinstance(response, np.ndarray):
            return list(response.sources)
        more = {}
        if self.mesh.mean_dilatation:
            response, more["dyads"] = undilated(response, self._weights)
        pointer, stride = table_pointer(response, len(self.volumes)).values()
        return [{"responses": pointer, "stride": stride, **more}]

    def force(self, x: Array, response: Any, toughening: float = 1.0) -> tuple[Array, Array]:
        """The nodal forces of the responses, and `toughening` times the crack's. Collective.

        Also this rank's share of the material's energy, the crack's energy, and its area.
        """
        force, sums = np.zeros(len(x)), np.zeros(3)
        outputs = {"force": kernels.doubles(force, len(x)), "sums": kernels.doubles(sums, 3)}
        for source in self.sources(response):
            self.run(x, toughening=toughening, **source, **outputs)
        return self.mesh.halo.collect(force, self.mesh.block), sums

    def stiffness(self, x: Array, response: Any, matrix: Any, **fields: Any) -> None:
        """Assemble the second derivative. The `fields` are those of a pass, from `row` on."""
        matrix.values[:] = 0
        for source in self.sources(response):
            self.run(x, matrix=matrix.struct.pointer, **source, **fields)
