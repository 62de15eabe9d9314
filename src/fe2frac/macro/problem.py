"""The part's unknowns, elements and points on the ranks."""

from __future__ import annotations

import functools
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

from fe2frac import kernels
from fe2frac.macro.halo import Halo
from fe2frac.macro.meshes import shared_mesh
from fe2frac.macro.part import Part
from fe2frac.macro.patch import Elements, Patch, density_code
from fe2frac.meshing.element import Element
from fe2frac.meshing.tolerances import ROUND_OFF
from fe2frac.support.arrays import CHUNK_BYTES, Array, in_chunks
from fe2frac.support.collective import first_then_all, for_petsc, total


def phase_shapes(element: Element, points: Array) -> Array:
    """Those of the phase field, as `Element.tabulate` gives the displacement's.

    The bounds act on the unknowns. On a quadratic simplex, Lagrange's function of a vertex has no
    positive integral, so damage there would cost nothing. Bernstein's functions span the same
    space and are nowhere negative. An edge's unknown is then a control value.
    """
    table = element.tabulate(points)
    if element.simplex and element.degree == 2:
        linear = Element(element.cell).tabulate(points)
        table[:, : linear.shape[1]] += linear
        table /= 2
    return table


def noise_at(places: Array, count: int) -> Array:
    """So many numbers of unit variance for each place in the unit box, by a hash of it.

    Where many cracks are equally due, this picks among them. It is the same in a part's twin.
    """
    words = np.arange(count, dtype=np.uint64) + np.zeros((len(places), 1), np.uint64)
    for x in (*np.floor(places / ROUND_OFF / np.pi + 0.5).astype(np.uint64).T, 0, 0):
        words = (words + np.reshape(np.uint64(x), (-1, 1)) + 1) * np.uint64(0x9E3779B97F4A7C15)
        words ^= words >> 32
    return np.asarray(12**0.5 * (words / 2**64 - 0.5))


