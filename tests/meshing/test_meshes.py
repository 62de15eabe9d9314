import shutil

from mpi4py import MPI

import dolfinx
import gmsh
import meshio
import numpy as np
import pytest
from common import gap, history
from PIL import Image
from support import ROOT, TWO_PHASES, cell

import fe2frac
from fe2frac.formats.files import read_mesh
from fe2frac.meshing.shapes import box, cut_into_simplices

MESHES = ROOT / "meshes"
TAGS = {"1": "matrix", "2": "inclusion"}


def square(n=8):
    grid = cut_into_simplices(box([1, 1], [n, n]))
    return grid.points, grid.cells, 1 + (np.abs(grid.centres - [0.5, 0.375]) < 0.25).all(axis=1)


def write(path, points, blocks, tags):
    data = {"gmsh:physical": tags, "gmsh:geometrical": [0 * t + 1 for t in tags]}
    mesh = meshio.Mesh(points, blocks, cell_data=data)
    meshio.write(
        path, mesh, **({"file_format": "gmsh22", "binary": False} if path.suffix == ".msh" else {})
    )
    return path


@pytest.mark.parametrize(
    "kind", ["clockwise", "litter", "tag 0", "tiny and far", "skew", "xdmf", "crlf"]
)
def test_untidy_cells_give_the_clean_result(kind, tmp_path):
    points, cells, tags = square()
    clean = cell(
        file=write(tmp_path / "clean.msh", points, [("triangle", cells)], [tags]), phases=TAGS
    )
    extra, extra_tags, keys = [], [], {"phases": TAGS}
    if kind == "clockwise":
        cells[::2] = cells[::2, ::-1]
    elif kind == "litter":
        points = np.column_stack([np.vstack([points, [7, 9]]), np.full(len(points) + 1, 3.0)])
        extra, extra_tags = (
            [("line", [[0, 1]]), ("vertex", [[len(points) - 1]])],
            [np.array([1])] * 2,
        )
    elif kind == "tag 0":
        tags, keys = tags - 1, {"phases": {0: "matrix", 1: "inclusion"}}
    elif kind == "tiny and far":
        points = 2e-5 * points + [100, -30]
    elif kind == "skew":  # the same material, with rows of cells moved by a period
        moved = points[cells].mean(axis=1) @ [1, -1] < 0
        cells[moved] += len(points)
        points, inverse = np.unique(
            np.vstack([points, points + np.array([1, 0])]), axis=0, return_inverse=True
        )
        cells, keys = inverse[cells], keys | {"lattice": [[1, 0], [1, 1]]}
    name = "cell.xdmf" if kind == "xdmf" else "cell.msh"
    path = write(tmp_path / name, points, [("triangle", cells), *extra], [tags, *extra_tags])
    if kind == "crlf":
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert gap(cell(file=path, **keys).stiffness, clean.stiffness) < 1e-7


def export(source, path, version=4.1, binary=0, order=1):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(source))
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    gmsh.model.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_gmsh_formats(version, binary, tmp_path):
    path = export(MESHES / "fibre.geo", tmp_path / "cell.msh", version, binary)
    assert gap(cell(file=path).stiffness, cell(file=MESHES / "fibre.geo").stiffness) < 1e-9


def test_curved_cells_keep_their_shape(tmp_path):
    path = export(MESHES / "fibre.geo", tmp_path / "cell.msh", order=2)
    assert cell(file=path, degree=2).cell.fractions[1] == pytest.approx(0.3, rel=1e-4)


def test_the_shipped_sources():
    assert cell(file=MESHES / "cross.geo").cell.fractions[1] == pytest.approx(
        (2 * 76 - 12) * 12 / 128**2
    )
    assert cell(file=MESHES / "laminate.geo").cell.fractions[1] == pytest.approx(0.5)
    for name in ("cook", "notched_plate"):
        assert set(read_mesh(MESHES / f"{name}.geo").boundaries) == {
            "left",
            "right",
            "bottom",
            "top",
        }


def test_unmatched_faces_are_refused_or_converge(tmp_path):
    errors = []
    for n in (8, 16, 32):
        points, cells, tags = square(n)
        matched = cell(
            file=write(tmp_path / "a.msh", points, [("triangle", cells)], [tags]), phases=TAGS
        )
        points[(points[:, 0] == 1) & (points[:, 1] % 1 > 0), 1] += 0.3 / n
        path = write(tmp_path / "b.msh", points, [("triangle", cells)], [tags])
        with pytest.raises(
            fe2frac.InputError, match=f"periodic faces left and right have {2 * n - 2} unpaired"
        ):
            cell(file=path, phases=TAGS)
        errors.append(
            gap(
                cell(file=path, phases=TAGS, nonmatching="interpolate").stiffness, matched.stiffness
            )
        )
    assert errors[2] < errors[1] / 2 < errors[0] / 4


def test_a_skew_cell_needs_its_lattice(tmp_path):
    points, cells, tags = square()
    path = write(tmp_path / "a.msh", points @ [[1, 0], [0.5, 1]], [("triangle", cells)], [tags])
    for boundary in ("periodic", "dirichlet"):
        with pytest.raises(fe2frac.InputError, match="lattice"):
            cell(file=path, phases=TAGS, boundary=boundary)


