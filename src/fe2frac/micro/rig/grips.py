"""One material point, of which some strains and the other stresses are prescribed."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.kernels.constants import BACKTRACKS, SHORTER
from fe2frac.materials.interface import Material, Request, Status, deformation
from fe2frac.materials.step_length import flows_too_far, slips_too_far
from fe2frac.materials.unconfined import LONGEST_STEP
from fe2frac.micro.options import MAX_CUTS, Options
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError

SOFTENING = 6
"""After so many iterations on a falling branch, a prescribed stress is beyond the strength."""


class Grips:
    """`z` and `response` are those of the committed state."""

    def __init__(self, material: Material, z: Array, longest_flow: float = np.inf) -> None:
        self.material, self.z, self._longest_flow = material, z, longest_flow
        self.response = self.at_rest = self._evaluate(z)
        self._modulus = self.at_rest["tangent"].max()
        material.commit()

    def _evaluate(self, z: Array, retry: bool = False) -> Any:
        return self.material.evaluate(z[None], Request(retry=retry))[0]

    def _equilibrate(self, z: Array, free: Array, load: Array) -> tuple[Array, Any] | None:
        """Minimise the energy, less the work of the `load`, in the `free` entries of z.

        Returns that z, and its response.
        """
        response, modulus, softening = self._evaluate(z), self._modulus, 0
        for _ in range(Options.iterations):
            if response["status"] == Status.FAILED or softening > SOFTENING:
                return None
            flux, residual = response["flux"], (response["flux"] - load)[free]
            if np.abs(residual).max(initial=0) <= 1e-9 * np.abs(flux[:-1]).max() + 1e-13 * modulus:
                return z, response
            values, vectors = np.linalg.eigh(response["tangent"][np.ix_(free, free)])
            damaging = response["dissipation"] > self.response["dissipation"] or z[-1] > 0
            softening += bool(load.any() and damaging and values[0] < 1e-3 * modulus)
            step = np.zeros(len(z))
            step[free] = vectors @ (residual @ vectors / np.maximum(np.abs(values), 1e-7 * modulus))
            step *= min(1, LONGEST_STEP / np.abs(step).max())
            before = response["energy"] + response["dissipation"] + 1e-14 * modulus
            for attempt in range(BACKTRACKS):
                response = self._evaluate(z - step, retry=attempt > 0)
                lower = response["energy"] + response["dissipation"] + load @ step <= before
                if lower and response["status"] != Status.FAILED:
                    break
                step *= SHORTER
            z = z - step
        return None

    def _too_far(self, now: Any) -> bool:
        return slips_too_far(now["step_flow"], now["step_flow_cubed"]) or flows_too_far(
            self.response, now, self.z[-1], self._longest_flow
        )

    def advance(self, target: Array, load: Array, cuts: int = 0) -> bool:
        """To this z. Where it is NaN, the flux is to be the `load`.

        Returns whether the halvings have sufficed for the flow on the way.
        """
        free = np.isnan(target)
        target = np.where(free, self.z, target)
        found = self._equilibrate(target, free, load)
        short = found is not None and not self._too_far(found[1])
        if found is not None and (short or cuts == MAX_CUTS):
            self.material.commit()
            self.z, self.response = found[0], self._evaluate(found[0])
            return short
        self.material.revert()
        if cuts == MAX_CUTS:
            advice = (
                "The stress may be beyond its strength: prescribe F"
                if load.any()
                else "Try more steps, or a finer mesh"
            )
            raise ConvergenceError(f"near F = {deformation(target).round(6).tolist()}. {advice}.")
        halfway = (self.z + target) / 2, (self.response["flux"] * free + load) / 2 * load.any()
        short = True
        for z, flux in (halfway, (target, load)):
            short &= self.advance(np.where(free, np.nan, z), flux, cuts + 1)
        return short
