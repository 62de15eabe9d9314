"""The cheap models: Galerkin projections of the RVE's energy, of growing size and accuracy.

Rung k uses the first modes of one basis and has its own cubature. The top rung has all modes.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fe2frac.kernels.layout import Kind
from fe2frac.micro.reduced import basis, cubature, economy
from fe2frac.micro.reduced.kernel import modal_kernel
from fe2frac.micro.reduced.operators import operators_of
from fe2frac.micro.solvers.solver import Kernel, MeshSolver
from fe2frac.support.arrays import SAMPLED, Array
from fe2frac.support.collective import on_first, total

RUNGS = 4
TOP = RUNGS - 1
MAX_MODES = 64
"""Per field."""
MAX_SNAPSHOTS = 96
PENALTY = 1e4
"""Against healing, relative to gc / l."""


class Ladder:
    """`state` is all that has been learnt, and is the same on every rank.

    Coefficients are in one of two layouts: a rung's own, or `wide`, which has room for
    `MAX_MODES` of the fluctuation and then as many of the damage.
    """

    def __init__(self, solver: MeshSolver) -> None:
        self.cell, self.kind = solver.cell, solver.kind
        cell, self._operators = self.cell, operators_of(solver)
        self._weights = cell.weights.ravel()
        self._phase = np.repeat(cell.phase, cell.weights.shape[1])
        self.state: dict[str, Array] = {
            "fluctuation_modes": np.empty((0, cell.size)),
            "damage_modes": np.empty((0, cell.size)),
            "snapshot_inputs": np.empty((0, cell.inputs)),
            "snapshot_coefficients": np.empty((0, 2 * MAX_MODES)),
        }
        for k in range(RUNGS):  # before anything is learnt, every rung is the Voigt average
            self.state[f"points{k}"] = np.unique(self._phase, return_index=True)[1]
            self.state[f"weights{k}"] = cell.fractions
        self.refresh()

    def refresh(self) -> None:
        """After `state` has changed."""
        fields = self.state["fluctuation_modes"], self.state["damage_modes"]
        self.counts = [len(modes) for modes in fields]
        self._modes = np.concatenate(fields)
        self.kernels = [self._kernel(k) for k in range(RUNGS)]
        sizes = [(len(self.state[f"points{k}"]), len(self.columns(k))) for k in range(RUNGS)]
        self.prices = np.array([economy.rung_price(self.cell.dim, *size) for size in sizes])
        snapshots = len(self.state["snapshot_inputs"])
        self.training_price = economy.training_price(self.cell, snapshots, *sizes[TOP])
        self._trained = [len(self.columns(k)) for k in range(RUNGS)]
        self._peaks = fields[1][:, self._hot_spots()]

    def _hot_spots(self) -> Array:
        """The peak damage is looked for where the snapshots, and the modes, have theirs."""
        if not self.cell.cracks:
            return np.empty(0, int)
        modes, dim, block = self.state["damage_modes"], self.cell.dim, self.cell.block
        seen = self.expand(self.state["snapshot_coefficients"]), modes, -modes
        return np.unique(np.concatenate(seen)[:, dim::block].argmax(axis=1)) * block + dim

    def _sizes(self, rung: int) -> list[int]:
        strains = self.cell.dim * (self.cell.dim + 1) // 2 + self.cell.extras
        most = MAX_MODES if rung == TOP else (strains + 2) * 2**rung
        return [min(most, count) for count in self.counts]

    def columns(self, rung: int) -> Array:
        """Where a rung's coefficients stand in the wide layout."""
        w, d = self._sizes(rung)
        return np.r_[:w, MAX_MODES : MAX_MODES + d] if w + d else np.zeros(1, int)

    def is_damage(self, rung: int) -> Array:
        """Which of a rung's coefficients belong to the damage."""
        return self.columns(rung) >= MAX_MODES

    def _own(self, rung: int) -> Array:
        w, d = self._sizes(rung)
        return np.r_[:w, self.counts[0] : self.counts[0] + d]

    def expand(self, wide: Array) -> Array:
        """The unknowns on the mesh."""
        return np.asarray(wide[:, self.columns(TOP)[: len(self._modes)]] @ self._modes)

    def project(self, unknowns: Array) -> Array:
        """Wide coefficients."""
        wide = np.zeros((len(unknowns), 2 * MAX_MODES))
        products = (self._operators.metric @ unknowns.T).T @ self._modes.T
        wide[:, self.columns(TOP)[: len(self._modes)]] = products
        return wide

    def peak_damage(self, rung: int, coefficients: Array) -> Array:
        """The largest nodal d."""
        w, d = self._sizes(rung)
        return np.asarray((coefficients[:, w : w + d] @ self._peaks[:d]).max(axis=1, initial=0))

    def _kernel(self, rung: int) -> Kernel:
        cell, own, (w, d) = self.cell, self._own(rung), self._sizes(rung)
        points, weights = self.state[f"points{rung}"], self.state[f"weights{rung}"]
        size = max(w + d, 1)  # without modes there is one unknown, which is held
        tables = np.zeros((size, len(points), cell.inputs))
        (crack, area), penalty = np.zeros((2, size, size)), 0.0
        if len(own):
            tables[:] = self._operators.tables(self._modes, points)[own]
        if cell.lengths and d:
            damage = self._modes[own][:, cell.dim :: cell.block]
            crack, area = (damage @ (each @ damage.T) for each in self._operators.crack_matrices)
            penalty = PENALTY * np.divide(cell.gc, cell.lengths).max()
        lower = np.tril_indices(size)
        return modal_kernel(
            cell,
            self._phase[points],
            weights,
            np.array([Kind.FLUCTUATION] * w + [Kind.DAMAGE] * d or [Kind.HELD]),
            lambda group: tables[:, group],
            crack=crack[lower],
            area=area[lower],
            modes=w if w + d else 1,
            penalty=penalty,
        )

    def enrich(
        self, unknowns: Array, errors: Array, comm: Any, shares: Array | None = None
    ) -> bool:
        """Add modes until these solutions are within their `errors`, in the energy norm.

        Their damage must also be within these `shares` of itself.
        """
        before = sum(self.counts)
        for name, kind in (("fluctuation_modes", Kind.FLUCTUATION), ("damage_modes", Kind.DAMAGE)):
            part, metric = unknowns / errors[:, None] * (self.kind == kind), self._operators.metric
            if kind == Kind.DAMAGE and shares is not None:
                sizes = np.sqrt(np.sum(part.T * (metric @ part.T), axis=0))
                part /= np.minimum(shares * (sizes + 1e-12), 1)[:, None]
            extend = functools.partial(basis.extend, self.state[name], part, metric, MAX_MODES)
            self.state[name] = np.concatenate([self.state[name], on_first(comm, extend)])
        fields = self.state["fluctuation_modes"], self.state["damage_modes"]
        self.counts, self._modes = [len(modes) for modes in fields], np.concatenate(fields)
        return sum(self.counts) > before

    def remember(self, z: Array, unknowns: Array) -> None:
        """Keep solutions to train the cubature on; of too many, the old ones are thinned out."""
        new = {"snapshot_inputs": z, "snapshot_coefficients": self.project(unknowns)}
        count = len(self.state["snapshot_inputs"])
        room = max(MAX_SNAPSHOTS - len(z), 0)
        kept = np.sort(np.random.default_rng(count).permutation(count)[:room])
        for name, rows in new.items():
            self.state[name] = np.concatenate([self.state[name][kept], rows[:MAX_SNAPSHOTS]])

    def _integrands(self, points: Array, tables: Array, comm: Any) -> tuple[Array, Array]:
        """Per snapshot, the flux and its work on each mode: at `points`, and integrated."""
        cell, inputs = self.cell, self.state["snapshot_inputs"]
        wide, size = self.state["snapshot_coefficients"], inputs.shape[1]
        own = wide[:, self.columns(TOP)[: len(tables)]]
        values = np.empty((len(inputs), size + len(tables), len(points)), np.float32)
        integrals = np.zeros(values.shape[:2])
        stiffness = cell.stiffness
        for i, z in enumerate(inputs):
            response = cell.pointwise(z + np.tensordot(own[i], tables, 1), self._phase[points])
            flux = np.nan_to_num(response["flux"], posinf=0, neginf=0)
            stress = np.sqrt(np.mean(flux[:, :-1] ** 2)) + 1e-14 * stiffness
            # Rows are made comparable: each is an error of the stress, relative to this state's.
            scale = np.r_[
                np.full(size, 1 / stress), np.full(len(tables), stiffness**0.5 / stress / 3)
            ]
            scale[size - 1] = 1 / (np.abs(flux[:, -1]).mean() + stress**2 / stiffness)
            values[i] = np.vstack([flux.T, np.einsum("mpk,pk->mp", tables, flux)]) * scale[:, None]
            if i % comm.size == comm.rank:
                mean, residual = self._operators.integrals(z, own[i] @ self._modes)
                integrals[i] = np.r_[mean, self._modes @ residual] * scale
        return values, total(comm, integrals)

    def _importance(self) -> Array:
        """Half uniform, and half where the leading modes strain the cell."""
        square = np.zeros(len(self._weights))
        for rank, mode in enumerate(self.state["fluctuation_modes"][:24]):
            square += self._operators.squares(mode) / (3 + rank)
        size = np.sqrt(square)
        return np.asarray(1 + size / max(size.mean(), 1e-300))

    def outgrown(self) -> list[int]:
        """The rungs below the top that have got modes since their rules were fitted, or no rule."""
        return [
            k
            for k in range(TOP)
            if len(self.columns(k)) != self._trained[k]
            or len(self.state[f"points{k}"]) == len(self.cell.names)
        ]

    def train(self, comm: Any) -> list[int]:
        """Fit the rungs' cubatures to the snapshots, and return those rungs. Collective.

        Snapshots come from ever harder states. A low rung serves the easy ones, so it keeps its
        rule once it has all its modes.
        """
        rungs = sorted({*self.outgrown(), TOP - 1, TOP})
        points, weights = cubature.sample(self._weights, self._importance(), self._phase, SAMPLED)
        tables = self._operators.tables(self._modes, points)
        values, integrals = self._integrands(points, tables, comm)
        size = self.cell.inputs
        volumes = self._phase[points] == np.arange(len(self.cell.names))[:, None]
        emphasis = 30 * np.sqrt(len(values))

        def rule(rung: int) -> tuple[Array, Array]:
            count = (self.cell.dim + self.cell.cracks) * self.cell.dim * 7 * 3 ** min(rung, TOP - 1)
            if len(self._weights) <= (SAMPLED if rung == TOP else 1.5 * count):
                return points, weights
            rows = np.r_[:size, size + self._own(rung)]
            functions, targets = cubature.compress(
                np.vstack([emphasis * volumes, *values[:, rows]], dtype=np.float32),
                np.r_[emphasis * self.cell.fractions, integrals[:, rows].ravel()],
                weights,
                count,
            )
            fit = cubature.calibrate(functions, targets, weights)
            if rung < TOP:
                fit = cubature.select(functions, fit)
            return points[fit > 0], fit[fit > 0]

        mine = {k: rule(k) for k in rungs if k % comm.size == comm.rank}
        for rules in comm.allgather(mine):
            for k, (chosen, fit) in rules.items():
                self.state[f"points{k}"], self.state[f"weights{k}"] = chosen, fit
        self.refresh()
        return rungs
