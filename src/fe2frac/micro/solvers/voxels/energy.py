"""The energy of a voxel cell at one state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.kernels import Struct, doubles, ffi, pointer
from fe2frac.kernels.layout import response_type
from fe2frac.kernels.polling import polling
from fe2frac.micro.solvers.voxels.fields import Fields
from fe2frac.micro.solvers.voxels.matrices import ByPhase, Matrix, Stencil, spread, strains
from fe2frac.support.arrays import Array


@dataclass(frozen=True)
class State:
    """`means` is the laws' mean response, in the cell's units. The rest is in `Fields`' units."""

    x: Array
    residual: Array
    means: Any
    potential: float
    matrix: Matrix | None
    """A stencil lasts only until the next one is assembled."""


class Energy:
    """Holds the memory of one stencil, from the first time that one is needed."""

    def __init__(self, fields: Fields) -> None:
        self.fields, self.stencil = fields, Stencil(fields)
        self._response = response_type(fields.cell.inputs)
        self.history: Array | None = None
        """Of the RVE that is being solved. Without one, nothing has flowed."""

    def _state(self, x: Array, residual: Array, means: Array, matrix: Matrix | None) -> State:
        response = means.view(self._response)[0]
        potential = float(response["energy"] + response["dissipation"]) / self.fields.energy_unit
        sound = np.isfinite(means).all()
        return State(x, residual, response, potential if sound else np.inf, matrix)

    def _affine(self, z: Array, x: Array) -> State:
        fields, cell = self.fields, self.fields.cell
        laws = np.concatenate([law(z[None]) for law in cell.laws])
        with np.errstate(invalid="ignore"):
            forces = laws["flux"] @ strains(fields).mean(axis=0) / cell.stiffness
            means = cell.fractions @ laws.view(float).reshape(len(laws), -1)
            return self._state(x, spread(fields, forces), means, ByPhase(fields, laws["tangent"]))

    def at(
        self,
        z: Array,
        x: Array,
        matrix: bool = False,
        convex: bool = False,
        laws_only: bool = False,
        advances: bool = False,
    ) -> State:
        """With a `matrix` if asked; a `convex` one is positive definite, or nearly so.

        If it `advances`, the history is overwritten with that after the step.
        """
        fields = self.fields
        alike = not (fields.cell.remembers or fields.cell.mean_dilatation or convex)
        if alike and not (x[0].any() or x.any()):
            return self._affine(z, x)
        sums = np.empty((fields.voxels.shape[0], self._response.itemsize // 8))
        residual = np.empty(fields.shape)
        out = Struct("Assembly", convex=convex, laws_only=laws_only)
        out.set(sums=doubles(sums, *sums.shape), residual=fields.pointer(residual))
        if self.history is not None:
            out.set(history=doubles(self.history, *fields.cell.history_shape), advances=advances)
        if matrix:
            coupling = pointer(self.stencil.coupling, np.float32, len(z), *fields.shape)
            out.set(stencil=self.stencil.blocks, coupling=coupling)
        with polling() as interrupted:
            fields.struct.set(interrupted=ffi.NULL if advances else interrupted)
            fields.call("assemble", doubles(np.array(z, float), fields.cell.inputs), x, out.pointer)
            fields.struct.set(interrupted=ffi.NULL)
        with np.errstate(invalid="ignore"):
            means = sums.sum(axis=0) / fields.voxels.count
        return self._state(x, residual, means, self.stencil if matrix else None)
