"""What the readers of pictures and voxels give."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from fe2frac.formats import SINGLE_ROUND_OFF
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name

BYTES_TO_READ = 24
"""Of a voxel: a reader may hold three copies in double precision."""


@dataclass(frozen=True)
class Scan:
    """Pixel values, indexed `[x, y]` or `[x, y, z]`."""

    values: Array
    other: Array | None = None
    """A second way to name the same pixels, such as their indices in a palette."""
    colours: bool = False
    """Whether a negative value v stands for the colour `-1 - v`, as 0xrrggbb."""
    spacing: tuple[float, ...] | None = None
    """The edges of a pixel, if the file gives them."""
    unit: str | None = None
    """Of the spacing, if the file is calibrated. Empty where it is that of a mesh file."""
    inverted: bool = False
    """Whether a viewer shows high values dark."""
    lossy: bool = False
    notes: tuple[str, ...] = ()
    """What the reader had to choose."""

    def noting(self, *notes: str) -> Scan:
        """With more notes."""
        return replace(self, notes=(*self.notes, *notes))


def most_voxels() -> float:
    """That can be read. Far fewer can be elements, but `crop` and `coarsen` come between."""
    return min(limits.memory(), limits.process_memory()) / BYTES_TO_READ


def check_count(voxels: int) -> None:
    """Refuse a scan that does not fit in memory."""
    if voxels > most_voxels():
        raise InputError(
            f"it has {voxels:,} values, and the limit in this memory is {most_voxels():,.0f}. "
            f"{limits.OVERRIDE}"
        )


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an array that is no picture, or too large."""
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError(f"expected an array [x, y] or [x, y, z], not the shape {shape}")
    check_count(math.prod(shape))


def choose(names: Collection[str], word: str | None) -> str:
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


def check_channel(channel: int, count: int) -> None:
    """Refuse a channel that the picture lacks."""
    if channel >= count:
        raise InputError(f"it has no channel {channel}; it has {count}, counted from 0")


def one_channel(samples: Array, channel: int | None) -> Array:
    """Of those along the last axis: the chosen one, or the only one."""
    if channel is None and (count := samples.shape[-1]) > 1:
        raise InputError(f"it has {count} channels. Choose one with `channel`, counted from 0")
    check_channel(channel or 0, samples.shape[-1])
    return samples[..., channel or 0]


def in_order(array: Array, axes: str, reason: str | None = None) -> Scan:
    """From an array whose indices run along `axes`. With a `reason`, these were assumed."""
    order = np.argsort(list(axes[: array.ndim]))
    scan = Scan(array.transpose(order))
    if reason is None or np.array_equal(array, array.T):
        return scan
    taken, other = ", ".join("xyz"[i] for i in order), "xyz" if order[0] else "zyx"
    return scan.noting(
        f"it does not say which index is x. They are taken as [{taken}], {reason}. Set `axes` to "
        f'"{other[::-1]}" to confirm that, or to "{other}" for the reverse'
    )


def rescaled(stored: Array, slope: Array | float, intercept: Array | float) -> Array:
    """The values that are meant. Labels stay whole, though a slope such as 0.1 is rounded."""
    if np.all(slope == 1) and np.all(intercept == 0):
        return stored
    values = slope * stored.astype(float) + intercept
    whole = values.round()
    exact = np.abs(values - whole) <= SINGLE_ROUND_OFF * (np.abs(whole) + np.abs(intercept))
    return np.asarray(whole if exact.all() else values)


def calibrated(scan: Scan, unit: str | None) -> Scan:
    """With the unit of its spacing. A spacing of 1 is what programs write if they know none."""
    known = scan.spacing is not None and set(scan.spacing) != {1}
    return replace(scan, unit=(unit or "units") if known else None)


def aligned(scan: Scan, directions: Array) -> Scan:
    """In the file's own x, y and z. The columns of `directions` say where each index runs."""
    dim, lengths = scan.values.ndim, np.linalg.norm(directions, axis=0)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError("its header gives an axis no length or no direction")
    directions = directions / lengths
    if np.abs(directions.T @ directions - np.eye(dim)).max() > 10 * CLOSE:
        raise InputError("its axes are not at right angles; resample it along x, y and z")
    nearest = np.abs(directions).argmax(axis=0)
    cosines = directions[nearest, np.arange(dim)]
    if np.abs(cosines).min() < 1 - CLOSE**2 or nearest.max() >= dim:
        return scan.noting(
            "it lies at an angle in its file's space. That is left out: x, y and z run along its "
            "first, second and third index"
        )
    if (nearest == np.arange(dim)).all() and cosines.min() > 0:
        return scan
    order, spacing = np.argsort(nearest), scan.spacing
    values = np.flip(scan.values, tuple(np.flatnonzero(cosines < 0))).transpose(order)
    runs = ", ".join(f"{'−' * int(c < 0)}{'xyz'[i]}" for i, c in zip(nearest, cosines, strict=True))
    scan = replace(scan, values=values, spacing=spacing and tuple(spacing[i] for i in order))
    return scan.noting(f"its header says that its indices run along {runs}, and it is laid so")


def upright(pages: Array) -> Array:
    """From (page, row, column), with the first row on top. One page is a 2D picture."""
    volume = pages[:, ::-1].T
    return volume if len(pages) > 1 else volume[..., 0]
