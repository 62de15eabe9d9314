"""Ordinary pictures, as they are seen on white."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.formats.scans.scan import Scan, check_channel, check_count, one_channel, upright
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def colour_values(r: Array, g: Array, b: Array) -> Array:
    """Greys as their level, and colours as negative numbers."""
    return np.where((r == g) & (g == b), r, -1 - (r << 16 | g << 8 | b))


def eight_bit(grey: Array) -> Array:
    """The 8-bit values of a picture that was scaled up to 16 bits; any other as it is."""
    scaled = grey.dtype.kind in "iu" and grey.itemsize > 1 and not (grey % 257).any()
    return grey // 257 if scaled else grey


def from_samples(samples: Array, colours: int, alpha: bool, weighted: bool = False) -> Scan:
    """Pixels with 1 or 3 `colours` along their last axis, and then perhaps `alpha`, on white.

    Greys keep all their bits, unless they were only scaled up from 8. `weighted` colours are
    already multiplied by their alpha.
    """
    levels = samples[..., :colours]
    whole = samples.dtype.kind == "u"
    white = np.iinfo(samples.dtype).max if whole else 1.0
    if alpha and (opacity := samples[..., colours, None] / white).min() < 1:
        mixed = levels * (1 if weighted else opacity) + white * (1 - opacity)
        levels = (mixed.round() if whole else mixed).astype(samples.dtype)
    if not whole or samples.itemsize > 2:
        if np.ptp(levels, axis=-1).any():
            raise InputError(f"its colours are of type {samples.dtype}. Choose one with `channel`")
        return Scan(levels[..., 0])
    levels = np.broadcast_to(levels.astype(int), (*levels.shape[:-1], 3))
    named = colour_values(*np.moveaxis(levels >> 8 * (samples.itemsize - 1), -1, 0))
    if samples.itemsize == 1 or not (levels % 257).any():
        return Scan(named, colours=True)
    if not np.ptp(levels, axis=-1).any():
        return Scan(levels[..., 0], named)
    note = "its colours have 16 bits, and are named by their upper 8. `channel` keeps all 16"
    return Scan(named, colours=True, notes=(note,))


def _deep_png(path: Path, channel: int | None) -> Scan:
    """Pillow would cut these to 8 bits: 16-bit PNG with colours or alpha."""
    import imagecodecs

    samples = imagecodecs.png_decode(path.read_bytes())[::-1].swapaxes(0, 1)
    if channel is not None:
        grey = one_channel(samples, channel)
        return Scan(grey, eight_bit(grey))
    return from_samples(samples, 3 if samples.shape[2] > 2 else 1, samples.shape[2] % 2 == 0)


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
        with Image.open(path) as image:
            check_count(math.prod(image.size) * getattr(image, "n_frames", 1))
            with path.open("rb") as stream:
                depth, kind = stream.read(26)[24:].ljust(2)
            if image.format == "PNG" and depth == 16 and kind:
                return _deep_png(path, channel)
            frames = ImageSequence.Iterator(image)
            pages = [_page(ImageOps.exif_transpose(frame), channel) for frame in frames]
            lossy, colours = image.format in ("JPEG", "MPO"), image.mode[0] not in "IF"
    except UnidentifiedImageError:
        raise InputError(
            "it cannot be read as a picture. Known are PNG, TIFF and the like, a folder of them, "
            "DICOM, .npy, .mat, .h5, .dream3d, .vti, .vtk, .mha, .mhd, .nrrd, .nii and .raw"
        ) from None
    if len({page[0].shape for page in pages}) > 1:
        raise InputError("its pages differ in size")
    values, other = (upright(np.array(layers)) for layers in zip(*pages, strict=True))
    return Scan(values, other, colours=colours, lossy=lossy)
