"""Meshes that are not one body, or do not tile their cell."""

import meshio
import numpy as np
import pytest
from common import gap
from support import ROOT, TWO_PHASES, cell

import fe2frac
from fe2frac.macro.part import build_part, part_mesh
from fe2frac.meshing.body import check_body
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.shapes import box, cut_into_simplices
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.views.describe import describe_cell

MATRIX = {"matrix": TWO_PHASES["matrix"]}
UNIFORM = np.array([[3.5, 1.5, 0], [1.5, 3.5, 0], [0, 0, 1]])
HEXAGONAL = [[3**0.5, 0], [3**0.5 / 2, 1.5]]


def geo(folder, text):
    (folder / "a.geo").write_text(text)
    return folder / "a.geo"


def save(folder, points, cells):
    kind = {3: "triangle", 4: "tetra"}[cells.shape[1]]
    tags = {key: [np.ones(len(cells), int)] for key in ("gmsh:physical", "gmsh:geometrical")}
    mesh = meshio.Mesh(points, [(kind, cells)], cell_data=tags)
    meshio.write(folder / "a.msh", mesh, file_format="gmsh22", binary=False)
    return {"file": folder / "a.msh", "phases": {1: "matrix"}}


def build(materials=MATRIX, **rve):
    return rig_cell(fe2frac.Case(rve=rve, materials=materials))


def hexagon(folder, nodes="5"):
    return geo(
        folder,
        "For k In {1:6}\nPoint(k) = {Cos(Pi/6 + k*Pi/3), Sin(Pi/6 + k*Pi/3), 0};\nEndFor\n"
        f"For k In {{1:6}}\nLine(k) = {{k, k%6 + 1}};\nTransfinite Curve{{k}} = {nodes};\nEndFor\n"
        'Curve Loop(1) = {1:6};\nPlane Surface(1) = {1};\nPhysical Surface("matrix") = {1};\n',
    )


def test_a_hexagon_needs_its_lattice(tmp_path, caplog):
    path = hexagon(tmp_path)
    for keys in ({}, {"boundary": "voigt"}, {"nonmatching": "interpolate"}):
        with pytest.raises(fe2frac.InputError, match="`lattice`"):
            build(file=path, **keys)
    assert gap(cell(MATRIX, file=path, lattice=HEXAGONAL).stiffness, UNIFORM) < 1e-9
    assert not caplog.text
    build(file=path, lattice=[[3**0.5, 0], [0, 2]])
    assert "25 % of the cell counts as void" in caplog.text


def test_the_edges_of_a_hexagon_must_match_or_be_interpolated(tmp_path):
    keys = {"file": hexagon(tmp_path, "12 + k"), "lattice": HEXAGONAL}
    with pytest.raises(fe2frac.InputError, match=r"unpaired nodes.*interpolate"):
        build(**keys)
    assert gap(cell(MATRIX, nonmatching="interpolate", **keys).stiffness, UNIFORM) < 2e-3


@pytest.mark.parametrize("degrees", [30, 45])
def test_a_turned_cell_needs_its_lattice(degrees, tmp_path, caplog):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    grid, lattice = cut_into_simplices(box([1, 1], [4, 4])), np.array([[c, s], [-s, c]])
    keys = save(tmp_path, grid.points @ lattice, grid.cells)
    for boundary in ("periodic", "dirichlet", "voigt"):
        with pytest.raises(fe2frac.InputError, match="`lattice`"):
            build(boundary=boundary, **keys)
    skew = [lattice[0], lattice[1] + 2 * lattice[0]]
    for vectors in (lattice, skew):
        found = cell(MATRIX, lattice=np.array(vectors).tolist(), **keys)
        assert gap(found.stiffness, UNIFORM) < 1e-9
    assert not caplog.text


def test_a_convex_cell_without_corners_is_doubted(tmp_path, caplog):
    grid = cut_into_simplices(box([1, 1], [4, 4]))
    points = grid.points.copy()
    corners = (np.abs(points - 0.5) == 0.5).all(axis=1)
    points[corners] = 0.5 + 0.85 * (points[corners] - 0.5)
    build(**save(tmp_path, points, grid.cells))
    assert "leaves out the corners" in caplog.text


