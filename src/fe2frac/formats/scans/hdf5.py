"""Voxels in HDF5, by the conventions of the program that wrote them."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.case.meshed import Meshed
from fe2frac.formats.scans.scan import Scan, aligned, calibrated, check_shape, choose, in_order
from fe2frac.support.errors import InputError

_SPACINGS = ("spacing", "resolution", "voxelsize", "voxelspacing", "pixelsize", "elementsize")
"""Names that programs give to the edges of a voxel, in no agreed order."""


def _text(value: Any) -> str:
    """An attribute that holds one or several strings."""
    words = np.ravel(value).tolist()
    return "".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)


def _labels(dataset: Any) -> str:
    """One letter for each index, where the file names them: as FANS, ilastik or netCDF does."""
    attrs = dataset.attrs
    if "axistags" in attrs:
        return "".join(axis["key"] for axis in json.loads(_text(attrs["axistags"]))["axes"])
    stated = [_text(attrs.get(key, "")) for key in ("permute_order", "DIMENSION_LABELS", "axes")]
    if "DIMENSION_LIST" in attrs:
        stated.append("".join(d[0].name.rpartition("/")[2] for d in dataset.dims if len(d)))
    for text in stated:
        letters = "".join(filter(str.isalpha, text.lower()))
        if len(letters) == len(set(letters)) == dataset.ndim and {"x", "y"} <= set(letters):
            return letters
    return ""


def _spatial(dataset: Any) -> list[int]:
    """The indices that run over space; none if the dataset is no picture with one value a voxel."""
    if dataset.dtype.kind not in "biuf" or dataset.ndim < 2:
        return []
    kept = [i for i, letter in enumerate(_labels(dataset)) if letter in "xyz"]
    if "TupleDimensions" in dataset.attrs:  # DREAM.3D puts the components last
        kept = list(range(np.size(dataset.attrs["TupleDimensions"])))
    kept = kept or list(range(min(dataset.ndim, 3)))
    single = all(size == 1 for i, size in enumerate(dataset.shape) if i not in kept)
    vector = "MATLAB_class" in dataset.attrs and dataset.ndim == 2 and 1 in dataset.shape
    beside_itk = "VoxelData" in dataset.parent and not dataset.name.endswith("/VoxelData")
    return kept if single and len(kept) in (2, 3) and not (vector or beside_itk) else []


def _order(dataset: Any, dim: int) -> tuple[str, str | None]:
    """The axes of the indices; and if that is not certain, the reason for taking them."""
    forward, attrs = "xyz"[:dim], dataset.attrs
    letters = "".join(letter for letter in _labels(dataset) if letter in "xyz")
    if letters:
        return letters, None
    if "permute_order" in attrs:
        stated = _text(attrs["permute_order"]).lower()
        if stated not in ("xyz", "zyx"):
            raise InputError(f"its permute_order is {stated!r}. Say which order it has with `axes`")
        return stated, None
    name = dataset.name.rpartition("/")[2]
    if "TupleDimensions" in attrs or "element_size_um" in attrs or name == "VoxelData":
        return "zyx", None
    if name == "ms":
        return "zyx", "as FANS does"
    return forward, "as for a NumPy array"


def _dream3d_spacing(dataset: Any) -> tuple[float, ...] | None:
    """DREAM.3D has it in a group of the geometry, and DREAM3D-NX in an attribute."""
    geometry = dataset.parent.parent
    places = {**geometry.attrs, **geometry, **geometry.get("_SIMPL_GEOMETRY", {})}
    found = {name.strip("_").lower(): value for name, value in places.items()}
    if any(name.replace("_", "").replace(" ", "").startswith("xbounds") for name in found):
        raise InputError("it is a rectilinear grid. Resample it to an image geometry")
    steps = found.get("spacing", found.get("resolution"))
    return None if steps is None else tuple(float(step) for step in np.ravel(steps))


def _with_spacing(scan: Scan, dataset: Any, axes: str) -> Scan:
    dim, attrs, group = scan.values.ndim, dataset.attrs, dataset.parent
    if "element_size_um" in attrs:  # one for each index, or else for z, y and x
        steps = np.ravel(attrs["element_size_um"]).astype(float)
        steps = steps[_spatial(dataset)] if len(steps) == dataset.ndim else steps[-dim:]
        ordered = steps[np.argsort(list(axes[:dim]))]
        return calibrated(replace(scan, spacing=tuple(ordered.tolist())), "µm")
    if "TupleDimensions" in attrs:
        if spacing := _dream3d_spacing(dataset):
            return calibrated(replace(scan, spacing=spacing[:dim]), None)
        return scan.noting("its geometry gives no spacing, so its voxels are taken as cubes")
    if dataset.name.endswith("/VoxelData") and {"Spacing", "Directions"} <= set(group):  # ITK
        scan = replace(scan, spacing=tuple(group["Spacing"][()].tolist()))
        return calibrated(aligned(scan, group["Directions"][()].T), None)
    for name, value in {**dataset.file.attrs, **group.attrs, **attrs}.items():
        if name.lower().replace("_", "").startswith(_SPACINGS) and len(np.unique(value)) > 1:
            return scan.noting(
                f"its attribute {name} = {np.ravel(value).tolist()} follows no known convention, "
                "and is not used. Give the cell's edges in `size`"
            )
    return scan


def read_hdf5(path: Path, spec: Meshed) -> Scan:
    """One dataset. The key `axes` wins over what the file says."""
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError("it is not an HDF5 file")
    with h5py.File(path, "r") as file:
        found = {}

        def visit(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and _spatial(item):
                found[name] = item

        file.visititems(visit)
        dataset = found[choose(found, spec.dataset)]
        check_shape(shape := tuple(dataset.shape[i] for i in _spatial(dataset)))
        values = dataset[()].reshape(shape)
        if "MATLAB_class" in dataset.attrs:  # it stores its indices in reverse
            return in_order(
                values.T, spec.axes or "xyz", None if spec.axes else "as for a NumPy array"
            )
        axes, reason = (spec.axes, None) if spec.axes else _order(dataset, len(shape))
        return _with_spacing(in_order(values, axes, reason), dataset, axes)
