import h5py
import numpy as np
import pytest
from meshfiles import NODES, QUADS, RIGHT, facets, positions, read, volumes
from scipy.io import netcdf_file

from fe2frac.meshing.export import vtk_cells
from fe2frac.meshing.shapes import box


def letters(*names):
    return np.array(names, "S33").view("S1").reshape(-1, 33)


def write(path, points, types, container="classic", **variables):
    variables = {k: np.int32(v) if isinstance(v, list) else v for k, v in variables.items()}
    variables |= {f"coord{axis}": x for axis, x in zip("xyz", points.T, strict=False)}
    with h5py.File(path, "w") if container == "hdf5" else netcdf_file(path, "w") as file:
        for name, values in variables.items():
            kind = types[int(name[-1]) - 1] if name.startswith("connect") else "none"
            if container == "hdf5":
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kind)
                continue
            for size in {f"n{n}" for n in values.shape} - set(file.dimensions):
                file.createDimension(size, int(size[1:]))
            variable = file.createVariable(name, values.dtype, [f"n{n}" for n in values.shape])
            variable[:], variable.elem_type = values, kind
    return path


@pytest.mark.parametrize("container", ["classic", "hdf5"])
def test_exodus_blocks_and_sets(container, tmp_path):
    cube = box([2, 1, 1], [2, 1, 1])
    cells = vtk_cells(cube).astype("i4") + 1
    path = write(
        tmp_path / "a.exo", cube.points, ["HEX8"] * 2, container,
        connect1=cells[:1], connect2=cells[1:], eb_prop1=[10, 20], eb_names=letters("soft", ""),
        ss_prop1=[7], elem_ss1=[2], side_ss1=[2],
        ns_prop1=[8], ns_names=letters("pin"), node_ns1=[1],
    )  # fmt: skip
    grid = read(path)
    assert (volumes(grid), grid.name("region", "10", "on")) == ({"soft": 1, "20": 1}, "soft")
    assert positions(grid, "7") == [(2, y, z) for y in (0, 1) for z in (0, 1)]
    assert (facets(grid, "7"), positions(grid, "pin")) == (1, [(0, 0, 0)])


@pytest.mark.parametrize(
    ("types", "axes", "sides", "warning"),
    [
        (("TRI3", "QUAD4"), 2, [3, 2], ""),
        (("TRI3", "QUAD4"), 3, [5, 2], ""),
        (("TRI3", "SHELL4"), 3, [5, 4], ""),
        (("SHELL", "QUAD"), 3, [5, 2], ""),
        (("TRISHELL3", "QUAD4"), 3, [5, 2], ""),
        (("TRI3", "QUAD4"), 3, [2, 2], "sides 1 to 3"),
        (("TRI3", "QUAD4"), 3, [3, 2], "sides 3 to 5"),
    ],
)
def test_each_block_numbers_its_own_sides(types, axes, sides, warning, tmp_path, caplog):
    edge = sides[0] - (3 if axes == 3 and sides[0] > 2 else 1)
    first = np.roll([2, 1, 3], edge).tolist()  # so that this edge is the left end
    path = write(
        tmp_path / "a.gen", np.pad(np.array(NODES)[:, 1:], ((0, 0), (0, axes - 2))), types,
        connect1=[first, [2, 3, 4]], connect2=[nodes for _, *nodes in QUADS[1:]],
        ss_prop1=[7], elem_ss1=[1, 5], side_ss1=sides,
    )  # fmt: skip
    grid = read(path)
    assert (positions(grid, "7"), facets(grid, "7")) == ([(0, 0), (0, 1), *RIGHT], 2)
    assert warning in caplog.text if warning else "sides" not in caplog.text
