"""Compile UFL forms through the cache, so that FFCx's own lock files are never shared."""

from __future__ import annotations

import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ffcx
import ffcx.naming
import ufl

from fe2frac.arrays import Array
from fe2frac.cache import cached
from fe2frac.kernels import compiler


def _compile(item: Any, create: Callable[[dict[str, Path]], Any]) -> Any:
    compiler()
    options = str(sorted(ffcx.get_options().items())), str(sorted(dolfinx.jit.get_options().items()))
    key = [
        ffcx.naming.compute_signature([item], ""),
        dolfinx.__version__,
        *options,
        *(str(sysconfig.get_config_var(name)) for name in ("SOABI", "CFLAGS")),
    ]
    folder = cached(key, lambda private: create({"cache_dir": private}))
    return create({"cache_dir": folder})


def compile_form(form: ufl.Form) -> Any:
    """A DOLFINx form. Not collective."""
    return _compile(
        form, lambda jit: dolfinx.fem.form(form, jit_options=jit, jit_comm=MPI.COMM_SELF)
    )


def compile_expression(expression: Any, points: Array) -> Any:
    """A DOLFINx expression at points of the reference cell. Not collective."""
    return _compile(
        (expression, points),
        lambda jit: dolfinx.fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=jit),
    )