def test_faces_with_other_diagonals_fail_the_uniform_material(tmp_path, caplog):
    grid = box([1, 1, 1], [3, 3, 3])
    odd = np.indices((3, 3, 3)).sum(axis=0).ravel() % 2
    local = np.array([[0, 3, 5, 6], [1, 0, 3, 5], [2, 0, 3, 6], [4, 0, 5, 6], [7, 3, 5, 6]])
    cells = np.concatenate([c[local ^ k] for c, k in zip(grid.cells, odd, strict=True)])
    found = cell(MATRIX, **save(tmp_path, grid.points, cells))
    estimate = float(caplog.text.split("off by about ")[1].split()[0]) / 100
    assert 0.3 < estimate / (1 - found.stiffness[0, 0] / 3.5) < 3


def blocks(dim, simplices, degree, *pieces):
    """Boxes (low x, high x, elements along each edge) that share no nodes."""
    points, cells, regions = np.zeros((0, dim)), [], {}
    for name, (low, high, count) in zip("ab", pieces, strict=True):
        grid = box([high - low, 1, 1][:dim], [count] * dim)
        grid = cut_into_simplices(grid) if simplices else grid
        regions[name] = sum(map(len, cells)) + np.arange(len(grid.cells))
        cells.append(grid.cells + len(points))
        points = np.vstack([points, grid.points + np.eye(dim)[0] * low])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    return Grid(points @ turn, np.vstack(cells), grid.element, regions).elevate(degree)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_touching_overlapping_and_separate_bodies(dim, simplices, degree, caplog):
    for second, words in (
        ((1, 2, 3), "'a' and 'b' touch without sharing nodes"),
        ((1, 2, 2), "'a' and 'b' touch without sharing nodes"),
        ((1.1, 2, 2), "2 separate bodies"),
    ):
        caplog.clear()
        check_body(blocks(dim, simplices, degree, (0, 1, 3), second), "macro", part=True)
        assert words in caplog.text
    for second in ((0.6, 2, 2), (0, 1, 3), (0.4, 0.5, 1)):
        with pytest.raises(fe2frac.InputError, match=r"'[ab]' and '[ab]' overlap"):
            check_body(blocks(dim, simplices, degree, (0, 1, 3), second), "macro", part=True)


def test_folds_and_hinges(caplog):
    grid = cut_into_simplices(box([1, 1], [4, 4]))
    grid.points[12] += [0.4, 0.1]
    with pytest.raises(fe2frac.InputError, match="overlap"):
        check_body(grid, "rve", part=False)
    points = np.array([[0.0, 0], [0, 2], [1, 1], [2, 0], [2, 2]])
    check_body(Grid(points, np.array([[0, 1, 2], [2, 3, 4]]), Element("triangle")), "rve", False)
    assert "joined only at nodes or edges, the first at (1, 1)" in caplog.text


RECTANGLES = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, %g, 1};
Rectangle(2) = {0.5, 0, 0, 0.5, 1};
%s
Physical Surface("matrix") = {1};
Physical Surface("inclusion") = {2};
Physical Curve("all") = Curve{:};
Mesh.MeshSizeMin = 0.25;
Mesh.MeshSizeMax = 0.25;
"""


def part(held, **macro):
    macro["material"] = "matrix"
    displacement = [{"on": held, "x": 0, "y": 0}]
    case = fe2frac.Case(macro=macro, materials=MATRIX, displacement=displacement)
    return build_part(case, part_mesh(case))


@pytest.mark.parametrize("scale", ["rve", "macro"])
def test_both_scales_are_checked(scale, tmp_path, caplog):
    def read(width, joint=""):
        path = geo(tmp_path, RECTANGLES % (width, joint))
        return build(TWO_PHASES, file=path) if scale == "rve" else part("all", file=path)

    read(0.5, "Coherence;")
    assert not caplog.text
    read(0.5)
    assert f"{scale}: the regions 'matrix' and 'inclusion' touch" in caplog.text
    with pytest.raises(fe2frac.InputError, match=f"{scale}: the regions .* overlap"):
        read(0.8)


def test_curved_elements_are_no_overlap(tmp_path, caplog):
    text = (
        'SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\nSphere(2) = {.5, .5, .5, .3};\n'
        'Coherence;\nPhysical Volume("matrix") = {3};\nPhysical Volume("inclusion") = {2};\n'
        "Mesh.MeshSizeMax = 0.2;\nMesh.ElementOrder = 2;\n"
    )
    build(TWO_PHASES, file=geo(tmp_path, text), degree=2, boundary="dirichlet")
    assert "touch" not in caplog.text


def test_a_notch_is_no_fault(caplog):
    part("bottom", shape="notched_square", size=1, cells=4)
    part("bottom", file=ROOT / "meshes/notched_plate.geo")
    assert not caplog.text


def test_a_hole_beside_an_unused_material(tmp_path, caplog):
    grid = cut_into_simplices(box([2, 1], [4, 4]))
    keys = save(tmp_path, grid.points, np.delete(grid.cells, [10, 11], axis=0))
    lines = describe_cell("rve", build(**keys))
    assert lines[1:] == [
        "  bounding box: 2 × 1, from (0, 0) to (2, 1)",
        "  volume fractions: matrix 0.9375, void 0.0625",
    ]
    assert not caplog.text
    build(TWO_PHASES, **keys)
    assert "6.25 % of the cell is void, while the material 'inclusion'" in caplog.text


STRUT = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0.4, 1, 1, 0.2};
Cylinder(2) = {0.5, 0.5, 0, 0, 0, 1, 0.3};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Physical Volume("matrix") = {3};
Mesh.MeshSizeMax = 0.15;
Transfinite Curve{Curve In BoundingBox{0.05, 0.05, -0.1, 0.95, 0.95, 0.1}} = %d;
Transfinite Curve{Curve In BoundingBox{0.05, 0.05, 0.9, 0.95, 0.95, 1.1}} = %d;
"""


