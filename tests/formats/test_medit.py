import struct

import meshio
import numpy as np
import pytest
from meshfiles import MEDIT, RIGHT, load, positions, read, volumes

from fe2frac import InputError


def test_keywords_that_do_not_concern_the_mesh_are_passed(tmp_path, caplog):
    grid = load(tmp_path, MEDIT, "a.mesh")
    assert (volumes(grid), positions(grid, "3")) == ({"7": 3, "8": 1}, RIGHT)
    assert not caplog.text


@pytest.mark.parametrize("keyword", ["TrianglesP3", "TrianglesP2Ordering", "Polyhedra"])
def test_unsupported_sections_are_named(keyword, tmp_path):
    with pytest.raises(InputError, match=f"its section {keyword} is not supported"):
        load(tmp_path, MEDIT.replace("End", f"{keyword}\n0\nEnd"), "a.mesh")


def binary(order, version, cells):
    """A triangle with one bulging edge, and a list of corners before it."""
    real, position, whole = "fd"[version > 1], "iq"[version > 2], "iq"[version > 3]
    nodes = [0, 0, 0, 1, 0, 0, 0, 1, 0, 0.5, -0.375, 0, 0.5, 0.5, 0, 0, 0.5, 0]
    data = struct.pack(f"{order}2i", 1, version)
    for code, layout, values in [
        (3, "i", [2]),
        (4, whole + f"2{real}{whole}" * 6, [6, *nodes]),
        (13, f"2{whole}", [1, 1]),
        (cells[0], f"{len(cells)}{whole}", [1, *cells[1:]]),
        (54, "", []),
    ]:
        layout = f"{order}i{position}{layout}"
        data += struct.pack(layout, code, len(data) + struct.calcsize(layout), *values)
    return data


@pytest.mark.parametrize(("order", "version"), [("<", 1), (">", 2), ("<", 3), (">", 4)])
def test_binary_files(order, version, tmp_path):
    (path := tmp_path / "a.meshb").write_bytes(binary(order, version, [6, 1, 2, 3, 9]))
    grid, other = read(path), meshio.read(path)
    assert np.array_equal(grid.points[grid.cells], other.points[other.cells[0].data])
    path.write_bytes(binary(order, version, [24, 1, 2, 3, 4, 5, 6, 9]))
    assert volumes(read(path).elevate(2)) == {"9": 0.5 + 2 / 3 * 0.375}
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="it is cut short"):
        read(path)
