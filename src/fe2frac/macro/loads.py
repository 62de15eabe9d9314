"""What acts on the part at a load factor: forces, displacements and a temperature."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fe2frac.case.formula import value_at
from fe2frac.kernels.forms import compile_form
from fe2frac.macro.part import Boundary, Load, Part
from fe2frac.macro.patch import assemble_vector
from fe2frac.macro.problem import Problem
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere, largest, together, total

RATE_STEP = 1e-6
"""Of the load factor, in the backward difference that gives the loads' rate."""


@dataclass(frozen=True)
class Loading:
    """At this rank's own unknowns and points. Forces are per unit thickness."""

    force: Array
    prescribed: Array
    temperature: Array
    """z's entry, as a column; without a temperature, no column."""

    def __sub__(self, other: Loading) -> Loading:
        return Loading(*(a - b for a, b in zip(self.arrays, other.arrays, strict=True)))

    def __rmul__(self, factor: float) -> Loading:
        return Loading(*(factor * array for array in self.arrays))

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """All three."""
        return self.force, self.prescribed, self.temperature


class Loads:
    """All methods are collective."""

    def __init__(self, problem: Problem, part: Part) -> None:
        self._problem, self._part = problem, part
        self.preloading = False
        """If set, a factor is the share of those loads that formulas give at t = 0."""
        self._field = fem.Function(problem.space)
        self._positions = problem.grid.points[problem.grid.nodes_of(problem.space)]
        self.shares = {name: self._shares(name) for name in part.boundaries}
        """Per boundary: each node's share of its area, or else of a force on it, or equal."""
        forces = [load for load in part.loads if load.kind not in ("displacement", "temperature")]
        self._forces = [(load.on, self._prepare(load)) for load in forces]
        self._recent: dict[float, Loading] = {}
        self._nothing = np.zeros(problem.size)
        self._nothing.flags.writeable = False
        loaded = np.zeros(len(problem.nodes), bool)
        for load in (load for load in part.loads if load.kind != "temperature"):
            loaded |= problem.grid.node_mask(load.nodes)[problem.nodes]
        self.acting = np.flatnonzero(loaded.repeat(problem.block))
        """The unknowns of the nodes that can have a force or a displacement."""

    def _measure(self, boundary: Boundary) -> Any:
        problem = self._problem
        local = np.argsort(problem.cells)
        facets = np.column_stack([local[boundary.facets[:, 0]], boundary.facets[:, 1]])
        mine = facets.astype(np.int32).ravel()
        return ufl.Measure("ds", domain=problem.mesh, subdomain_data=[(1, mine)])(1)

    def _work(self, load: ufl.core.expr.Expr, measure: Any) -> Any:
        test, dim = ufl.TestFunction(self._problem.space), self._problem.dim
        return compile_form(
            sum(load[i] * test[i] for i in range(dim)) * measure, self._problem.comm
        )

    def _shares(self, name: str) -> Array:
        problem, boundary = self._problem, self._part.boundaries[name]
        weights = 1.0 * problem.grid.node_mask(boundary.nodes)
        for load in self._part.loads:
            if load.on == name and load.weights is not None:
                weights[load.nodes] = load.weights[:, 0]
        weights = weights[problem.nodes]
        if self._part.has_facets(name):
            self._field.x.array[:] = 1
            form = self._work(self._field, self._measure(boundary))
            weights = assemble_vector(form)[:: problem.block]
        return np.asarray(weights / total(problem.comm, weights.sum())[0])

    def _prepare(self, load: Load) -> Callable[[float], Array]:
        """The function from t to a load's nodal forces."""
        problem, field = self._problem, self._field
        shares = None
        if load.weights is not None:
            shares = np.zeros((len(problem.grid.points), problem.block))
            shares[load.nodes, : problem.dim] = load.weights
            shares = shares[problem.nodes]
        elif load.kind == "force":
            shares = self.shares[load.on][:, None] / self._part.thickness
        elif load.kind == "body_force":
            inside = problem.cellwise(1.0 * np.isin(np.arange(len(problem.grid.cells)), load.cells))
            form = self._work(inside * field, problem.dx)
        else:
            acting = -field[0] * ufl.FacetNormal(problem.mesh) if load.kind == "pressure" else field
            form = self._work(acting, self._measure(self._part.boundaries[load.on]))
        acts = problem.grid.node_mask(load.nodes)[problem.grid.nodes_of(problem.space)]
        x = self._positions[acts]

        def forces(t: float) -> Array:
            values = field.x.array.reshape(len(acts), problem.block)
            values[:] = 0
            with together(problem.comm):
                for axis, value in load.values.items():
                    values[acts, axis] = value_at(value, x, t, load.key)
            return (
                assemble_vector(form)
                if shares is None
                else np.ravel(shares * values[: len(shares)])
            )

        if any(isinstance(value, str) for value in load.values.values()):
            return forces
        return functools.partial(np.multiply, forces(1.0))

    def applied(self, t: float) -> dict[str, Array]:
        """The nodal forces, by the boundary that they act on; body forces are under ""."""
        sums = {"": self._nothing}
        for name, forces in self._forces:
            sums[name] = sums.get(name, 0) + forces(t)
        return sums

    def _at(self, t: float) -> Loading:
        problem = self._problem
        prescribed, temperature = np.zeros(problem.size), np.zeros((len(problem.points), 0))
        own, x = prescribed.reshape(-1, problem.block), self._positions[: len(problem.nodes)]
        with together(problem.comm):
            for load in self._part.loads:
                if load.kind == "temperature":
                    change = value_at(load.values[0], problem.positions, t, load.key)
                    temperature = self._part.temperature_unit * change[:, None]
                elif load.kind == "displacement":
                    acts = problem.grid.node_mask(load.nodes)[problem.nodes]
                    for axis, value in load.values.items():
                        own[acts, axis] = value_at(value, x[acts], t, load.key)
        return Loading(functools.reduce(np.add, self.applied(t).values()), prescribed, temperature)

    def at(self, factor: float) -> Loading:
        """All loads."""
        t = 0.0 if self.preloading else factor
        if t not in self._recent:
            self._recent = dict([*self._recent.items()][-3:]) | {t: self._at(t)}
        return factor * self._recent[t] if self.preloading else self._recent[t]

    def rate(self, factor: float) -> Loading:
        """Their derivative, from the side of t = 0."""
        step = RATE_STEP * factor or -RATE_STEP
        return (1 / step) * (self.at(factor) - self.at(factor - step))

    def acts(self, loading: Loading) -> bool:
        """Whether anything acts."""
        return anywhere(self._problem.comm, any(array.any() for array in loading.arrays))

    def alike(self, first: Loading, second: Loading) -> bool:
        """Whether two changes of the loads are the same, but for round-off."""
        comm = self._problem.comm
        return all(
            largest(comm, np.abs(a - b).max(initial=0))
            <= 1e-6 * largest(comm, np.abs(a).max(initial=0))
            for a, b in zip(first.arrays, second.arrays, strict=True)
        )
