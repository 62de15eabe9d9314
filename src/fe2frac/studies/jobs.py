"""One run of a study: its record, from its folder or by doing it."""

from __future__ import annotations

import contextlib
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fe2frac.case import Case
from fe2frac.driver.verdict import DOUBTS
from fe2frac.micro.rig.rig import RVE
from fe2frac.runs.runner import run
from fe2frac.specimens.campaign import silent
from fe2frac.specimens.failure import mounted, uniaxial
from fe2frac.storage import hdf
from fe2frac.studies.plan import cracks
from fe2frac.support.collective import on_first
from fe2frac.support.errors import ConvergenceError, InputError

type Record = dict[str, Any]
"""The `quantity`, its `value` or a `failure`, the `warnings`, and for a cell its `curve`."""

log = logging.getLogger("fe2frac")


def recorded(folder: Path) -> Record | None:
    """None until the run has ended."""
    with contextlib.suppress(OSError, ValueError):
        return dict(json.loads((folder / "value.json").read_bytes()))
    return None


@contextlib.contextmanager
def _overheard() -> Iterator[list[str]]:
    """The warnings of the block, which are not shown."""
    said, listener = list[str](), logging.Handler()
    vars(listener)["emit"] = lambda record: said.append(record.getMessage())
    kept, log.handlers, log.propagate = (log.handlers, log.propagate), [listener], False
    try:
        yield said
    finally:
        log.handlers, log.propagate = kept


def _of_part(case: Case, folder: Path, comm: Any) -> Record:
    summary = run(case, folder, resume=True, quiet=True, comm=comm).summary
    peak, warnings = summary["peak"], summary["warnings"]
    if not (peak and peak["passed"]):
        reasons = [text for text in warnings if text in DOUBTS.values()]
        return {"failure": [*reasons, "The force has no peak."][0], "warnings": warnings}
    if peak["force"] is None:
        return {"quantity": "load factor", "value": peak["load_factor"], "warnings": warnings}
    return {"quantity": "peak force", "value": peak["force"], "warnings": warnings}


def _of_cell(case: Case, comm: Any) -> Record:
    if not cracks(case):
        return {"quantity": "modulus", "value": float(RVE(case).constants["E_x"])}
    (found,) = uniaxial(mounted(case, "rve", None, comm, silent, bonds=True)[1], [0.0])
    curve = [found[name].tolist() for name in ("strain", "load")]
    return {"quantity": "strength", "value": float(found["strength"]), "curve": curve}


def perform(case: Case, folder: Path, comm: Any) -> Record:
    """It goes on from any checkpoint. A run that was refused is tried again on resuming.

    Collective.
    """
    record: Record = {"value": None, "failure": None}
    with _overheard() as said:
        try:
            record |= _of_part(case, folder, comm) if case.macro else _of_cell(case, comm)
        except (InputError, ConvergenceError) as error:
            record |= {"failure": str(error), "refused": isinstance(error, InputError)}
    record["warnings"] = list(dict.fromkeys(record.get("warnings", said)))

    def save() -> None:
        with hdf.writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        hdf.write_text(folder / "value.json", json.dumps(record))

    if not record.get("refused"):
        on_first(comm, save)
    return record
