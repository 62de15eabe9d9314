"""Places on the part that a case gives by their coordinates. In a piece, all ranks find them."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from fe2frac.case.fracture import Crack
from fe2frac.case.loads import Place
from fe2frac.case.schema import Case
from fe2frac.meshing import boxes, search
from fe2frac.meshing.grid import Grid, place
from fe2frac.meshing.tolerances import CLOSE, MEANT
from fe2frac.support.arrays import Array
from fe2frac.support.collective import joined
from fe2frac.support.errors import InputError, find_name, require_name

log = logging.getLogger("fe2frac")


def check_components(values: tuple[object, ...], grid: Grid, key: str) -> None:
    """The case's vectors must have one component per axis."""
    if len(values) != grid.dim:
        raise InputError(f"{key}: it has {len(values)} components, but the mesh is {grid.dim}D")


def vector(values: tuple[float, ...], grid: Grid, key: str) -> Array:
    """The case's vector."""
    check_components(values, grid, key)
    return np.array(values)


def corners(box: tuple[tuple[float, ...], ...], grid: Grid, key: str) -> Array:
    """The lowest and the highest, of the case's box."""
    return np.sort([vector(corner, grid, key) for corner in box], axis=0).astype(float)


def _nearest(grid: Grid, at: Array, key: str) -> Array:
    share, distance = grid.share, np.linalg.norm(grid.points - at, axis=1)
    node = np.flatnonzero(share.nodes == share.first(distance, share.nodes))
    x, gap = share.max(grid.points[node]), share.min(distance)
    if share.sum(share.owned & (np.linalg.norm(grid.points - x, axis=1) <= grid.round_off)) > 1:
        raise InputError(f"{key}: both lips of a slit have a node at {place(x)}")
    around = grid.points[grid.cells[grid.touching(node)]]
    size = share.max(np.linalg.norm(np.ptp(around, axis=1), axis=1))
    if gap > size:
        raise InputError(f"{key}: {place(at)} is outside the mesh")
    if gap > CLOSE * size:
        log.warning("%s: no node is at %s, so the nearest serves, at %s.", key, place(at), place(x))
    return node


def named_place(spec: Place, grid: Grid, key: str) -> tuple[Array, Array]:
    """Its nodes, and a (cell, facet) mask of the outer facets among them."""
    if spec.at is not None:
        nodes = _nearest(grid, vector(spec.at, grid, f"{key}.at"), f"{key}.at")
    else:
        box = corners(spec.box or (), grid, f"{key}.box")
        nodes = np.flatnonzero(inside := boxes.holds(box, grid.points, grid.round_off))
        if not grid.share.any(inside):
            raise InputError(f"{key}.box: it holds no node")
    return nodes, grid.node_mask(nodes)[grid.facets].all(axis=2) & grid.exterior


def crack_points(crack: Crack, grid: Grid, key: str, spacing: float) -> Array:
    """Points all over a crack, at most that far apart."""
    start, _, edges = _crack_frame(crack, grid, key)
    counts = np.ceil(np.linalg.norm(edges, axis=1) / spacing).astype(int) + 1
    shares = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in counts)), axis=-1)
    return np.asarray(start + shares.reshape(-1, len(edges)) @ edges)


def _crack_frame(crack: Crack, grid: Grid, key: str) -> tuple[Array, Array, Array]:
    """Its first corner, its normal, and its edges as rows."""
    if len(crack.start) != len(crack.to) or len(crack.to) > grid.dim:
        raise InputError(f"{key}: from and to need two components each, or three in 3D")
    start, span = np.array(crack.start), np.subtract(crack.to, crack.start)
    if not span[:2].any():
        raise InputError(f"{key}: from and to must differ in x or y")
    if grid.dim == 2:
        return start, np.array([-span[1], span[0]]), span[None]
    if len(start) == 2:
        start = np.append(start, grid.box[0, 2])
        span = np.append(span, np.ptp(grid.box[:, 2]))
    edges = np.diag(span)[:2] if not span[2] else np.array([span * [1, 1, 0], span * [0, 0, 1]])
    if not (normal := np.cross(*edges)).any():
        raise InputError(f"{key}: from and to must be opposite corners of a rectangle")
    return start, normal, edges


def _feet(x: Array, height: Array) -> Array:
    """For elements with nodes x on both sides of a plane: the middle of their cut with it."""
    below, above = height[:, :, None], height[:, None]
    through = (below < 0) & (above >= 0)
    share = np.divide(below, below - above, out=np.zeros(through.shape), where=through)
    weights = (through * (1 - share)).sum(axis=2) + share.sum(axis=1)
    return np.asarray(np.einsum("na,nai->ni", weights, x) / through.sum(axis=(1, 2))[:, None])


