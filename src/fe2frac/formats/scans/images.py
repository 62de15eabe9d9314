"""From a picture, a scan or an array to its named values in space."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe2frac.case.meshed import Macro, Meshed
from fe2frac.case.microstructure import Microstructure
from fe2frac.formats.scans import dicom, hdf5, metaimage, nifti, nrrd, voxels, vtk_images
from fe2frac.formats.scans.pictures import read_picture
from fe2frac.formats.scans.scan import Scan, check_shape, in_order
from fe2frac.formats.scans.slices import SUFFIXES, read_slices
from fe2frac.meshing.labels import Labels
from fe2frac.meshing.patterns import is_pattern, matching
from fe2frac.meshing.shapes import per_axis
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

log = logging.getLogger("fe2frac")

MAX_VALUES = 100_000
"""More than a 16-bit map of grains can have."""

Reader = Callable[[Path, Meshed], Scan]

# Suffix: the reader, and the keys that it heeds.
_ARRAYS: dict[str, tuple[Reader, tuple[str, ...]]] = {
    ".npy": (voxels.read_npy, ("axes",)),
    ".mat": (voxels.read_matlab, ("axes", "dataset")),
    **dict.fromkeys((".raw", ".bin", ".vol"), (voxels.read_raw, ("axes", "dtype"))),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".dream3d"), (hdf5.read_hdf5, ("axes", "dataset"))),
    **dict.fromkeys((".vti", ".vtk"), (vtk_images.read_vtk, ("dataset", "channel"))),
    **dict.fromkeys((".mha", ".mhd"), (metaimage.read_meta, ("channel",))),
    **dict.fromkeys((".nii", ".nii.gz", ".hdr"), (nifti.read_nifti, ("axes", "channel"))),
    **dict.fromkeys((".nrrd", ".nhdr"), (nrrd.read_nrrd, ("channel",))),
}


def _read_picture(path: Path, spec: Meshed) -> Scan:
    with path.open("rb") as stream:
        if stream.read(4) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            return read_picture(path, spec.channel)
    from fe2frac.formats.scans.tiff import read_tiff  # tifffile is slow to import

    return read_tiff(path, spec.channel)


def _read_folder(path: Path, spec: Meshed) -> Scan:
    return read_slices(path, lambda file: _read(file, spec))


def _reader(path: Path) -> tuple[Reader, tuple[str, ...]]:
    """As in `_ARRAYS`, for any file or folder."""
    for suffix, found in _ARRAYS.items():
        if path.name.lower().endswith(suffix) and not path.is_dir():
            return found
    entries = list(path.iterdir()) if path.is_dir() else [path]
    pictures = sum(entry.suffix.lower() in SUFFIXES for entry in entries)
    if len(files := list(filter(dicom.is_dicom, entries))) > pictures:
        return lambda *_: dicom.read_dicom(files), ()
    return _read_folder if path.is_dir() else _read_picture, ("channel",)


@contextlib.contextmanager
def _silenced(*loggers: str) -> Iterator[None]:
    """These libraries remark on every breach of their standard that they can cope with."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, loggers):
            logger.addFilter(drop)
            stack.callback(logger.removeFilter, drop)
        yield


def _check_keys(spec: Meshed, heeded: tuple[str, ...]) -> None:
    for key in ("channel", "dataset", "axes", "dtype"):
        if key not in heeded and getattr(spec, key) is not None:
            raise InputError(f"the key `{key}` does not apply to this kind of file")
    if isinstance(spec, Macro) and spec.cells and "dtype" not in heeded:
        raise InputError("`cells` does not apply: each pixel is an element. See `coarsen`")


def _read(path: Path, spec: Meshed) -> Scan:
    try:
        reader, keys = _reader(path)
        _check_keys(spec, keys)
        with warnings.catch_warnings(action="ignore"), _silenced("pydicom", "nibabel.global"):
            return reader(path, spec)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    except Exception:
        raise InputError(
            "it cannot be read as a picture: it is damaged, cut short, or stored in a way that is "
            "not supported"
        ) from None


def _segmented(scan: Scan, levels: tuple[float, ...]) -> Scan:
    """Each grey level becomes the number of thresholds that it has reached."""
    grey, notes = scan.values, scan.notes
    if scan.colours and grey.min() < 0:
        if scan.other is None or scan.other.min() < 0:
            raise InputError("`threshold` needs grey levels. Choose a colour with `channel`")
        grey, notes = scan.other, (*notes, "`threshold` is applied to its palette's indices")
    values = np.zeros(grey.shape, np.min_scalar_type(len(levels)))
    for level in np.array(levels):
        values += grey >= level
    if empty := [value for value in range(len(levels) + 1) if value not in values]:
        notes += (
            f"`threshold` gives no pixel the value {empty[0]}; the grey levels run from "
            f"{float(grey.min()):.6g} to {float(grey.max()):.6g}",
        )
    return replace(scan, values=values, other=None, colours=False, lossy=False, notes=notes)


def _labelled(values: Array, colours: bool) -> tuple[Array, list[str]]:
    """For each pixel an index into the names of the values. Layer by layer, which saves memory."""
    distinct = np.unique(np.concatenate([np.unique(layer) for layer in values]))
    if len(distinct) > MAX_VALUES:
        raise InputError(
            f"it has {len(distinct):,} values, above the limit of {MAX_VALUES:,}. It is not "
            "segmented: set `threshold`"
        )
    kind = np.min_scalar_type(len(distinct))
    index = np.array([np.searchsorted(distinct, layer).astype(kind) for layer in values])
    return index, [f"#{-1 - v:06x}" if colours and v < 0 else str(v) for v in map(int, distinct)]


