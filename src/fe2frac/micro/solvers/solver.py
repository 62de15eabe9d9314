"""A cell compiled into the batched Newton kernel."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from fe2frac import kernels
from fe2frac.kernels import Struct, ffi
from fe2frac.kernels.layout import Kind
from fe2frac.kernels.polling import polling
from fe2frac.materials.bond import cell_code
from fe2frac.micro.cell import discrete
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.choice import takes_voxel_solver, within
from fe2frac.micro.solvers.rows import points
from fe2frac.micro.solvers.springs import spring_fields
from fe2frac.micro.solvers.symbolic import fronts, panels
from fe2frac.support.arrays import Array, offsets

if TYPE_CHECKING:
    from fe2frac.micro.solvers.voxels.solver import VoxelSolver

_LINEAR = {"lanes": "linear_lanes.c", "frontal": "linear_frontal.c", "krylov": "linear_krylov.c"}
_SOURCES = ("newton.c", "descent.c", "window.c", "stability.c", "work.c")


class Kernel:
    """One compiled discretisation, with the memory that it works in."""

    def __init__(self, cell: Cell, linear: str, defines: Mapping[str, int], **fields: Any) -> None:
        self.size, self.iterative = fields["size"], linear == "krylov"
        self._inputs = cell.inputs
        self.single = linear == "frontal" or bool(defines.get("SINGLE"))
        self.problem = Struct(
            "Problem",
            stiffness=cell.stiffness,
            gc=np.array(cell.gc),
            ceiling=cell.ceiling,
            law=[ffi.addressof(law.library, "law_lanes") for law in cell.laws],
            constants=[law.constants for law in cell.laws],
            **fields,
        )
        modes = "assemble_path_modes.c" if cell.defines else "assemble_modes.c"
        assembler = modes if defines["REDUCED"] else "assemble_mesh.c"
        defines = {"CRACKS": cell.cracks, "NONQUADRATIC": cell.laws[0].has_remainder, **defines}
        defines |= {"ITERATIVE": self.iterative, "SINGLE": self.single}
        sources = [*_SOURCES, assembler, _LINEAR[linear], *cell.sources]
        bonds = cell_code(cell.dim, cell.bond_ceiling).text if cell.seams else ""
        self.library = kernels.load(sources, cell.inputs, defines | cell.defines, bonds)

    @functools.cached_property
    def workspace(self) -> Any:
        """Allocated at the first solve."""
        size = self.library.workspace_bytes(self.problem.pointer)
        return kernels.pointer(np.zeros(size, np.int8), np.int8, size)

    def _points(self, z: Array, index: Array, trial: Array, committed: Array) -> Struct:
        for kind in (trial.dtype, committed.dtype):
            if kind["last"].shape != (self._inputs,) or kind["unknowns"].shape[0] < self.size:
                raise TypeError("a kernel was given the states of another cell")
        return points(z, index, trial, committed)

    def _call(self, function: Any, table: Struct, options: Options, *more: Any) -> None:
        fields = {name: value for name, value in vars(options).items() if name != "persists"}
        with polling() as interrupted:
            settings = Struct("Options", **fields, interrupted=interrupted)
            function(self.problem.pointer, settings.pointer, table.pointer, self.workspace, *more)

    def solve(
        self, z: Array, index: Array, trial: Array, committed: Array, options: Options
    ) -> None:
        """Solve the rows `index` of a state table at z, in place."""
        self._call(self.library.solve_points, self._points(z, index, trial, committed), options)

    def advance(self, trial: Array, committed: Array) -> None:
        """Take the committed rows' history through the step to the trial's."""
        table = self._points(np.array(trial["last"]), np.arange(len(trial)), trial, committed)
        self.library.advance_points(self.problem.pointer, table.pointer, self.workspace)

    def probe(self, z: Array, row: Array) -> Array:
        """Whether the matrix is definite at each state that one row's sensitivities predict."""
        table = self._points(z, np.zeros(len(z), int), row, row)
        definite, options = np.zeros(len(z), np.int8), Options(linear_iterations=1000)
        flags = kernels.pointer(definite, np.int8, len(z))
        self._call(self.library.probe_points, table, options, flags)
        return definite.view(bool)


