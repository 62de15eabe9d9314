"""The energy release rate of a stored step, by a domain integral of Eshelby's tensor.

The material around a tip is thought to move ahead by a field q, which is uniform near the tip and
zero from some radius on. G is the energy that this frees, over the area that the crack gains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from fe2frac.meshing import search
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.rows import components
from fe2frac.meshing.slits import Slits, slits_of
from fe2frac.problem.model import CRACKED
from fe2frac.storage.hdf import Stored
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


@dataclass(frozen=True)
class Front:
    """Points along tips, each with its direction of advance, and how well its place is known."""

    points: Array
    ahead: Array
    blur: Array

    def __getitem__(self, rows: Array) -> Front:
        return Front(self.points[rows], self.ahead[rows], self.blur[rows])


def _of_slits(grid: Grid, slits: Slits) -> Front:
    """Eight points on each edge of a front."""
    ends, count = grid.points[slits.tips[:, [0, -1]]], 8 ** (grid.dim - 2)
    shares = (np.arange(count)[:, None] + 0.5) / count
    points = ends[:, :1] + shares * (ends[:, 1:] - ends[:, :1])
    sizes = grid.sizes(slits.facets[slits.beside[:, 0], 0])
    return Front(points.reshape(-1, grid.dim), slits.ahead.repeat(count, 0), sizes.repeat(count))


def _of_cracks(grid: Grid, broken: Array, slits: Slits, tips: Front) -> Front:
    """With the `tips` that have not cracked. A crack ends where all of it lies to one side."""
    nodes, whole = grid.points[broken], grid.points[~broken]
    size = np.median(grid.sizes(broken[grid.cells].any(axis=1)))
    reach = 3 * max(size, scipy.spatial.KDTree(whole).query(nodes)[0].max()) + size
    behind = np.vstack([nodes, slits.centres[slits.lip], tips.points])
    near = scipy.spatial.KDTree(behind).query_ball_point(nodes, reach)
    offsets = nodes - np.array([behind[own].mean(axis=0) for own in near])
    sizes = np.linalg.norm(offsets, axis=1)
    ends, ahead = nodes[sizes > reach / 4], (offsets / np.maximum(sizes, 1e-300)[:, None])
    ahead = ahead[sizes > reach / 4]
    inside = np.unique(search.holding(grid, ends + reach / 2 * ahead)[0])
    bare = scipy.spatial.KDTree(nodes).query(tips.points)[0] > tips.blur
    return Front(
        np.vstack([ends[inside], tips.points[bare]]),
        np.vstack([ahead[inside], tips.ahead[bare]]),
        np.append(np.full(len(inside), reach / 2), tips.blur[bare]),
    )


def _nearest(front: Front, at: Array) -> tuple[Front, Array]:
    """The connected piece that is nearest to a place, and the points of the others."""
    pairs = scipy.spatial.KDTree(front.points).query_pairs(front.blur.max(), output_type="ndarray")
    gaps = np.linalg.norm(np.diff(front.points[pairs], axis=1)[:, 0], axis=1)
    pairs = np.vstack([pairs[gaps < front.blur[pairs].max(axis=1, initial=0)], [[0, 0]]])
    piece = components(len(front.points), pairs)
    own = piece == piece[np.linalg.norm(front.points - at, axis=1).argmin()]
    return front[own], front.points[~own]


def _room(front: Front, others: Array, slits: Slits) -> float:
    """The way to another tip, to the middle of a curved front, or to a surface that it does not
    end in."""
    tree, walls = scipy.spatial.KDTree(front.points), ~slits.lip
    ways, nearest = tree.query(slits.centres[walls])
    if front.points.shape[1] == 3:
        towards = (slits.centres[walls] - front.points[nearest]) * slits.normals[walls]
        ways = ways[towards.sum(axis=1) > 2 * front.blur[nearest]]
    facing = front.ahead @ front.ahead.T < -0.5
    across = np.linalg.norm(front.points[:, None] - front.points, axis=2)[facing] / 2
    return float(np.concatenate([ways, tree.query(others)[0], across]).min(initial=np.inf))


def _advance(grid: Grid, front: Front, radius: float, slits: Slits) -> Array:
    """q at the nodes. It slides along a surface that the front ends in."""
    distance, nearest = scipy.spatial.KDTree(front.points).query(grid.points)
    ahead = front.ahead[nearest] if grid.dim == 3 else front.ahead.mean(axis=0, keepdims=True)
    q = np.clip(2 - 2 * distance / radius, 0, 1)[:, None] * ahead
    normals, walls = np.zeros_like(q), slits.facets[~slits.lip]
    np.add.at(normals, grid.facets[*walls.T], slits.normals[~slits.lip, None])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    q -= (q * normals).sum(axis=1, keepdims=True) * normals
    return np.asarray(q / np.linalg.norm(ahead, axis=1).mean())


def _gradients(grid: Grid, cells: Array) -> tuple[Array, Array]:
    """The volumes of some elements, and the mean gradient of each shape function."""
    rule = grid.element.quadrature(False)
    volumes = grid.volumes(rule, cells)
    slopes = grid.element.tabulate(rule[0])[..., :-1] @ np.linalg.inv(
        grid.jacobians(rule[0], cells)
    )
    whole = volumes.sum(axis=1)
    return whole, np.einsum("cp,cpai->cai", volumes / whole[:, None], slopes)


def _gained_area(grid: Grid, q: Array, s: Array, slits: Slits, cells: Array) -> float:
    """The stretch of the lips and of the phase field's levels, of which a crack has two each."""
    lips = slits.facets[slits.lip]
    corners = grid.points[grid.facets[*lips.T]]
    areas = np.linalg.norm(np.cross(*(corners[:, k] - corners[:, 0] for k in (1, 2))), axis=1) / 2
    if not grid.element.simplex:
        areas += (
            np.linalg.norm(np.cross(*(corners[:, k] - corners[:, 3] for k in (1, 2))), axis=1) / 2
        )
    areas *= 1 - s[grid.facets[*lips.T]].mean(axis=1)
    volumes, slopes = _gradients(grid, cells)
    steepness = (s[grid.cells[cells]][:, None] @ slopes)[:, 0]
    sizes = np.linalg.norm(steepness, axis=1)
    normals = np.vstack([slits.normals[slits.lip], steepness / np.maximum(sizes, 1e-300)[:, None]])
    hosts = np.append(lips[:, 0], cells)
    stretch = q[grid.cells[hosts]].mT @ np.concatenate([_gradients(grid, lips[:, 0])[1], slopes])
    within = np.trace(stretch, axis1=1, axis2=2) - np.einsum(
        "ci,cij,cj->c", normals, stretch, normals
    )
    return float(np.append(areas, volumes * sizes) @ within / 2)


