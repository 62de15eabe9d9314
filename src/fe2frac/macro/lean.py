"""Points of laws without a history keep nothing: the unknowns give their responses again.

Only the other points of a part, such as those with RVEs, have rows in a table.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe2frac import kernels
from fe2frac.macro.patch import Patch, table_pointer
from fe2frac.materials.interface import Material, Request, Status, response_type
from fe2frac.support.arrays import Array, recast
from fe2frac.support.limits import PROCESS_BYTES


class Laws:
    """The laws of a patch. It keeps the last table that was asked for.

    Laws that iterate also keep their last responses, unless those would double the process.
    """

    def __init__(
        self, patch: Patch, laws: Sequence[Any], which: Array, remembers: bool = True
    ) -> None:
        """`which` numbers the law of each of this rank's elements. The others' law is None."""
        self._laws, self._which, self.patch = laws, which, patch
        self.last: tuple[Array, Array] | None = None
        fields: Any = response_type(size := patch.mesh.inputs).fields
        each = patch.mesh.volumes.shape[1] * (size + fields["dissipation"][1] // 8)
        remembers &= 8 * each * len(patch.elements) <= PROCESS_BYTES
        self.sources = []
        own, points = which[patch.elements], patch.mesh.volumes.shape[1]
        self.places = np.flatnonzero(np.array([law is None for law in laws])[own])
        """Of the other elements, in the patch."""
        self.rows = (self.places[:, None] * points + np.arange(points)).ravel()
        self.others = None if all(laws) else Patch(patch.mesh, patch.elements[self.places])
        for k, law in enumerate(laws):
            if law is None:
                continue
            places = np.flatnonzero(own == k)
            lanes = kernels.ffi.addressof(law.library, "law_lanes")
            self.sources.append({"places": places, "law": lanes, "constants": law.constants})
            if remembers and law.iterates:
                count = each * (len(places) + 8)  # the last batch has all its lanes
                self.sources[-1]["memo"] = kernels.doubles(np.zeros(count), count)

    def on(self, patch: Patch, remembers: bool = True) -> Laws:
        """For some of the elements."""
        return Laws(patch, self._laws, self._which, remembers)

    def moduli(self) -> Array:
        """Each element's largest at rest, but 0 for the others."""
        return np.array([law.stiffness if law else 0.0 for law in self._laws])[self._which]

    def respond(self, material: Material, x: Array, temperature: Array, request: Request) -> Array:
        """The table of the others. Collective."""
        if self.others is None:
            return np.empty(0, response_type(self.patch.mesh.inputs))
        at = None if self.patch.rows is None else self.others.rows
        return material.evaluate_others(self.others.z_at(x, temperature[self.rows]), request, at)


class Responses:
    """Reads as a table of responses does, by a field's name or by rows."""

    def __init__(self, laws: Laws, x: Array, temperature: Array, table: Array) -> None:
        """The `table` is that of the other points."""
        self._laws, self._x, self._temperature, self.table = laws, x, temperature, table
        self.dtype = response_type(laws.patch.mesh.inputs)
        given = {"temperature": temperature} if temperature.size else {}
        self._plain = [source | given for source in laws.sources]
        self.sources = list(self._plain)
        if laws.others:
            self.sources.append({"places": laws.places, **laws.others.sources(table)[0]})

    def __len__(self) -> int:
        return len(self._laws.patch.volumes)

    def inputs(self) -> Array:
        """z."""
        return self._laws.patch.z_at(self._x, self._temperature)

    def on(self, elements: Array) -> Responses:
        """From those of all of this rank's elements: those of some."""
        laws = self._laws.on(patch := Patch(self._laws.patch.mesh, elements), False)
        assert patch.rows is not None
        table = self.table.take(np.searchsorted(self._laws.rows, patch.rows[laws.rows]))
        return Responses(laws, self._x, self._temperature[patch.rows], table)

    def _computed(self, last: str) -> Array:
        names = list(self.dtype.names or ())
        table = np.empty(len(self), [(k, self.dtype[k]) for k in names[: names.index(last) + 1]])
        pointer, stride = table_pointer(table, len(self)).values()
        for source in self._plain:
            self._laws.patch.run(self._x, answers=pointer, stride=stride, **source)
        for name in table.dtype.names or ():
            table[name][self._laws.rows] = self.table[name]
        return table

    def _first_order(self) -> Array:
        laws = self._laws
        if laws.last is None or laws.last[0] is not self._x:
            laws.last = None  # never two at once
            laws.last = self._x, self._computed("flux")
            laws.last[1].flags.writeable = False
        return laws.last[1]

    def __getitem__(self, key: Any) -> Array:
        if not isinstance(key, str):
            chosen, rows = np.arange(len(self))[key], self._laws.rows
            found, kept = recast(self._first_order()[key], self.dtype), np.isin(chosen, rows)
            found[kept] = self.table[np.searchsorted(rows, chosen[kept])]
            return found
        if key == "tangent":
            return self._computed(key)[key]
        fields: Any = self.dtype.fields
        if fields[key][1] < fields["tangent"][1]:
            return self._first_order()[key]
        values = np.zeros(len(self))
        if key == "status":
            sums = self["energy"] + self["flux"].sum(axis=1)
            values[:] = np.where(np.isfinite(sums), Status.CONVERGED, Status.FAILED)
        values[self._laws.rows] = self.table[key]
        return values

    def __setitem__(self, key: str, values: Array) -> None:
        """Only for a field that the laws leave at zero."""
        self.table[key] = values[self._laws.rows]
