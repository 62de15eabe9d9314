"""The kernel of a cheap model: some modes, integrated at some points."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.solvers.solver import Kernel
from fe2frac.micro.solvers.symbolic import panels
from fe2frac.support.arrays import Array, offsets

GROUP = 16
"""Points of one phase that are assembled together."""


def modal_kernel(
    cell: Cell,
    phase: Array,
    weights: Array,
    kind: Array,
    table_of: Callable[[Array], Array],
    **fields: Any,
) -> Kernel:
    """Of points with a `phase` and `weights`. `table_of` gives the modes at a group of them."""
    by_phase = [np.flatnonzero(phase == k) for k in range(len(cell.names))]
    groups = [p[i : i + GROUP] for p in by_phase for i in range(0, len(p), GROUP)]
    tables, (rows, columns) = list(map(table_of, groups)), np.tril_indices(len(kind))
    return Kernel(
        cell,
        "lanes",
        {"REDUCED": True, "NB": 1, "NQ": GROUP},
        size=len(kind),
        blocks=len(rows),
        block_row=rows,
        block_column=columns,
        diagonal=np.ones(len(kind)),
        kind=kind,
        groups=len(groups),
        max_points=GROUP,
        point_start=offsets([len(group) for group in groups]),
        table_start=offsets([table.size for table in tables]),
        phase=phase[[group[0] for group in groups]],
        weight=weights[np.concatenate(groups)],
        table=np.concatenate(tables, axis=None),
        symbolic=panels(rows, columns, 1),
        **fields,
    )