def eshelby(step: Stored, dim: int) -> Array:
    """Each element's W I − (F − I)ᵀ P, from its means."""
    strain = step["points.strain"].mean(axis=1, dtype=float)[:, : dim**2].reshape(-1, dim, dim)
    F, cauchy = np.eye(dim) + strain, step["stress"].reshape(-1, 3, 3)[:, :dim, :dim]
    volume = np.linalg.det(F) * (np.exp(step["points.across"].mean(axis=1)) if dim == 2 else 1)
    P = volume[:, None, None] * cauchy @ np.linalg.inv(F).mT
    return np.asarray(step["energy_density"][:, None, None] * np.eye(dim) - strain.mT @ P)


def energy_release(grid: Grid, s: Array, tensors: Array, zone: Array, at: Array) -> float:
    """From the phase field at the nodes, and the elements' `eshelby` tensors and zones."""
    front = _of_slits(grid, slits := slits_of(grid))
    if (broken := s > CRACKED).any() and not broken.all():
        front = _of_cracks(grid, broken, slits, front)
    if not len(front.points):
        raise InputError("energy_release: no slit or crack ends inside the part, in this step")
    front, others = _nearest(front, at)
    blur, room = float(np.median(front.blur)), _room(front, others, slits)
    ways = scipy.spatial.KDTree(front.points).query(grid.centres)[0]
    room = min(room, ways[zone != zone[ways.argmin()]].min(initial=np.inf))
    if room < 2 * blur:
        raise InputError(
            f"energy_release: the tip at {place(front.points.mean(axis=0))} has too few elements "
            "between it and the surface, another material or the next tip. Refine the mesh"
        )
    q = _advance(grid, front, min(0.8 * room, max(12 * blur, 0.4 * room)), slits)
    cells = np.flatnonzero(q[grid.cells].any(axis=(1, 2)))
    volumes, slopes = _gradients(grid, cells)
    freed = -volumes @ (tensors[cells] * (q[grid.cells[cells]].mT @ slopes)).sum(axis=(1, 2))
    return float(freed / (_gained_area(grid, q, s, slits, cells) if grid.dim == 3 else 1))
