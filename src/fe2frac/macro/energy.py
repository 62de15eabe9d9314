"""The function that a load step minimises."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np

from fe2frac.macro.loads import Loads
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import Material, Request, Status
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import together, total


@dataclass(frozen=True)
class Trial:
    """The part at one x. Arrays are this rank's; numbers are the whole part's."""

    x: Array
    factor: float
    z: Array
    response: Array
    residual: Array
    """The derivative of `potential`; on held unknowns, the reaction."""
    elastic: float
    dissipation_macro: float
    dissipation_micro: float
    potential: float
    """Infinite where a material failed."""
    uncertainty: float
    """A bound on the error of `potential`."""
    settled: bool
    """Whether the unknowns inside all materials have converged."""
    drag: float = 0.0
    """The share by which a brake raises the fracture energy."""
    brake_gradient: Array = field(default_factory=lambda: np.empty(0))
    """Of what a brake acts on."""
    plastic: float = 0.0
    """The work of plastic flow."""

    @property
    def dissipation(self) -> float:
        """Of the cracks on both scales."""
        return self.dissipation_macro + self.dissipation_micro

    @property
    def stored(self) -> float:
        """The elastic energy and all dissipations."""
        return self.elastic + self.dissipation + self.plastic


@dataclass(frozen=True)
class Brake:
    """The energy ½ stiffness (D − target)², where D is the macro crack energy plus `micro` · x."""

    stiffness: float
    target: float
    micro: Array
    one_sided: bool
    """Whether it acts only past the target."""

    def engaged(self, trial: Trial) -> bool:
        """Whether it adds to the matrix."""
        return trial.drag > 0 or not self.one_sided


class Energy:
    """A problem with its material and its loads."""

    def __init__(self, problem: Problem, material: Material, loads: Loads) -> None:
        self.problem, self.material, self.loads = problem, material, loads
        self.brake: Brake | None = None
        self.patch = problem.whole
        self.moduli, self.stiffness = np.zeros(len(problem.points)), 0.0
        """Each point's largest at rest; and their integral, which sets the size of round-off."""

    def on(self, elements: Array) -> Energy:
        """The share of some of this rank's elements, with all of the loads' work."""
        part = copy.copy(self)
        part.patch = self.problem.patch(elements)
        return part

    def __call__(self, x: Array, factor: float, request: Request) -> Trial:
        """Evaluate at a load factor. Collective."""
        problem, patch = self.problem, self.patch
        with together(problem.comm):
            interrupts.check()
        z, loading = patch.inputs(x), self.loads.at(factor)
        z[:, problem.dim**2 : -1] = loading.temperature[
            slice(None) if patch.rows is None else patch.rows
        ]
        z, response = patch.respond(self.material, z, request)
        status = response["status"]
        with np.errstate(invalid="ignore"):
            keys = "energy", "plastic_work", "dissipation", "uncertainty"
            sums = [patch.volumes @ response[key] for key in keys]
        sums += [patch.crack_energy(), loading.force @ x]
        sums += [np.sum(status == Status.FAILED), np.sum(status == Status.PENDING)]
        held, plastic, micro, uncertainty, macro, work, failed, pending = total(
            problem.comm, sums
        ).tolist()
        potential = held + micro + macro - work
        if failed or not math.isfinite(potential):
            potential, residual = math.inf, np.zeros_like(x)
        else:
            residual = patch.internal_force(response) - loading.force
        trial = Trial(
            x,
            factor,
            z,
            response,
            residual,
            held - plastic,
            macro,
            micro,
            potential,
            uncertainty,
            not pending,
            plastic=plastic,
        )
        return self._braked(trial, self.brake) if self.brake else trial

    def _braked(self, trial: Trial, brake: Brake) -> Trial:
        gap = trial.dissipation_macro + total(self.problem.comm, brake.micro @ trial.x)[0]
        gap = max(gap - brake.target, 0.0) if brake.one_sided else gap - brake.target
        drag, gradient = float(brake.stiffness * gap), self.problem.crack_resistance() + brake.micro
        potential, residual = trial.potential + drag * gap / 2, trial.residual + drag * gradient
        return replace(
            trial, potential=potential, residual=residual, drag=drag, brake_gradient=gradient
        )
