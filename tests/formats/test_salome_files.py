"""Universal and MED files. Those that gmsh writes are compared with it in test_gmsh_files."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from meshfiles import (
    LEFT,
    NODES,
    QUADS,
    RIGHT,
    UNV,
    UNV_ELEMENTS,
    UNV_GROUPS,
    UNV_NODES,
    facets,
    load,
    positions,
    read,
    universal,
    volumes,
)

from fe2frac import InputError

STEP = "ENS_MAA/mesh/-0000000000000000001-0000000000000000001"


@pytest.mark.parametrize("dataset", [2467, 2477, 2435, 2430])
def test_universal_groups_are_not_materials(dataset, tmp_path, caplog):
    def without_leaves(row):
        entry = not isinstance(row, str) and row[0] in (7, 8)
        return [n for i, n in enumerate(row) if i % 4 < 2] if entry else row

    groups = list(map(without_leaves, UNV_GROUPS)) if dataset == 2430 else UNV_GROUPS
    grid = load(tmp_path, universal(UNV_NODES, UNV_ELEMENTS, (dataset, groups)), "a.unv")
    assert volumes(grid) == {"soft": 3, "1": 1}
    assert [positions(grid, n) for n in ("left end", "right", "pin")] == [LEFT, RIGHT, RIGHT[1:]]
    assert grid.name("boundary", "1", "on") == "left end"
    assert not caplog.text


def test_universal_groups_with_one_number_stay_apart(tmp_path):
    groups = [*UNV_GROUPS[:3], UNV_GROUPS[0], *UNV_GROUPS[4:]]
    grid = load(tmp_path, universal(UNV_NODES, UNV_ELEMENTS, (2467, groups)), "a.uff")
    assert (positions(grid, "left end"), positions(grid, "right")) == (LEFT, RIGHT)


@pytest.mark.parametrize("edge", [22, 24])
def test_salomes_quadratic_edges(edge, tmp_path):
    around = [(0, 0), (0.5, -0.3), (1, 0), (0.5, 0.5), (0, 1), (0, 0.5)]
    nodes = [row for n, (x, y) in enumerate(around, 1) for row in ((n, 1, 1, 11), f"{x} {y} 0")]
    elements = [(1, edge, 2, 1, 7, 3), (0, 1, 1), (5, 6, 1), (2, 42, 2, 1, 7, 6), range(1, 7)]
    text = universal((2411, nodes), (2412, elements), (2467, [[1] * 8, "left", (8, 1, 0, 0)]))
    grid = load(tmp_path, text, "a.unv").elevate(2)
    assert (positions(grid, "left"), facets(grid, "left")) == ([(0, 0), (0, 0.5), (0, 1)], 1)
    assert volumes(grid) == {"1": pytest.approx(0.5 + 2 / 3 * 0.3)}


def test_what_a_universal_file_has_beyond_solids_is_named(tmp_path, caplog):
    spring = 2412, [(9, 136, 1, 1, 7, 2), (1, 10)]
    system = 2420, ["1", "part", (1, 0, 8), "shifted", "1 0 0", "0 1 0", "0 0 1", "5 0 0"]
    assert len(load(tmp_path, UNV + "End of export\n", "a.unv").cells) == 4
    assert len(load(tmp_path, UNV + universal(spring, system), "a.unv").cells) == 4
    assert "passed over: 1 of type 136" in caplog.text
    assert "local coordinate system 1" in caplog.text
    with pytest.raises(InputError, match="type 43 with 9 nodes are not supported"):
        load(tmp_path, UNV + universal((2412, [(9, 43, 1, 1, 7, 9), range(1, 10)])), "a.unv")
    text = universal(UNV_NODES, (2412, UNV_ELEMENTS[1][:-3]), (2467, UNV_GROUPS))
    with pytest.raises(InputError, match="'right' has element 6, which is not defined"):
        load(tmp_path, text, "a.unv")


@pytest.fixture
def med(tmp_path):
    """The bar, as meshio writes it, and open for changes."""
    cells = [("quad", np.array(QUADS)[:, 1:] - 1), ("line", [[0, 1]])]
    data = {"cell_tags": [np.array([-1, -1, -1, -3]), np.array([-2])]}
    data["phase"] = [np.array([5.0, 6, 6, 6]), np.array([0.0])]
    mesh = meshio.Mesh(np.array(NODES)[:, 1:], cells, {"point_tags": np.arange(10) // 9}, data)
    mesh.cell_tags, mesh.point_tags = {-1: ["soft"], -2: ["left"], -3: ["x"]}, {1: ["pin"]}
    mesh.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        yield file


def reopened(med, **keys):
    path = Path(med.filename)
    med.close()
    return read(path, **keys)


@pytest.mark.parametrize("version", [2.1, 2.3, 3, 6])
def test_med_versions_and_names(version, med):
    families = med["FAS/mesh"]
    del families["ELEME/FAM_-3_x/GRO"], families["ELEME/FAM_-1_soft/GRO/NOM"]
    names = b"soft".ljust(80) + "éprouvette".encode("utf-8" if version >= 3 else "latin-1")
    families["ELEME/FAM_-1_soft/GRO/NOM"] = np.frombuffer(names.ljust(160) + b"\0", "S1")
    if version < 3:  # no steps in time, edges apart from the cells, and families inside the mesh
        med.move(f"{STEP}/MAI/SE2", "ENS_MAA/mesh/ARE/SE2")
        for part in (f"{STEP}/NOE", f"{STEP}/MAI"):
            med.move(part, f"ENS_MAA/mesh/{part[-3:]}")
        med.move("FAS/mesh", "ENS_MAA/mesh/FAS")
        del med[STEP], med["FAS"], med["CHA"], med["ENS_MAA/mesh"].attrs["ESP"]
    for name in ("NOE/COO", "MAI/QU4/NOD", "MAI/SE2/NOD") if version == 6 else ():
        table = med[f"{STEP}/{name}"]
        table[:], table.attrs["ILC"] = table[()].reshape(-1, table.attrs["NBR"]).T.ravel(), 0
    if version == 2.1:
        for kind in ("ELEME", "NOEUD"):
            for name in list(families[kind]):
                families.move(f"{kind}/{name}", name)
            del families[kind]
    grid = reopened(med)
    assert volumes(grid) == {"soft": 3, "éprouvette": 3, "0": 1}
    assert (positions(grid, "left"), positions(grid, "pin")) == (LEFT, RIGHT[1:])
    assert set(grid.boundaries) == {"left", "pin"}


def test_a_med_field_on_the_cells_alone(med):
    del next(iter(med["CHA/phase"].values()))["MAI.SE2"]
    grid = reopened(med, region_array="phase")
    assert (volumes(grid), positions(grid, "left")) == ({"5": 1, "6": 3}, LEFT)


def test_the_case_chooses_among_med_meshes(med, tmp_path, caplog):
    med.copy("ENS_MAA/mesh", "ENS_MAA/wide")
    med.copy("FAS/mesh", "FAS/wide")
    med[f"{STEP.replace('mesh', 'wide')}/NOE/COO"][:10] *= 2
    assert volumes(reopened(med, grid="wide")) == {"soft": 6, "x": 2}
    assert not caplog.text
    assert volumes(read(tmp_path / "a.med")) == {"soft": 3, "x": 1}
    assert "the mesh 'mesh' is read, and not 'wide'" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (f"{STEP}/MAI/QU4", f"{STEP}/MAI/POG", r"polygons \(POG\) are not supported"),
        (f"{STEP}/MAI/QU4/NOD", f"{STEP}/MAI/QU4/DES", "descending connectivity"),
        ("ENS_MAA", "other", "no MED mesh"),
    ],
)
def test_what_is_unsupported_in_med_is_named(old, new, cause, med):
    med.move(old, new)
    with pytest.raises(InputError, match=cause):
        reopened(med)
