"""A cell under a macro crack, at the stress that the part has there."""

from __future__ import annotations

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fe2frac.materials.gauges import mandel_basis, mandel_stiffness
from fe2frac.materials.interface import Request, Status, deformation
from fe2frac.materials.stretch import rotation
from fe2frac.materials.tensors import cauchy_stress
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.wrapping import for_the_part, seen_in
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError

_POINT = np.zeros(1, int)


def at_the_parts_stress(
    cell: Cell, z: Array, state: Array, across: float
) -> tuple[Array, Array, float]:
    """The cell's own stretch in the part's z, its state there, and ln F33.

    `state` gives its damage and history, which stay. Under a split the cell was solved at an
    elastic stretch that stores the part's energy, and there it has a higher stress than the part.
    """
    cell = replace(cell, ceiling=0.0)
    z = np.insert(z, cell.dim**2, across) if cell.tied else z
    rves = FullRVEs(cell, sensitivities=False, lone=True)
    rves.start(_POINT)
    for pool in rves.pools.values():
        rows = pool.committed.copy()
        rows["response"]["status"] = Status.PENDING
        for name, values in zip(("unknowns", "history", "springs"), cell.split(state), strict=True):
            if values.size:
                rows[name] = values
        pool.hold(rows)
    cracked, whole = (
        for_the_part(rves, own, _POINT, MPI.COMM_SELF, cell.tied)
        for own in (cell, replace(cell, average=None))
    )
    response, R, dim = cracked.evaluate(z[None], Request()), rotation(z), cell.dim
    cracked.commit()
    stress, basis = R.T @ cauchy_stress(z[None], response)[0, :dim, :dim] @ R, mandel_basis(dim)
    seen = seen_in(cracked)
    seen = cell.stretch_map()(z[None])[0] if seen is None else seen
    for _ in range(rves.options.iterations):
        if (response := whole.evaluate(seen[None], Request()))["status"][0] == Status.FAILED:
            break
        missing = np.tensordot(basis, stress - cauchy_stress(seen[None], response)[0, :dim, :dim])
        step = np.linalg.lstsq(mandel_stiffness(response["tangent"][0]), missing)[0]
        if np.abs(step).max() <= rves.options.tolerance * np.abs(deformation(z) - R).max():
            whole.commit()
            return seen, rves.unknowns(_POINT)[0], float(response["normal_strain"][0])
        seen[: dim**2] += np.tensordot(step, basis, 1).ravel()
    raise ConvergenceError("the RVE could not be solved again at the part's stress")
