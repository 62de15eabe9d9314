"""Ordinary pictures, as they are seen on white."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.meshing.scans.scan import Scan, upright
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def colour_values(r: Array, g: Array, b: Array) -> Array:
    """Greys as their level, and colours as negative numbers."""
    return np.where((r == g) & (g == b), r, -1 - (r << 16 | g << 8 | b))


def eight_bit(grey: Array) -> Array:
    """The 8-bit values of a picture that was scaled up to 16 bits; any other as it is."""
    scaled = grey.dtype.kind in "iu" and grey.itemsize > 1 and not (grey % 257).any()
    return grey // 257 if scaled else grey


def check_channel(channel: int, count: int) -> None:
    """Refuse a channel that the picture lacks."""
    if channel >= count:
        raise InputError(f"it has no channel {channel}; it has {count}, counted from 0")


def _page(page: Any, channel: int | None) -> list[Array]:
    """The values of one page, and their second naming."""
    from PIL import Image

    if channel is not None:
        page = page.convert("RGB") if page.mode == "P" else page
        check_channel(channel, len(page.getbands()))
        page = page.getchannel(channel) if len(page.getbands()) > 1 else page
    if page.mode[0] in "IF":
        return [np.asarray(page), eight_bit(np.asarray(page))]
    on_white = Image.alpha_composite(Image.new("RGBA", page.size, "white"), page.convert("RGBA"))
    seen = colour_values(*np.moveaxis(np.asarray(on_white, int), 2, 0)[:3])
    return [seen, np.asarray(page, int) if page.mode in ("P", "1") else seen]


def read_picture(path: Path, channel: int | None) -> Scan:
    """Any format that Pillow reads. Its frames are layers in z."""
    from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            limits.check_voxels(math.prod(image.size) * getattr(image, "n_frames", 1))
            frames = ImageSequence.Iterator(image)
            pages = [_page(ImageOps.exif_transpose(frame), channel) for frame in frames]
            lossy, colours = image.format in ("JPEG", "MPO"), image.mode[0] not in "IF"
    except UnidentifiedImageError:
        raise InputError(
            "it cannot be read as a picture. Known are PNG, TIFF and the like, a folder of them, "
            ".npy, .h5, .vti and .raw"
        ) from None
    if len({page[0].shape for page in pages}) > 1:
        raise InputError("its pages differ in size")
    values, other = (upright(np.array(layers)) for layers in zip(*pages, strict=True))
    return Scan(values, other, colours=colours, lossy=lossy)
