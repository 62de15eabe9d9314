"""The PETSc options of the macro solve."""

from __future__ import annotations

import contextlib
import itertools
import logging
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from fe2frac.case import Case
from fe2frac.case.formula import variables_of
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")

_NEWTON = {"snes_type": "newtonls", "snes_linesearch_type": "basic"}
_DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_13": "1",  # count negative pivots in the root front too
    "mat_mumps_icntl_14": "60",
    "mat_mumps_cntl_1": "0",  # a matrix that is used is definite, so it needs no pivoting
    "mat_mumps_icntl_8": "0",  # nor scaling
}
_ITERATIVE = {"ksp_type": "cg", "ksp_rtol": "1e-8"}

_OWN_TEST = {
    **dict.fromkeys(("snes_rtol", "snes_atol", "snes_stol"), "tolerance"),
    "snes_max_it": "max_iterations",
}
"""Options that Newton's own convergence test overrides, and the keys that do their job."""
_NO_MATRIX = ("snes_mf", "snes_fd")
"""The beginnings of options under which SNES would not ask for the matrix."""
_ITERATIVE_ONLY = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_max_it")

WIDEST_FRONT = 600
"""Unknowns in a cut through the part, above which multigrid is faster than a factor."""

_serial = itertools.count()


def _forget(prefix: str, keys: list[str]) -> None:
    for key in keys:
        PETSc.Options(prefix).delValue(key)


def advantage(nodes: int, dim: int, block: int) -> float:
    """About how many times faster multigrid is than a factor, with `block` unknowns at a node."""
    return float((block * nodes ** (1 - 1 / dim) / WIDEST_FRONT) ** 1.5)


def wants_multigrid(choice: str, nodes: int, dim: int, block: int) -> bool:
    """What `solver.linear` means for a part of that size."""
    return advantage(nodes, dim, block) > 1 if choice == "auto" else choice == "multigrid"


def names_a_solver(options: Mapping[str, Any]) -> bool:
    """Whether the user's options are about PETSc's linear solver."""
    return any(key.lstrip("-").lower().startswith(("ksp_", "pc_", "mat_")) for key in options)


@contextlib.contextmanager
def blaming_options(options: Any = True) -> Iterator[None]:
    """An error of PETSc in a solver comes from the user's `options`, if there are any."""
    try:
        yield
    except PETSc.Error as error:
        if not options:
            raise
        cause = " ".join(line for line in str(error).split("\n") if " at /" not in line)
        raise InputError(f"solver.petsc: PETSc refuses these options: {cause}") from None


class Options:
    """The defaults and the user's options, in PETSc's database under a prefix of their own."""

    def __init__(self, options: Mapping[str, Any], solves: bool = True) -> None:
        """Unless PETSc `solves` the linear equations, it gets no defaults for that."""
        given = {key.lstrip("-").lower(): value for key, value in options.items()}
        for key, value in _NEWTON.items():
            if given.get(key, value) != value:
                raise InputError(f"solver.petsc.{key}: bounds and line search need {value!r}")
        for key in given:
            if key.startswith(_NO_MATRIX) and str(given[key]).lower() not in ("false", "0"):
                raise InputError(f"solver.petsc.{key}: the bounds need the assembled matrix")
        direct = given.get("pc_type", "cholesky") in ("cholesky", "lu")
        settings = _NEWTON | ((_DIRECT if direct else _ITERATIVE) if solves else {}) | given
        self._prefix, self._unread = f"fe2frac{next(_serial)}_", list(given)
        weakref.finalize(self, _forget, self._prefix, list(settings)).atexit = False
        with blaming_options():
            for key, value in settings.items():
                PETSc.Options(self._prefix).setValue(key, value)

    def create_snes(self, comm: Any) -> Any:
        """A solver with these options."""
        snes = PETSc.SNES().create(comm)
        with blaming_options():
            snes.setOptionsPrefix(self._prefix)
            snes.setFromOptions()
        snes.setMaxLinearSolveFailures(2**30)
        return snes

    def report_unread(self) -> None:
        """Warn of the user's options that PETSc has not asked for by now, or reads in vain."""
        direct = PETSc.Options(self._prefix).getString("ksp_type", "") == "preonly"
        for key in self._unread:
            if key in _OWN_TEST:
                log.warning("solver.petsc.%s has no effect: use solver.%s.", key, _OWN_TEST[key])
            elif direct and key in _ITERATIVE_ONLY:
                log.warning('solver.petsc.%s has no effect, since ksp_type is "preonly".', key)
            elif not PETSc.Options().used(self._prefix + key):  # `used` adds no prefix itself
                log.warning("solver.petsc.%s has no effect: PETSc did not read it.", key)
        self._unread = []


def direct_solver(comm: Any) -> Any:
    """MUMPS with an ordering that is quick to find, for small matrices that change often."""
    ksp, options = PETSc.KSP().create(comm), PETSc.Options("fe2frac_window_")
    for key, value in (_DIRECT | {"mat_mumps_icntl_7": "0"}).items():
        options.setValue(key, value)
    ksp.setOptionsPrefix(options.prefix)
    ksp.setFromOptions()
    return ksp


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse what PETSc does not understand."""
    Options(options).create_snes(MPI.COMM_SELF).destroy()


def has_growing_force(case: Case) -> bool:
    """Whether some force or displacement depends on the load factor."""
    values = [v for table in case.displacement for v in (table.x, table.y, table.z) if v]
    forces: list[Any] = [*case.traction, *case.force, *case.body_force]
    values += [v for table in forces for v in table.value]
    values += [table.value for table in case.pressure]
    return any("t" in variables_of(value) for value in values)


def check_controllable(case: Case, cracks: bool) -> None:
    """Refuse dissipation control where it has nothing to work with."""
    options = {key.lstrip("-").lower(): value for key, value in case.solver.petsc.items()}
    faults = {
        "something that cracks": not cracks,
        "a force or a displacement that grows with t": not has_growing_force(case),
        "the default linear solver in solver.petsc": any(
            options.get(key, _DIRECT[key]) != _DIRECT[key]
            for key in ("ksp_type", "pc_type", "pc_factor_mat_solver_type")
        ),
    }
    for needed, missing in faults.items():
        if missing:
            raise InputError(f'steps.control: "dissipation" needs {needed}')
