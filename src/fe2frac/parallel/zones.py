"""The materials of a part's zones, joined into one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe2frac.materials.interface import Material, Request, layers, response_type
from fe2frac.parallel.scheduler import Scheduler
from fe2frac.support.arrays import Array, Tables, put_rows


def of_zone[T](named: dict[str, T], zone: int) -> dict[str, T]:
    """One zone's entries, without their prefix."""
    prefix = f"zone{zone}."
    return {k.removeprefix(prefix): v for k, v in named.items() if k.startswith(prefix)}


class Zones(Material):
    """Each material answers for its rows of z."""

    def __init__(self, materials: Sequence[Material], rows: Sequence[Array]) -> None:
        self.materials, self.dim = materials, materials[0].dim
        self._zone, self._place = np.empty((2, sum(map(len, rows))), np.int32)
        for k, own in enumerate(rows):
            self._zone[own], self._place[own] = k, np.arange(len(own))
        schedulers = [[s for s in layers(m) if isinstance(s, Scheduler)] for m in materials]
        self._has_rves = np.array([bool(own) for own in schedulers])
        self.schedulers = [s for own in schedulers for s in own]
        plain = (material.laws(0) for material in materials)
        self._laws = [own[0][0] if own and len(own[0]) == 1 else None for own in plain]
        self.rve_calls = 0

    def _ask(self, zones: Sequence[int], z: Array, request: Request, at: Array | None) -> Array:
        zone = self._zone[np.isin(self._zone, zones) if at is None else at]
        self.rve_calls += int(self._has_rves[zone].sum())
        if len(zones) == 1:
            return self.materials[zones[0]].evaluate(
                z, request, None if at is None else self._place[at]
            )
        response = np.empty(len(z), response_type(z.shape[1]))
        for k in zones:
            rows = np.flatnonzero(zone == k)
            own = None if at is None else self._place[at[rows]]
            put_rows(response, rows, self.materials[k].evaluate(z.take(rows, axis=0), request, own))
        return response

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """Ask each zone in turn."""
        return self._ask(range(len(self.materials)), z, request, at)

    def laws(self, count: int) -> tuple[list[Any], Array] | None:
        """If any zone has one."""
        return (self._laws, self._zone) if any(self._laws) else None

    def evaluate_others(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """Ask the zones that have no law."""
        return self._ask([k for k, law in enumerate(self._laws) if not law], z, request, at)

    def review(self) -> bool:
        """Whether any zone wants the trial solved again."""
        return sum(material.review() for material in self.materials) > 0

    def commit(self) -> bool:
        """Whether any zone's response changed."""
        return sum(material.commit() for material in self.materials) > 0

    def revert(self) -> None:
        """Every zone."""
        for material in self.materials:
            material.revert()

    def switch(self, points: Array) -> None:
        """In all zones."""
        for k, material in enumerate(self.materials):
            material.switch(points[self._zone == k])

    def _prefixed(self, parts: Any) -> dict[str, Array]:
        return {f"zone{i}.{k}": v for i, part in enumerate(parts) for k, v in part.items()}

    def export(self) -> Tables:
        """Named `zoneN.table`."""
        return self._prefixed(material.export() for material in self.materials)

    def learned(self) -> dict[str, Array]:
        """Named `zoneN.array`."""
        return self._prefixed(material.learned() for material in self.materials)

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """From what `export` and `learned` gave."""
        for i, material in enumerate(self.materials):
            material.restore(of_zone(tables, i), of_zone(learned or {}, i))

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """From whichever zone holds a point."""
        return {k: v for material in self.materials for k, v in material.unknowns(ids).items()}
