"""A law that yields begins to crack where ∫ dp / failure_strain reaches 1.

Its step's energy gains (1 − g) (R − Y), where Y is the drive at which the crack model starts, and R
the drive that the point will have at its failure strain. So what is stored or spent until then
drives no crack, and gc governs what follows. R takes the triaxiality of the last converged step,
so that each step stays a minimum.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl

from fe2frac.case.material import failure_strains
from fe2frac.materials.hardening import row_at
from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program, symbols


@dataclass(frozen=True)
class Failure:
    """A point remembers three more numbers: the integral, R less `expected`, and the energy by
    which it makes up for each change of R."""

    strain: float | str
    threshold: float
    """Y."""
    expected: float
    """R of a point that has not flowed yet, which is that of a tensile test."""

    def energy(self, g: Expr, own: Sequence[Expr]) -> Expr:
        """What the step's energy gains."""
        return (1 - g) * (self.expected - self.threshold + own[1]) + own[2]

    def after(
        self,
        own: Sequence[Expr],
        g: Expr,
        amount: Expr,
        flowing: Callable[[Expr], tuple[Expr, Expr]],
        stresses: Sequence[Expr],
        drive: Expr,
    ) -> list[Expr]:
        """The three numbers after a step that ends at these principal stresses and elastic drive.

        `flowing` gives all work so far and the growth of p, for any amount of flow in this step.
        """
        used, mean = own[0], sum(stresses) / 3
        size = ufl.sqrt(1.5 * sum((stress - mean) ** 2 for stress in stresses) + 1e-60)
        strain = _of_triaxiality(self.strain).rebuild([mean / size])[0]
        rate = flowing(1.0)[1]
        last = ufl.max_value(1 - used, 0) * strain / rate

        def hardness(at: Expr) -> Expr:
            return flowing(at + 1e-6)[0] - flowing(at)[0]

        coming = flowing(last)[0] + drive * (hardness(last) / hardness(amount)) ** 2
        resistance = ufl.conditional(ufl.lt(used, 1), coming - self.expected, own[1])
        used += flowing(amount)[1] / strain
        return [used, resistance, own[2] - (1 - g) * (resistance - own[1])]


@functools.lru_cache(maxsize=64)
def _of_triaxiality(strain: float | str) -> Program:
    """Straight lines between the samples, and constant beyond them."""
    (x,), (places, strains) = symbols(1), failure_strains(strain)
    if not np.ptp(strains):
        return Program.trace([float(strains[0])], [x])
    rows = np.column_stack([places[:-1], strains[:-1], np.diff(strains) / np.diff(places)])
    within = ufl.min_value(ufl.max_value(x, float(places[0])), float(places[-1]))
    start, value, slope = row_at(rows.tolist(), within)
    return Program.trace([value + slope * (within - start)], [x])


def in_tension(strain: float | str) -> float:
    """The failure strain of a bar."""
    return float(np.interp(1 / 3, *failure_strains(strain)))
