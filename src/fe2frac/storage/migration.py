"""Checkpoints of earlier formats, brought to the present layout as they are read."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fe2frac.support.arrays import Array

_RENAMED = {"defect": "uncertainty", "severed": "cracked_through"}


def _renamed(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The same bytes, under the present names."""
    if not dtype.fields:
        return dtype
    formats, offsets = zip(*(field[:2] for field in dtype.fields.values()), strict=True)
    names = [_RENAMED.get(name, name) for name in dtype.fields]
    layout: Any = {"names": names, "formats": list(map(_renamed, formats)), "offsets": offsets}
    return np.empty(0, layout | {"itemsize": dtype.itemsize}).dtype


def _with(rows: Array, name: str, values: Array) -> Array:
    old = rows.dtype.names or ()
    out = np.empty(
        len(rows), [*((key, rows.dtype[key]) for key in old), (name, float, values.shape[1:])]
    )
    for key in old:
        out[key] = rows[key]
    out[name] = values
    return out


def table(rows: Array, version: int) -> Array:
    """One table of a checkpoint."""
    if version > 1:
        return rows
    rows, names = rows.view(_renamed(rows.dtype)), rows.dtype.names or ()
    if "force" in names:
        return _with(_with(rows, "iterate", rows["x"]), "micro", 0 * rows["x"])
    if "rotation" in names:  # of a reduced point's input, only the rotation is ever used
        entries = rows["rotation"].reshape(len(rows), math.prod(rows.dtype["rotation"].shape))
        return _with(rows, "input", np.column_stack([entries, np.zeros(len(rows))]))
    return rows


def _ledger(flat: dict[str, Any]) -> dict[str, Any]:
    """Before format 3 it was one record, with one peak."""

    def take(*names: str) -> dict[str, Any]:
        return {name: flat.pop(name) for name in names if name in flat}

    balance = take("external_work", "switch_energy", "initial", "peak_energy")
    pace = take("force", "ended", "peak_elastic", "dissipated", "budget")
    peak = {
        k.removeprefix("peak_"): v for k, v in take("peak_force", "peak_motion", "reach").items()
    }
    peaks = [{}, peak] if flat["factor"] < 0 else [peak, {}]
    return flat | {"balance": balance, "pace": pace, "peaks": peaks}


def _staged(ledger: dict[str, Any]) -> dict[str, Any]:
    """Before format 4 the loads were measured by t, and a search for the peak ended like a path.

    The stage is left to `Course.replay`.
    """
    factor, pace = ledger["factor"], ledger["pace"]
    follows, climbs = bool(pace.get("budget")), bool(pace.get("inserted"))
    found = pace.get("ended", False) and not follows
    peaks = [
        peak
        | {"reach": sign * peak.get("reach", 0.0), "sought": follows or climbs}
        | {"final": found and sign * factor > 0}
        for sign, peak in zip((1, -1), ledger["peaks"], strict=True)
    ]
    pace = pace | {"slope": 0.0, "stride": 0.0, "barrier": 0.0, "found": found}
    pace["ended"] = pace.get("ended", False) and follows
    pace["farthest"] = abs(factor) >= abs(peaks[factor < 0]["reach"])
    return ledger | {"stage": {"leg": [0.0, 0.0]}, "pace": pace, "peaks": peaks}


def record(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """The header of a checkpoint."""
    if version < 3:
        stored = stored | {"ledger": _ledger(dict(stored["ledger"]))}
    if version < 4:
        stored = stored | {"ledger": _staged(stored["ledger"])}
    if version < 2:
        cracked = stored["cracked_through"]
        stored = stored | {"notices": {"cracked_through": cracked} if cracked else {}}
    return stored


def cell(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """The header entry of an RVE."""
    if version > 1:
        return stored
    plain = {
        "splitting": stored["splitting"] | {"opening": None, "across": "free"},
        "plane": "strain",
        "expansion": None,
    }
    solids = [plain | {"energy": energy} for energy in stored["energies"]]
    lengths = stored["length"] and [stored["length"]] * len(solids)
    return stored | {
        "solids": solids,
        "lengths": lengths,
        "model": "AT2",
        "ceiling": 1.0,
        "average": None,
        "expansion": None,
    }
