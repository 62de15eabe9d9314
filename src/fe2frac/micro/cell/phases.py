"""Give each element of an RVE, or each voxel of a picture, its material."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from fe2frac.case.meshed import Macro, Meshed
from fe2frac.case.microstructure import Microstructure
from fe2frac.formats.scans.images import read_image
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.labels import Labels
from fe2frac.meshing.patterns import is_pattern, matching, narrowness
from fe2frac.meshing.shapes import box
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, choices, concerning, find_name, require_name

log = logging.getLogger("fe2frac")

VOID = "void"

FEW_VALUES = 8
"""A picture with more values than this that lack a material is likely not to be segmented."""

Choice = list[tuple[str, str]]
"""Regions with their materials."""


def _choices(grid: Grid, spec: Meshed, known: list[str], key: str) -> list[Choice]:
    """In order of precedence: exact names, patterns from narrow to wide, and names alike."""
    named: dict[str, str] = {}
    patterns: dict[tuple[int, int], Choice] = {}
    for word, material in spec.phases.items():
        exact = find_name(word, grid.regions) is not None
        regions = matching(word, grid.regions) if is_pattern(word) and not exact else []
        # A picture need not have every value of a series, unless another value lacks a material.
        if spec.image and not exact and not regions:
            continue
        region = None if regions else grid.name("region", word, f"{key}.phases")
        name = require_name(material, known, f"{key}.phases.{word}", "material")
        if region is None:
            patterns.setdefault(narrowness(word), []).extend((each, name) for each in regions)
        else:
            named[region] = name
    alike = [(r, same) for r in grid.regions if r not in named and (same := find_name(r, known))]
    ranked = [patterns[rank] for rank in sorted(patterns, reverse=True)]
    by_pattern = {region: name for choice in ranked[::-1] for region, name in choice}
    for region, name in alike:
        if by_pattern.get(region, name) != name:
            log.warning(
                "%s.phases: a pattern gives the region %r the material %r, though there is one "
                "of its own name. Name the region in phases to say which is meant.",
                key,
                region,
                by_pattern[region],
            )
    return [list(named.items()), *ranked, alike]


def assign_materials(grid: Grid, spec: Meshed, known: list[str], key: str) -> Array:
    """For each element, an index into `known`."""
    index = np.full(len(grid.cells), -1)
    for choice in _choices(grid, spec, known, key):
        open_cells = index < 0
        for region, name in choice:
            cells, number = (
                grid.regions[region][open_cells[grid.regions[region]]],
                known.index(name),
            )
            if ((index[cells] >= 0) & (index[cells] != number)).any():
                twice = len({other for each, other in choice if each == region}) > 1
                fault = "fits two patterns" if twice else "overlaps another material's region"
                raise InputError(f"{key}.phases: {region!r} {fault}")
            index[cells] = number
    bare = [region for region, cells in grid.regions.items() if (index[cells] < 0).any()]
    if not bare:
        return index
    fault = f"{key}.phases: no material for the region {', '.join(map(repr, bare[:8]))}"
    if len(bare) <= FEW_VALUES:
        raise InputError(
            f'{fault}. Name one with phases = {{ "{bare[0]}" = "MATERIAL" }}. '
            f"{choices(bare[0], known)}"
        )
    fault += f" and {len(bare) - 8} more"
    rest = 'give all others a material with phases = { "*" = "MATERIAL" }'
    if spec.image and not spec.threshold:
        raise InputError(
            f"{fault}. If these are grey levels, the picture is not segmented: set threshold = "
            f"[LEVEL], which turns them into the values 0 and 1. If they are grains, {rest}"
        )
    raise InputError(f"{fault}. Name them, or {rest}")


def _shares(labels: Labels, material: Array, count: int) -> Array:
    voxels = sum(np.bincount(layer.ravel(), minlength=len(material)) for layer in labels.index)
    return np.asarray(np.bincount(material, voxels, count) / labels.index.size)


def _coarse_phases(
    spec: Macro | Microstructure, known: list[str], key: str
) -> tuple[Labels, Array]:
    with concerning(key):
        fine = read_image(spec, known)
    regions = {name: np.array([i]) for i, name in enumerate(fine.names)}
    swatches = replace(box((1, 1), (len(regions), 1)), regions=regions)
    material = assign_materials(swatches, spec, known, key)
    if spec.coarsen == 1:
        return fine, material
    with concerning(key):
        coarse = fine.coarsened(spec.coarsen, material)
    if any(left := [n % spec.coarsen for n in fine.index.shape]):
        log.warning(
            "%s.coarsen: it does not divide the %s voxels, so the last %s are cut off.",
            *(key, " × ".join(map(str, fine.index.shape)), left),
        )
    before, after = (_shares(labels, material, len(known)) for labels in (fine, coarse))
    for k in np.flatnonzero(np.abs(after - before) > 2 * TOLERATED * before):
        log.warning(
            "%s.coarsen: the share of %r goes from %.4g to %.4g, since fine features are lost.",
            *(key, known[k], before[k], after[k]),
        )
    return coarse, material


def read_phases(spec: Macro | Microstructure, known: list[str], key: str) -> tuple[Labels, Array]:
    """A table's picture at its resolution, and for each of its values an index into `known`."""
    labels, material = _coarse_phases(spec, known, key)
    with concerning(key):
        return labels.halved(spec.refine), material
