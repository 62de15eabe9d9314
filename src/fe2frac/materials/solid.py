"""A material as one energy of z: its law, its split, its plane state and its thermal strain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import ufl

from fe2frac.materials.laws import Expr
from fe2frac.materials.program import Program
from fe2frac.materials.split import UNSPLIT, Splitting
from fe2frac.materials.state import Flow
from fe2frac.support.arrays import Array

type Plane = Literal["strain", "stress", "generalised"]
"""Across the plane: no stretch; no stress; or a uniform log stretch, which follows F in z."""

type Expansion = tuple[tuple[float, ...], ...]
"""The thermal strain per unit of z's temperature, which stands before s."""


@dataclass(frozen=True)
class Solid:
    """Without an `expansion`, z has no temperature. In 3D the plane state is "strain"."""

    energy: Program
    splitting: Splitting = UNSPLIT
    plane: Plane = "strain"
    expansion: Expansion | None = None
    flow: Flow | None = None
    """Of a law with a state, whose `energy` is the elastic one."""
    upright: tuple[Program, Expansion] | None = None
    """Where axes are turned: the energy before that, and the rotation. One kernel then serves for
    all orientations."""

    @property
    def extras(self) -> int:
        """The entries of z between F and s."""
        return (self.plane == "generalised") + (self.expansion is not None)

    def history_size(self, dim: int) -> int:
        """The numbers that a point remembers; see `plastic_strain_entry`."""
        return plastic_strain_entry(dim) + self.flow.states if self.flow else 0


def turned_history(history: Array, Q: Array) -> Array:
    """Of points whose own axes are the columns of Q, in the frame that Q is given in."""
    lower, history = np.tril_indices(Q.shape[-1]), history.copy()
    G = np.zeros(Q.shape)
    G[:, *lower] = history[:, : len(lower[0])]
    G = Q @ (G + (identity := np.eye(Q.shape[-1])))
    history[:, : len(lower[0])] = (np.linalg.cholesky(G @ G.mT) - identity)[:, *lower]
    return history


def plastic_strain_entry(dim: int) -> int:
    """Where a law's own state begins in a point's history, which is zero until the point flows.

    Before it stand the lower triangle of G − I, where G Gᵀ = (Fᵖᵀ Fᵖ)⁻¹; in 2D the plastic log
    stretch across the plane; and the plastic work that an intact point would have done.
    """
    return dim * (dim + 1) // 2 + (dim == 2) + 1


def with_opening(solid: Solid, opening: Program | None) -> Solid:
    """With a crack model's degradation."""
    return replace(solid, splitting=replace(solid.splitting, opening=opening))


def as_expansion(matrix: np.ndarray) -> Expansion:
    """In a form that can be hashed."""
    return tuple(map(tuple, matrix.tolist()))


def thermal_stretch(expansion: Sequence[Sequence[Expr]], temperature: Expr, dim: int) -> Expr:
    """Fθ, of F = Fᵐ Fθ. The split and the law see only Fᵐ."""
    rows = [[(i == j) + temperature * expansion[i][j] for j in range(dim)] for i in range(dim)]
    return ufl.as_matrix(rows)


def mechanical_across(log_stretch: Expr, expansion: Expr, temperature: Expr) -> Expr:
    """In 2D: the log stretch across the plane, less its thermal part."""
    return log_stretch - ufl.ln(1 + temperature * expansion)


def embedded(U: Sequence[Sequence[Expr]], across: Expr) -> list[Expr]:
    """The nine entries of a stretch tensor; one in 2D gets the stretch `across` the plane."""
    return [*U[0], *U[1], *U[2]] if len(U) == 3 else [*U[0], 0, *U[1], 0, 0, 0, across]
