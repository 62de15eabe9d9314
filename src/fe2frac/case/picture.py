"""The keys of a picture, which a part and a cell share."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from fe2frac.case.base import ONE_OR_MORE, Count, Name, Number, Table, Whole, locate_file


class Pixels:
    """A copy of an array, in place of a file. As text, it is its shape and a digest."""

    def __init__(self, array: Any) -> None:
        self.array = np.array(array, order="C")
        if self.array.dtype.kind not in "biuf" or np.ma.is_masked(array):
            raise ValueError("expected an array of numbers, without a mask")
        self.array.flags.writeable = False
        shape, digest = " × ".join(map(str, self.array.shape)), hashlib.sha256(self.array)
        self._text = f"<array of {shape} {self.array.dtype}, {digest.hexdigest()[:16]}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.array, dtype, copy=copy)

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pixels) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)


def _image(value: Any, info: ValidationInfo) -> Path | Pixels:
    if isinstance(value, Pixels):
        return value
    if isinstance(value, str) and value.startswith("<array of "):
        raise ValueError("this stands for an array that was given from Python. Give it again")
    return Pixels(value) if hasattr(value, "__array__") else locate_file(value, info)


if TYPE_CHECKING:
    Image = Path | Pixels
else:
    Image = Annotated[
        Any,
        PlainValidator(_image),
        PlainSerializer(lambda value, info: str(value) if info.mode_is_json() else value),
    ]
Levels = Annotated[tuple[Number, ...], ONE_OR_MORE]
Voxel = Annotated[tuple[Whole, ...], ONE_OR_MORE, Field(min_length=2, max_length=3)]


class Pictured(Table):
    """A table that may take its geometry from a picture."""

    image: Image | None = None
    """A picture or scan, with one element per pixel: `.png`, `.tif`, a folder of such slices,
    DICOM, `.npy`, `.mat`, `.h5`, `.vti`, `.vtk`, `.mhd`, `.nrrd`, `.nii`, `.raw`, or from
    Python a NumPy array."""
    threshold: Levels = ()
    """Pictures: ascending grey levels. A pixel below the first gets the value 0, one from the
    first up to the second gets 1, and so on."""
    crop: tuple[Voxel, Voxel] | None = None
    """Pictures: the first voxel to keep, and the one past the last. `size` remains that of the
    whole picture."""
    coarsen: Count = 1
    """Pictures: so many voxels along each axis become one, of the material that most have."""
    channel: Whole | None = None
    """Pictures: the channel to read, counted from 0."""
    dataset: Name | None = None
    """HDF5, MATLAB and VTK: the array to read, where the file has several."""
    axes: Literal["xyz", "zyx"] | None = None
    """Arrays, MATLAB, HDF5 and raw voxels: the order of the indices, slowest first. Default: what
    the file says; otherwise `zyx` for raw voxels and FANS, and `xyz` for the others. For NIfTI,
    `xyz` sets its header's directions aside."""
    dtype: Name | None = None
    """Raw voxels: NumPy's name of their type, such as `uint16`, or `>u2` for big-endian. Default:
    `uint8`. Their numbers along x, y and z go in `cells`."""
    phases: dict[Name, Name] = Field(default_factory=dict)
    """Pixel value, or an RVE's region or tag → material, or `void`. Default: the same name. A key
    may be a pattern, such as `"grain*"` or `"*"`; an exact name wins."""
    islands: Literal["refuse", "drop"] = "refuse"
    """What to do with material that is not connected to the rest. `drop` makes it void."""

    def _need_image(self, *keys: str) -> None:
        for key in keys if self.image is None else ():
            if getattr(self, key) != Pictured.model_fields[key].get_default(
                call_default_factory=True
            ):
                raise ValueError(f".{key}: this key applies only to an `image`")

    @model_validator(mode="after")
    def _picture_keys_apply(self) -> Self:
        self._need_image("threshold", "crop", "coarsen", "channel", "dataset", "axes", "dtype")
        if list(self.threshold) != sorted(set(self.threshold)):
            raise ValueError(f".threshold: the levels must ascend, not {list(self.threshold)}")
        return self
