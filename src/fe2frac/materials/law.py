"""A law with its split, compiled; and laws as a material."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac import kernels
from fe2frac.materials import elasticity, generate
from fe2frac.materials.interface import Material, Request, Status, response_type, undeformed
from fe2frac.materials.program import Program
from fe2frac.materials.series import SeriesKernel
from fe2frac.materials.solid import Solid, as_expansion
from fe2frac.materials.split import UNSPLIT
from fe2frac.support.arrays import Array


class Law:
    """Ψ(F, s) of one material, ready for the kernels.

    `remainder` is the share of an RVE's crack energy that its constant crack matrix leaves out.
    """

    library: Any
    constants: Any

    def __init__(self, solid: Solid, dim: int, remainder: Program | None = None) -> None:
        self.dim, self.has_remainder = dim, remainder is not None
        self.iterates = solid.splitting.gauge is not None
        """Whether it finds a crack's opening, which costs far more than its tangent."""
        self._at_rest, self.history_size = undeformed(dim, solid.extras), solid.history_size(dim)
        if solid.splitting.gauge:
            assert len(solid.splitting.gauge.rest) == len(self._at_rest)
            self._whole = whole = Law(replace(solid, splitting=UNSPLIT), dim, remainder)
            law = kernels.ffi.addressof(whole.library, "law_lanes")
            self._crack = SeriesKernel(solid.splitting, law=law, constants=whole.constants)
            self.library, self.constants = self._crack.library, self._crack.constants
            return
        if solid.upright:
            self._turn(solid, remainder)
            return
        code = generate.law(solid, dim, remainder)
        defines = {"ISOTROPIC": solid.energy.isotropic, "NONQUADRATIC": self.has_remainder}
        defines |= {"PLANE_STRESS": solid.plane == "stress", "THERMAL": bool(solid.expansion)}
        own = {"FLOWS": int(bool(solid.flow))}
        if solid.flow:
            scalars = self.history_size - dim * (dim + 1) // 2
            own |= {"DIRECTIONS": solid.flow.directions, "SCALARS": scalars}
        self.library = kernels.load(["law.c"], len(self._at_rest), defines | own, code.text)
        self.constants = kernels.ffi.new("double[]", code.numbers)

    def _turn(self, solid: Solid, remainder: Program | None) -> None:
        assert solid.upright is not None
        energy, R, dim = solid.upright[0], np.array(solid.upright[1]), self.dim
        expansion = solid.expansion and as_expansion((R.T @ solid.expansion @ R).round(14))
        upright = replace(solid, energy=energy, expansion=expansion, upright=None)
        self._whole = whole = Law(upright, dim, remainder)
        law = kernels.ffi.addressof(whole.library, "law_lanes")
        self._turned = kernels.Struct(
            "Turned", rotation=R[:dim, :dim], law=law, constants=whole.constants
        )
        self.library = kernels.load(["turned_points.c"], len(self._at_rest))
        self.constants = kernels.ffi.cast("double *", self._turned.pointer)

    def _call(self, z: Array, tangent: bool, history: Array | None, advances: bool) -> Array:
        z, past = np.ascontiguousarray(z, float), kernels.ffi.new("History *")
        shape = len(z), len(self._at_rest)
        out = np.zeros(len(z), response_type(shape[1]))
        if self.history_size:
            history = np.zeros((len(z), self.history_size)) if history is None else history
            history = np.ascontiguousarray(history, float)
            past.size, past.advances = max(history.shape[1], self.history_size), advances
            past.values = kernels.doubles(history, len(z), past.size)
        arrays = kernels.doubles(z, *shape), kernels.responses(out, *shape)
        self.library.law_points(self.constants, len(z), *arrays, tangent, past)
        return out

    def __call__(self, z: Array, tangent: bool = True, history: Array | None = None) -> Array:
        """The responses at points z, after one step from their `history`; by default from none."""
        return self._call(z, tangent, history, advances=False)

    def advance(self, z: Array, history: Array) -> Array:
        """The history after that step."""
        history = np.array(history, float, order="C")
        self._call(z, False, history, advances=True)
        return history

    @functools.cached_property
    def tangent_at_rest(self) -> Array:
        """At F = I."""
        return np.asarray(self(self._at_rest[None])["tangent"][0])

    @property
    def stiffness(self) -> float:
        """The largest modulus at F = I."""
        return float(np.abs(self.tangent_at_rest[: self.dim**2, : self.dim**2]).max())


def unsplit_tangent(solid: Solid, dim: int) -> Array:
    """At rest, in a z that has no stretch across the plane."""
    tangent = Law(replace(solid, splitting=UNSPLIT, flow=None), dim).tangent_at_rest
    return elasticity.condensed(tangent, dim**2) if solid.plane == "generalised" else tangent


def solid_modulus(solid: Solid, dim: int) -> float:
    """See `crack_modulus`. A stretch across the plane is uniform, so a crack cannot change it."""
    if solid.splitting.split == "no_tension" and solid.plane == "generalised":
        solid = replace(solid, plane="strain")
    return elasticity.crack_modulus(unsplit_tangent(solid, dim), solid.splitting.split)


class Mixture(Material):
    """Laws that share one deformation: a plain material, or the Voigt average of a cell."""

    def __init__(self, laws: Sequence[Law], fractions: Sequence[float]) -> None:
        self.dim = laws[0].dim
        self._parts = list(zip(laws, fractions, strict=True))

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """The weighted sum of the laws."""
        return self._sum(z, None)

    def laws(self, count: int) -> tuple[list[Any], Array] | None:
        """Of a plain material."""
        (law, fraction), *others = self._parts
        return (
            None if others or fraction != 1 or law.history_size else ([law], np.zeros(count, int))
        )

    def _sum(self, z: Array, history: Array | None) -> Array:
        (law, fraction), *others = self._parts
        pasts = [None] * len(self._parts) if history is None else history.swapaxes(0, 1)
        response = law(z, history=pasts[0])
        total = response.view(float).reshape(len(z), response.itemsize // 8)
        with np.errstate(invalid="ignore"):
            if fraction != 1:
                total *= fraction
            for (law, fraction), past in zip(others, pasts[1:], strict=True):
                total += fraction * law(z, history=past).view(float).reshape(total.shape)
            response["status"][~np.isfinite(total @ np.ones(total.shape[1]))] = Status.FAILED
        return response
