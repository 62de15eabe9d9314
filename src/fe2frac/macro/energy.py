"""The function that a load step minimises."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fe2frac.macro.bonds import STATE, Bonds
from fe2frac.macro.lean import Laws, Responses
from fe2frac.macro.loads import Loads
from fe2frac.macro.patch import Patch
from fe2frac.macro.problem import Problem
from fe2frac.materials.interface import Material, Request, Status
from fe2frac.materials.step_length import slips_too_far
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.collective import together, total


@dataclass(frozen=True)
class Trial:
    """The part at one x. Arrays are this rank's; numbers are the whole part's."""

    x: Array
    factor: float
    inputs: Callable[[], Array]
    response: Any
    """A table with a row for each point, or `Responses`, which read like one."""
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
    dissipation_bond: float = 0.0
    bonds: Array = field(default_factory=lambda: np.empty(0, STATE))
    micro_bonds: float = 0.0
    """The share of `dissipation_micro` that is that of bonds in RVEs."""
    slips_too_far: bool = False
    """For one step."""

    @property
    def z(self) -> Array:
        """At each point."""
        return self.inputs()

    @property
    def dissipation(self) -> float:
        """Of the cracks on both scales, and of the bonds."""
        return self.dissipation_macro + self.dissipation_micro + self.dissipation_bond

    @property
    def debonds(self) -> bool:
        """Whether the bonds' damage counts. Those that only give contact spend next to nothing."""
        return self.dissipation_bond > TOLERATED * self.elastic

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
        self.patch, self.bonds = problem.whole, Bonds(problem) if problem.seams else None
        self.moduli, self.stiffness = np.zeros(len(problem.cells)), 0.0
        """Each element's largest at rest; and their integral, which sets the size of round-off."""
        self._laws = None
        if not self.patch.mesh.mean_dilatation and (plain := material.laws(len(problem.points))):
            self._laws = Laws(self.patch, plain[0], plain[1][:: len(problem.rule[1])])

    def measure(self, undeformed: Trial) -> None:
        """Find the moduli. Collective."""
        problem, volumes = self.problem, self.patch.mesh.volumes
        table = undeformed.response
        places: Any = slice(None)
        if self._laws:
            self.moduli, table, places = self._laws.moduli(), table.table, self._laws.places
        moduli = table["tangent"][:, : problem.dim**2, : problem.dim**2].max(axis=(1, 2), initial=0)
        self.moduli[places] = moduli.reshape(-1, volumes.shape[1]).max(axis=1)
        self.stiffness = total(problem.comm, volumes.sum(axis=1) @ self.moduli)[0]

    def on(self, elements: Array) -> Energy:
        """The share of some of this rank's elements, with all bonds and all of the loads' work."""
        part = copy.copy(self)
        part.patch = Patch(self.patch.mesh, elements)
        part._laws = self._laws and self._laws.on(part.patch)
        return part

    def _respond(
        self, x: Array, temperature: Array, request: Request
    ) -> tuple[Callable[[], Array], Any, list[Any]]:
        """z, the responses, and this rank's sums of what only a table of them can have."""
        patch, keys = self.patch, ("plastic_work", "dissipation", "debonding", "uncertainty")
        flows = "step_flow", "step_flow_cubed"
        temperature = temperature if patch.rows is None else temperature[patch.rows]
        response: Any
        if self._laws:
            table = self._laws.respond(self.material, x, temperature, request)
            response = Responses(self._laws, x, temperature, table)
            inputs, volumes = response.inputs, patch.volumes[self._laws.rows]
        else:
            z, table = patch.respond(self.material, patch.z_at(x, temperature), request)
            inputs, volumes, response = lambda: z, patch.volumes, table
        with np.errstate(invalid="ignore"):
            sums = [volumes @ table[key] for key in (*keys, *flows)]
        sums += [np.sum(table["status"] == own) for own in (Status.FAILED, Status.PENDING)]
        return inputs, response, sums

    def __call__(self, x: Array, factor: float, request: Request) -> Trial:
        """Evaluate at a load factor. Collective."""
        problem, patch = self.problem, self.patch
        with together(problem.comm):
            interrupts.check()
        spread, loading = patch.spread(x), self.loads.at(factor)
        z, response, sums = self._respond(spread, loading.temperature, request)
        with np.errstate(invalid="ignore", over="ignore"):
            residual, energies = patch.force(spread, response)
            bonded, bonds = [0.0, 0.0], np.empty(0, STATE)
            if self.bonds:
                residual, bonded, bonds = self.bonds(spread, residual)
            sums += [energies[0] + bonded[0], energies[1], bonded[1], loading.force @ x]
            sums += [residual.sum()]
        sums = total(problem.comm, sums).tolist()
        plastic, micro, debonding, uncertainty, flow, cubed, *rest = sums
        failed, pending, held, macro, bond, work, net = rest
        potential, residual = held + micro + macro + bond - work, residual - loading.force
        if failed or not math.isfinite(potential + net):
            potential, residual = math.inf, np.zeros_like(x)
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
            dissipation_bond=bond,
            bonds=bonds,
            micro_bonds=debonding,
            slips_too_far=slips_too_far(flow, cubed),
        )
        return self._braked(trial, self.brake) if self.brake else trial

    def _braked(self, trial: Trial, brake: Brake) -> Trial:
        gap = trial.dissipation_macro + total(self.problem.comm, brake.micro @ trial.x)[0]
        gap = max(gap - brake.target, 0.0) if brake.one_sided else gap - brake.target
        drag, gradient = (
            float(brake.stiffness * gap),
            self.problem.crack_resistance(trial.x) + brake.micro,
        )
        potential, residual = trial.potential + drag * gap / 2, trial.residual + drag * gradient
        return replace(
            trial, potential=potential, residual=residual, drag=drag, brake_gradient=gradient
        )
