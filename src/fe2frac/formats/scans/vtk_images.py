"""Scans that VTK reads: its own two formats, MetaImage and NIfTI."""

from __future__ import annotations

import math
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.case.microstructure import Microstructure
from fe2frac.formats.scans.scan import SQUARE, Scan, aligned, calibrated, choose, one_channel
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_NIFTI_UNITS = {1: "m", 2: "mm", 3: "µm"}


def ask_vtk(kind: str, paths: Sequence[Path], title: str) -> list[dict[str, Any]]:
    """What `vtk_worker` finds in each file. The `title` names their format in an error."""
    job = pickle.dumps((kind, [str(path.absolute()) for path in paths], limits.CELLS))
    with tempfile.TemporaryDirectory() as folder:
        output, worker = Path(folder, "result"), Path(__file__).with_name("vtk_worker.py")
        words = [sys.executable, "-P", str(worker), str(output)]
        done = subprocess.run(words, input=job, capture_output=True)
        if done.returncode or re.search(rb"(ERR|WARN)\||Meta\w+:", done.stderr + done.stdout):
            raise InputError(f"it is not {title}, or it is damaged or cut short")
        found: list[dict[str, Any]] = pickle.loads(output.read_bytes())
    return found


def _image(kind: str, path: Path, title: str) -> dict[str, Any]:
    (image,) = ask_vtk(kind, [path], title)
    if not image:
        raise InputError("it is no regular grid of voxels. A mesh goes in `file`, not in `image`")
    limits.check_voxels(image["voxels"])
    return image


def _scan(image: dict[str, Any], spec: Microstructure) -> Scan:
    """One array of cell or point data. Either way, each value becomes one voxel."""
    points = np.array(image["points"])
    dim = 2 + (points[2] > 1)
    found: dict[str, Array] = {}
    if points[:2].min() < 2:
        raise InputError("a flat picture must lie in a plane z = constant")
    for arrays, shape in ((image["on_points"], points), (image["on_cells"], points - 1)):
        found |= {name: a.reshape(*shape[:dim], -1, order="F") for name, a in arrays.items()}
    if spec.channel is None:
        found = {name: a for name, a in found.items() if a.shape[-1] == 1} or found
    values = one_channel(found[choose(found, spec.dataset)], spec.channel)
    spacing = np.array(image["spacing"][:dim])
    scan = Scan(values, spacing=tuple(np.abs(spacing).tolist()))
    return aligned(scan, image["axes"][:, :dim] * np.where(spacing < 0, -1, 1))


def read_vtk(path: Path, spec: Microstructure) -> Scan:
    """Image data in XML, or a legacy file with structured points or an even rectilinear grid."""
    image = _image("vti" if path.suffix.lower() == ".vti" else "legacy", path, "VTK image data")
    if "lines" in image:
        steps = [np.diff(line) if len(line) > 1 else np.ones(1) for line in image["lines"]]
        if any(np.ptp(step) > SQUARE * np.abs(step).max() for step in steps):
            raise InputError("its voxels differ in size. Give it as a mesh, in `file`")
        image |= {"spacing": [step.mean() for step in steps], "axes": np.eye(3)}
    return replace(_scan(image, spec), unit="")


def _meta_header(path: Path) -> dict[str, str]:
    header = {}
    with path.open("rb") as stream:
        while "ElementDataFile" not in header and (line := stream.readline(10_000)):
            key, _, value = line.decode(errors="replace").partition("=")
            header[key.strip()] = value.strip()
    if "ElementDataFile" not in header:
        raise InputError("it is not a MetaImage: its header names no ElementDataFile")
    return header


def read_meta(path: Path, spec: Microstructure) -> Scan:
    """A MetaImage, with its voxels inside or beside it."""
    header = _meta_header(path)
    if header.get("NDims") not in ("2", "3"):
        raise InputError(f"it has NDims = {header.get('NDims')}, but a scan has 2 or 3 axes")
    name, dim = header["ElementDataFile"], int(header["NDims"])
    beside = name.upper() != "LOCAL" and not name.startswith("LIST") and "%" not in name
    if beside:
        limits.check_file(path.parent / name)
    image = _image("meta", path, "a MetaImage")
    bare = header.get("CompressedData", "F")[0] in "Ff0" and header.get("HeaderSize", "0") == "0"
    if beside and bare and header.get("BinaryData", "T")[0] in "Tt1":
        needed = sum(array.nbytes for array in image["on_points"].values())
        if needed != (size := (path.parent / name).stat().st_size):
            raise InputError(f"its header describes {needed:,} bytes, but {name} has {size:,}")
    image["axes"] = np.eye(3)  # older versions of VTK do not read them
    for key in {"TransformMatrix", "Orientation", "Rotation"} & set(header):
        image["axes"][:dim, :dim] = np.array(header[key].split(), float).reshape(dim, dim).T
    return calibrated(_scan(image, spec), header.get("DistanceUnits", "").strip("?"))


def read_nifti(path: Path, spec: Microstructure) -> Scan:
    """NIfTI 1 or 2, with the values that its slope and intercept give."""
    image = _image("nifti", path, "a NIfTI file")
    if image["times"] > 1:
        raise InputError(f"it holds {image['times']} times; save the one that is meant")
    # ITK stores unturned axes as the opposite of NIfTI's x and y.
    if (np.diag(image["axes"])[:2] < 0).all():
        image["axes"][:2] *= -1
    scan, (slope, intercept) = _scan(image, spec), image["rescale"]
    if slope and math.isfinite(slope + intercept) and (slope, intercept) != (1, 0):
        scan = replace(scan, values=slope * scan.values.astype(float) + intercept)
    return calibrated(scan, _NIFTI_UNITS.get(image["unit"]))
