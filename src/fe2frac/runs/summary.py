"""What `summary.json` says of a simulation and of the machine."""

from __future__ import annotations

import platform
import resource
import sys
from importlib import metadata
from typing import Any

from mpi4py import MPI

from fe2frac.micro.reduced.choice import Reduced
from fe2frac.runs.simulation import Simulation
from fe2frac.support.collective import total
from fe2frac.views.labels import kind_of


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
    """Of this process, in bytes."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _peak(simulation: Simulation, history: list[dict[str, float]]) -> dict[str, Any] | None:
    """In the column of the force that worked most in the step to the peak."""
    ledger = simulation.ledger
    step = ledger.peak.step or max(peak.step for peak in ledger.peaks)
    if not 0 < step <= len(history):
        return None
    row, before = history[step - 1], history[step - 2] if step > 1 else {}

    def work(force: str) -> tuple[float, float]:
        moved = f"{force[:-2]}u{force[-1]}"
        return abs(row[force] * (row[moved] - before.get(moved, 0.0))), abs(row[force])

    column = max((name for name in row if kind_of(name) == "f"), key=work)
    found = {"force": abs(row[column]), "load_factor": row["load_factor"], "step": step}
    return found | {"column": column, "passed": simulation.past_peak}


def summarise(simulation: Simulation, history: list[dict[str, float]]) -> dict[str, Any]:
    """Collective."""
    comm, schedulers = simulation.comm, simulation.material.schedulers
    said = simulation.notices.said
    return {
        "steps_done": simulation.ledger.step,
        "steps_planned": simulation.ledger.step if simulation.finished else simulation.planned,
        "peak": _peak(simulation, history),
        "elements": len(simulation.problem.grid.cells),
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
