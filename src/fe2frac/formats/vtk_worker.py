"""The program that lets VTK read a file, in a process of its own, since bad files can crash it.

Its arguments are the file, the one to pickle its arrays into, and for a scan the most voxels that
it may have. VTK complains on standard error.
"""

import math
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np


def ask_vtk(path: Path, most_voxels: float = 0) -> Any:
    """What `_mesh` finds in a file, or with `most_voxels` `_image`. None if VTK complains."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result")
        words = [sys.executable, "-P", __file__, path.absolute(), output, most_voxels]
        done = subprocess.run(list(map(str, words)), stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode or b"ERR|" in done.stderr or b"WARN|" in done.stderr:
            return None
        return pickle.loads(output.read_bytes())


def _numpy(array: Any) -> Any:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))


def _arrays(data: Any) -> dict[str, Any]:
    arrays = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    return {array.GetName() or "values": _numpy(array) for array in arrays if array}


def _mesh(reader: Any) -> tuple[Any, ...]:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    reader.Update()
    unstructured = vtkAppendFilter()
    unstructured.AddInputData(reader.GetOutput())
    unstructured.Update()
    grid = unstructured.GetOutput()
    cells = grid.GetCells()
    lists = grid.GetPoints().GetData(), cells.GetOffsetsArray(), cells.GetConnectivityArray()
    types = np.array([grid.GetCellType(i) for i in range(grid.GetNumberOfCells())])
    data = grid.GetCellData(), grid.GetPointData(), reader.GetOutput().GetFieldData()
    return types, *map(_numpy, lists), *map(_arrays, data)


def _image(reader: Any, most: float) -> dict[str, Any]:
    reader.UpdateInformation()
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
        axes = [[image.GetDirectionMatrix().GetElement(i, j) for j in range(3)] for i in range(3)]
        return found | {"spacing": image.GetSpacing(), "axes": np.array(axes)}
    if image.IsA("vtkRectilinearGrid"):
        lines = image.GetXCoordinates(), image.GetYCoordinates(), image.GetZCoordinates()
        return found | {"lines": [_numpy(line).astype(float) for line in lines]}
    return {}


def main(path: str, output: str, most: float) -> None:
    """Convert one file."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

    if path.lower().endswith(".vtk"):
        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.SetReadAllColorScalars(most > 0)
    else:
        reader = vtkXMLImageDataReader() if most else vtkXMLUnstructuredGridReader()
    reader.SetFileName(path)
    Path(output).write_bytes(pickle.dumps(_image(reader, most) if most else _mesh(reader)))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
