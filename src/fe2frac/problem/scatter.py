"""Strengths and toughnesses that vary over the part: by a formula, or at random.

The laws are made for the mean values. Each element then gets its own gc, and a `weakening`; see
`materials.cracks.energy.weakened`.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe2frac.case import Case
from fe2frac.case.formula import value_at
from fe2frac.case.fracture import Weibull
from fe2frac.macro.places import corners
from fe2frac.materials.cracks import MODELS
from fe2frac.meshing.grid import Grid, place
from fe2frac.support.arrays import Array, mixed
from fe2frac.support.collective import together
from fe2frac.support.errors import InputError, find_name

log = logging.getLogger("fe2frac")


def _tables(case: Case) -> Iterator[tuple[str, Any]]:
    yield from [("fracture", case.fracture)] if case.fracture else []
    yield from ((f"materials.{name}", table) for name, table in case.materials.items())
    yield from ((f"region.{i}", table) for i, table in enumerate(case.region))


def random_strengths(case: Case) -> dict[str, Weibull]:
    """By key."""
    found = ((key, getattr(table, "weibull", None)) for key, table in _tables(case))
    return {f"{key}.weibull": own for key, own in found if own}


def _formulas(case: Case) -> dict[str, str]:
    values = {f"{k}.{w}": getattr(own, w) for k, own in _tables(case) for w in ("gc", "strength")}
    return {key: value for key, value in values.items() if isinstance(value, str)}


def extent_of(case: Case, grid: Grid, table: str) -> tuple[Array, list[Array]]:
    """Where the table of this key may apply: in a mask of elements, and in some boxes."""
    assert case.macro is not None
    name, cells, boxes = table.removeprefix("materials."), np.zeros(len(grid.cells), bool), []
    phase = name != table and case.macro.twin
    cells[:] = table == "fracture" or phase or bool(find_name(case.macro.material, [name]))
    if case.macro.image and name != table:
        cells[grid.regions.get(name, [])] = True
    for i, region in enumerate(case.region):
        if table == f"region.{i}" or (region.material and find_name(region.material, [name])):
            if region.box:
                boxes.append(np.clip(corners(region.box, grid, f"region.{i}.box"), *grid.box))
            else:
                cells[grid.regions[grid.name("region", str(region.on), f"region.{i}.on")]] = True
    return cells, boxes


def at_its_means(case: Case, grid: Grid) -> Case:
    """With the mean of each formula where it applies and is positive, and nothing random."""
    if not (formulas := _formulas(case)) and not random_strengths(case):
        return case
    rule, means = grid.element.quadrature(True), {}
    points, volumes = grid.positions(rule[0]), grid.volumes(rule)
    for key, text in formulas.items():
        cells, boxes = extent_of(case, grid, key.rpartition(".")[0])
        inside = np.broadcast_to(cells[:, None], volumes.shape)
        for low, high in boxes:
            inside = inside | ((points >= low) & (points <= high)).all(axis=2)
        at, weights = points[inside], volumes[inside]
        if not grid.share.count(at):  # its boxes are thinner than the first mesh, or it is not used
            at = np.mean(boxes, axis=1) if boxes else grid.centres
            weights = np.ones(len(at))
        with together(grid.share.comm):
            weights = weights * ((values := value_at(text, at, 1.0, key)) > 0)
        if not grid.share.any(weights):
            raise InputError(f"{key}: the formula is nowhere positive")
        means[key] = float(f"{grid.share.sum(values * weights) / grid.share.sum(weights):.9g}")

    def uniform(key: str, table: Any) -> Any:
        own = {w: means[f"{key}.{w}"] for w in ("gc", "strength") if f"{key}.{w}" in means}
        return table.model_copy(
            update=own | ({"weibull": None} if "weibull" in vars(table) else {})
        )

    tables = {key: uniform(key, table) for key, table in _tables(case)}
    return case.model_copy(
        update={
            "fracture": tables.get("fracture"),
            "materials": {name: tables[f"materials.{name}"] for name in case.materials},
            "region": tuple(tables[f"region.{i}"] for i in range(len(case.region))),
        }
    )


def drawn(weibull: Weibull, points: Array) -> Array:
    """The strength over its scale. It depends on the seed and the block's index alone."""
    state = mixed(np.full(len(points), weibull.seed % 2**64, np.uint64))
    for index in np.floor(points / weibull.size + 1e-9).astype(np.int64).T:
        state = mixed(state ^ index.astype(np.uint64))
    survival = ((state >> np.uint64(12)) + 0.5) / 2.0**52
    return np.asarray((-np.log(survival)) ** (1 / weibull.modulus))


