"""Two-scale (FE²) phase-field fracture at finite strain, on FEniCSx."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from fe2frac.support import stack
from fe2frac.support.errors import ConvergenceError, Error, InputError, Stopped

if TYPE_CHECKING:
    from fe2frac.case import Case, load_case
    from fe2frac.driver.rves import RVEs
    from fe2frac.examples import example
    from fe2frac.materials.state import Update, with_state
    from fe2frac.micro.rig.rig import RVE
    from fe2frac.runs.runner import run
    from fe2frac.runs.simulation import Simulation
    from fe2frac.specimens.failure import failure, strength, strength_surface
    from fe2frac.storage.results import Results
    from fe2frac.studies.study import study
    from fe2frac.views.failure import plot_failure
    from fe2frac.views.plotting import animate, plot, plot_energy, plot_flat, plot_load
    from fe2frac.views.report import write_report

__all__ = [
    "RVE",
    "Case",
    "ConvergenceError",
    "Error",
    "InputError",
    "RVEs",
    "Results",
    "Simulation",
    "Stopped",
    "Update",
    "animate",
    "example",
    "failure",
    "load_case",
    "plot",
    "plot_energy",
    "plot_failure",
    "plot_flat",
    "plot_load",
    "run",
    "strength",
    "strength_surface",
    "study",
    "with_state",
    "write_report",
]

# Names are imported on first use, so that the command starts fast and can say what is missing.
_HOMES = {
    "case": ("Case", "load_case"),
    "examples": ("example",),
    "materials.state": ("Update", "with_state"),
    "micro.rig.rig": ("RVE",),
    "views.plotting": ("animate", "plot", "plot_energy", "plot_flat", "plot_load"),
    "views.report": ("write_report",),
    "storage.results": ("Results",),
    "specimens.failure": ("failure", "strength", "strength_surface"),
    "views.failure": ("plot_failure",),
    "runs.runner": ("run",),
    "studies.study": ("study",),
    "driver.rves": ("RVEs",),
    "runs.simulation": ("Simulation",),
}

stack.allow_any_import_order()
stack.share_crowded_cores()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    for home, names in _HOMES.items():
        if name in names:
            if home not in ("case", "examples", "views.plotting"):
                stack.require()
                stack.start_petsc()
            with stack.uncollected():
                return getattr(importlib.import_module(f"fe2frac.{home}"), name)
    raise AttributeError(f"module 'fe2frac' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
