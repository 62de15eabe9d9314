"""The history's columns of boundaries and probes."""

from __future__ import annotations

import numpy as np

from fe2frac.macro.energy import Trial
from fe2frac.macro.loads import Loads
from fe2frac.macro.part import Part
from fe2frac.macro.problem import Problem
from fe2frac.materials.tensors import cauchy_stress
from fe2frac.meshing.export import in_3d
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

_STRESSES = ("xx", "yy", "zz", "xy", "xz", "yz")


class Columns:
    """All methods are collective."""

    def __init__(self, problem: Problem, part: Part, loads: Loads) -> None:
        self._problem, self._part, self._loads = problem, part, loads
        nodes, self._means = problem.nodes, dict(loads.shares)
        for name, probe in part.probes.items():
            shares = np.zeros(len(problem.grid.points))
            if probe.cell >= 0:
                shares[problem.grid.cells[probe.cell]] = probe.shape
            self._means[name] = problem.grid.share.at_nodes(shares, np.add)[nodes]
        holds = {k: np.outer(np.isin(nodes, b.nodes), b.held) for k, b in part.boundaries.items()}
        count = np.maximum(sum(1 * own for own in holds.values()), 1)
        self._reactions = {name: own / count for name, own in holds.items()}

    def _per_node(self, vector: Array) -> Array:
        return vector.reshape(-1, self._problem.block)[:, : self._problem.dim]

    def _forces(self, trial: Trial) -> dict[str, Array]:
        """On the body, at each node. Boundaries share a common node's reaction equally."""
        applied, reaction = self._loads.applied(trial.factor), self._per_node(trial.residual)
        forces = {name: share * reaction for name, share in self._reactions.items()}
        for name in forces.keys() & applied.keys():
            forces[name] += self._per_node(applied[name])
        return {name: self._part.thickness * force for name, force in forces.items()}

    def _stress(self, trial: Trial, cell: int) -> dict[str, float]:
        """This rank's share of a cell's mean."""
        problem = self._problem
        rows = np.flatnonzero(problem.cells.repeat(len(problem.rule[1])) == cell)
        weights = problem.volumes[rows] / problem.volumes[rows].sum()
        mean = np.tensordot(weights, cauchy_stress(trial.z[rows], trial.response[rows]), 1)
        pairs = _STRESSES[: 2 * problem.dim]
        return {ij: mean["xyz".index(ij[0]), "xyz".index(ij[1])] for ij in pairs}

    def __call__(self, trial: Trial) -> dict[str, float]:
        """Displacements and forces; the crack's area; moments, gauges, stresses; the rest."""
        problem, part, u = self._problem, self._part, self._per_node(trial.x)
        forces, columns = self._forces(trial), {}

        def add(prefix: str, vector: Array) -> None:
            columns.update({prefix + axis: v for axis, v in zip("xyz", vector, strict=False)})

        for name, mean in self._means.items():
            add(f"{name}.u", mean @ u)
            if name in forces:
                add(f"{name}.f", forces[name].sum(axis=0))
        micro = problem.volumes @ trial.response["crack_area"]
        columns["crack_area"] = part.thickness * (problem.crack_area(trial.x) + micro)
        for name, force in forces.items():
            acts = force.any(axis=1)
            arm = problem.grid.points[problem.nodes[acts]] + u[acts]
            moment = np.cross(in_3d(arm), in_3d(force[acts])).sum(axis=0)
            columns.update(
                {f"{name}.m{'xyz'[i]}": moment[i] for i in range(3) if i == 2 or problem.dim == 3}
            )
        for name, probe in part.probes.items():
            if probe.relative_to:
                add(f"{name}.d", (self._means[name] - self._means[probe.relative_to]) @ u)
            columns |= {f"{name}.s{ij}": s for ij, s in self._stress(trial, probe.cell).items()}
        columns["dissipation_plastic"] = (
            part.thickness * problem.volumes @ trial.response["plastic_work"]
        )
        if (heat := self._loads.at(trial.factor).temperature).shape[1]:
            volume = total(problem.comm, problem.volumes.sum())[0]
            columns["temperature"] = problem.volumes @ heat[:, 0] / volume / part.temperature_unit
        return dict(zip(columns, total(problem.comm, [*columns.values()]).tolist(), strict=True))
