"""Generalised plane strain of a part: one stretch across the plane, which leaves no net force.

The stretch minimises the energy at each x, so the solver sees an energy of x alone. Its Hessian is
that of the points less v vᵀ, where v is the nodal force of the responses' `COUPLING`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.materials.interface import Material, Request
from fe2frac.materials.unconfined import Unconfined
from fe2frac.support.arrays import Array, with_field
from fe2frac.support.collective import total

COUPLING = "coupling"
"""A further field of responses: the flux's slope in the stretch, over the root of its stiffness."""


class Tied(Unconfined):
    """Around the material of all of a part's points, which have these `volumes`. Collective."""

    def __init__(self, inner: Material, extras: int, ids: Array, volumes: Array, comm: Any) -> None:
        super().__init__(inner, extras, ids, comm)
        self._volume = total(comm, volumes.sum())[0]
        self._shares = volumes / self._volume

    def _mean(self, values: Array) -> Array:
        return np.full(len(values), total(self._comm, self._shares @ values)[0])

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """A few points cannot find the stretch, so they keep the last one."""
        if at is None:
            return super().evaluate(z, request)
        z = np.insert(z, self._entry, self._trial["across"][at], axis=1)
        return self._stepped(self.inner.evaluate(z, request, at), np.zeros(len(z)))

    def _relieved(self, response: Array, row: Array, stiffness: Array) -> Array:
        coupling = row / np.sqrt(self._volume * np.abs(stiffness))[:, None]
        return with_field(response, COUPLING, coupling)


def coupling_of(response: Array) -> Array | None:
    """None unless they are a `Tied` material's, at all of its points."""
    return response[COUPLING] if COUPLING in (response.dtype.names or ()) else None
