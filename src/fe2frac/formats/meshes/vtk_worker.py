"""The program that lets VTK read a file, in a process of its own, since bad files can crash it.

Its arguments are the file, and the one to pickle its arrays into. VTK complains on standard error.
"""

import pickle
import sys
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def _arrays(data: Any) -> dict[str, Any]:
    arrays = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
    return {array.GetName(): np.array(vtk_to_numpy(array)) for array in arrays if array}


def main(path: str, output: str) -> None:
    """Convert one file."""
    if path.lower().endswith(".vtu"):
        reader = vtkXMLUnstructuredGridReader()
    else:
        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
    reader.SetFileName(path)
    reader.Update()
    unstructured = vtkAppendFilter()
    unstructured.AddInputData(reader.GetOutput())
    unstructured.Update()
    grid = unstructured.GetOutput()
    cells = grid.GetCells()
    lists = grid.GetPoints().GetData(), cells.GetOffsetsArray(), cells.GetConnectivityArray()
    types = np.array([grid.GetCellType(i) for i in range(grid.GetNumberOfCells())])
    data = grid.GetCellData(), grid.GetPointData(), reader.GetOutput().GetFieldData()
    with open(output, "wb") as file:
        pickle.dump((types, *(np.array(vtk_to_numpy(a)) for a in lists), *map(_arrays, data)), file)


if __name__ == "__main__":
    main(*sys.argv[1:])
