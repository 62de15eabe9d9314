"""Generalised plane strain: the uniform stretch across the plane that leaves no mean stress."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.materials.interface import (
    Material,
    Request,
    Status,
    response_type,
    strain_size,
    undeformed,
)
from fe2frac.materials.remembering import ITERATIONS, TOLERANCE, UNLOADED, Remembering
from fe2frac.support.arrays import Array, recast
from fe2frac.support.collective import anywhere

LONGEST_STEP = 0.2


class Unconfined(Remembering):
    """Around a material whose z has ln F33 after F, at the points `ids`. All is collective."""

    TABLE = "across"

    def __init__(self, inner: Material, extras: int, ids: Array, comm: Any) -> None:
        super().__init__(inner)
        self._entry, self._comm = inner.dim**2, comm
        rest = undeformed(inner.dim, extras)
        layout = [("id", np.int64), ("across", float), ("last", float, len(rest))]
        self._trial = np.zeros(len(ids), [*layout, ("slope", float, len(rest))])
        self._trial["id"], self._trial["last"] = ids, rest
        self._committed = self._trial.copy()

    def _mean(self, values: Array) -> Array:
        """At each point, over those that share its stretch. Here each has its own."""
        return values

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """By Newton's method, from where the last tangent predicts."""
        k, index = self._entry, slice(None) if at is None else at
        rows = self._trial[index]
        across = self._mean(rows["across"] + np.sum(rows["slope"] * (z - rows["last"]), axis=1))
        scale = self._mean(strain_size(z)) + UNLOADED
        for _ in range(ITERATIONS):
            found = self.inner.evaluate(np.insert(z, k, across, axis=1), request, at)
            stress, own, status = found["flux"][:, k], found["tangent"][:, k, k], found["status"]
            with np.errstate(all="ignore"):
                status[~np.isfinite(stress / own)] = Status.FAILED
                force = self._mean(np.where(status == Status.FAILED, np.nan, stress))
                step = force / np.abs(stiffness := self._mean(own))
            sound = np.isfinite(step)
            step[~sound] = 0
            far = np.abs(step) > max(TOLERANCE, request.one_step) * scale
            if not anywhere(self._comm, far.any()):
                break
            across = across - far * np.clip(step, -LONGEST_STEP, LONGEST_STEP)
            request = replace(request, retry=False, continues=True)
        status[(np.abs(step) > TOLERANCE * scale) & ~far] = Status.PENDING
        status[far], sound[far] = Status.FAILED, False

        with np.errstate(all="ignore"):
            response, row = self._stepped(found, step), np.delete(found["tangent"][:, k], k, axis=1)
            response["normal_strain"] = across - step
            response["uncertainty"] += np.where(sound, force * step, 0)
            response, slope = self._relieved(response, row, stiffness), -row / stiffness[:, None]
        for name, values in {"across": across - step, "last": z, "slope": slope}.items():
            rows[name][sound] = values[sound]
        self._trial[index] = rows
        return response

    def _stepped(self, found: Array, step: Array) -> Array:
        """The responses in the outer z, once the stretch has gone back by this step."""
        k, tangent = self._entry, found["tangent"]
        kept = np.delete(np.arange(tangent.shape[1]), k)
        scalars = [name for name in found.dtype.names or () if name not in ("flux", "tangent")]
        response = recast(found[scalars], response_type(len(kept)))
        with np.errstate(invalid="ignore"):
            flux = found["flux"] - tangent[:, k] * step[:, None]
            response["energy"] -= (found["flux"][:, k] + flux[:, k]) * step / 2
        response["flux"], response["normal_stress"] = flux[:, kept], flux[:, k]
        response["tangent"] = tangent[:, kept[:, None], kept]
        return response

    def _relieved(self, response: Array, row: Array, stiffness: Array) -> Array:
        """With what the stretch takes from the tangent. `row` is the flux's slope in it."""
        response["tangent"] -= (row / stiffness[:, None])[:, :, None] * row[:, None]
        response["normal_stress"] = 0
        return response
