import signal
import sys
from pathlib import Path

import dolfinx  # noqa: F401  (PETSc sets its signal handlers now, and not within a test)
import gmsh
import numpy as np
import pytest
from meshfiles import LEFT, NEPER, RIGHT, facets, load, positions, read, volumes
from support import cell

from fe2frac import InputError

SQUARE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\nMesh.MeshSizeMin = 0.5;\n'
TWO = SQUARE + "Rectangle(2) = {1, 0, 0, 2, 1};\nCoherence;\n"
BOTH = 'Physical Surface("soft", 1) = {1};\nPhysical Surface("hard", 2) = {2};\n'


def saved(folder, script, name="saved.msh"):
    """Let a script save its own mesh."""
    load(folder, f'{script}Mesh 3;\nSave "{name}";\n', "saver.geo")
    return folder / name


def test_gmsh_leaves_the_caller_alone_and_forgets_errors(tmp_path):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    seen = []
    before = signal.signal(signal.SIGTERM, lambda *_: seen.append(1))
    try:
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.01)
        with pytest.raises(InputError, match="line 2: syntax error"):
            load(tmp_path, SQUARE.replace("Rectangle", "Rectangel"), "bad.geo")
        assert len(load(tmp_path, SQUARE, "good.geo").cells) < 20
        assert gmsh.option.getNumber("Mesh.MeshSizeMin") == 0
        signal.raise_signal(signal.SIGTERM)
        assert seen
    finally:
        signal.signal(signal.SIGTERM, before)
        gmsh.finalize()


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (TWO + BOTH.replace("{2}", "{4}"), "unknown surface 4.* surface 2 is in no group"),
        (TWO + BOTH.replace("{2}", "{}"), "'hard' is empty.* surface 2 is in no group"),
        (SQUARE + "Exit;\n", "Exit command"),
        ("Point(1) = {0, 0, 0};\n", "no 2D or 3D cells"),
    ],
)
def test_scripts_that_lose_their_mesh_are_refused(script, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, script, "cell.geo")


def test_pieces_and_groups_that_are_left_out_are_reported(tmp_path, caplog):
    script = TWO + 'Physical Surface("soft") = {1};\nPhysical Curve("top") = {77};\n'
    assert volumes(load(tmp_path, script, "cell.geo")) == {"soft": 1}
    for text in ("gmsh: Skipping unknown curve 77", "surface 2 is in no", "'top' has no elements"):
        assert text in caplog.text


def test_scaling_is_honoured_with_periodic_nodes(tmp_path):
    script = SQUARE + "Periodic Curve{2} = {4} Translate{1, 0, 0};\nMesh.ScalingFactor = 0.5;\n"
    for binary in (0, 1):
        grid = read(saved(tmp_path, script + f"Mesh.Binary = {binary};\n"))
        assert volumes(grid) == {"0": 0.25}
    assert np.abs(read(tmp_path / "saver.geo").points - grid.points).max() < 1e-15


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_shared_names_and_empty_groups(version, tmp_path, caplog):
    groups = 'Physical Curve("soft", 1) = {4};\nPhysical Point("tip", 5) = {2};\n'
    path = saved(tmp_path, TWO + BOTH + groups + f"Mesh.MshFileVersion = {version};\n")
    text = path.read_text()
    grid = load(tmp_path, text.replace('"hard"', '"soft"').replace('"tip"', '"soft"'), "a.msh")
    assert volumes(grid) == {"soft": 3, "1": 1, "2": 2}
    assert positions(grid, "soft") == [(0, 0), (0, 0.5), (0, 1), (1, 0)]
    assert "groups 1, 2 share the name 'soft'" in caplog.text
    grid = load(tmp_path, text.replace('2 2 "hard"', '2 9 "hard"'), "b.msh")
    assert volumes(grid) == {"soft": 1, "2": 2}
    assert "'hard' has no cells" in caplog.text


@pytest.mark.parametrize(
    ("version", "regions", "warning"),
    [(2.2, {"0": 3}, "Mesh.SaveAll"), (4.1, {"soft": 1, "0": 2}, "cells are in no named group")],
)
def test_files_saved_with_all_elements(version, regions, warning, tmp_path, caplog):
    options = f"Mesh.SaveAll = 1;\nMesh.MshFileVersion = {version};\n"
    grid = read(saved(tmp_path, TWO + 'Physical Surface("soft") = {1};\n' + options))
    assert volumes(grid) == regions
    assert warning in caplog.text


def test_neper_sets(tmp_path, caplog, capsys):
    grid = load(tmp_path, NEPER, "grains.msh")
    assert volumes(grid) == {"face1": 3, "face2": 1}
    assert (positions(grid, "x0"), positions(grid, "x1"), facets(grid, "x1")) == (LEFT, RIGHT, 1)
    assert not caplog.text + capsys.readouterr().err


