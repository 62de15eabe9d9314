"""Scans in VTK's own two formats."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.case.meshed import Meshed
from fe2frac.formats.scans.scan import (
    Scan,
    aligned,
    check_count,
    choose,
    most_voxels,
    one_channel,
)
from fe2frac.formats.vtk_worker import ask_vtk
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def _scan(image: dict[str, Any], spec: Meshed) -> Scan:
    """One array of cell or point data. Either way, each value becomes one voxel."""
    points = np.array(image["points"])
    dim = 2 + (points[2] > 1)
    found: dict[str, Array] = {}
    if points[:2].min() < 2:
        raise InputError("a flat picture must lie in a plane z = constant")
    for arrays, shape in ((image["on_points"], points), (image["on_cells"], points - 1)):
        found |= {name: a.reshape(*shape[:dim], -1, order="F") for name, a in arrays.items()}
    if spec.channel is None:
        found = {name: a for name, a in found.items() if a.shape[-1] == 1} or found
    values = one_channel(found[choose(found, spec.dataset)], spec.channel)
    spacing = np.array(image["spacing"][:dim])
    scan = Scan(values, spacing=tuple(np.abs(spacing).tolist()))
    return aligned(scan, image["axes"][:, :dim] * np.where(spacing < 0, -1, 1))


def read_vtk(path: Path, spec: Meshed) -> Scan:
    """Image data in XML, or a legacy file with structured points or an even rectilinear grid."""
    if (image := ask_vtk(path, most_voxels())) is None:
        raise InputError("it is not VTK image data, or it is damaged or cut short")
    if not image:
        raise InputError("it is no regular grid of voxels. A mesh goes in `file`, not in `image`")
    check_count(image["voxels"])
    if "lines" in image:
        steps = [np.diff(line) if len(line) > 1 else np.ones(1) for line in image["lines"]]
        if any(np.ptp(step) > CLOSE * np.abs(step).max() for step in steps):
            raise InputError("its voxels differ in size. Give it as a mesh, in `file`")
        image |= {"spacing": [step.mean() for step in steps], "axes": np.eye(3)}
    return replace(_scan(image, spec), unit="")
