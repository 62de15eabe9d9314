"""The program that lets VTK read scans, in a process of its own, since bad files can crash it.

It gets (kind, paths, most voxels) as a pickle on standard input, and pickles one dictionary for
each path into the file that its argument names. VTK complains on standard error.
"""

import importlib
import math
import pickle
import sys
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy

_READERS = {
    "vti": ("vtkIOXML", "vtkXMLImageDataReader"),
    "legacy": ("vtkIOLegacy", "vtkDataSetReader"),
    "meta": ("vtkIOImage", "vtkMetaImageReader"),
    "nifti": ("vtkIOImage", "vtkNIFTIImageReader"),
    "dicom": ("vtkIOImage", "vtkDICOMImageReader"),
}


def _matrix(matrix: Any) -> Any:
    return np.array([[matrix.GetElement(i, j) for j in range(3)] for i in range(3)])


def _arrays(data: Any) -> dict[str, Any]:
    arrays = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    return {a.GetName() or "values": np.array(vtk_to_numpy(a)) for a in arrays if a}


def _dicom_header(reader: Any) -> dict[str, Any]:
    return {
        "shape": (reader.GetWidth(), reader.GetHeight()),
        "spacing": tuple(reader.GetPixelSpacing()),
        "position": tuple(reader.GetImagePositionPatient()),
        "orientation": tuple(reader.GetImageOrientationPatient()),
        "bits": reader.GetBitsAllocated(),
        "signed": reader.GetPixelRepresentation(),
        "components": reader.GetNumberOfComponents(),
        "rescale": (reader.GetRescaleSlope(), reader.GetRescaleOffset()),
    }


def _read(kind: str, path: str, most: int) -> dict[str, Any]:
    module, name = _READERS[kind]
    reader = getattr(importlib.import_module(f"vtkmodules.{module}"), name)()
    reader.SetFileName(path)
    if kind == "legacy":
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
    reader.UpdateInformation()
    if kind == "dicom":
        return _dicom_header(reader)
    extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT())
    if not extent:
        return {}
    if (voxels := math.prod(max(1, extent[i + 1] - extent[i]) for i in (0, 2, 4))) > most:
        return {"voxels": voxels}
    reader.Update()
    image = reader.GetOutput()
    found = {"voxels": voxels, "points": [extent[i + 1] - extent[i] + 1 for i in (0, 2, 4)]}
    found |= {"on_points": _arrays(image.GetPointData()), "on_cells": _arrays(image.GetCellData())}
    if image.IsA("vtkImageData"):
        found |= {"spacing": image.GetSpacing(), "axes": _matrix(image.GetDirectionMatrix())}
    elif image.IsA("vtkRectilinearGrid"):
        lines = image.GetXCoordinates(), image.GetYCoordinates(), image.GetZCoordinates()
        found["lines"] = [np.array(vtk_to_numpy(line), float) for line in lines]
    else:
        return {}
    if kind == "nifti":
        frame = reader.GetSFormMatrix() or reader.GetQFormMatrix()
        found |= {
            "axes": _matrix(frame) if frame else np.eye(3),
            "times": reader.GetTimeDimension(),
            "unit": reader.GetNIFTIHeader().GetXYZTUnits() % 8,
            "rescale": (reader.GetRescaleSlope(), reader.GetRescaleIntercept()),
        }
    return found


if __name__ == "__main__":
    kind, paths, most = pickle.load(sys.stdin.buffer)
    with open(sys.argv[1], "wb") as file:
        pickle.dump([_read(kind, path, most) for path in paths], file)