def _opens(outward: Array, onward: Array, normal: Array) -> bool:
    """Whether a crack that ends at facets with these normals leaves the part, or meets a slit."""
    outward = outward / np.linalg.norm(outward, axis=1, keepdims=True)
    lips = (outward @ normal > 0.5).any() and (outward @ normal < -0.5).any()
    return bool(lips or (outward @ onward > 1e-3 * np.linalg.norm(onward)).any())


def _reached(grid: Grid, cells: Array, feet: Array, frame: tuple[Array, Array, Array]) -> Array:
    """Which of the cells that a crack's plane cuts, at these `feet`, belong to the crack."""
    start, normal, edges = frame
    lengths = np.linalg.norm(edges, axis=1)
    # How far a point lies beyond each pair of the crack's ends.
    centre, foot = (
        (x - start) @ edges.T / lengths - lengths / 2 for x in (grid.centres[cells], feet)
    )
    beyond, near = (
        np.abs(foot) - lengths / 2,
        MEANT * np.subtract(*grid.bounds[::-1])[cells].min(1),
    )
    reached = (np.abs(centre) <= lengths / 2).all(axis=1) | (beyond.max(axis=1) < -near)
    # An element that only touches an end would join both sides there, if that is at the surface.
    if not grid.share.any(touches := ~reached & (beyond.max(axis=1) <= near)):
        return np.asarray(reached)
    low, high = grid.share.extent(grid.points[grid.cells[cells[touches]].ravel()])
    box = np.array([low, high]) + grid.share.max(near[touches]) * np.array([[-1], [1]])
    facets = np.argwhere(grid.exterior & boxes.holds(box, grid.points)[grid.facets].any(axis=2))
    outer = joined(grid.share.comm, grid.points[grid.facets[*facets.T]])
    outward = joined(grid.share.comm, search.outward(grid, facets)[1])
    for i in np.flatnonzero(touches):
        ends = (np.sign(foot[i])[:, None] * edges)[beyond[i] >= -near[i]]
        x = grid.points[grid.cells[cells[i]]]
        node = x[np.linalg.norm(x - feet[i], axis=1).argmin()]
        there = np.linalg.norm(outer - node, axis=2).min(axis=1) < near[i]
        reached[i] = all(_opens(outward[there], end, normal) for end in ends)
    return np.asarray(reached)


def cracked_cells(crack: Crack, grid: Grid, key: str) -> Array:
    """The cells that a crack cuts. One along their sides takes the row on one side."""
    start, normal, edges = _crack_frame(crack, grid, key)
    normal *= np.sign(normal[np.abs(normal).argmax()]) / np.linalg.norm(normal)
    height, slack = ((grid.points - start) @ normal)[grid.cells], grid.round_off
    for side in (slack, -slack):  # on a plane of symmetry, there is only one
        cells = np.flatnonzero((height.max(axis=1) > side) & (height.min(axis=1) < side))
        feet = _feet(grid.points[grid.cells[cells]], height[cells] - side)
        if grid.share.any(reached := _reached(grid, cells, feet, (start, normal, edges))):
            return cells[reached]
    raise InputError(f"{key}: it cuts no cell. It is outside the mesh, or shorter than a cell")


@dataclass(frozen=True)
class Probe:
    """A point in a cell."""

    cell: int
    """Or -1, in another piece."""
    shape: Array
    """The shape functions there."""
    relative_to: str | None


def find_probes(case: Case, grid: Grid, taken: list[str]) -> dict[str, Probe]:
    """By name. The names of boundaries are `taken`."""
    probes: dict[str, Probe] = {}
    for i, probe in enumerate(case.probe):
        if probe.name in (*probes, *taken):
            raise InputError(f"probe.{i}.name: {probe.name!r} is already a probe or a boundary")
        at = vector(probe.at, grid, f"probe.{i}.at")
        found = grid.locate(at, slack=CLOSE)
        if found is None:
            raise InputError(f"probe.{i}.at: {place(at)} ({probe.name}) is outside the mesh")
        others = [other.name for other in case.probe if other is not probe]
        key, word = f"probe.{i}.relative_to", probe.relative_to
        probes[probe.name] = Probe(*found, word and require_name(word, others, key, "probe"))
    return probes


def find_places(case: Case, grid: Grid) -> dict[str, tuple[Array, Array]]:
    """The tables `[[boundary]]`, by name."""
    places: dict[str, tuple[Array, Array]] = {}
    for i, spec in enumerate(case.boundary):
        if find_name(spec.name, [*places, *grid.boundaries]):
            raise InputError(f"boundary.{i}.name: there is a boundary {spec.name!r} already")
        places[spec.name] = named_place(spec, grid, f"boundary.{i}")
    return places
