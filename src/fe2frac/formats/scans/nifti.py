"""NIfTI 1 and 2."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.case.meshed import Meshed
from fe2frac.formats.scans import scan as scans
from fe2frac.formats.scans.scan import Scan
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def _frame(header: Any, dim: int) -> tuple[Array, Array, list[str]]:
    """The directions of the indices, the spacing, and a note if the header contradicts itself."""
    spacing = np.array(header["pixdim"][1 : dim + 1], float)
    if not hasattr(header, "get_sform"):  # its forerunner Analyze
        return np.eye(3, dim), spacing, []
    forms = [header.get_sform(coded=True)[0]]
    with contextlib.suppress(ValueError):  # a qform that is no rotation
        forms.append(header.get_qform(coded=True)[0])
    stated = [form[:3, :dim] for form in forms if form is not None] or [np.eye(3, dim) * spacing]
    lengths = np.linalg.norm(stated[0], axis=0)
    same = np.allclose(lengths, spacing, rtol=CLOSE, atol=0)
    if same and np.allclose(stated[0] / lengths, stated[-1] / lengths, rtol=0, atol=10 * CLOSE):
        return stated[0], spacing, []
    note = f"its sform disagrees with its {'qform' if same else 'pixdim'}, and the sform is used"
    return stated[0], spacing if same else lengths, [note]


def read_nifti(path: Path, spec: Meshed) -> Scan:
    """In NIfTI's own x, y and z, with the values that its slope and intercept give."""
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    *shape, times = (*image.shape, 1, 1, 1)[:4]
    if times > 1:
        raise InputError(f"it holds {times} times; save the one that is meant")
    shape = shape[: 2 + (shape[2] > 1)]
    scans.check_shape(tuple(shape))
    stored = image.dataobj.get_unscaled()
    if stored.dtype.names:  # colours
        stored = np.stack([stored[name] for name in stored.dtype.names], axis=-1)
    values = scans.one_channel(stored.reshape(*shape, -1), spec.channel)
    axes, spacing, notes = _frame(image.header, len(shape))
    values = scans.rescaled(values, image.dataobj.slope, image.dataobj.inter)
    scan = Scan(values, spacing=tuple(spacing.tolist()), notes=tuple(notes))
    if spec.axes == "zyx":
        raise InputError('`axes` can only be "xyz" here, which keeps the voxels as they are stored')
    if not spec.axes:
        scan = scans.aligned(scan, axes)
        if (np.diag(axes)[:2] < 0).all():
            scan = scan.noting(
                'ITK counts x and y the other way. axes = "xyz" keeps them as stored'
            )
    units = {1: "m", 2: "mm", 3: "µm"}
    return scans.calibrated(scan, units.get(int(image.header.get("xyzt_units", 0)) % 8))