ROUND = (
    'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\nDisk(2) = {2, 0.5, 0, 0.4};\n'
    "BooleanFragments{Surface{1, 2}; Delete;}{}\nMesh.MeshSizeMin = 0.6;\n"
    "Mesh.MinimumCirclePoints = 6;\nMesh.SaveElementTagType = 2;\nMesh.SaveGroupsOfNodes = 1;\n"
)
PLANE = (
    'Physical Surface("soft", 1) = {1};\nPhysical Surface("hard", 2) = {2, 3};\n'
    'Physical Curve("left", 7) = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 0.1};\n'
)
SOLID = (
    'Physical Volume("soft", 1) = {1};\nPhysical Volume("hard", 2) = {2, 3};\n'
    'Physical Surface("left", 7) = Surface In BoundingBox{-0.1, -0.1, -0.1, 0.1, 1.1, 1.1};\n'
)
QUADS, CUBES = "Mesh.SubdivisionAlgorithm = 1;\n", "Mesh.SubdivisionAlgorithm = 2;\n"
EXTRUDED = "Extrude{0, 0, 1}{Surface{:};}\n"
LAYER = "Recombine Surface{:};\nExtrude{0, 0, 1}{Surface{:}; Layers{1}; Recombine;}\n"
ALL = "unv med mesh vtk inp bdf"


@pytest.mark.parametrize(
    ("script", "order", "curved", "straight"),
    [
        (PLANE, 1, ALL, ""),
        (PLANE, 2, ALL, ""),
        (PLANE + QUADS, 2, ALL, ""),
        (PLANE + "Recombine Surface{1};\n", 2, "", "unv med vtk inp bdf"),
        (EXTRUDED + SOLID, 2, ALL, ""),
        (LAYER + SOLID + CUBES, 2, "med vtk", "unv mesh inp bdf"),
    ],
    ids=["triangle", "triangle6", "quad9", "mixed", "tetra10", "hexahedron27"],
)
def test_other_formats_hold_the_mesh_that_gmsh_made(script, order, curved, straight, tmp_path):
    def measured(suffix, degree):
        grid = (own if suffix == "geo" else read(tmp_path / f"a.{suffix}")).elevate(degree)
        names = "127" if suffix in ("mesh", "vtk", "bdf") else ("soft", "hard", "left")
        sizes = map(volumes(grid).get, names[:2])
        return [*sizes, facets(grid, names[2]), *np.sum(positions(grid, names[2]), axis=0)]

    saves = "".join(f'Save "a.{suffix}";\n' for suffix in f"{curved} {straight}".split())
    script = f"{ROUND}{script}Mesh.ElementOrder = {order};\nMesh 3;\n{saves}"
    own = load(tmp_path, script, "a.geo")
    for degree, suffixes in ((2, curved.split()), (1, straight.split())):
        expected = measured("geo", degree) if suffixes else None
        for suffix in suffixes:
            # Nastran's fields have eight characters.
            precision = 1e-4 if suffix == "bdf" else 1e-8
            assert measured(suffix, degree) == pytest.approx(expected, abs=precision), suffix


def test_a_file_that_needs_a_missing_gmsh_says_so(tmp_path, monkeypatch):
    home = str(Path(gmsh.__file__).parent)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder != home])
    with pytest.raises(InputError, match=r"a\.geo: it needs gmsh, which is not installed"):
        load(tmp_path, SQUARE, "a.geo")


@pytest.mark.parametrize("hexahedra", ["", "Recombine Surface{1};\n"])
def test_wedges_become_tetrahedra_that_fit_together(hexahedra, tmp_path):
    script = (
        f"{TWO}{hexahedra}Transfinite Curve{{:}} = 3;\n"
        "Extrude{0, 0, 1}{Surface{1, 2}; Layers{2}; Recombine;}\n"
        'Physical Volume("matrix") = {1, 2};\n'
        'Physical Surface("skin") = CombinedBoundary{Volume{:};};'
    )
    grid = load(tmp_path, script + "\n", "cell.geo")
    assert (grid.element.cell, volumes(grid)) == ("tetrahedron", {"matrix": 3})
    assert facets(grid, "skin") == grid.exterior.sum() == len(grid.boundaries["skin"])
    # A uniform stress is only exact if opposite faces have the same diagonals.
    assert cell(file=tmp_path / "cell.geo").stiffness[0, :2] == pytest.approx([3.5, 1.5], rel=1e-9)


def test_a_large_mesh(tmp_path):
    script = (
        SQUARE + "Transfinite Curve{:} = 230;\nTransfinite Surface{1};\nRecombine Surface{1};\n"
    )
    grid = load(tmp_path, script, "fine.geo")
    assert (len(grid.cells), volumes(grid)) == (229**2, {"0": 1})
