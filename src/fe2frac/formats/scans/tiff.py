"""Scientific TIFF: stored values, stacks, channels and voxel spacing."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile

from fe2frac.formats.scans.pictures import colour_values, eight_bit, from_samples, read_picture
from fe2frac.formats.scans.scan import Scan, check_channel, check_count, one_channel, upright
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_MICRONS = {"Å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25400.0}
_MICRONS |= dict.fromkeys(("µm", "μm", "um", "micron", "microns"), 1.0)


@contextlib.contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """tifffile only logs that a file is damaged, and gives what it could read of it."""
    records: list[logging.LogRecord] = []

    def note(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logging.getLogger("tifffile").addFilter(note)
    try:
        yield records
    finally:
        logging.getLogger("tifffile").removeFilter(note)


def _oriented(pages: Array, orientation: int) -> Array:
    """(page, row, column, sample) as a viewer shows it."""
    rows = -1 if orientation in (3, 4, 6, 7) else 1
    columns = -1 if orientation in (2, 3, 7, 8) else 1
    pages = pages[:, ::rows, ::columns]
    return pages.swapaxes(1, 2) if orientation > 4 else pages


def _stack(file: Any) -> tuple[list[Any], dict[str, int]]:
    """The pages without thumbnails, and the sizes of the axes that they are stacked along."""
    series = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    if not series:
        raise InputError("it has no pages")
    if len(series) == 1:
        sizes: dict[str, int] = {}
        for axis, size in zip(series[0].axes, series[0].shape, strict=True):
            if axis not in "YXS" and size > 1:
                sizes[axis if axis not in sizes else axis + str(len(sizes))] = size
        check_count(series[0].size // series[0].keyframe.samplesperpixel)
        return list(series[0].pages), sizes
    if file.is_ome:
        raise InputError(f"it holds {len(series)} separate pictures; save the one that is meant")
    pages = [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced]
    if len({page.shape for page in pages}) > 1:
        raise InputError("its pages differ in size, so they are not the layers of one scan")
    check_count(len(pages) * pages[0].imagewidth * pages[0].imagelength)
    return pages, {"I": len(pages)}


def _stored(file: Any, pages: list[Any], count: int, orientation: int) -> Array:
    """(page, row, column, sample), oriented."""
    first = pages[0].keyframe
    if len(pages) == count:
        data = np.array([page.asarray() for page in pages])
    else:  # the layers share one header
        data = file.series[0].asarray()
    planes, _, rows, columns, samples = first.shaped
    data = np.moveaxis(data.reshape(-1, planes, rows, columns, samples), 1, 3)
    return _oriented(data.reshape(-1, rows, columns, planes * samples), orientation)


def _layers(sizes: dict[str, int], channel: int | None) -> tuple[Array, tuple[str, ...]]:
    """Which pages are the layers in z, and a note if that is a guess."""
    index = np.arange(math.prod(sizes.values())).reshape(tuple(sizes.values()))
    if "C" in sizes and channel is not None:
        check_channel(channel, sizes["C"])
        index = np.asarray(index.take(channel, list(sizes).index("C")))
        sizes = {axis: size for axis, size in sizes.items() if axis != "C"}
    if "C" in sizes and len(sizes) > 1:
        raise InputError(f"it has {sizes['C']} channels. Choose one with `channel`, counted from 0")
    if len(sizes) > 1:
        shape = " × ".join(f"{size} ({axis[0]})" for axis, size in sizes.items())
        raise InputError(f"its pages are stacked {shape}, but a scan has only z; save one stack")
    # Writers mark a plain stack as channels unless they are told otherwise.
    notes = {
        "C": "its pages are marked as channels, but are taken as layers in z. If they are "
        "channels, choose one with `channel`",
        "T": "its pages are marked as times, but are taken as layers in z",
    }
    return index.ravel(), tuple(notes[axis] for axis in sizes if axis in notes)


def _spacing(file: Any, page: Any) -> tuple[list[float | None], str | None]:
    """Along the stored columns, rows and pages, with None where unknown; and the unit."""
    units: list[str]
    if file.is_ome:
        found = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        given = {} if found is None else found.attrib
        steps = [float(given.get(f"PhysicalSize{axis}", 0)) for axis in "XYZ"]
        units = [given.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
    else:
        fractions = (page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY")
        steps = [length / pixels if pixels else 0 for pixels, length in fractions]
        given = file.imagej_metadata or {}
        steps.append(abs(float(given.get("spacing", 0))))
        units = [str(given.get(f"{a}unit", given.get("unit", ""))) for a in ("", "y", "z")]
        units = [unit.replace("\\u00B5", "µ") for unit in units]
    known: list[float | None] = []
    for step, unit in zip(steps, units, strict=True):
        if step and unit != units[0]:
            if not {unit, units[0]} <= set(_MICRONS):
                raise InputError(
                    f"its axes have the units {units[0]!r} and {unit!r}; save it with one"
                )
            step *= _MICRONS[unit] / _MICRONS[units[0]]
        known.append(step if 0 < step < math.inf else None)
    return known, units[0] if known[0] and units[0] not in ("", "pixel", "pixels") else None


def _with_spacing(scan: Scan, file: Any, page: Any, orientation: int) -> Scan:
    (x, y, z), unit = _spacing(file, page)
    if not (x and y):
        x = y = 1.0
    notes = scan.notes
    if z is None and scan.values.ndim == 3 and (x, y) != (1, 1):
        if file.is_imagej and unit and not file.is_ome:
            z = 1.0  # ImageJ writes the spacing only if it is not 1
            notes += (f"it gives no distance between its layers, which to ImageJ means 1 {unit}",)
        elif unit or x != y or file.is_imagej:
            notes += ("it gives no distance between its layers, so that is the width of a pixel",)
    x, y = (y, x) if orientation > 4 else (x, y)
    return replace(scan, spacing=(x, y, z or x)[: scan.values.ndim], unit=unit, notes=notes)


def _named(stored: Array, page: Any, imagej: dict[str, Any]) -> Scan:
    """One sample for each pixel, with its two namings."""
    inverted = page.photometric == PHOTOMETRIC.MINISWHITE
    if page.photometric == PHOTOMETRIC.PALETTE:
        table = colour_values(*page.colormap.astype(int) >> 8)
        index = stored.astype(int)
        if len(table) > 2 and (table == 255 - np.arange(len(table))).all():
            return Scan(index, inverted=True)
        return Scan(table[index], index, colours=True)
    if stored.dtype == bool:
        white = (stored != inverted).astype(int)
        note = "it stores white as 0, but is used as seen: black is 0, and white is 1 or 255"
        return Scan(255 * white, white, notes=(f"its table is inverted: {note}",) * inverted)
    if (imagej.get("cf"), imagej.get("c0"), imagej.get("c1")) == (0, -32768, 1):
        return Scan(stored.astype(int) - 32768, stored, inverted=inverted)  # ImageJ's signed type
    if page.bitspersample in (2, 4):
        seen = stored.astype(int) * 255 // (2**page.bitspersample - 1)
        return Scan(255 - seen if inverted else seen, stored)
    scan = Scan(stored, eight_bit(stored), inverted=inverted)
    if "cf" in imagej:
        return scan.noting(
            "ImageJ shows its values through a calibration. `phases` and `threshold` mean the "
            f"values that it stores, from {stored.min():.6g} to {stored.max():.6g}"
        )
    return scan


def _by_pillow(path: Path, pages: list[Any], channel: int | None, why: str) -> Scan:
    """For what only a viewer makes sense of. Pillow cuts deep colours, and may swap their bytes."""
    for page in (each.keyframe for each in pages):
        doubtful = page.samplesperpixel > 1 or page.parent.byteorder == ">"
        if doubtful and np.max(page.bitspersample) > 8:
            raise InputError(f"{why}, which is supported only up to 8 bits. Save it as plain grey")
    return read_picture(path, channel)


def _read(path: Path, file: Any, channel: int | None) -> Scan:
    pages, sizes = _stack(file)
    if any(page is None for page in pages):
        raise InputError("some of its layers are missing")
    page, imagej = pages[0].keyframe, file.imagej_metadata or {}
    orientation = int(page.tags.valueof("Orientation", 1))
    layers, notes = _layers(sizes, channel)
    sample = None if "C" in sizes else channel
    if len({(p.keyframe.photometric, p.keyframe.tags.valueof(274, 1)) for p in pages}) > 1:
        mixed = "its pages differ in their kind of colour or their orientation"
        return _by_pillow(path, pages, channel, mixed).noting(f"{mixed}; each is used as seen")

    kind, lossy = page.photometric, page.compression in (COMPRESSION.OJPEG, COMPRESSION.JPEG)
    rgb = kind == PHOTOMETRIC.RGB or (kind == PHOTOMETRIC.YCBCR and lossy)
    alpha = next(iter(page.extrasamples), 0)
    plain = rgb or kind == PHOTOMETRIC.MINISBLACK
    usual = plain or kind in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
    if sample is None and (not usual or (alpha and not plain)):
        seen = _by_pillow(path, pages, None, "its colours are neither plain grey nor plain RGB")
        values = np.atleast_3d(seen.values)[..., layers]
        scan = Scan(values if len(layers) > 1 else values[..., 0], colours=True)
    else:
        stored = _stored(file, pages, math.prod(sizes.values()), orientation)[layers]
        samples = np.stack([upright(each) for each in np.moveaxis(stored, 3, 0)], axis=-1)
        if sample is None and (rgb or alpha):
            scan = from_samples(
                samples, 3 if rgb else 1, bool(alpha), alpha == EXTRASAMPLE.ASSOCALPHA
            )
        else:
            scan = _named(one_channel(samples, sample), page, imagej)
    if sample is None and rgb and page.planarconfig == 2 and file.is_shaped:
        notes += (
            f"its {page.samplesperpixel} planes are marked as colours. If they are layers, "
            'save it with photometric="minisblack"',
        )
    scan = replace(scan, notes=scan.notes + notes, lossy=lossy)
    return _with_spacing(scan, file, page, orientation)


def read_tiff(path: Path, channel: int | None) -> Scan:
    """Grey pictures by the values that they store, and coloured ones as they are seen."""
    with _complaints() as records, TiffFile(path) as file:
        scan = _read(path, file, channel)
    for record in records:
        text = record.getMessage().rpartition("> ")[2]
        if record.levelno >= logging.ERROR or "corrupt" in text or "missing" in text:
            raise InputError(f"it is damaged or cut short ({text})")
        if text not in scan.notes:
            scan = replace(scan, notes=(*scan.notes, text))
    return scan
