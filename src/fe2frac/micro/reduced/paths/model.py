"""The cheap model: modes for the change of the fluctuation in one step, and a cubature."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.kernels.layout import Kind
from fe2frac.micro.reduced import basis, cubature, economy
from fe2frac.micro.reduced.kernel import modal_kernel
from fe2frac.micro.reduced.operators import operators_of
from fe2frac.micro.solvers.solver import Kernel, MeshSolver
from fe2frac.support.arrays import Array

MAX_MODES = 80


CANDIDATES = 3000
"""Of the cell's quadrature points, among which the cubature chooses, at a quadratic cost."""

POINTS_PER_MODE = 7

STRESS_FIELDS = 24
"""The leading combinations of the stress fields so far, which the cubature is fitted to."""

VOLUMES = 10.0
"""In that fit, the weight of a phase's volume, beside that of the leading field."""

FADING = 0.85
"""Of a snapshot's weight in each step. The next step is most like the last few."""


def _leading(rows: Array, products: Array, count: int) -> Array:
    """The `count` combinations of the rows that hold most of them, by their inner `products`."""
    return np.asarray(np.linalg.eigh(products)[1][:, ::-1][:, :count].T @ rows)


class CheapModel:
    """`state` is all that has been learnt, and is the same on every rank.

    It keeps every basis that it has had, since the paths of the points are written in them. With a
    mean dilatation a point has two sites: itself, and the mean over its element.
    """

    def __init__(self, solver: MeshSolver) -> None:
        self.cell, self._operators = solver.cell, operators_of(solver)
        self._phase = np.repeat(self.cell.phase, self.cell.weights.shape[1])
        self._entries = self.cell.dim**2
        self._width = (1 + self.cell.mean_dilatation) * self._entries
        self.state: dict[str, Array] = {}

    @property
    def epoch(self) -> int:
        """The number of the present basis."""
        return len(self.state["starts"]) - 2

    def modes(self, epoch: int) -> Array:
        """Of one basis, as rows."""
        return self.state["modes"][slice(*self.state["starts"][epoch : epoch + 2])].astype(float)

    def seed(self, linear: Array) -> None:
        """Begin with the fluctuations of the cell's linear response, in units of their error."""
        cell, none = self.cell, np.empty((0, self.cell.size), np.float32)
        size = np.sqrt(sum(map(self._operators.squares, linear)))
        importance = 1 + size / max(size.mean(), 1e-300)
        points, shares = cubature.sample(cell.weights.ravel(), importance, self._phase, CANDIDATES)
        modes = basis.extend(none, linear, self._operators.metric, len(linear))
        self.state = {"modes": modes.astype(np.float32), "starts": np.array([0, len(modes)])}
        self.state |= {"candidates": points, "shares": shares, "snapshots": none}
        self.state["stresses"] = np.empty((0, len(points) * self._width + self._entries))

    def _tables(self, modes: Array, points: Array) -> Array:
        """(mode, point, site, entry of F)."""
        cell, count = self.cell, self.cell.weights.shape[1]
        if not cell.mean_dilatation:
            return self._operators.tables(modes, points)[:, :, None, : self._entries]
        element, own = np.divmod(points, count)
        around = self._operators.tables(
            modes, (element[:, None] * count + np.arange(count)).ravel()
        )
        around = around.reshape(len(modes), len(points), count, cell.inputs)[..., : self._entries]
        shares = cell.weights[element] / cell.weights[element].sum(axis=1, keepdims=True)
        mean = (shares[:, None] @ around)[:, :, 0]
        return np.stack([around[:, np.arange(len(points)), own], mean], axis=2)

    def stresses(self, z: Array, unknowns: Array, history: list[Any], flux: Array) -> Array:
        """Of some full solutions, as rows: the forces on the candidates' sites, and the mean."""
        cell, points, dim, n = self.cell, self.state["candidates"], self.cell.dim, self._entries
        sites = self._tables(unknowns, points) + z[:, None, None, :n]
        F, rows = sites.reshape(*sites.shape[:3], dim, dim), []
        for k, own in enumerate(z):
            J, seen = np.linalg.det(F[k]), np.tile(own, (len(points), 1))
            scale = (J[:, -1:] / J[:, :1]) ** (1 / dim)
            seen[:, :n] = scale * sites[k, :, 0]
            past = (
                None if history[k] is None else history[k][np.divmod(points, cell.weights.shape[1])]
            )
            P = cell.pointwise(seen, self._phase[points], past)["flux"][:, :n]
            forces = (scale * P)[:, None]
            if cell.mean_dilatation:
                slope = np.sum(P * seen[:, :n], axis=1)[:, None, None] / dim
                forces = slope * np.linalg.inv(F[k]).mT.reshape(sites[k].shape) * [[-1], [1]]
                forces[:, 0] += scale * P
            forces *= np.sqrt(self.state["shares"])[:, None, None]
            rows.append(np.append(forces, flux[k, :n]) / np.linalg.norm(forces))
        return np.reshape(rows, (len(z), self.state["stresses"].shape[1]))

    def remember(self, snapshots: Array, stresses: Array, steps: int) -> None:
        """Steps of full solutions, and their `stresses`; so many steps after the last ones."""
        state, fading = self.state, FADING**steps
        rows = np.vstack([fading * state["stresses"], stresses])
        forces = rows[:, : -self._entries]
        state["stresses"] = _leading(rows, forces @ forces.T, 2 * STRESS_FIELDS)
        state["snapshots"] = np.vstack([fading * state["snapshots"], snapshots], dtype=np.float32)
        if len(kept := state["snapshots"]) > 2 * MAX_MODES:
            products = kept @ (self._operators.metric @ kept.T)
            state["snapshots"] = _leading(kept, products, MAX_MODES + 16).astype(np.float32)

    def renew(self, count: int, used: Array) -> None:
        """A new basis of up to `count` modes: the linear ones, and what the snapshots add.

        The present one is dropped unless some step is written in it, as those of `used` are.
        """
        state, linear = self.state, self.modes(0)
        snapshots = 1e4 * state["snapshots"].astype(float)
        more = basis.extend(linear, snapshots, self._operators.metric, min(count, MAX_MODES))
        starts = state["starts"][: None if self.epoch in (0, *used) else -1]
        state["modes"] = np.vstack([state["modes"][: starts[-1]], linear, more], dtype=np.float32)
        state["starts"] = np.append(starts, len(state["modes"]))

    def fit(self) -> None:
        """The cubature, to give each stress field's mean, and no work of that field on any mode."""
        cell, state, n, modes = self.cell, self.state, self._entries, self.modes(self.epoch)
        points, shares, fields = state["candidates"], state["shares"], state["stresses"]
        count = POINTS_PER_MODE * (len(modes) + cell.inputs)
        if len(self._phase) <= 1.5 * count:
            state["points"], state["weights"] = points, shares
            return
        fields = fields[:STRESS_FIELDS]
        scaled = fields[:, :-n].reshape(len(fields), len(points), -1) / np.sqrt(shares)[:, None]
        forces = scaled.astype(np.float32).swapaxes(0, 1)
        tables = self._tables(modes, points).reshape(len(modes), len(points), self._width)
        work = forces @ (tables * cell.stiffness**0.5).astype(np.float32).transpose(1, 2, 0)
        means = forces.reshape(*forces.shape[:2], -1, n).sum(axis=2)
        volumes = 1.0 * (self._phase[points] == np.arange(len(cell.names))[:, None])
        emphasis = VOLUMES * np.sum(fields[0, :-n] ** 2)
        parts = means, work, emphasis**0.5 * volumes.T
        values = np.hstack([part.reshape(len(points), -1) for part in parts], dtype=np.float32)
        gram = values @ values.T
        products = values[:, : means[0].size] @ fields[:, -n:].ravel()
        products += emphasis * cell.fractions @ volumes
        chosen, state["weights"] = cubature.greedy(gram, products, min(count, len(points) // 2))
        state["points"] = points[chosen]

    def kernel_of(self, epoch: int) -> Kernel:
        """One basis, on the present cubature."""
        cell, modes, points = self.cell, self.modes(epoch), self.state["points"]
        size = max(len(modes), 1)  # without modes there is one unknown, which is held
        tables = self._tables(modes if len(modes) else np.zeros((1, cell.size)), points)
        return modal_kernel(
            cell,
            self._phase[points],
            self.state["weights"],
            np.full(size, Kind.FLUCTUATION if len(modes) else Kind.HELD),
            lambda group: tables.swapaxes(0, 1)[group],
            modes=size,
        )

    def refresh(self) -> None:
        """After `state` has changed."""
        count, self.kernel = len(self.state["points"]), self.kernel_of(self.epoch)
        self.history_shape = (count * (self.cell.history_shape[2] + self._width),)
        """See `assemble_path_modes.c`."""
        self.replay_price = count * economy.FLOW
        self.price = economy.rung_price(self.cell.dim, count, self.kernel.size) + self.replay_price

    def expand(self, coefficients: Array, epoch: int) -> Array:
        """The unknowns on the mesh."""
        modes = self.modes(epoch)
        return np.asarray(coefficients[..., : len(modes)] @ modes)

    def project(self, unknowns: Array) -> Array:
        """The coefficients in the present basis."""
        modes, coefficients = self.modes(self.epoch), np.zeros((len(unknowns), self.kernel.size))
        coefficients[:, : len(modes)] = unknowns @ (self._operators.metric @ modes.T)
        return coefficients
