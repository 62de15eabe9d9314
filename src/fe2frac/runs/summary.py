"""What `summary.json` says of a simulation and of the machine."""

from __future__ import annotations

import contextlib
import platform
import resource
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe2frac.micro.reduced.choice import Reduced
from fe2frac.runs.simulation import Simulation
from fe2frac.support.collective import total


def _versions() -> dict[str, str]:
    from petsc4py import PETSc

    modules = ("dolfinx", "ufl", "basix", "ffcx", "mpi4py", "numpy", "scipy", "h5py")
    return {
        "fe2frac": metadata.version("fe2frac"),
        "python": platform.python_version(),
        **{name: sys.modules[name].__version__ for name in modules},
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().split("\n")[0].split()),
    }


def _peak_memory() -> int:
    """Of this process, in bytes. Linux's `ru_maxrss` would start at that of its launcher."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def summarise(simulation: Simulation, history: list[dict[str, float]]) -> dict[str, Any]:
    """Collective."""
    comm, schedulers = simulation.comm, simulation.material.schedulers
    said = simulation.notices.said
    return {
        "steps_done": simulation.ledger.step,
        "steps_planned": simulation.ledger.step if simulation.finished else simulation.planned,
        "peak": simulation.peak(history),
        "start": simulation.ledger.start,
        "elements": simulation.problem.grid.share.cell_count,
        "ranks": comm.size,
        "rve_calls": int(total(comm, simulation.material.rve_calls)[0]),
        "rve_seconds": comm.allgather(sum(s.seconds for s in schedulers)),
        "peak_memory": comm.allgather(_peak_memory()),
        **{kind: said.get(kind) for kind in ("cracked_through", "unstable_part", "unstable_rve")},
        "hand_over": list(simulation.model.hand_over),
        "reduction": [s.inner.summary() for s in schedulers if isinstance(s.inner, Reduced)],
        "case": simulation.case.model_dump(mode="json", by_alias=True),
        "given": simulation.case.model_dump(mode="json", by_alias=True, exclude_unset=True),
        "versions": _versions(),
    }