def test_one_outline_drawn_as_two_polygons(tmp_path, caplog):
    moduli = [
        cell(MATRIX, file=geo(tmp_path, STRUT % counts), nonmatching="interpolate").stiffness[2, 2]
        for counts in ((5, 5), (5, 21), (21, 5), (21, 21))
    ]
    assert moduli[0] < moduli[1] < moduli[3]
    assert moduli[2] == pytest.approx(moduli[1], rel=2e-3)  # the same cell, upside down
    assert "no material opposite" not in caplog.text


@pytest.mark.parametrize("side", [0, 1])
def test_a_pore_on_one_face_leaves_the_other_free(side, tmp_path, caplog):
    grid = cut_into_simplices(box([1, 1], [8, 8]))
    pore = (np.abs(grid.centres - [side, 0.5]) < 0.25).all(axis=1)
    keys = save(tmp_path, grid.points, grid.cells[~pore])
    picture = pore[::2].reshape(8, 8)
    np.save(tmp_path / "a.npy", picture)
    exact = cell(MATRIX, image=tmp_path / "a.npy", phases={0: "matrix", 1: "void"}, simplices=True)
    assert gap(cell(MATRIX, nonmatching="interpolate", **keys).stiffness, exact.stiffness) < 1e-9
    assert "3 nodes on the periodic faces have no material opposite" in caplog.text


@pytest.mark.parametrize("speck", [(6, 6), (0, 0)])
def test_a_dropped_speck_leaves_the_stiffness_of_the_pore(speck, tmp_path, caplog):
    picture = np.ones((12, 12), int)
    picture[3:9, 3:9] = 0
    picture = np.roll(picture, np.subtract(speck, 6), (0, 1))
    keys = {"image": tmp_path / "a.npy", "phases": {0: "void", 1: "matrix"}}
    np.save(keys["image"], picture)
    exact = cell(MATRIX, **keys).stiffness
    picture[speck] = 1
    np.save(keys["image"], picture)
    with pytest.raises(fe2frac.InputError, match='islands = "drop"'):
        build(**keys)
    assert gap(cell(MATRIX, islands="drop", **keys).stiffness, exact) < 1e-9
    assert "0.694 % of the cell" in caplog.text


def test_what_carries_load_is_never_dropped(tmp_path):
    picture = np.zeros((8, 8), int)
    picture[:, 0], picture[2:6, 2:6] = 1, 1
    keys = {"image": tmp_path / "a.npy", "phases": {0: "void", 1: "matrix"}, "islands": "drop"}
    np.save(keys["image"], picture)
    assert build(**keys).fractions == pytest.approx([1 / 8])
    picture[:, 3] = 1
    np.save(keys["image"], picture)
    with pytest.raises(fe2frac.InputError, match="cannot be dropped"):
        build(**keys)