class Problem:
    """The unknowns are (u, s) at each node; s only if some cell has a fracture energy.

    Vectors here are NumPy arrays over this rank's own unknowns, and points are the quadrature
    points of its own cells. `nodes` and `cells` are places in its piece of the grid, and `points`
    are numbers in the whole.
    """

    def __init__(
        self,
        comm: Any,
        part: Part,
        gc: Array,
        length: Array,
        model: str,
        anisotropy: Array | None = None,
        ceiling: Array | None = None,
        weakening: Array | None = None,
        by_place: bool = False,
    ) -> None:
        """A mesh that the run makes has its noise `by_place`, since its numbers mean nothing."""
        grid, comm = part.grid, for_petsc(comm)
        self.grid, share = grid, grid.share
        self.comm, self.dim, self.cracks = comm, grid.dim, share.any(gc)
        self.block = self.dim + self.cracks
        self.inputs = self.dim**2 + any(load.kind == "temperature" for load in part.loads) + 1
        """The size of z."""
        self.mesh = shared_mesh(grid, comm)
        self.space = fem.functionspace(self.mesh, grid.element.ufl(self.block))
        self.state = fem.Function(self.space, name="state")
        numbering, nodes = self.space.dofmap.index_map, grid.nodes_of(self.space)
        self.nodes, self.seams = nodes[: numbering.size_local], part.seams
        self.springs, (self.pairs, ghosts) = part.spring_ids, self._pairs(nodes, numbering)
        """Of this rank's springs: their numbers, and their nodes' places."""
        self.halo = Halo(comm, numbering.size_local, ghosts)
        self.size = len(self.nodes) * self.block
        self.cells, owned = grid.cells_of(self.mesh), len(grid.cells)
        self.rule = grid.element.quadrature(self.cracks)
        count = len(self.rule[1])
        self.points = share.within_cells(count, self.cells)
        self.volumes = in_chunks(owned, lambda k: grid.volumes(self.rule, self.cells[k])).ravel()
        degree = grid.element.exactness(self.cracks)
        everywhere = [(1, np.arange(owned, dtype=np.int32))]
        self.dx = ufl.dx(1, domain=self.mesh, degree=degree, subdomain_data=everywhere)

        self.is_phase = np.arange(self.size) % self.block == self.dim
        self.phase = slice(self.dim, None if self.cracks else 0, self.block)
        if by_place:
            places = (grid.points[self.nodes] - grid.box[0]) / grid.diameter
            draws = noise_at(places, self.block)
        else:
            shape = min(share.node_count, CHUNK_BYTES // 32), self.block  # then they repeat
            draws = np.random.default_rng(0).standard_normal(shape)
            draws = draws[share.nodes[self.nodes] % len(draws)]
        self.noise = draws.ravel()
        """A random vector that does not depend on the ranks."""
        held = np.zeros((len(self.nodes), self.block), bool)
        held[:, : self.dim] = part.held[self.nodes]
        if self.cracks:
            held[:, -1] = ~grid.nodes_in(gc > 0)[self.nodes]
        self.held = held.ravel()
        upper = np.ones(len(self.nodes)) if ceiling is None else ceiling[self.nodes]
        self.upper = upper.repeat(self.block)
        """Of the phase field."""
        self.start = (
            1.0 * self.is_phase * grid.nodes_in(part.cracked)[self.nodes].repeat(self.block)
        )
        """The undeformed state, with the cracks that are there from the start."""
        local, code = np.array(self.space.dofmap.list[:owned]), density_code(model)
        defines = {"NB": self.block, "NN": local.shape[1], "NQ": count}
        library = first_then_all(
            comm, lambda: kernels.load(["part.c"], self.inputs, defines, code.text)
        )
        struct = kernels.Struct(
            "Elements",
            nodes=local,
            positions=grid.points[nodes].astype(float),
            shape=grid.element.tabulate(self.rule[0]),
            phase_shape=phase_shapes(grid.element, self.rule[0]),
            weights=self.rule[1],
            gc=gc[self.cells].astype(float),
            length=np.where(gc > 0, length, 1.0)[self.cells],
            numbers=np.array(code.numbers, float),
            **({} if anisotropy is None else {"anisotropy": anisotropy[self.cells]}),
            **({} if weakening is None else {"weakening": weakening[self.cells]}),
        )
        volumes = self.volumes.reshape(owned, count)
        sizes = self.block, self.inputs
        self.whole = Patch(
            Elements(
                library, struct, self.halo, local, *sizes, volumes, part.mean_dilatation, self.state
            )
        )

    def _pairs(self, nodes: Array, numbering: Any) -> tuple[Array, Array]:
        """Also the ghosts, among which the springs need some that no element here has."""
        ghosts = np.asarray(numbering.ghosts)
        if self.seams is None:
            return np.empty((0, 2), int), ghosts
        numbers, place = np.zeros((2, len(self.grid.points)), int)
        numbers[self.nodes] = np.arange(*numbering.local_range)
        further = np.setdiff1d(self.seams.pairs, nodes)
        place[np.append(nodes, further)] = np.arange(len(nodes) + len(further))
        ghosts = np.append(ghosts, self.grid.share.at_nodes(numbers, np.add)[further])
        return place[self.seams.pairs], ghosts

    def at_points(self, rows: Array) -> Array:
        """From a value for each element of the grid, or one for each of its points."""
        own = rows[self.cells]
        return np.asarray(own.ravel() if own.ndim > 1 else own.repeat(len(self.rule[1])))

    @functools.cached_property
    def arms(self) -> Array:
        """Of this rank's own nodes, from the mean of all."""
        x = self.grid.points[self.nodes]
        return np.asarray(x - total(self.comm, x.sum(axis=0)) / self.halo.count)

    def cellwise(self, values: Array) -> Any:
        """A function with one value or vector per cell of the grid."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0, values.shape[1:] or None)))
        function.x.array[: values[self.cells].size] = values[self.cells].ravel()
        return function

    def _at_edges(self, x: Array, own: float, ends: float) -> Array:
        """With each edge's phase field replaced by a sum of its own and those of its ends."""
        element = self.grid.element
        if not (self.cracks and element.simplex and element.degree == 2):
            return x
        values, nodes = self.whole.spread(x).reshape(-1, self.block), self.whole.mesh.nodes
        s, first = values[:, -1].copy(), self.dim + 1
        edges, vertices = nodes[:, first:], nodes[:, element.parents[first:]]
        values[edges, -1] = own * s[edges] + ends * s[vertices].sum(axis=2)
        return values.ravel()[: self.size]

    def nodal(self, x: Array) -> Array:
        """The fields' values at the nodes, from the unknowns; see `phase_shapes`. Collective."""
        return self._at_edges(x, 1 / 2, 1 / 4)

    def unknowns(self, values: Array) -> Array:
        """The inverse of `nodal`. Collective."""
        return self._at_edges(values, 2, -1 / 2)

    def crack_resistance(self, x: Array) -> Array:
        """The derivative of the crack energy. Collective."""
        return self.whole.force(self.whole.spread(x), None)[0]

    def stress_force(self, x: Array, response: Any, flux: Array) -> Array:
        """The nodal forces of other fluxes, in place of the responses at x. Collective."""
        table = response[:].copy()
        table["flux"] = flux
        return self.whole.force(self.whole.spread(x), table, 0.0)[0]

    def crack_area(self, x: Array) -> float:
        """This rank's share of ∫γ. Collective."""
        return float(self.whole.force(self.whole.spread(x), None)[1][2]) if self.cracks else 0.0

    @functools.cached_property
    def positions(self) -> Array:
        """Of this rank's points."""
        return self.grid.positions(self.rule[0], self.cells).reshape(-1, self.dim)

    def worst_point(self, score: Array) -> tuple[float, int]:
        """The highest score among all ranks' points, and that point's id. Collective."""
        best = (score.max(), self.points[score.argmax()]) if len(score) else (-np.inf, 0)
        value, point = max(self.comm.allgather(best))
        return float(value), int(point)

    def position(self, point: int) -> Array:
        """Of a point, by its id. Collective."""
        cell, q = np.divmod(np.flatnonzero(self.points == point), len(self.rule[1]))
        own = self.grid.positions(self.rule[0], self.cells[cell])[np.arange(len(q)), q]
        return total(self.comm, own.sum(axis=0))
