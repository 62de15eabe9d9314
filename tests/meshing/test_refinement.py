from dataclasses import replace

import basix
import numpy as np
import pytest
from support import script

from fe2frac.case.meshed import Macro
from fe2frac.formats.files import read_mesh
from fe2frac.materials.turned import about_z
from fe2frac.meshing.bisection import refined
from fe2frac.meshing.curves import with_curves
from fe2frac.meshing.refinement import Nest, around, barycentric, widths
from fe2frac.meshing.shapes import macro_shape
from fe2frac.meshing.simplices import as_simplices
from fe2frac.meshing.snapping import snapping


def volume(grid, cells=...):
    return grid.volumes(grid.element.quadrature(False), cells).sum()


def area(grid, mask):
    x = grid.points[grid.facets[mask]]
    edges = x[:, 1:] - x[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / (grid.dim - 1)


def shuffled(grid):
    order = np.random.default_rng(0).permutation(len(grid.points))
    named = {name: order[rows] for name, rows in grid.boundaries.items()}
    points = grid.points[np.argsort(order)]
    return replace(grid, points=points, cells=order[grid.cells], boundaries=named)


@pytest.mark.parametrize("size", [(2.0, 2.0), (2.0, 2.0, 1.0)])
def test_slits_regions_and_boundaries_survive(size):
    grid = shuffled(macro_shape(Macro(shape="notched_square", size=size, cells=4)))
    low = np.flatnonzero(grid.centres[:, 1] < 0.5)
    nodes = np.flatnonzero(grid.points[:, 0] == 2)[:, None]
    grid = replace(grid, regions={"low": low}, boundaries=grid.boundaries | {"set": nodes})
    nest = Nest.of(as_simplices(grid))
    centres = np.array([[1.0, 1.0, 0.5], [2.0, 2.0, 0.0]])[:, : len(size)]
    finer, carry = refined(nest, around(centres, 0.1, 0.2))
    parent = carry(np.arange(len(nest.root)))
    fine, sizes = finer.grid(), widths(finer.vertices())

    assert sizes[np.linalg.norm(fine.centres - centres[0], axis=1) < 0.2].max() <= 0.1
    assert sizes.max() > 0.2
    own = fine.volumes(fine.element.quadrature(False)).sum(axis=1)
    assert np.allclose(np.bincount(parent, own), volume(grid) / len(nest.root))
    assert volume(fine, fine.regions["low"]) == pytest.approx(1.0)
    # Any hanging node, or a slit that had closed, would change the surface.
    assert area(fine, fine.exterior) == pytest.approx(10 + 8 * (len(size) - 2))
    for name in ("top", "set"):
        nodes, mask = fine.boundary(name)
        assert area(fine, mask) == pytest.approx(2.0)
        assert (fine.points[nodes, int(name == "top")] == 2).all()


ON_ANY_RANKS = """
import fe2frac, numpy as np
from dataclasses import replace
from mpi4py import MPI
from fe2frac.case.meshed import Macro
from fe2frac.meshing.bisection import refined
from fe2frac.meshing.pieces import gathered, restricted
from fe2frac.meshing.refinement import Nest, around
from fe2frac.meshing.shapes import macro_shape
from fe2frac.meshing.simplices import as_simplices
for size, cells in (((0.7, 1.4), (2, 2)), ((0.7, 1.4, 0.7), (2, 2, 1))):
    whole = as_simplices(macro_shape(Macro(shape="notched_square", size=size, cells=cells)))
    found = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        own = np.arange(len(whole.cells))[comm.rank :: comm.size]
        flat = restricted(whole, own, np.unique(whole.cells[own]))
        nest = Nest(whole, replace(flat, piece=replace(flat.share, comm=comm)), own)
        for share in (2, 3):
            nest, _ = refined(nest, around(np.array([size]) / share, 0.06, 0.1))
        grid = gathered(nest.flat, everything := nest.root >= 0)
        root = nest.flat.share.together(everything)(nest.root)
        found.append([grid.points, grid.cells, root, *grid.boundaries.values()])
    assert len(root) > 10 * len(whole.cells) and all(map(np.array_equal, *found))
"""


def test_ranks_make_one_mesh_even_where_two_edges_are_the_longest():
    done = script(ON_ANY_RANKS, ranks=3)
    assert done.returncode == 0, done.stderr


HOLE = """SetFactory("OpenCASCADE");
{body}(1) = {{-3, -3, 0, 6, 6{depth}}};
{hole};
BooleanDifference(3) = {{ {kind}{{1}}; Delete; }}{{ {kind}{{2}}; Delete; }};
Mesh.MeshSizeMax = 1;
"""
SHAPES = {
    2: {"body": "Rectangle", "depth": "", "hole": "Disk(2) = {0, 0, 0, 1}", "kind": "Surface"},
    3: {
        "body": "Box",
        "depth": ", 1",
        "hole": "Cylinder(2) = {0, 0, 0, 0, 0, 1, 1}",
        "kind": "Volume",
    },
}


@pytest.mark.parametrize(("dim", "told"), [(2, True), (2, False), (3, True)])
def test_holes_stay_round(dim, told, tmp_path, caplog):
    (path := tmp_path / "hole.geo").write_text(HOLE.format(**SHAPES[dim]))
    grid = with_curves(read_mesh(path, Macro(file=path, adapt=told)))
    assert ("taken for a curve" in caplog.text) == (not told)
    fine = Nest.of(grid).refined(around(np.zeros((1, dim)), 0.25, 1.3)).grid()
    x = fine.points[fine.facets[fine.exterior]]
    radius = np.linalg.norm(x[..., :2], axis=2)
    wall = (radius < 1.2).all(axis=1) & (dim == 2 or np.ptp(x[..., -1], axis=1) > 1e-9)
    assert wall.sum() > 20
    assert np.abs(radius[wall] - 1).max() < 3e-3
    assert np.abs(fine.points[:, :2]).max() == pytest.approx(3)


def test_a_chamfer_is_no_curve(tmp_path):
    corners = [(0, 0), (4, 0), (4, 3), (3, 4), (0, 4)]
    lines = [f"Point({i + 1}) = {{{x}, {y}, 0, 2}};" for i, (x, y) in enumerate(corners)]
    lines += [f"Line({i + 1}) = {{{i + 1}, {(i + 1) % 5 + 1}}};" for i in range(5)]
    (path := tmp_path / "plate.geo").write_text(
        "\n".join([*lines, "Curve Loop(1) = {1:5}; Plane Surface(1) = {1};", ""])
    )
    assert with_curves(read_mesh(path)).curved is None


@pytest.mark.parametrize("seed", range(2))
def test_pixels_are_laid_into_a_patch_across_a_slit(seed):
    rng = np.random.default_rng(seed)
    nest = Nest.of(as_simplices(macro_shape(Macro(shape="notched_square", size=2.0, cells=2))))
    nest = nest.refined(around(np.ones((1, 2)), 0.06, 0.7))
    nest = nest.refined(around(np.array([[0.6, 1.1]]), 0.04, 0.08))  # the lips no longer match
    turn, origin = about_z(rng.uniform(0, 90), 2) / rng.uniform(0.055, 0.07, 2), rng.random(2)
    before, patch = nest.grid(), np.linalg.norm(nest.flat.centres - [0.9, 1], axis=1) < 0.6

    inlaid, parent = nest.inlaid(patch, (before.points - origin) @ turn)
    grid = inlaid.grid()
    grid.check_cells()
    assert volume(grid) == pytest.approx(4) and area(grid, grid.exterior) == pytest.approx(10)
    assert area(grid, grid.boundary("top")[1]) == pytest.approx(2)
    assert barycentric(nest.vertices(parent), grid.centres[:, None]).min() > -1e-8
    deep = (np.linalg.norm(grid.centres - [0.9, 1], axis=1) < 0.4) & (
        np.abs(grid.centres[:, 1] - 1) > 0.12
    )
    x = ((grid.points - origin) @ turn)[grid.cells[deep]]
    assert deep.sum() > 100 and np.allclose(x, x.round()) and np.allclose(np.ptp(x, axis=1), 1)


def test_any_patch_takes_pixels_without_slivers():
    square = as_simplices(macro_shape(Macro(shape="notched_square", size=2.0, cells=2)))
    fine, rng = (
        Nest.of(square).refined(around(np.ones((1, 2)), 0.12, 3)),
        np.random.default_rng(0),
    )
    for k in range(24):
        nest = fine.refined(around(np.array([[rng.random(), 1.2]]), 0.06, 0.15))
        patch = np.linalg.norm(nest.flat.centres - [rng.random(), 1], axis=1) < rng.uniform(0.1, 1)
        patch &= (rng.random(len(patch)) < 0.9) | (k % 4 > 0)
        turn = about_z(rng.uniform(0, 90) * (k % 3 > 0), 2) / rng.uniform(0.09, 0.14)
        grid = nest.inlaid(patch, nest.flat.points @ turn + k % 2 * rng.random(2))[0].grid()
        assert volume(grid) == pytest.approx(4) and area(grid, grid.exterior) == pytest.approx(10)
        longest = np.linalg.norm(np.diff(grid.points[grid.facets], axis=2), axis=3).max(axis=(1, 2))
        assert (grid.volumes(grid.element.quadrature(False))[:, 0] > 0.04 * longest**2).all()


def test_nodes_move_onto_an_oblique_interface():
    grid = as_simplices(macro_shape(Macro(shape="rectangle", size=1.0, cells=20)))

    def height(x):
        return x[..., 1] - 0.3 * x[..., 0] - 0.37

    def misplaced(grid):
        """The area on the wrong side of the interface."""
        rule = basix.make_quadrature(basix.CellType.triangle, 20)
        wrong = (height(grid.positions(rule[0])) > 0) != (height(grid.centres) > 0)[:, None]
        return grid.volumes(rule)[wrong].sum()

    free = ~grid.node_mask(grid.facets[grid.exterior])
    moved = replace(grid, points=grid.points + snapping(grid, free, lambda x, _: height(x) > 0))
    assert misplaced(moved) < misplaced(grid) / 3
    assert volume(moved) == pytest.approx(1)
