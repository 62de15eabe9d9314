import itertools

import numpy as np
import pytest
from meshfiles import BAR, LEFT, NODES, QUADS, RIGHT, facets, load, positions, table, volumes

from fe2frac import InputError
from fe2frac.meshing.body import check_body

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def checked(folder, nodes, kind, cells, rest=""):
    text = f"*Node\n{table(nodes)}*Element, type={kind}, elset=all\n{table(cells)}{rest}"
    grid = load(folder, text)
    grid.check_cells()
    check_body(grid, "macro", part=True)
    return grid


@pytest.mark.parametrize("repeated", [10, 11], ids=["one node", "two in one place"])
def test_quadrilaterals_that_are_triangles(repeated, tmp_path, caplog):
    cells = [*QUADS[:3], (4, 7, 9, 10, repeated), (5, 8, 7, 10, 8)]
    rest = "*Elset, elset=tip\n4\n*Surface, name=right\n4, S2\n4, S3\n*Nset, nset=left\n1, 2\n"
    grid = checked(tmp_path, [*NODES, (11, 4, 1)], "CPE4", cells, rest)
    assert (len(grid.cells), volumes(grid)) == (8, {"all": 4, "tip": 0.5})
    assert (positions(grid, "left"), positions(grid, "right")) == (LEFT, RIGHT)
    assert (facets(grid, "right"), grid.exterior.sum()) == (1, 10)
    assert "2 cells repeat nodes" in caplog.text
    assert ("are merged, the first at (4, 1)" in caplog.text) == (repeated == 11)


@pytest.mark.parametrize(
    ("cells", "volume", "base"),
    [
        (["12335677", "13445788"], 1, 2),  # wedges, as ANSYS writes them
        (["12345588"], 1 / 2, 2),  # and as LS-DYNA does
        (["12345555"], 1 / 3, 2),
        (["12445555"], 1 / 6, 1),
        (["12455555"], 1 / 6, None),
    ],
)
def test_hexahedra_that_are_other_solids(cells, volume, base, tmp_path):
    rows = [(n, *nodes) for n, nodes in enumerate(cells, 1)]
    # Mirrored, so that each corner is once the lowest.
    for signs in itertools.product((1, -1), repeat=3):
        nodes = [(n, *np.multiply(x, signs)) for n, x in enumerate(CUBE, 1)]
        grid = checked(tmp_path, nodes, "C3D8", rows, "*Surface, name=base\nall, S1\n")
        assert volumes(grid) == {"all": pytest.approx(volume)}
        assert base in (None, facets(grid, "base"))


def test_a_tetrahedron_beside_a_whole_hexahedron(tmp_path):
    nodes = [(n, *x) for n, x in enumerate([*CUBE, (0.5, 0.5, 4)], 1)]
    cells = [(1, *"12345678"), (2, *"56889999"), (3, *"67889999")]
    assert volumes(checked(tmp_path, nodes, "C3D8", cells)) == {"all": pytest.approx(2)}


@pytest.mark.parametrize("nodes", ["7, 9, 9, 7", "7, 9, 7, 8"])
def test_cells_without_area_are_refused(nodes, tmp_path):
    with pytest.raises(InputError, match="1 cells are flat, as they repeat nodes"):
        load(tmp_path, BAR.replace("7, 9, 10, 8", nodes))
