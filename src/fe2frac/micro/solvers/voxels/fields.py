"""A voxel cell's unknowns as arrays on its periodic grid, with the kernels that work on them.

Lengths are in voxels here, and energies in the cell's stiffness times a voxel, so that single
precision has room in any units.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac import kernels
from fe2frac.kernels import Struct, ffi
from fe2frac.kernels.layout import Kind
from fe2frac.materials.cracks.energy import slope_factor
from fe2frac.micro.cell.cell import Cell
from fe2frac.support.arrays import Array
from fe2frac.support.threads import threads

VOXELS_PER_THREAD = 6000
"""With fewer, starting a thread costs more than it saves."""

_SOURCES = ("voxel_assemble.c", "voxel_multiply.c", "voxel_krylov.c", "voxel_threads.c")


class Fields:
    """A field is an array (unknown of a node, node of the grid). Pores have nodes too."""

    def __init__(self, cell: Cell) -> None:
        assert cell.voxels is not None
        self.cell, self.voxels = cell, (voxels := cell.voxels)
        self.shape = cell.block, voxels.count
        length = float(np.prod(voxels.edges / voxels.edges[0]) ** (1 / cell.dim) * voxels.edges[0])
        self.edges, self._units = voxels.edges / length, np.ones((cell.block, 1))
        self._units[: cell.dim] = length
        self.energy_unit = cell.stiffness / voxels.count
        """Per volume of the cell."""

        sites = voxels.sites(cell.grid.points)
        phase = np.full(voxels.count, -1, np.int32)
        phase[sites[cell.grid.cells[:, 0]]] = cell.phase
        element = np.zeros(voxels.count * cell.yields, np.int32)
        if cell.yields:
            element[sites[cell.grid.cells[:, 0]]] = np.arange(len(cell.phase))
        own = np.empty(len(cell.held), np.int64)
        own[cell.constraint.indices] = sites
        self._sites: Any = slice(None) if np.array_equal(own, np.arange(voxels.count)) else own
        self._pinned = own[0] if cell.boundary == "periodic" else None
        self._movable = np.zeros(self.shape, bool)
        self._movable[:, own] = True
        if self._pinned is None:
            self._movable[: cell.dim, own[cell.held]] = False

        # The kernels number corners with the last axis fastest, and Basix with the first.
        corners = np.arange(2**cell.dim).reshape([2] * cell.dim).T.ravel()
        self.table = np.ascontiguousarray(cell.grid.element.tabulate(cell.rule[0])[:, corners])
        self.table[..., :-1] /= self.edges
        self.crack = np.zeros((len(cell.laws), 3))
        """Per phase: gc, and the crack area's factors of |∇d|² and of d²."""
        for k, own_length in enumerate(cell.lengths or ()):
            factor = slope_factor(own_length, cell.model)
            self.crack[k] = cell.gc[k], factor / length**2, factor / own_length**2

        defines = {"NB": cell.block, "CRACKS": cell.cracks}
        defines["NONQUADRATIC"] = cell.laws[0].has_remainder
        self.library = kernels.load([*_SOURCES, *cell.sources], cell.inputs, defines | cell.defines)
        self.threads = min(threads(), max(voxels.count // VOXELS_PER_THREAD, 1))
        self.struct = Struct(
            "Voxels",
            n=voxels.shape if cell.dim == 3 else (voxels.shape[0], 1, voxels.shape[1]),
            threads=self.threads,
            phase=phase,
            element=element,
            table=self.table,
            scale=1 / cell.stiffness,
            law=[ffi.addressof(law.library, "law_lanes") for law in cell.laws],
            constants=[law.constants for law in cell.laws],
            crack=self.crack,
        )
        scratch = np.zeros(self.threads * self.call("scratch_bytes"), np.int8)
        self.struct.set(scratch=kernels.pointer(scratch, np.int8, len(scratch)))

    def pointer(self, field: Array, dtype: type = float) -> Any:
        """To a field."""
        return kernels.pointer(field, dtype, *self.shape)

    def call(self, name: str, *arguments: Any) -> Any:
        """The kernel `voxel_NAME`. Arrays among its arguments are fields."""
        given = (self.pointer(a) if isinstance(a, np.ndarray) else a for a in arguments)
        return getattr(self.library, f"voxel_{name}")(self.struct.pointer, *given)

    def dot(self, a: Array, b: Array) -> float:
        """Of two fields, of which the first may be in single precision."""
        if a.dtype == np.float32:
            return float(self.call("mixed_dot", self.pointer(a, np.float32), b))
        return float(self.call("dot", a, b))

    def movable(self, frozen: int) -> Array:
        """A mask of the unknowns, without the kinds whose bits are set."""
        mask, dim = self._movable.copy(), self.cell.dim
        mask[:dim] &= not frozen >> Kind.FLUCTUATION & 1
        mask[dim:] &= not frozen >> Kind.DAMAGE & 1
        return mask

    def field(self, unknowns: Array) -> Array:
        """From the cell's own order and units."""
        field = np.zeros(self.shape)
        field[:, self._sites] = unknowns.reshape(-1, self.cell.block).T
        field /= self._units
        return field

    def unknowns(self, field: Array) -> Array:
        """The reverse. The FFT leaves a periodic cell free to move, so it is moved back here."""
        values = field[:, self._sites] * self._units
        if self._pinned is not None:
            values[: self.cell.dim] -= values[: self.cell.dim, :1].copy()
        return np.asarray(values.T.ravel())

    def forces(self, field: Array) -> Array:
        """A derivative of the energy, in the cell's own order and units."""
        return np.asarray((field[:, self._sites] * (self.energy_unit / self._units)).T.ravel())
