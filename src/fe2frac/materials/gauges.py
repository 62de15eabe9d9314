"""The criteria of a crack in series. Each gives R(σ), the energy that drives the crack."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from fe2frac.materials.concrete import APEX, kupfer
from fe2frac.materials.cracks.parameters import Crack, Criterion
from fe2frac.materials.interface import dimension
from fe2frac.materials.law import Law
from fe2frac.materials.solid import Solid, as_expansion, with_opening
from fe2frac.materials.split import UNSPLIT, Gauge
from fe2frac.support.arrays import Array

CORNER = 0.015
"""Rounds Rankine's corners: equal biaxial tension is weaker by a quarter of this, and equal
triaxial tension by a third. A sharp corner would leave a cracked point no stiffness in shear."""


def mandel_basis(dim: int) -> Array:
    """Symmetric unit tensors at right angles: the diagonal, and then the pairs."""
    units = np.eye(dim**2).reshape((dim,) * 4)
    pairs = itertools.combinations(range(dim), 2)
    shears = [(units[i, j] + units[j, i]) / 2**0.5 for i, j in pairs]
    return np.array([*(units[i, i] for i in range(dim)), *shears])


def mandel_stiffness(tangent: Array) -> Array:
    """In that basis."""
    dim = dimension(len(tangent))
    basis = mandel_basis(dim).reshape(-1, dim**2)
    return np.asarray(basis @ tangent[: dim**2, : dim**2] @ basis.T)


def is_isotropic(tangent: Array) -> bool:
    """In its plane or its space, to the accuracy of a cell's solve."""
    C, dim = mandel_stiffness(tangent), dimension(len(tangent))
    identity = 1.0 * (np.arange(len(C)) < dim)
    rest = C - C[-1, -1] * np.eye(len(C)) - C[0, 1] * np.outer(identity, identity)
    return bool(np.abs(rest).max() < 1e-6 * C.max())


def no_tension(tangent: Array) -> Gauge:
    """K(u) is the material's own energy of u, and u has no negative eigenvalue."""
    C = mandel_stiffness(tangent)
    C += 1e-9 * C.max() * np.eye(len(C))  # a porous cell may carry nothing in some direction
    each = float(np.linalg.eigvalsh(C)[0] / 2)
    rest = as_expansion(C - each * np.eye(len(C)))
    return Gauge("tension", as_expansion(tangent), matrix=rest, each=each)


def strength_surface(tangent: Array, facets: Array) -> Gauge:
    """R is half the squared norm of the positive products of σ with the rows of `facets`."""
    return Gauge("facets", as_expansion(tangent), as_expansion(facets))


def _drucker_prager(criterion: Criterion, tangent: Array, normal_stress: Array | None) -> Gauge:
    dim, ratio = dimension(len(tangent)), criterion.compression
    whole = np.zeros((count := dim * (dim + 1) // 2, 3, 3))
    whole[:, :dim, :dim] = mandel_basis(dim)
    if across := dim == 2 and normal_stress is None:
        whole = np.concatenate([whole, np.diag([0.0, 0.0, 1.0])[None]])
    elif dim == 2:
        whole[:, 2, 2] = normal_stress
    pressure, shear = (ratio - 1) / (2 * ratio), (ratio + 1) / (2 * ratio)
    trace, flat = np.trace(whole, axis1=1, axis2=2), whole.reshape(count + across, 9)
    blunt = (APEX * pressure / shear) ** 2
    Q = (1.5 * flat @ flat.T + (blunt - 0.5) * np.outer(trace, trace)) * shear**2 / (1 + blunt)
    facet, matrix = pressure * trace[None] / criterion.modulus**0.5, Q / criterion.modulus
    rest, facets, quadric = map(as_expansion, (tangent, facet, matrix))
    return Gauge("cone", rest, facets, quadric, across=across)


def of_criterion(criterion: Criterion, tangent: Array, normal_stress: Array | None) -> Gauge:
    """R = σ² / 2E in uniaxial tension.

    In 2D, `normal_stress` is that across the plane per unit stress in it; None if z has its strain.
    """
    if criterion.name == "drucker_prager":
        return _drucker_prager(criterion, tangent, normal_stress)
    if criterion.name == "kupfer":
        across = dimension(len(tangent)) == 2 and normal_stress is None
        third = np.eye(4)[3:] if normal_stress is None else normal_stress[None]
        surface = kupfer(criterion.compression, criterion.modulus)
        rest, row = map(as_expansion, (tangent, third))
        return Gauge("principal", rest, row, across=across, surface=surface)
    nothing = as_expansion(0 * mandel_stiffness(tangent))
    each, trace = CORNER * criterion.modulus, (1 - CORNER) * criterion.modulus
    return Gauge("tension", as_expansion(tangent), matrix=nothing, each=each, trace=trace)


def tangent_of(solid: Solid, dim: int) -> Array:
    """At rest, in its own z."""
    return Law(replace(solid, splitting=UNSPLIT, flow=None), dim).tangent_at_rest


def normal_stress_of(solids: tuple[Solid, ...], fractions: Array, dim: int) -> Array:
    """Of a mixture in plane strain, per unit stress in the plane. Zero in other plane states."""
    if dim == 3 or solids[0].plane != "strain":
        return np.zeros(3)
    tangents = [tangent_of(replace(solid, plane="generalised"), 2) for solid in solids]
    mean = np.tensordot(fractions, tangents, 1)
    return np.linalg.solve(mandel_stiffness(mean), mandel_basis(2).reshape(3, 4) @ mean[:4, 4])


def degraded(solid: Solid, dim: int, crack: Crack | None) -> Solid:
    """With a crack's degradation; in series with it where no split has a closed form."""
    solid, gauge = with_opening(solid, crack.opening if crack else None), None
    if crack and crack.criterion:
        normal = None
        if solid.plane != "generalised" and crack.criterion.name != "rankine":
            normal = normal_stress_of((solid,), np.ones(1), dim)
        gauge = of_criterion(crack.criterion, tangent_of(solid, dim), normal)
    elif solid.splitting.split == "no_tension" and not solid.energy.isotropic:
        gauge = no_tension(tangent_of(solid, dim))
    return replace(solid, splitting=replace(solid.splitting, gauge=gauge))
