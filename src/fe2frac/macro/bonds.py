"""The bonds of a rank, as springs between pairs of nodes, with their past."""

from __future__ import annotations

import numpy as np

from fe2frac.kernels.layout import SPRING
from fe2frac.macro.matrix import Matrix
from fe2frac.macro.problem import Problem
from fe2frac.materials.bond import Springs
from fe2frac.support.arrays import Array, Tables
from fe2frac.support.collective import total
from fe2frac.support.directory import collect

STATE = np.dtype([("id", np.int64), *SPRING.descr, ("nearness", float)])
"""A spring's row. The last is its squared traction over its strength's, or 1 once it is damaged."""


class Bonds:
    """An x is spread, with the ghosts' unknowns. The mix is fixed in a solve, and then reviewed."""

    def __init__(self, problem: Problem) -> None:
        assert problem.seams is not None
        own, self._problem, self._normals = problem.springs, problem, problem.seams.normals
        self._springs, self._committed = Springs(problem.seams), np.zeros(len(own), STATE)
        self._count, self._mixed = map(int, total(problem.comm, [len(own), self._springs.mixed]))
        self._areas, self._committed["id"] = self._springs.areas, own
        self.begin()

    def begin(self) -> None:
        """A step from the committed state."""
        self._before, self.reviews = self._committed.copy(), 0

    def _at(self, x: Array) -> tuple[Array, Array, Array]:
        """The jumps, the normals, and the state before the step."""
        u = x.reshape(-1, self._problem.block)[self._problem.pairs, : self._problem.dim]
        return u[:, 1] - u[:, 0], self._normals, self._before

    def _add(self, vectors: Array, force: Array) -> Array:
        """Each spring's vector at its second node, and the opposite at its first. Collective."""
        problem = self._problem
        nodes = np.zeros((problem.halo.size, problem.block))
        for side, sign in enumerate((-1, 1)):
            np.add.at(nodes[:, : problem.dim], problem.pairs[:, side], sign * vectors)
        return np.asarray(force + problem.halo.collect(nodes.ravel(), problem.block))

    def __call__(self, x: Array, force: Array) -> tuple[Array, list[float], Array]:
        """The force with theirs, this rank's elastic energy and dissipation, and the state."""
        state, elastic, traction = self._springs.step(*self._at(x))
        pressure = (traction * self._normals).sum(axis=1).clip(max=0)
        share = ((traction**2).sum(axis=1) - pressure**2) / self._springs.weakest**2
        state["nearness"] = np.where(state["damage"] > 0, 1, share)
        energies = [float(self._areas @ own) for own in (elastic, state["spent"])]
        return self._add(self._areas[:, None] * traction, force), energies, state

    def add_stiffness(self, x: Array, matrix: Matrix, rows: Array, viscosity: float) -> None:
        """`rows` are the matrix's for the halo's nodes. The viscosity acts where a bond softens."""
        blocks, dim = self._springs.stiffness(*self._at(x)), self._problem.dim
        if viscosity:
            softening = -np.linalg.eigvalsh(blocks)[:, :1, None].clip(max=0)
            blocks += 10 * viscosity * softening * np.eye(dim)
        # This trace gives a place to a piece that has come off, and no force.
        blocks += 1e-12 * self._springs.penalty[:, None, None] * np.eye(dim)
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
        mix = self._springs.mix_of(*(at := self._at(x))[:2])
        if again := bool(total(self._problem.comm, self._springs.excess(*at, mix))[0] > 0):
            self._before["mix"], self.reviews = mix, self.reviews + 1
        return again

    def dissipation_gradient(self, x: Array, growth: float) -> Array:
        """Of the springs that this factor on their jumps would damage further. Collective."""
        (jumps, normals, before), springs = self._at(x), self._springs
        grows = springs.step(growth * jumps, normals, before)[0]["damage"] > before["damage"]
        jumps -= (jumps * normals).sum(axis=1, keepdims=True).clip(max=0) * normals
        strength, gc = springs.limits(before)
        rate = grows * self._areas * gc / (2 * gc / strength - strength / springs.penalty)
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
    assert problem.seams is not None
    return np.asarray(problem.seams.highest(problem.grid, state["damage"])[problem.nodes], "f4")
