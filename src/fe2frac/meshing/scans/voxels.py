"""Arrays of voxels: NumPy, HDF5, VTK image data and raw bytes."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.case.microstructure import Microstructure
from fe2frac.meshing.scans.scan import Scan
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (2, 3) or not math.prod(shape):
        raise InputError(f"expected an array [x, y] or [x, y, z], not the shape {shape}")
    limits.check_voxels(math.prod(shape))


def _from_axes(array: Array, axes: str) -> Array:
    return array.T if axes == "zyx" else array


def _choose(names: Collection[str], word: str | None) -> str:
    """The array that `dataset` names, by its path or the end of that; or the only one."""
    if not names:
        raise InputError("it holds no 2D or 3D array with one number for each voxel")
    if word is None:
        if len(names) > 1:
            listed = ", ".join(list(names)[:30])
            raise InputError(f"it holds {len(names)} arrays. Choose one with `dataset`: {listed}")
        return next(iter(names))
    word = word.strip("/")
    ends = [name for name in names if name.endswith(f"/{word}")]
    if word not in names and len(ends) == 1:
        return ends[0]
    return require_name(word, names, "dataset", "array of voxels")


def read_npy(path: Path, spec: Microstructure) -> Scan:
    """One NumPy array."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_shape(array.shape)
    return Scan(_from_axes(np.asarray(array), spec.axes or "xyz"))


def _dream3d_spacing(dataset: Any) -> tuple[float, ...] | None:
    geometry = dataset.parent.parent
    found = geometry.get("_SIMPL_GEOMETRY/SPACING", geometry.attrs.get("_spacing"))
    return None if found is None else tuple(float(step) for step in found[:])


def read_hdf5(path: Path, spec: Microstructure) -> Scan:
    """One dataset. FANS states its order in `permute_order`, and DREAM.3D writes [z, y, x, 1]."""
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError("it is not an HDF5 file")
    with h5py.File(path, "r") as file:
        found = {}

        def visit(name: str, item: Any) -> None:
            numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
            if numbers and item.ndim >= 2 and item.shape[3:] in ((), (1,)):
                found[name] = item

        file.visititems(visit)
        dataset = found[_choose(found, spec.dataset)]
        _check_shape(dataset.shape[:3])
        values = dataset[()].reshape(dataset.shape[:3])
        dream3d = "TupleDimensions" in dataset.attrs
        stated = dataset.attrs.get("permute_order", "zyx" if dream3d else "xyz")
        axes = spec.axes or (stated.decode() if isinstance(stated, bytes) else str(stated))
        if axes not in ("xyz", "zyx"):
            raise InputError(f"its permute_order is {axes!r}. Say which order it has with `axes`")
        spacing = _dream3d_spacing(dataset) if dream3d else None
        if "element_size_um" in dataset.attrs:  # in the order of the indices
            steps = [float(step) for step in dataset.attrs["element_size_um"]][-values.ndim :]
            spacing = tuple(steps[::-1] if axes == "zyx" else steps)
    return Scan(_from_axes(values, axes), spacing=spacing)


@contextlib.contextmanager
def _vtk_messages() -> Iterator[Any]:
    """Collect what VTK would print. Its readers raise nothing."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    before, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)


def read_vti(path: Path, spec: Microstructure) -> Scan:
    """One array of cell or point data. Either way, each value becomes one voxel."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    with _vtk_messages() as messages:
        reader = vtkXMLImageDataReader()
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT())
        if extent and "ERROR" not in messages.GetOutput():
            limits.check_voxels(math.prod(max(1, extent[i + 1] - extent[i]) for i in (0, 2, 4)))
            reader.Update()
        if not extent or "ERROR" in messages.GetOutput():
            raise InputError("it is not VTK image data, or it is damaged")
    image = reader.GetOutput()
    points = np.array(image.GetDimensions())
    if not image.GetDirectionMatrix().IsIdentity() or min(image.GetSpacing()) <= 0:
        raise InputError("its axes are turned or mirrored; resample it along x, y and z")
    if points[:2].min() < 2:
        raise InputError("a flat picture must lie in a plane z = constant")
    dim, found = 2 + (points[2] > 1), {}
    for data, shape in ((image.GetPointData(), points), (image.GetCellData(), points - 1)):
        for array in map(data.GetArray, range(data.GetNumberOfArrays())):
            if array and array.GetNumberOfComponents() == 1:
                found[array.GetName()] = vtk_to_numpy(array).reshape(shape[:dim], order="F")
    values = found[_choose(found, spec.dataset)].copy()
    return Scan(values, spacing=image.GetSpacing()[:dim], unit="")


def read_raw(path: Path, spec: Microstructure) -> Scan:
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
    _check_shape(shape)
    return Scan(np.fromfile(path, dtype).reshape(shape, order="C" if spec.axes == "xyz" else "F"))
