"""Load MPI, PETSc and DOLFINx, which a plain install leaves to the user's environment."""

from __future__ import annotations

import atexit
import contextlib
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator

from fe2frac.support.errors import InputError
from fe2frac.support.neighbours import OwnHDF5


class _MPIFirst:
    """An import hook that finds nothing. DOLFINx's wheel needs the library that mpi4py loads."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in ("dolfinx", "petsc4py"):
            with contextlib.suppress(ImportError, RuntimeError):  # DOLFINx will say what it lacks
                importlib.import_module("mpi4py.MPI")


def allow_any_import_order() -> None:
    """Let DOLFINx and h5py be imported from here on, without loading them for those who do not."""
    for hook in (_MPIFirst, OwnHDF5):
        if hook not in sys.meta_path:
            sys.meta_path.insert(0, hook)


def share_crowded_cores() -> None:
    """With more ranks than cores, one that waits is to leave its core, as under Open MPI.

    MPICH reads this as it starts.
    """
    ranks = os.environ.get("MPI_LOCALNRANKS", "")
    if ranks.isdecimal() and int(ranks) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def require() -> None:
    """Say how to get what is missing."""
    try:
        from mpi4py import MPI  # noqa: F401

        missing = [name for name in ("dolfinx", "petsc4py") if not importlib.util.find_spec(name)]
    except (ImportError, RuntimeError):
        missing = ["dolfinx", "mpi4py"]
    if missing:
        raise InputError(
            "fe2frac needs DOLFINx 0.11 with PETSc and MPI, and cannot load "
            f"{', '.join(missing)}. On "
            'Linux x86-64, install fe2frac[binary]: in its source folder, pip install ".[binary]". '
            "Elsewhere, and on clusters: conda install -c conda-forge fenics-dolfinx=0.11 petsc4py"
        )


def start_petsc() -> None:
    """Make it safe to import PETSc, and so DOLFINx, on some ranks only.

    The first import starts PETSc on all ranks together, and waits for those that never come. Here
    each rank starts its own, which serves objects on any communicator. A PETSc that the user has
    started is left as it is.
    """
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1 or "petsc4py.PETSc" in sys.modules:
        return
    import petsc4py

    petsc4py.init(comm=MPI.COMM_SELF)
    from petsc4py import PETSc

    def make_world(comm: object) -> None:
        PETSc.COMM_WORLD = comm
        PETSc.Sys.setDefaultComm(comm)

    # The user's own PETSc objects span all ranks, as they do after a plain import. But at exit
    # petsc4py collects garbage on its world, where it must not wait for the other ranks.
    atexit.register(make_world, PETSc.COMM_WORLD)
    make_world(PETSc.Comm(MPI.COMM_WORLD))
