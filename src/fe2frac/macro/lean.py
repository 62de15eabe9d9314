"""Points of laws without a history keep nothing: the unknowns give their responses again."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe2frac import kernels
from fe2frac.macro.patch import Patch, table_pointer
from fe2frac.materials.interface import Status, response_type
from fe2frac.support.arrays import Array, recast
from fe2frac.support.limits import PROCESS_BYTES


class Laws:
    """The laws of a patch. It keeps the last table that was asked for.

    Laws that iterate also keep their last responses, unless those would double the process.
    """

    def __init__(
        self, patch: Patch, laws: Sequence[Any], which: Array, remembers: bool = True
    ) -> None:
        """`which` numbers the law of each of this rank's elements."""
        self._laws, self._which, self.patch = laws, which, patch
        self.last: tuple[Array, Array] | None = None
        fields: Any = response_type(size := patch.mesh.inputs).fields
        each = patch.mesh.volumes.shape[1] * (size + fields["dissipation"][1] // 8)
        remembers &= 8 * each * len(patch.elements) <= PROCESS_BYTES
        self.sources = []
        for k, law in enumerate(laws):
            places = np.flatnonzero(which[patch.elements] == k)
            lanes = kernels.ffi.addressof(law.library, "law_lanes")
            self.sources.append({"places": places, "law": lanes, "constants": law.constants})
            if remembers and law.iterates:
                count = each * (len(places) + 8)  # the last batch has all its lanes
                self.sources[-1]["memo"] = kernels.doubles(np.zeros(count), count)

    def on(self, patch: Patch, remembers: bool = True) -> Laws:
        """For some of the elements."""
        return Laws(patch, self._laws, self._which, remembers)

    def moduli(self) -> Array:
        """Each element's largest at rest."""
        return np.array([law.stiffness for law in self._laws])[self._which]


class Responses:
    """Reads as a table of responses does, by a field's name or by rows, and cannot be written."""

    def __init__(self, laws: Laws, x: Array, temperature: Array) -> None:
        self._laws, self._x, self._temperature = laws, x, temperature
        self.dtype = response_type(laws.patch.mesh.inputs)
        given = {"temperature": temperature} if temperature.size else {}
        self.sources = [source | given for source in laws.sources]

    def __len__(self) -> int:
        return len(self._laws.patch.volumes)

    def inputs(self) -> Array:
        """z."""
        return self._laws.patch.z_at(self._x, self._temperature)

    def on(self, elements: Array) -> Responses:
        """Those of some of this rank's elements."""
        patch = Patch(self._laws.patch.mesh, elements)
        return Responses(self._laws.on(patch, False), self._x, self._temperature[patch.rows])

    def _computed(self, last: str) -> Array:
        names = list(self.dtype.names or ())
        table = np.empty(len(self), [(k, self.dtype[k]) for k in names[: names.index(last) + 1]])
        pointer, stride = table_pointer(table, len(self)).values()
        for source in self.sources:
            self._laws.patch.run(self._x, answers=pointer, stride=stride, **source)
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
            return recast(self._first_order()[key], self.dtype)
        if key == "tangent":
            return self._computed(key)[key]
        if key == "status":
            sums = self["energy"] + self["flux"].sum(axis=1)
            return np.where(np.isfinite(sums), Status.CONVERGED, Status.FAILED)
        fields: Any = self.dtype.fields
        if fields[key][1] < fields["tangent"][1]:
            return self._first_order()[key]
        return np.broadcast_to(0.0, len(self))
