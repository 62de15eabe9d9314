"""Assembly of the macro forms on some of the elements, or on all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc

from fe2frac.macro.dilatation import Dyads, respond, undilated
from fe2frac.materials.interface import Material, Request, dimension
from fe2frac.support.arrays import Array


@dataclass(frozen=True)
class Forms:
    """The UFL forms of a part, and the functions that feed them."""

    state: Any
    flux: Any
    tangent: Any
    toughening: Any
    """A constant factor on the crack energy's second derivative."""
    z: Any
    """A compiled expression."""
    plain: dict[str, ufl.Form]
    compiled: dict[str, Any]
    volumes: Array
    """(element, point), of this rank's own elements."""
    degradable: Array
    """Per element: whether it has a macro phase field."""
    dyads: Dyads | None = None
    """If each element has one change of volume."""


def assemble_vector(form: Any) -> Array:
    """A compiled linear form, at this rank's own unknowns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: vector.index_map.size_local * vector.block_size])


def _restrict(form: ufl.Form, whole: Any, elements: Array) -> Any:
    """The same machine code, for other elements."""
    compiled = fem.forms.CompiledForm(form, whole.ufcx_form, whole.module, whole.code, whole.dtype)
    return fem.create_form(
        compiled,
        [argument.ufl_function_space() for argument in form.arguments()],
        form.coefficients()[0].function_space.mesh,
        {fem.IntegralType.cell: [(1, elements)]},
        {function: function for function in form.coefficients()},
        {constant: constant for constant in form.constants()},
    )


class Patch:
    """Vectors are over all of this rank's own unknowns; points are those of the patch alone."""

    def __init__(self, forms: Forms, elements: Array | None = None) -> None:
        self._forms, self._compiled = forms, forms.compiled
        count, points = forms.volumes.shape
        self._elements = np.arange(count, dtype=np.int32)
        self.rows: Array | None = None
        """Of its points, among this rank's; None for all."""
        if elements is not None:
            self._elements = elements.astype(np.int32)
            self.rows = (elements[:, None] * points + np.arange(points)).ravel()
            self._compiled = {
                name: _restrict(form, forms.compiled[name], self._elements)
                for name, form in forms.plain.items()
            }
        self._weights = forms.volumes[self._elements]
        self.volumes = self._weights.ravel()
        self._intact = np.flatnonzero(np.repeat(~forms.degradable[self._elements], points))

    def feed(self, function: Any, values: Array) -> None:
        """Put values at the patch's points into a function, less what belongs to an absent s."""
        target = function.x.array.reshape(-1, *values.shape[1:])
        target[slice(len(values)) if self.rows is None else self.rows] = values
        intact = self._intact if self.rows is None else self.rows[self._intact]
        target[intact, -1] = target[intact, ..., -1] = 0

    def set_state(self, x: Array) -> None:
        """Collective."""
        self._forms.state.x.array[: len(x)] = x
        self._forms.state.x.scatter_forward()

    def inputs(self, x: Array) -> Array:
        """Make x the state, and return z at the points, without a temperature."""
        state = self._forms.state
        self.set_state(x)
        z = self._forms.z.eval(state.function_space.mesh, self._elements)
        z = z.reshape(len(self.volumes), self._forms.flux.ufl_shape[0])
        z[self._intact, -1] = 0
        return np.asarray(z)

    def respond(self, material: Material, z: Array, request: Request) -> tuple[Array, Array]:
        """What the material sees of z, and its responses."""
        if not self._forms.dyads:
            return z, material.evaluate(z, request, self.rows)
        return respond(z, self._weights, lambda seen: material.evaluate(seen, request, self.rows))

    def crack_energy(self) -> float:
        """This rank's share, in the state."""
        form = self._compiled.get("crack")
        return float(fem.assemble_scalar(form)) if form else 0.0

    def feed_flux(self, response: Array) -> None:
        """Give the forms the fluxes of these responses."""
        if self._forms.dyads:
            response = undilated(response, self._weights)[0]
        self.feed(self._forms.flux, response["flux"])

    def internal_force(self, response: Array) -> Array:
        """The derivative of the elastic and crack energies in the state."""
        self.feed_flux(response)
        return assemble_vector(self._compiled["residual"])

    def stiffness(
        self, response: Array, matrix: Any, toughening: float = 1.0, viscosity: Array | None = None
    ) -> None:
        """Assemble the second derivative, with a `viscosity` against each entry of F."""
        matrix.zeroEntries()
        if self._forms.dyads:
            response, dyads = undilated(response, self._weights)
            dyads[self._intact, :, -1] = 0
            self._forms.dyads.add(matrix, dyads, self._elements, self._weights)
        self._forms.toughening.value, tangent = toughening, response["tangent"]
        if viscosity is not None:
            tangent, entries = tangent.copy(), np.arange(dimension(tangent.shape[1]) ** 2)
            tangent[:, entries, entries] += viscosity[:, None]
        self.feed(self._forms.tangent, tangent)
        petsc.assemble_matrix(matrix, self._compiled["jacobian"])
        matrix.assemble()