@dataclass(frozen=True)
class Graded:
    """A formula under its key, and the mean that stands for it in the laws."""

    key: str
    text: str
    mean: float

    def ratio(self, points: Array) -> Array:
        """Of its values to that mean."""
        if ((values := value_at(self.text, points, 1.0, self.key)) <= 0).any():
            where = place(points[values.argmin()])
            raise InputError(f"{self.key}: it must be positive, but is {values.min():g} at {where}")
        return values / self.mean


@dataclass(frozen=True)
class Scatter:
    """Of one material in one region."""

    gc: Graded | None
    strength: Graded | None
    weibull: Weibull | None
    keeps_strength: bool
    """Whether the case gives a strength. If not, that goes as the root of gc."""

    def __bool__(self) -> bool:
        return bool(self.gc or self.strength or self.weibull)

    def at(self, points: Array) -> tuple[Array, Array]:
        """The factors on gc and on the strength."""
        gc, strength = (
            own.ratio(points) if own else np.ones(len(points)) for own in (self.gc, self.strength)
        )
        strength = strength if self.keeps_strength else np.sqrt(gc)
        return gc, strength * (drawn(self.weibull, points) if self.weibull else 1)


def scatter_of(case: Case, means: Case, keys: list[str]) -> Scatter:
    """From the tables of these keys, of which the later ones win."""
    given, mean, found = dict(_tables(case)), dict(_tables(means)), dict[str, Any]()
    tied = case.fracture and MODELS[case.fracture.model].STRENGTH is not None
    for key in filter(given.__contains__, keys):
        if tied and getattr(given[key], "length", None):
            found.pop("strength", None)
        for word in ("gc", "strength", "weibull"):
            if isinstance(value := getattr(given[key], word, None), str):
                value = Graded(f"{key}.{word}", value, getattr(mean[key], word))
            found |= {} if value is None else {word: value}
    formulas = {word: own for word, own in found.items() if isinstance(own, Graded)}
    gc, strength = map(formulas.get, ("gc", "strength"))
    return Scatter(gc, strength, found.get("weibull"), "strength" in found)


@dataclass(frozen=True)
class Scattered:
    """The elements of one mesh."""

    kinds: tuple[Scatter, ...]
    kind: Array
    mean_gc: Array
    gc: Array
    strength: Array
    """The last two are factors on the mean."""

    @classmethod
    def on(cls, grid: Grid, kinds: tuple[Scatter, ...], kind: Array, mean_gc: Array) -> Scattered:
        """Each element has the values at its centre."""
        factors, centres = np.ones((2, len(kind))), grid.centres
        for k in (k for k in grid.share.distinct(kind[mean_gc > 0]) if kinds[k]):
            with together(grid.share.comm):
                factors[:, kind == k] = kinds[k].at(centres[kind == k])
        return cls(kinds, kind, mean_gc, *factors)

    def refined(self, grid: Grid, root: Array) -> Scattered:
        """On a finer mesh."""
        return self.on(grid, self.kinds, self.kind[root], self.mean_gc[root])

    @property
    def weakening(self) -> Array:
        """Of each element."""
        return np.asarray(self.gc / self.strength**2)

    def warn_of_coarse(self, grid: Grid) -> None:
        """An element that is wider than a block misses the weak ones that it spans."""
        for k, own in enumerate(self.kinds):
            cells = (self.kind == k) & (self.mean_gc > 0)
            if own.weibull and (count := grid.share.sum(cells)):
                share = grid.share.sum(grid.sizes(cells) > 1.05 * own.weibull.size) / count
                if share > 0.1:
                    log.warning(
                        "weibull.size: %.0f %% of the elements are wider than its blocks, so some "
                        "blocks are missed, and the part is too strong. Refine the mesh.",
                        100 * share,
                    )


def warn_of_idle(case: Case, used: list[Scatter]) -> None:
    """Of a random strength that none of these, which crack, has."""
    for key, weibull in random_strengths(case).items():
        if not any(own.weibull is weibull for own in used):
            log.warning("%s has no effect: no phase field on the part's mesh takes it.", key)


def refuse_in_cells(case: Case, names: tuple[str, ...]) -> None:
    """For an RVE of these phases that cracks."""
    tables = ("fracture", *(f"materials.{name}" for name in names))
    for key in (*_formulas(case), *random_strengths(case)):
        if key.rpartition(".")[0] in tables or key.startswith("region."):
            raise InputError(
                f"{key}: the phases of an RVE that cracks have one strength and one gc each. To "
                "vary them, take macro.resolved = true, or make the picture the part"
            )
