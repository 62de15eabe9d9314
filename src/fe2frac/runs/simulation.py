"""A simulation of a case, with what its cells' failure tests have found."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

from fe2frac.case import Case
from fe2frac.driver.simulation import ModelSimulation
from fe2frac.problem.build import checked_model
from fe2frac.problem.model import Model
from fe2frac.specimens.calibration import calibrated


class Simulation(ModelSimulation):
    """A case, ready to step. It writes no files. All methods are collective over `comm`."""

    def __init__(self, case: Case, comm: Any = MPI.COMM_WORLD, model: Model | None = None) -> None:
        super().__init__(case, comm, calibrated(case, model or checked_model(case, comm), comm))