def test_a_phase_without_a_material_and_an_island(tmp_path):
    picture = np.zeros((7, 7), int)
    picture[2:5, 2:5], picture[3, 3] = 1, 0
    np.save(tmp_path / "cell.npy", picture)
    with pytest.raises(fe2frac.InputError, match="no material for the region '1'"):
        cell(image=tmp_path / "cell.npy", phases={0: "matrix"})
    for boundary in ("periodic", "dirichlet"):
        with pytest.raises(fe2frac.InputError, match="island"):
            cell(image=tmp_path / "cell.npy", phases={0: "matrix", 1: "void"}, boundary=boundary)


@pytest.mark.parametrize("mode", ["L", "1", "P", "RGB", "RGBA", "I;16", "tif", "colour", "clear"])
def test_pictures_are_used_as_seen(mode, tmp_path):
    seen = np.tril(np.full((6, 8), 255, np.uint8)) * (np.arange(8) > 0).astype(np.uint8)
    np.save(tmp_path / "cell.npy", seen[::-1].T)
    phases = {0: "matrix", 255: "inclusion"}
    exact = cell(image=tmp_path / "cell.npy", phases=phases).stiffness
    assert abs(exact[0, 2]) > 1e-3
    image = Image.fromarray(seen)
    if mode == "I;16":
        image, phases = (
            Image.fromarray(seen.astype(np.uint16) * 4),
            {0: "matrix", 1020: "inclusion"},
        )
    elif mode == "colour":
        image, phases = (
            Image.fromarray(np.dstack([seen, 0 * seen, 0 * seen])),
            {0: "matrix", "#FF0000": "inclusion"},
        )
    elif mode == "clear":
        image = Image.fromarray(np.dstack([0 * seen, 255 - seen]))
    elif mode != "tif":
        image = image.quantize(2) if mode == "P" else image.convert(mode)
    path = tmp_path / ("cell.tif" if mode == "tif" else "cell.png")
    image.save(path)
    assert gap(cell(image=path, phases=phases).stiffness, exact) < 1e-10


def pulled(macro, bottom, top, u=0.01):
    held = [{"on": bottom, "x": 0, "y": 0}, {"on": top, "y": u}]
    case = fe2frac.Case(
        macro=macro | {"material": "matrix"}, materials=TWO_PHASES, displacement=held
    )
    return history(case)[f"{top}.fy"][0]


def test_abaqus_and_dolfinx_files_give_the_shapes_result(tmp_path):
    exact = pulled(
        {"shape": "rectangle", "size": [2, 1], "cells": [2, 1], "degree": 2}, "bottom", "top"
    )
    (tmp_path / "part.inp").write_text(
        "*Heading\n*Part, name=P\n*NODE\n1, 0., 0.\n2, 1., 0.\n** a comment\n3, 2., 0.\n*Node\n"
        "14, 0., 1.\n15, 1., 1.\n16, 2., 1.\n*Element, type=CPE4R, elset=A\n1, 1, 2, 15, 14\n"
        "*Element, type=CPE4H, elset=B\n2, 2, 3, 16, 15\n*Nset, nset=Low, generate\n14, 16\n"
        "*End Part\n*Assembly\n*Instance, part=P\n*End Instance\n*Node\n1, 9., 9.\n"
        "*Nset, nset=Low, instance=P-1, generate\n1, 3\n*Nset, nset=High, instance=P-1\n14, 15,\n"
        "*Nset, nset=HIGH, instance=P-1\n16\n"
    )
    assert pulled({"file": tmp_path / "part.inp", "degree": 2}, "Low", "High") == pytest.approx(
        exact
    )

    mesh = box([2, 1], [2, 1]).to_dolfinx(MPI.COMM_SELF)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > -1)
    mesh.topology.create_connectivity(1, 2)
    values = np.round(2 * dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 1]).astype(np.int32)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "part.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 1, facets, values), mesh.geometry)
    assert pulled({"file": tmp_path / "part.xdmf", "degree": 2}, 0, 2) == pytest.approx(exact)


def test_other_peoples_meshes(data):
    holes = cell(file=data / "pyfem_twoholes.msh", phases={"epoxy": "matrix"})
    assert 0.2 < holes.constants["G_xy"] < holes.cell.fractions[0] < 1
    disc = cell(file=data / "mesh_micro.msh", phases={0: "inclusion", 1: "matrix"})
    assert 1 < disc.constants["G_xy"] < 2
    notched = pulled({"shape": "notched_square", "size": 1, "cells": 64}, "bottom", "top")
    assert pulled({"file": data / "phasefieldx_sent.msh"}, "bottom", 10) == pytest.approx(
        notched, rel=0.03
    )
    slit = read_mesh(data / "sunwhale_rectangle_crack.inp")
    assert len(np.unique(slit.points, axis=0)) < len(slit.points) == 1701
    assert pulled({"file": data / "sunwhale_rectangle_crack.inp"}, "Set-Y0", "Set-Y1") > 0


def test_a_mesh_file_is_never_run_as_a_script(tmp_path):
    program = f'Printf("x") > "{tmp_path}/ran";\n'
    (tmp_path / "script.msh").write_text(program)
    with pytest.raises(fe2frac.InputError, match=r"script\.msh"):
        read_mesh(tmp_path / "script.msh")
    shutil.copy(export(MESHES / "cook.geo", tmp_path / "cook.msh"), tmp_path / "part.msh")
    (tmp_path / "part.msh.opt").write_text(program)
    read_mesh(tmp_path / "part.msh")
    assert not (tmp_path / "ran").exists()