def _naming(scan: Scan, words: Collection[str]) -> tuple[Array, list[str], list[str]]:
    """As `_labelled`, in the naming that the `words` fit best, and notes on that choice."""
    readings = [scan.values]
    if scan.other is not None and not np.array_equal(scan.other, scan.values):
        readings.append(scan.other)
    namings = [_labelled(values, scan.colours) for values in readings]
    exact = {word.strip().casefold() for word in words}
    fits = []
    for _, regions in namings:
        rest = [name for name in regions if name not in exact]
        loose = {name for word in filter(is_pattern, words) for name in matching(word, rest)}
        fits.append(len(regions) - len(rest) if len(loose) == len(rest) else -1)
    best = int(np.argmax(fits))
    notes = []
    if len(fits) > 1 and fits[0] == fits[1] > 0:
        first, second = (
            np.array([sorted(exact).index(n) if n in exact else -1 for n in names])[index]
            for index, names in namings
        )
        if (first != second).any():
            notes.append(
                "`phases` fits both the values that it shows and those that it stores, such as "
                "indices in a palette. Those that it shows are used"
            )
    if scan.inverted:
        notes.append(
            "its grey table is inverted, so a viewer shows 0 as white. `phases` and `threshold` "
            "mean the values that it stores, not those that it shows"
        )
    if scan.lossy and fits[best] >= 0 and fits[best] < len(namings[best][1]):
        notes.append(
            f"JPEG compression has blurred it into {len(namings[best][1])} values, which a pattern "
            "lumps together. It is not segmented: set `threshold`"
        )
    return *namings[best], notes


def _size(scan: Scan, spec: Macro | Microstructure) -> tuple[tuple[float, ...], list[str]]:
    """The edges of the whole picture, and notes where the file and the case differ on them."""
    shape, notes = scan.values.shape, []
    given, part = spec.size or (1.0,), isinstance(spec, Macro)
    spacing = np.array(scan.spacing or [1.0] * len(shape))
    if spacing.shape != (len(shape),) or not (np.isfinite(spacing) & (spacing > 0)).all():
        raise InputError(f"its voxel spacing, {scan.spacing}, is not one length for each axis")
    square = np.allclose(spacing, spacing[0], rtol=CLOSE, atol=0)
    voxel = " × ".join(f"{step:.6g}" for step in spacing)
    if len(given) > 1:
        size = per_axis(given, len(shape), "size")
        scale = np.array(size) / shape / spacing
        if not square and not np.allclose(scale, scale[0], rtol=CLOSE, atol=0):
            notes.append(f"`size` overrides the proportions of its voxels, {voxel}")
        return size, notes
    if spec.size is None or "size" not in spec.model_fields_set:
        if scan.unit == "":
            return tuple(spacing * shape), notes
        if scan.unit and part:
            note = f"its voxels are {voxel} {scan.unit}. If the case has another unit, give `size`"
            return tuple(spacing * shape), [note]
        if scan.unit:
            notes.append(
                f"it is {spacing[0] * shape[0]:.6g} {scan.unit} wide, but the cell gets the "
                "default width of 1. Give `size` in the units of the case"
            )
        elif part:
            notes.append("it states no size, so it gets the width 1. Forces depend on `size`")
    if square:
        return tuple(given[0] * n / shape[0] for n in shape), notes
    notes.append(f"its voxel spacing is {voxel}, and the mesh keeps these proportions")
    return tuple(given[0] * spacing * shape / (spacing[0] * shape[0])), notes


def _cropped(scan: Scan, lines: list[Array], spec: Meshed) -> tuple[Scan, list[Array]]:
    shape = scan.values.shape
    low, high = spec.crop or ((0,) * len(shape), shape)
    if {len(low), len(high)} != {len(shape)} or not all(
        a < b <= n for a, b, n in zip(low, high, shape, strict=True)
    ):
        raise InputError(
            f"crop: {[list(low), list(high)]} is no box inside its voxels, which run from "
            f"{[0] * len(shape)} to {list(shape)}"
        )
    box = tuple(map(slice, low, high))
    other = None if scan.other is None else scan.other[box]
    lines = [line[a : b + 1] for line, a, b in zip(lines, low, high, strict=True)]
    return replace(scan, values=scan.values[box], other=other), lines


def _scan(spec: Meshed) -> Scan:
    if isinstance(spec.image, Path):
        return _read(spec.image, spec)
    _check_keys(spec, ("axes",))
    check_shape((array := np.asarray(spec.image)).shape)
    return in_order(array, spec.axes or "xyz")


def read_image(spec: Macro | Microstructure, materials: Collection[str]) -> Labels:
    """A picture, a folder of slices, or an array of voxels, cropped. It begins at the origin."""
    if isinstance(spec.image, Path) and not spec.image.is_dir():
        limits.check_file(spec.image)
    with concerning(spec.image):
        scan = _scan(spec)
        size, scaled = _size(scan, spec)
        lines = [np.linspace(0, a, n + 1) for a, n in zip(size, scan.values.shape, strict=True)]
        scan, lines = _cropped(scan, lines, spec)
        if scan.values.dtype.kind not in "biuf" or not np.isfinite(scan.values).all():
            raise InputError("its values must be finite numbers")
        if spec.threshold:
            scan = _segmented(scan, spec.threshold)
        elif scan.values.dtype.kind == "f" and (scan.values % 1).any():
            raise InputError(
                "its values must be whole numbers, one per phase. If they are grey levels, it is "
                "not segmented: set `threshold`"
            )
        index, names, chosen = _naming(scan, [*spec.phases, *materials])
    for note in (*scan.notes, *chosen, *scaled):
        log.warning("%s: %s.", spec.image, note)
    return Labels(index, names, lines)
