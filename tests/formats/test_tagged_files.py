from dataclasses import replace

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from meshfiles import LEFT, NASTRAN, NODES, QUADS, RIGHT, facets, load, positions, read, volumes

import fe2frac
from fe2frac.meshing.export import to_pyvista
from fe2frac.meshing.shapes import box, cut_into_simplices

POINTS, CELLS = np.array(NODES)[:, 1:], np.array(QUADS)[:, 1:] - 1


def bar(path, **arrays):
    data = {name: [np.array(values)] for name, values in arrays.items()}
    ends = {"ends": np.array([5, 5, 0, 0, 0, 0, 0, 0, 6, 6])}
    meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), [("quad", CELLS)], ends, data).write(path)
    return path


@pytest.mark.parametrize("suffix", ["xdmf", "vtu", "vtk", "med", "mesh", "meshb"])
def test_one_array_gives_the_regions(suffix, tmp_path, caplog):
    path = bar(tmp_path / f"a.{suffix}", density=[0.5, 1, 1, 1], phase=[2, 1, 1, 1])
    assert volumes(read(path)) == {"1": 3, "2": 1}
    assert not caplog.text


@pytest.mark.parametrize("suffix", ["xdmf", "vtu", "med"])
def test_the_case_chooses_among_arrays(suffix, tmp_path, caplog):
    path = bar(tmp_path / f"a.{suffix}", part=[1, 1, 2, 2], phase=[2.0, 1, 1, 1])
    grid = read(path, region_array="Phase", boundary_array="ends")
    assert (volumes(grid), positions(grid, "6")) == ({"1": 3, "2": 1}, RIGHT)
    assert not caplog.text
    assert volumes(read(path)) == {"1": 2, "2": 2}
    assert "'part' is used, and not 'phase'. Choose one with the key region_array" in caplog.text
    with pytest.raises(fe2frac.InputError, match="Did you mean 'phase'"):
        read(path, region_array="phse")


def test_voxels_as_vtk_itself_saves_them(tmp_path):
    image = pyvista.ImageData(dimensions=(3, 2, 5), spacing=(1, 2, 3))
    image.cell_data["phase"] = np.arange(8) // 6
    image.threshold(-1).save(tmp_path / "a.vtk")
    grid = read(tmp_path / "a.vtk")
    grid.check_cells()
    assert volumes(grid) == {"0": 36, "1": 12}


def test_keys_that_have_nothing_to_choose_are_refused(tmp_path):
    with pytest.raises(fe2frac.InputError, match="region_array has nothing to choose"):
        load(tmp_path, NASTRAN, "a.bdf", region_array="phase")
    with pytest.raises(fe2frac.InputError, match=r"rve\.grid: this key needs a mesh"):
        fe2frac.Case(rve={"shape": "cross", "cells": 4, "grid": "a"})


def write_tags(file, mesh, dim, name, tag_of):
    mesh.topology.create_connectivity(dim, 2)
    entities = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    values = tag_of(dolfinx.mesh.compute_midpoints(mesh, dim, entities).T).astype(np.int32)
    tags = dolfinx.mesh.meshtags(mesh, dim, entities[values > 0], values[values > 0])
    tags.name = name
    file.write_meshtags(tags, mesh.geometry, f"/Xdmf/Domain/Grid[@Name='{mesh.name}']/Geometry")


def test_dolfinx_files_with_several_meshes_and_tags(tmp_path, caplog):
    small, mesh = (box([n, 1], [n, 1]).to_dolfinx(MPI.COMM_SELF) for n in (2, 4))
    small.name, mesh.name, path = "small", "bar", tmp_path / "a.xdmf"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w") as file:
        file.write_mesh(small)
        file.write_mesh(mesh)
        write_tags(file, mesh, 2, "part", lambda x: 1 + (x[0] > 2))
        write_tags(file, mesh, 2, "phase", lambda x: 1 + (x[0] > 3))
        write_tags(file, mesh, 1, "facets", lambda x: x[0] == 0)
        write_tags(file, mesh, 0, "corners", lambda x: (x[0] == 4) * (1 + x[1]))
    assert volumes(read(path)) == {"0": 2}
    assert "the mesh 'small' is read, and not 'bar'" in caplog.text
    assert volumes(read(path, grid="bar")) == {"1": 2, "2": 2}
    grid = read(path, ["1"], grid="bar", region_array="phase")
    assert volumes(grid) == {"1": 3, "2": 1}
    assert [positions(grid, n) for n in ("1", "point 1", "2")] == [LEFT, RIGHT[:1], RIGHT[1:]]
    assert "are called 'point 1'" in caplog.text


@pytest.mark.parametrize("storage", ["XML", "HDF", "Binary"])
def test_a_gmsh_mesh_that_meshio_converted(storage, tmp_path, caplog):
    cells = [("vertex", [[9]]), ("line", [[0, 1]]), ("quad", CELLS)]
    data = {"gmsh:geometrical": [[1], [1], [1, 2, 3, 4]], "gmsh:physical": [[1], [1], [1, 1, 1, 2]]}
    names = {"tip": [1, 0], "left": [1, 1], "soft": [1, 2]}
    meshio.Mesh(POINTS, cells, {}, data, names).write(tmp_path / "a.xdmf", data_format=storage)
    text = (tmp_path / "a.xdmf").read_text()
    note = "".join(f'<map key="{k}" dim="{d}">{tag}</map>' for k, (tag, d) in names.items())
    note = f"<Information><![CDATA[<main>{note}</main>]]></Information></Grid>"
    grid = load(tmp_path, text.replace("</Grid>", note), "a.xdmf")
    assert volumes(grid) == {"soft": 3, "2": 1}
    assert (positions(grid, "left"), positions(grid, "tip")) == (LEFT, RIGHT[1:])
    assert not caplog.text


def test_boundaries_from_a_second_file(tmp_path):
    path, second = bar(tmp_path / "a.xdmf", phase=[1, 1, 1, 1]), tmp_path / "facets.xdmf"
    lines, tags = [("line", [[0, 1], [8, 9]])], {"tags": [np.array([3, 4])]}
    meshio.Mesh(POINTS[::-1], lines, cell_data=tags).write(second)
    grid = read(path, boundary_file=second)
    assert (positions(grid, "3"), positions(grid, "4"), facets(grid, "3")) == (RIGHT, LEFT, 1)
    meshio.Mesh(2 * POINTS, lines, cell_data=tags).write(second)
    with pytest.raises(fe2frac.InputError, match=r"facets\.xdmf: the mesh has no node at"):
        read(path, boundary_file=second)
    path.with_suffix(".h5").unlink()
    with pytest.raises(fe2frac.InputError, match=r"'a\.h5', which is not beside it"):
        read(path)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [False, True])
def test_exported_cells_are_right_way_out(simplices, degree):
    grid = box([1, 2, 3], [2, 2, 1])
    grid = cut_into_simplices(grid) if simplices else replace(grid, points=-grid.points)
    mesh = to_pyvista(grid.elevate(degree))
    sizes = mesh.compute_cell_sizes()["Volume"]
    assert sizes == pytest.approx(np.full(len(grid.cells), 6 / len(grid.cells)))
