"""Arrays of voxels: NumPy, MATLAB and raw bytes."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
import scipy

from fe2frac.case.meshed import Meshed
from fe2frac.formats.scans.hdf5 import read_hdf5
from fe2frac.formats.scans.scan import Scan, check_shape, choose, in_order
from fe2frac.support.errors import InputError

_NUMBERS = re.compile(r"u?int\d+|double|single|logical")
"""MATLAB's classes of arrays that can be voxels."""


def read_npy(path: Path, spec: Meshed) -> Scan:
    """One NumPy array."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    check_shape(array.shape)
    return in_order(np.asarray(array), spec.axes or "xyz")


def read_matlab(path: Path, spec: Meshed) -> Scan:
    """One variable. From version 7.3 on, the file is HDF5."""
    if scipy.io.matlab.matfile_version(path)[0] == 2:
        return read_hdf5(path, spec)
    shapes = {
        name: shape
        for name, shape, kind in scipy.io.whosmat(path)
        if _NUMBERS.fullmatch(kind) and sum(size > 1 for size in shape) > 1
    }
    check_shape(shapes[name := choose(shapes, spec.dataset)])
    array = scipy.io.loadmat(path, variable_names=[name])[name]
    return in_order(array, spec.axes or "xyz", None if spec.axes else "as for a NumPy array")


def read_raw(path: Path, spec: Meshed) -> Scan:
    """Bytes without a header. `cells` gives the shape, or else a name like `scan_64x64x32.raw`."""
    try:
        dtype = np.dtype(spec.dtype or "uint8")
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(f"dtype {spec.dtype!r} is not a type of number, such as uint16 or float32")
    size, named = path.stat().st_size, re.findall(r"[0-9]+(?:x[0-9]+){1,2}", path.stem.lower())
    shape = spec.cells or (tuple(map(int, named[0].split("x"))) if len(named) == 1 else ())
    if not shape:
        raise InputError(
            f"raw voxels have no header. Give the shape of these {size:,} bytes as cells = "
            "[nx, ny, nz], and their `dtype` unless it is uint8"
        )
    if len(shape) == 1:
        shape *= 2 if shape[0] ** 2 * dtype.itemsize == size else 3
    if (needed := math.prod(shape) * dtype.itemsize) != size:
        raise InputError(
            f"it has {size:,} bytes, but {' × '.join(map(str, shape))} voxels of {dtype.name} "
            f"take {needed:,}. Check `cells` and `dtype`"
        )
    check_shape(shape)
    return Scan(np.fromfile(path, dtype).reshape(shape, order="C" if spec.axes == "xyz" else "F"))
