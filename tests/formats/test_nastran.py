import meshio
import numpy as np
import pytest
from meshfiles import NASTRAN, RIGHT, load, positions, read, volumes

import fe2frac
from fe2frac.formats.files import read_mesh
from fe2frac.meshing.export import vtk_cells
from fe2frac.meshing.shapes import box

CORNERS = "GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID,4,,0.,1.\n"
SHELL = "CQUAD4,1,5,1,2,3,4"


def test_nastran_in_all_three_layouts(tmp_path, caplog):
    grid = load(tmp_path, NASTRAN, "a.bdf")
    assert (volumes(grid), positions(grid, "3")) == ({"7": 3, "8": 1}, RIGHT)
    assert "passed over: 1 RBE2" in caplog.text
    with pytest.raises(fe2frac.InputError, match="GRID 10: it uses a local coordinate system"):
        load(tmp_path, NASTRAN.replace("grid,10,,", "grid,10,2,"), "a.bdf")


def test_nastran_as_meshio_writes_it(tmp_path):
    cube = box([1, 2, 3], [2, 1, 1])
    data = {"nastran:ref": [np.array([4, 5])]}
    meshio.Mesh(cube.points, [("hexahedron", vtk_cells(cube))], {}, data).write(tmp_path / "a.bdf")
    assert volumes(read(tmp_path / "a.bdf")) == {"4": 3, "5": 3}


@pytest.mark.parametrize(
    ("cards", "plane", "thickness"),
    [
        (f"{SHELL}\nPSHELL,5,1,.1", "stress", 0.1),
        (f"{SHELL}\nPSHELL,5,1,2.,-1\nPSHELL,6,1,7.", "strain", 2),
        (f"{SHELL},,,+\n+,,,3.,3.,3.,3.\nPSHELL,5,1,.1", "stress", 3),
        (f"{SHELL},,,+\n+,,1,3.,3.,3.,3.\nPSHELL,5,1,.1", "stress", 0.3),
        (f"{SHELL}\nPCOMP,5,,,,,,,SYM\n,1,.1,0.,,1,,90.", "stress", 0.4),
        ("CPLSTN4,1,5,1,2,3,4\nPPLANE,5,1,2.", "strain", 2),
        ("CPLSTS4,1,5,1,2,3,4\nPPLANE,5,1,2.", "stress", 2),
    ],
)
def test_plane_state_and_thickness_of_a_deck(cards, plane, thickness, tmp_path, caplog):
    (path := tmp_path / "a.dat").write_text(f"{CORNERS}{cards}\n")
    read_mesh(path, plane=plane, thickness=thickness)
    read_mesh(path, plane=plane, thickness=None)
    assert not caplog.text
    read_mesh(path, plane={"stress": "strain", "strain": "stress"}[plane])
    assert f"is plane {plane}, but the case" in caplog.text
    assert f"have the thickness {thickness}, but the case" in caplog.text


def test_includes_are_followed_to_a_limit(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "nodes.blk").write_text(CORNERS)
    deck = f" include 'parts\\\n  nodes.blk'\n{SHELL}\n"
    assert volumes(load(tmp_path, deck, "a.bdf")) == {"5": 1}
    for level in range(30):
        (tmp_path / f"{level}.bdf").write_text(f"INCLUDE '{level + 1}.bdf'")
    with pytest.raises(fe2frac.InputError, match="nested more than 20 deep"):
        read(tmp_path / "0.bdf")


def test_axisymmetric_elements_are_refused(tmp_path):
    with pytest.raises(fe2frac.InputError, match="CTRIAX 2: it is axisymmetric"):
        load(tmp_path, f"{CORNERS}{SHELL}\nCTRIAX,2,5,1,2,3\n", "a.bdf")
