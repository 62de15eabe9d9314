"""What the readers of pictures and voxels give."""

from __future__ import annotations

from dataclasses import dataclass

from fe2frac.support.arrays import Array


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


def upright(pages: Array) -> Array:
    """From (page, row, column), with the first row on top. One page is a 2D picture."""
    volume = pages[:, ::-1].T
    return volume if len(pages) > 1 else volume[..., 0]
