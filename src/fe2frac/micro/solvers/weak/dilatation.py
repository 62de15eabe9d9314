"""One change of volume for each element, as in Hu and Washizu's principle with constant fields."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from scipy import sparse

from fe2frac.kernels.forms import compile_form
from fe2frac.materials.laws import Expr
from fe2frac.micro.solvers.weak.fields import Fields


def _matrix(form: Any) -> sparse.csr_array:
    matrix = petsc.assemble_matrix(form)  # DOLFINx's own matrices have square blocks
    matrix.assemble()
    rows = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)
    matrix.destroy()
    return rows


class MeanDilatation:
    """`F` has the mean of J = det F in each element, and a pressure ties the two together."""

    def __init__(self, fields: Fields, F: Expr) -> None:
        space, J = fem.functionspace(fields.mesh, ("DG", 0)), ufl.det(F)
        self._state, self._mean, self._pressure = fields.state, *map(fem.Function, [space] * 2)
        self.F = (self._mean / J) ** (1 / len(fields.u)) * F
        self.constraint = self._pressure * (J - self._mean) * fields.dx
        self._deformed = J * ufl.TestFunction(space) * fields.dx
        volume = compile_form(ufl.TestFunction(space) * fields.dx, MPI.COMM_SELF)
        self._volumes = fem.assemble_vector(volume).array.copy()

    def compile(self, energy: ufl.Form) -> None:
        """The forms that condense the two fields out of this energy."""
        slope = ufl.derivative(energy, self._mean)
        forms = {"deformed": self._deformed, "slope": slope}
        forms["swelling"] = ufl.derivative(self._deformed, self._state)
        forms["mixed"] = ufl.derivative(slope, self._state)
        forms["curvature"] = ufl.derivative(slope, self._mean)
        self._forms = {name: compile_form(form, MPI.COMM_SELF) for name, form in forms.items()}

    def move(self) -> None:
        """Take the mean of the present state."""
        self._mean.x.array[:] = fem.assemble_vector(self._forms["deformed"]).array / self._volumes

    def condense(self) -> sparse.csr_array:
        """Solve for the pressure, and return what the two fields add to the Hessian."""
        forms = self._forms
        self._pressure.x.array[:] = fem.assemble_vector(forms["slope"]).array / self._volumes
        D = sparse.diags_array(1 / self._volumes) @ _matrix(forms["swelling"])
        half = D.T @ (_matrix(forms["mixed"]) + _matrix(forms["curvature"]) @ D / 2)
        return sparse.csr_array(half + half.T)
