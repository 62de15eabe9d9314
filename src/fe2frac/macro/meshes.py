"""One DOLFINx mesh for all simulations of a grid, so that a sweep can keep their fields.

A mesh holds several MPI communicators for as long as a Function on it lives. MPICH has about 2,000
of them, and DOLFINx aborts the process when it gets none.
"""

from __future__ import annotations

import gc
import weakref
import zlib
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2frac.meshing.grid import Grid
from fe2frac.support.collective import anywhere
from fe2frac.support.errors import InputError

SPARE = 64
"""Communicators that a simulation must find free. DOLFINx, PETSc and MUMPS take about 22."""

_meshes: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


def _has_spare() -> bool:
    """Whether this process can still make so many. Finding out needs no other rank."""
    copies: list[Any] = []
    try:
        while len(copies) < SPARE:
            copies.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for copy in copies:
            copy.Free()
    return True


def _require_communicators(comm: Any) -> None:
    if not anywhere(comm, not _has_spare()):
        return
    gc.collect()
    if anywhere(comm, not _has_spare()):
        raise InputError(
            "MPI has run out of communicators, since each Simulation and each Simulation.fields "
            "that is kept holds some. Close each simulation, and keep "
            "simulation.fields.x.array.copy() instead of the Function"
        )


def _serves(mesh: Any, grid: Grid, comm: Any) -> bool:
    """Whether the mesh is on these ranks, and no user has moved its nodes."""
    if mesh is None or mesh.comm.Compare(comm) not in (MPI.IDENT, MPI.CONGRUENT):
        return False
    nodes = np.searchsorted(grid.share.nodes, mesh.geometry.input_global_indices)
    return np.allclose(mesh.geometry.x[:, : grid.dim], grid.points[nodes], 0, 1e-14 * grid.diameter)


def shared_mesh(grid: Grid, comm: Any) -> Any:
    """The grid's distributed mesh: one that is still in use, or else a new one. Collective."""
    _require_communicators(comm)
    own = f"{grid.element.cell} {grid.digest()} {zlib.crc32(grid.share.nodes.data)}"
    key = "".join(comm.allgather(own))
    mesh = _meshes.get(key)
    if anywhere(comm, not _serves(mesh, grid, comm)):
        mesh = _meshes[key] = grid.to_dolfinx(comm)
    return mesh
