"""The weak form, compiled, and assembled in a cell's unknowns and in z."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy import sparse

from fe2frac.kernels.forms import compile_form
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.solvers.weak.fields import Fields
from fe2frac.micro.solvers.weak.form import WeakForm
from fe2frac.support.arrays import Array


@dataclass(frozen=True)
class Derivatives:
    """Of Π at one state, with the names of `form.py`."""

    residual: Array
    flux: Array
    normal_stress: float
    normal_strain: float
    plastic: Array
    """The mean plastic work and plastic strain."""
    M: sparse.csr_array
    K: Array
    A: Array


class Assembler:
    """One mesh and one set of forms, which all points of a cell use in turn."""

    def __init__(self, cell: Cell) -> None:
        self._fields = Fields(cell)
        form = WeakForm(self._fields)
        self._psi, self._dilatation, self.remember = (
            form.psi,
            form.dilatation,
            self._fields.remember,
        )
        if self._dilatation:
            self._dilatation.compile(form.energy)
        self._energy, self._balance, self._hessian = (
            compile_form(part, MPI.COMM_SELF) for part in (form.energy, form.balance, form.hessian)
        )
        cracks = (form.dissipation, form.crack_area) if cell.cracks else ()
        self._cracks = [compile_form(part, MPI.COMM_SELF) for part in cracks]
        self._matrix = fem.create_matrix(self._hessian)
        self._to_unknowns = sparse.csr_array(self._fields.from_unknowns.T)

    def move(self, z: Array, unknowns: Array) -> float:
        """Go to this state, and return Π. It is infinite where the state is not admissible."""
        self._fields.set(z, unknowns)
        if self._dilatation:
            self._dilatation.move()
        energy = fem.assemble_scalar(self._energy) if self._psi.update() else math.inf
        return float(energy) if math.isfinite(energy) else math.inf

    def derivatives(self) -> Derivatives:
        """At the state of the last `move`."""
        fields, Z = self._fields, self._fields.from_macro
        joined = self._dilatation.condense() if self._dilatation else None
        force = fem.assemble_vector(self._balance).array
        self._matrix.data[:] = 0
        hessian = sparse.csr_array(fem.assemble_matrix(self._matrix, self._hessian).to_scipy())
        hessian = hessian if joined is None else hessian + joined
        coupling = hessian @ Z
        return Derivatives(
            residual=self._to_unknowns @ force,
            flux=Z.T @ force,
            normal_stress=float(fields.thickening @ force),
            normal_strain=self._psi.relaxation,
            plastic=self._psi.outcome()[0],
            M=self._to_unknowns @ hessian @ fields.from_unknowns,
            K=self._to_unknowns @ coupling,
            A=np.asarray(Z.T @ coupling),
        )

    def advance(self, z: Array, unknowns: Array, history: Array) -> None:
        """Take a history through the step to this state, in place."""
        self.remember(history)
        self.move(z, unknowns)
        history[self._fields.order] = self._psi.outcome()[1].reshape(history.shape)

    def cracks(self, z: Array, unknowns: Array) -> list[float]:
        """Their share of Π in this state, and their area. `derivatives` then needs a new `move`."""
        self._fields.set(z, unknowns)
        return [float(fem.assemble_scalar(form)) for form in self._cracks] or [0.0, 0.0]
