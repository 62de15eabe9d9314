"""The bonds of a rank, as springs between pairs of nodes, with their past."""

from __future__ import annotations

import numpy as np

from fe2frac.macro.matrix import Matrix
from fe2frac.macro.problem import Problem
from fe2frac.materials.bond import bond_programs
from fe2frac.materials.numeric import evaluate
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import collect, total

STATE = np.dtype(
    [("id", np.int64), *((name, float) for name in ("left", "damage", "spent", "mix"))]
)
"""A spring's share of its first stiffness and of its gc, its dissipation per area, and the share of
slip in its squared opening."""


class Bonds:
    """An x is spread, with the ghosts' unknowns. The mix is fixed in a solve, and then reviewed."""

    def __init__(self, problem: Problem) -> None:
        assert problem.seams is not None
        seams, own, self._problem = problem.seams, problem.springs, problem
        self._count, self._normals = len(seams.areas), seams.normals[own]
        self._areas, self._penalty = seams.areas[own], seams.penalty[own]
        self._numbers = seams.numbers[own].T
        self._mixed = bool((seams.numbers[:, [0, 2]] != seams.numbers[:, [1, 3]]).any())
        self._step, self._stiffness = bond_programs(problem.dim)
        self._committed = np.zeros(len(own), STATE)
        self._committed["id"], self._committed["left"] = own, 1.0
        self.begin()

    def begin(self) -> None:
        """A step from the committed state."""
        self._mix, self.reviews = self._committed["mix"], 0

    def _jumps(self, x: Array) -> Array:
        u = x.reshape(-1, self._problem.block)[self._problem.pairs, : self._problem.dim]
        return np.asarray(u[:, 1] - u[:, 0])

    def _inputs(self, x: Array, mix: Array) -> Array:
        """Benzeggagh and Kenane's rule gives gc, and the squared strength."""
        strength, shear_strength, gc, shear_gc, exponent = self._numbers
        share = mix**exponent
        strength = np.sqrt(strength**2 + share * (shear_strength**2 - strength**2))
        numbers = self._penalty, strength, gc + share * (shear_gc - gc), self._committed["left"]
        return np.column_stack([self._jumps(x), self._normals, *numbers])

    def _add(self, vectors: Array, force: Array) -> Array:
        """Each spring's vector at its second node, and the opposite at its first. Collective."""
        problem = self._problem
        nodes = np.zeros((problem.halo.size, problem.block))
        for side, sign in enumerate((-1, 1)):
            np.add.at(nodes[:, : problem.dim], problem.pairs[:, side], sign * vectors)
        return np.asarray(force + problem.halo.collect(nodes.ravel(), problem.block))

    def __call__(self, x: Array, force: Array) -> tuple[Array, list[float], Array]:
        """The force with theirs, this rank's elastic energy and dissipation, and the state."""
        values, state = (
            evaluate(self._step, z := self._inputs(x, self._mix)),
            self._committed.copy(),
        )
        state["left"], state["mix"] = values[:, 2].clip(0, 1), self._mix
        state["damage"] = np.where(
            values[:, 2] > 0, np.minimum(state["damage"] + values[:, 1], 1), 1
        )
        state["spent"] += z[:, -2] * values[:, 1]
        energies = [float(self._areas @ own) for own in (values[:, 0], state["spent"])]
        return self._add(self._areas[:, None] * values[:, 3:], force), energies, state

    def add_stiffness(self, x: Array, matrix: Matrix, rows: Array, viscosity: float) -> None:
        """`rows` are the matrix's for the halo's nodes. The viscosity acts where a bond softens."""
        z, dim = self._inputs(x, self._mix), self._problem.dim
        blocks = evaluate(self._stiffness, z).reshape(-1, dim, dim)
        if viscosity:
            softening = -np.linalg.eigvalsh(blocks)[:, :1, None].clip(max=0)
            blocks += 10 * viscosity * softening * np.eye(dim)
        # This trace gives a place to a piece that has come off, and no force.
        blocks += 1e-12 * self._penalty[:, None, None] * np.eye(dim)
        blocks *= self._areas[:, None, None]
        a, b = rows[self._problem.pairs].T
        for i, j, sign in ((a, a, 1), (b, b, 1), (a, b, -1)):
            inside = (i >= 0) & (j >= 0)
            places = matrix.places(i[inside], j[inside])
            np.add.at(matrix.values[:, :dim, :dim], places, sign * blocks[inside])

    def review(self, x: Array) -> bool:
        """Whether the mix of an answer would change it. If so, that mix is taken. Collective."""
        if not self._mixed:
            return False
        jumps = self._jumps(x)
        opening = (jumps * self._normals).sum(axis=1)
        slip = ((jumps - opening[:, None] * self._normals) ** 2).sum(axis=1)
        mix = slip / (slip + opening.clip(0) ** 2 + 1e-300)
        inputs = [self._inputs(x, own) for own in (self._mix, mix)]
        old, new = (z[:, -2] * evaluate(self._step, z)[:, 1] for z in inputs)
        sums = [np.abs(new - old), np.maximum(old, new) + TOLERATED * self._committed["spent"]]
        change, spent = total(self._problem.comm, np.dot(sums, self._areas))
        if again := bool(change > TOLERATED * spent):
            self._mix, self.reviews = mix, self.reviews + 1
        return again

    def dissipation_gradient(self, x: Array, growth: float) -> Array:
        """Of the springs that this factor on their jumps would damage further. Collective."""
        z = self._inputs(growth * x, self._mix)
        (penalty, strength, gc), jumps = z[:, -4:-1].T, self._jumps(x)
        jumps -= (jumps * self._normals).sum(axis=1, keepdims=True).clip(max=0) * self._normals
        grows = (evaluate(self._step, z)[:, 1] > 0) & (self._committed["left"] > 0)
        rate = grows * self._areas * gc / (2 * gc / strength - strength / penalty)
        way = jumps / np.linalg.norm(jumps, axis=1, keepdims=True).clip(1e-300)
        return self._add(rate[:, None] * way, np.zeros(self._problem.size))

    def commit(self, state: Array) -> None:
        """That of a converged trial."""
        self._committed = state
        self.begin()

    def export(self) -> Tables:
        """The table `bonds`."""
        return {"bonds": self._committed}

    def restore(self, tables: Tables) -> None:
        """From rows that may be on any rank. Collective."""
        ids = self._committed["id"]
        self.commit(collect(self._problem.comm, tables["bonds"], ids, self._count))


def damage_at_nodes(problem: Problem, state: Array) -> Array:
    """At this rank's own nodes: the highest of their springs. Collective."""
    damage = np.zeros(problem.halo.count, np.float32)
    np.maximum.at(damage, problem.halo.numbers[problem.pairs], state["damage"][:, None])
    damage = problem.comm.allreduce(damage, np.maximum)
    return np.asarray(damage[problem.halo.numbers[: problem.halo.owned]])
