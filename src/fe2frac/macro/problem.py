"""The macro energy and its derivatives, as UFL forms fed from quadrature points."""

from __future__ import annotations

import functools
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from fe2frac.kernels.forms import compile_expression, compile_form
from fe2frac.macro.dilatation import Dyads
from fe2frac.macro.meshes import shared_mesh
from fe2frac.macro.part import Part
from fe2frac.macro.patch import Forms, Patch, assemble_vector
from fe2frac.materials.cracks.energy import crack_density
from fe2frac.materials.interface import at_rest
from fe2frac.support.arrays import Array


class Problem:
    """The unknowns are (u, s) at each node; s only if some cell has a fracture energy.

    Vectors here are NumPy arrays over this rank's own unknowns, and points are the quadrature
    points of its own cells.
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
    ) -> None:
        grid = self.grid = part.grid
        self.comm, self.dim, self.cracks = comm, grid.dim, bool(gc.any())
        self._model, self._mean_dilatation = model, part.mean_dilatation
        self.block = self.dim + self.cracks
        self.inputs = self.dim**2 + any(load.kind == "temperature" for load in part.loads) + 1
        """The size of z."""
        self.mesh = shared_mesh(grid, comm)
        self.space = fem.functionspace(self.mesh, grid.element.ufl(self.block))
        self.state = fem.Function(self.space, name="state")
        self.nodes = grid.nodes_of(self.space)[: self.space.dofmap.index_map.size_local]
        self.size = len(self.nodes) * self.block
        owned = self.mesh.topology.index_map(self.dim).size_local
        self.cells = np.asarray(self.mesh.topology.original_cell_index[:owned])
        self.rule = grid.element.quadrature(self.cracks)
        count = len(self.rule[1])
        self.points = (self.cells[:, None] * count + np.arange(count)).ravel()
        self.volumes = grid.volumes(self.rule, self.cells).ravel()
        self._degree = grid.element.exactness(self.cracks)
        self.elements = grid.cells[self.cells]
        everywhere = [(1, np.arange(owned, dtype=np.int32))]
        self.dx = ufl.dx(1, domain=self.mesh, degree=self._degree, subdomain_data=everywhere)

        self.is_phase = np.arange(self.size) % self.block == self.dim
        draws = np.random.default_rng(0).standard_normal((len(grid.points), self.block))
        self.noise = draws[self.nodes].ravel()
        """A random vector that does not depend on the ranks."""
        held = np.zeros((len(self.nodes), self.block), bool)
        held[:, : self.dim] = part.held[self.nodes]
        if self.cracks:
            held[:, -1] = ~np.isin(self.nodes, grid.cells[gc > 0])
        self.held = held.ravel()
        upper = np.ones(len(self.nodes)) if ceiling is None else ceiling[self.nodes]
        self.upper = upper.repeat(self.block)
        """Of the phase field."""
        self.start = (
            self.is_phase * np.isin(self.nodes, grid.cells[part.cracked]).repeat(self.block) * 1.0
        )
        """The undeformed state, with the cracks that are there from the start."""
        self._gc, lengths = self.cellwise(gc), self.cellwise(np.where(gc > 0, length, 1.0))
        self._anisotropy = 1 if anisotropy is None else self.cellwise(anisotropy)
        self._forms = self._define(self._gc, lengths, gc[self.cells] > 0)
        self.whole = Patch(self._forms)

    def cellwise(self, values: Array) -> Any:
        """A function with one value or vector per cell of the grid."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0, values.shape[1:] or None)))
        function.x.array[: values[self.cells].size] = values[self.cells].ravel()
        return function

    def _at_points(self, *shape: int) -> Any:
        element = basix.ufl.quadrature_element(self.grid.element.cell, shape, degree=self._degree)
        return fem.Function(fem.functionspace(self.mesh, element))

    def _strain(self, field: Any) -> Any:
        """The part of z = (F, s) that is linear in a field."""
        gradient = [field[i].dx(j) for i in range(self.dim) for j in range(self.dim)]
        given = [0] * (self.inputs - len(gradient) - 1)
        return ufl.as_vector([*gradient, *given, field[self.dim] if self.cracks else 0])

    def _define(self, gc: Any, length: Any, degradable: Array) -> Forms:
        size, dx, toughening = self.inputs, self.dx, fem.Constant(self.mesh, 1.0)
        flux, tangent = self._at_points(size), self._at_points(size, size)
        test, trial = ufl.TestFunction(self.space), ufl.TrialFunction(self.space)
        forms = {
            "residual": ufl.dot(flux, self._strain(test)) * dx,
            "jacobian": ufl.dot(self._strain(test), tangent * self._strain(trial)) * dx,
        }
        self._parts = {"stress": forms["residual"]}
        if self.cracks:
            density = crack_density(self.state[self.dim], length, self._model, self._anisotropy)
            forms["crack"] = gc * density * dx
            resistance = self._parts["crack"] = ufl.derivative(forms["crack"], self.state, test)
            forms["residual"] += resistance
            forms["jacobian"] += toughening * ufl.derivative(resistance, self.state, trial)
        identity = ufl.as_vector(at_rest(size).tolist())
        z = compile_expression(identity + self._strain(self.state), self.rule[0], self.comm)
        compiled = {name: compile_form(form, self.comm) for name, form in forms.items()}
        volumes = self.volumes.reshape(len(self.cells), len(self.rule[1]))
        dyads = None
        if self._mean_dilatation:
            dyads = Dyads(self.space, self._strain(test), self._at_points(2, size), self.rule[0])
        return Forms(
            self.state, flux, tangent, toughening, z, forms, compiled, volumes, degradable, dyads
        )

    def _part_of_residual(self, name: str) -> Array:
        """Compiled when first needed, which is only for path following."""
        if isinstance(self._parts[name], ufl.Form):
            self._parts[name] = compile_form(self._parts[name], self.comm)
        return assemble_vector(self._parts[name])

    def crack_resistance(self) -> Array:
        """The derivative of the crack energy in the last state. Collective."""
        return self._part_of_residual("crack") if self.cracks else np.zeros(self.size)

    def stress_force(self, response: Array) -> Array:
        """The nodal forces of some fluxes. Collective."""
        self.whole.feed_flux(response)
        return self._part_of_residual("stress")

    def crack_area(self, x: Array) -> float:
        """This rank's share of ∫γ. Collective."""
        self.whole.set_state(x)
        gc = self._gc.x.array.copy()
        self._gc.x.array[:] = gc > 0
        area, self._gc.x.array[:] = self.whole.crack_energy(), gc
        return area

    @functools.cached_property
    def positions(self) -> Array:
        """Of this rank's points."""
        return self.grid.positions(self.rule[0])[self.cells].reshape(-1, self.dim)

    def patch(self, elements: Array) -> Patch:
        """For some of this rank's own elements."""
        return Patch(self._forms, elements)

    def worst_point(self, score: Array) -> tuple[float, int]:
        """The highest score among all ranks' points, and that point's id. Collective."""
        best = (score.max(), self.points[score.argmax()]) if len(score) else (-np.inf, 0)
        value, point = max(self.comm.allgather(best))
        return float(value), int(point)

    def position(self, point: int) -> Array:
        """Of a point, by its id."""
        grid, (cell, q) = self.grid, divmod(point, len(self.rule[1]))
        shape = grid.element.tabulate(self.rule[0])[q, :, -1]
        return np.asarray(shape @ grid.points[grid.cells[cell]])

    def create_matrix(self) -> Any:
        """A PETSc matrix for `Patch.stiffness`."""
        return petsc.create_matrix(self._forms.compiled["jacobian"])