class MeshSolver:
    """The finite element problem of a cell, with a direct and an iterative linear solver."""

    def __init__(self, cell: Cell, lone: bool = False) -> None:
        self.cell = cell
        kind = np.full((len(cell.held), cell.block), Kind.DAMAGE, np.int8)
        kind[:, : cell.dim] = np.where(cell.held, Kind.HELD, Kind.FLUCTUATION)[:, None]
        self.kind = kind.ravel()
        self._defines = {"NB": cell.block, "NN": cell.grid.cells.shape[1], "NQ": len(cell.rule[1])}
        self._defines["REDUCED"] = False
        self.prefers_direct = within(cell, "direct")
        # Flow costs more than a factor, so a lone RVE fills the lanes with its own elements.
        self.large = not within(cell, "direct" if lone and cell.yields else "lanes")
        self.factor_fits = within(cell, "factor fits")
        self.on_voxels = takes_voxel_solver(cell, lone)
        self.cheap_to_factor = within(cell, "cheap factor")
        self.cheap_to_factor &= not (self.on_voxels and cell.dim == 3)
        unlike_rest = cell.yields or cell.seams is not None  # which is the preconditioner
        unlike_rest |= lone and self.large and cell.cracks and cell.dim == 2  # it is there to break
        self.prefers_direct |= unlike_rest and self.cheap_to_factor and not self.on_voxels
        self._factors = "frontal" if self.large else "lanes"

    @functools.cached_property
    def crack_matrices(self) -> list[sparse.csr_array]:
        """The Hessians of the quadratic parts of the crack's energy and area."""
        empty = sparse.csr_array((len(self.cell.held),) * 2)
        return discrete.crack_matrices(self.cell) if self.cell.cracks else [empty, empty]

    @functools.cached_property
    def _fields(self) -> dict[str, Any]:
        cell, (crack, area), rule = self.cell, self.crack_matrices, self._defines["NQ"]
        nodes, tables = discrete.constrained_tables(cell)
        count, sizes = len(cell.held), np.array([len(n) for n in nodes])
        lower = {size: np.tril_indices(size) for size in set(sizes)}
        keys = [n[lower[len(n)][0]].astype(int) * count + n[lower[len(n)][1]] for n in nodes]
        low, high = np.sort(cell.seams.pairs).T if cell.seams else np.empty((2, 0), int)
        joined = np.column_stack([low * (count + 1), high * (count + 1), high * count + low])
        pattern, block = np.unique(np.concatenate([*keys, joined], None), return_inverse=True)
        (rows, columns), (block, joined) = (
            np.divmod(pattern, count),
            np.split(block, [len(block) - joined.size]),
        )
        return {
            **(spring_fields(cell) | {"spring_blocks": joined} if cell.seams else {}),
            "size": cell.size,
            "blocks": len(pattern),
            "block_row": rows,
            "block_column": columns,
            "crack": crack[rows, columns],
            "area": area[rows, columns],
            "kind": self.kind,
            "groups": len(nodes),
            "max_points": rule,
            "point_start": np.arange(len(nodes) + 1) * rule,
            "node_start": offsets(sizes),
            "table_start": offsets(sizes * rule * (cell.dim + 1)),
            "block_start": offsets(sizes * (sizes + 1) // 2),
            "phase": cell.phase.astype(np.int32),
            "node": np.concatenate(nodes).astype(np.int32),
            "block": block.astype(np.int32),
            "weight": cell.weights,
            "table": np.concatenate(tables, axis=None),
        }

    @functools.cached_property
    def undeformed(self) -> sparse.csr_array:
        """The matrix at F = I; held unknowns keep only their diagonal."""
        n, linear = self.cell.block, self._factors if self.prefers_direct else "krylov"
        rows, columns = self._fields["block_row"], self._fields["block_column"]
        kernel = Kernel(self.cell, linear, self._defines | {"SINGLE": self.large}, **self._fields)
        if self.prefers_direct:
            kernel.problem.set(symbolic=self._symbolic)
        blocks = np.empty((len(rows), n, n))
        kernel.library.assemble_undeformed(
            kernel.problem.pointer, kernel.workspace, kernels.doubles(blocks, len(rows), n, n)
        )
        if self.cell.cracks:  # the rest of a crack energy can be concave
            blocks[:, -1, -1] = self._fields["crack"]
        blocks[rows == columns] /= 2
        starts = np.searchsorted(rows, np.arange(len(self.cell.held) + 1))
        lower = sparse.bsr_array((blocks, columns, starts)).tocsr()
        free = sparse.diags_array(1.0 * (self.kind != Kind.HELD))
        diagonal = np.abs(2 * lower.diagonal())
        diagonal[diagonal < 1e-14 * diagonal.max() * (self.kind == Kind.HELD)] = diagonal.max()
        held = sparse.diags_array(diagonal * (self.kind == Kind.HELD))
        return sparse.csr_array(free @ (lower + lower.T) @ free + held)

    def _kernel(self, linear: str, single: bool = False, **solver: Struct) -> Kernel:
        diagonal, defines = self.undeformed.diagonal(), self._defines | {"SINGLE": single}
        return Kernel(self.cell, linear, defines, **self._fields, diagonal=diagonal, **solver)

    @functools.cached_property
    def _symbolic(self) -> Struct:
        pattern = self._fields["block_row"], self._fields["block_column"], self.cell.block
        return (fronts if self.large else panels)(*pattern)

    @functools.cached_property
    def direct(self) -> Kernel:
        """Factors each RVE's matrix."""
        return self._kernel(self._factors, symbolic=self._symbolic)

    @functools.cached_property
    def _preconditioner(self) -> Struct:
        from fe2frac.micro.solvers.preconditioner import precondition

        return precondition(self.cell, self.undeformed)

    @functools.cached_property
    def iterative(self) -> Kernel:
        """Conjugate gradients with a shared preconditioner."""
        return self._kernel("krylov", preconditioner=self._preconditioner)

    @functools.cached_property
    def _iterative_alone(self) -> Kernel:
        return self._kernel("krylov", single=True, preconditioner=self._preconditioner)

    @functools.cached_property
    def voxels(self) -> VoxelSolver:
        """Conjugate gradients with the FFT."""
        from fe2frac.micro.solvers.voxels.solver import VoxelSolver

        return VoxelSolver(self.cell)

    def unfactored(self, lone: bool = False) -> Kernel | VoxelSolver:
        """The fastest conjugate gradients, for batches or for a `lone` RVE."""
        if self.on_voxels:
            return self.voxels
        return self._iterative_alone if lone and self.large else self.iterative

    @property
    def usual(self) -> Kernel | VoxelSolver:
        """The fastest for this cell."""
        return self.direct if self.prefers_direct else self.unfactored()

    def fallback(self, lone: bool = False) -> Kernel | VoxelSolver:
        """For cracked RVEs, and those that the usual one failed on."""
        return self.direct if self.factor_fits else self.unfactored(lone)

    def before_factoring(self, options: Options) -> Options:
        """The effort that conjugate gradients are worth."""
        newton, linear = (40, 150) if self.cheap_to_factor else (options.iterations, 1500)
        return replace(
            options, iterations=min(options.iterations, newton), linear_iterations=linear
        )
