"""The failure tests of the command `rve`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe2frac.case import Case
from fe2frac.specimens import failure as tests
from fe2frac.views import failure as views


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def break_on_rig(
    case: Case,
    name: str,
    dim: int | None,
    directions: list[float],
    figures: Path | None,
    *,
    failure: bool,
    strength: bool,
    surface: bool,
) -> tuple[dict[str, Any], list[str]]:
    """What has been asked for, as JSON and as lines. Collective."""
    cell: dict[str, Any] = {"name": name, "dim": dim, "say": _say}
    content, lines, found, whole = dict[str, Any](), list[str](), [], None
    if failure:
        found = tests.failure(case, directions, **cell)
        content, lines = views.failure_json(found), views.describe_failure(found)
    elif strength:
        strengths = tests.strength(case, directions, **cell)
        content = views.strength_json(directions, strengths)
        lines = views.describe_strength(directions, strengths)
    if surface:
        whole = tests.strength_surface(case, **cell)
        content, lines = content | views.surface_json(whole), lines + views.describe_surface(whole)
    if figures and MPI.COMM_WORLD.rank == 0:
        views.write_figures(found, figures, whole)
    return content, lines
