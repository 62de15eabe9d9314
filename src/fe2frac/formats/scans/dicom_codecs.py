"""The pixels of a DICOM file. This is also the plugin by which pydicom decodes with imagecodecs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError


def _codec(syntax: str) -> str | None:
    from pydicom import uid

    families = {
        "jpeg": uid.JPEGTransferSyntaxes,
        "jpegls": uid.JPEGLSTransferSyntaxes,
        "jpeg2k": uid.JPEG2000TransferSyntaxes,
    }
    return next((name for name, family in families.items() if syntax in family), None)


def is_available(syntax: str) -> bool:
    """Whether imagecodecs is needed for a transfer syntax. pydicom decodes the others itself."""
    return _codec(syntax) is not None


def decode(frame: bytes, runner: Any) -> bytes:
    """One frame, in the type that its header states."""
    import imagecodecs

    pixels = getattr(imagecodecs, f"{_codec(runner.transfer_syntax)}_decode")(frame)
    return bytes(pixels.astype(runner.pixel_dtype).tobytes())


def frames(file: Path) -> Array:
    """(frame, row, column), as they are stored."""
    import pydicom
    from pydicom import uid
    from pydicom.pixels.decoders.base import Decoder, get_decoder

    data: Any = pydicom.dcmread(file, force=True)
    implicit, little = data.original_encoding
    bare = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
    syntax = data.file_meta.get("TransferSyntaxUID") or (
        uid.ImplicitVRLittleEndian if implicit else bare
    )
    if is_available(syntax):
        decoder = Decoder(syntax)
        decoder.add_plugin("imagecodecs", (__name__, "decode"))
    elif syntax in (*uid.UncompressedTransferSyntaxes, uid.RLELossless):
        decoder = get_decoder(syntax)
    else:
        raise InputError(f"its compression, {syntax.name}, is not supported. Save it uncompressed")
    data.file_meta.TransferSyntaxUID = syntax
    usual = {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"}
    data.update({k: v for k, v in usual.items() if not data.get(k)})
    data.setdefault("BitsStored", data.BitsAllocated)
    data.setdefault("PixelRepresentation", 0)
    try:
        pixels: Array = decoder.as_array(data, raw=True)[0].reshape(-1, data.Rows, data.Columns)
    except (AttributeError, RuntimeError, StopIteration, ValueError):
        raise InputError("its pixels are missing, damaged or cut short") from None
    if len(pixels) != int(data.get("NumberOfFrames") or 1):
        raise InputError(f"it has {len(pixels)} frames, which is not what its header says")
    return pixels
