"""The resolved twin is the same part: its notches, and the totals of its loads."""

import numpy as np
import pytest
from common import history
from support import TWO_PHASES

import fe2frac
from fe2frac.materials.turned import about_z
from fe2frac.meshing import measures
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import components
from fe2frac.meshing.shapes import box, cut_into_simplices
from fe2frac.meshing.tiling import tile_over
from fe2frac.problem.build import build_model


def sawn(dim, width, level=2.0, bent=False):
    """A 4 × 4 plate with a cut from the left to x = 3, whose lips are `upper` and `lower`."""
    grid = box([4, 4, 1][:dim], [8, 2, 1][:dim])
    points, cells = grid.points.copy(), grid.cells.copy()
    lip = np.flatnonzero((points[:, 1] == 2) & (points[:, 0] < 3))
    points[points[:, 1] == 2, 1] = level
    upper = np.arange(len(points))
    upper[lip] = len(points) + np.arange(len(lip))
    above = grid.centres[:, 1] > 2
    cells[above] = upper[cells[above]]
    points = np.vstack([points, points[lip] + width * np.eye(dim)[1]])
    grid = Grid(points, cells, grid.element)
    inner = grid.exterior & (np.abs(points[grid.facets][..., 1] - level) <= 1.01 * width).all(2)
    lips = {"upper": inner & above[:, None], "lower": inner & ~above[:, None]}
    grid.boundaries.update({name: grid.facets[mask] for name, mask in lips.items()})
    grid = grid.elevate(1 + bent)
    x, y = grid.points.T[:2]
    grid.points[:, 1] += bent * 0.15 * np.sin(2 * x) * y * (4 - y) / 4
    return grid


@pytest.mark.parametrize(
    ("dim", "width", "level", "angle", "simplices", "bent"),
    [
        (2, 0.05, 1.98, 0, False, False),
        (2, 1e-9, 2.0, 0, True, False),
        (2, 0, 2.125, 0, False, False),  # through the centres of a row
        (2, 0.02, 2.125, 0, False, False),
        (2, 0.02, 2.105, 0, False, False),
        (2, 0.2, 2.0, 45, False, False),  # it takes out elements that touch at their corners
        (2, 0.1, 2.0, 20, True, False),
        (2, 0.01, 2.0, 0, False, True),
        (2, 0, 2.0, 30, True, True),
        (3, 0.05, 2.0, 30, False, False),
        (3, 0.01, 2.0, 0, True, True),
    ],
)
def test_nothing_joins_the_lips_of_a_notch(dim, width, level, angle, simplices, bent):
    cell = box([1] * dim, [4] * dim)
    cell = cut_into_simplices(cell) if simplices else cell
    part, turn = sawn(dim, width, level, bent), about_z(np.array(angle), dim)
    twin = tile_over(part, cell, np.eye(dim), turn, np.zeros(dim))[0]
    for end, pieces in ((2.3, 2), (3.5, 1)):
        arms = twin.keep(twin.centres[:, 0] < end)
        assert components(len(arms.points), arms.cells).max() + 1 == pieces
    for name, sign in (("upper", -1), ("lower", 1)):
        lip = measures.of_facets(twin, np.argwhere(twin.boundary(name)[1]), 1)
        assert sign * np.sum(lip.sizes * lip.normals[..., 1]) == pytest.approx(3, abs=0.4)


PLATE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 4, 4};
%s
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
Physical Surface("plate") = {1};
Physical Curve("bottom") = Curve In BoundingBox{-1, -1, -1, 5, 0.01, 1};
Physical Curve("top") = Curve In BoundingBox{-1, 3.99, -1, 5, 5, 1};
Mesh.MeshSizeMax = 0.3;
"""


def plate(folder, cut):
    (folder / "plate.geo").write_text(PLATE % cut)
    return fe2frac.Case(
        macro={"file": folder / "plate.geo", "resolved": True},
        rve={"shape": "laminate", "cells": 4},
        materials=dict.fromkeys(TWO_PHASES, TWO_PHASES["matrix"]),
        displacement=[{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "x": 0, "y": 1e-3}],
    )


def test_a_saw_cut_weakens_the_twin_as_a_slit_does(tmp_path):
    case = plate(tmp_path, "Rectangle(2) = {0, 1.975, 0, 2, 0.05};")
    slit = {"shape": "notched_square", "size": 4.0, "cells": 16, "material": "matrix"}
    exact = history(case.replace({"macro": slit}))["top.fy"]
    assert history(case)["top.fy"][0] == pytest.approx(exact[0], rel=1e-8)


def test_a_hole_that_is_too_small_for_the_tiling_is_named(tmp_path, caplog):
    build_model(plate(tmp_path, "Disk(2) = {2, 1, 0, 0.05};"))
    assert "the hole at (2.0" in caplog.text or "the hole at (1.9" in caplog.text


@pytest.mark.parametrize(("angle", "degree"), [(0, 1), (30, 2)])
def test_every_load_keeps_its_total(angle, degree, tmp_path, caplog):
    picture = np.ones((4, 4), int)
    picture[1:3, [0, -1]] = 0
    np.save(tmp_path / "cell.npy", picture)
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": [4.1, 3.0], "cells": 2, "thickness": 2.0},
        rve={"image": tmp_path / "cell.npy", "phases": {0: "void", 1: "matrix"}, "degree": degree},
        materials={"matrix": {"law": "neo_hooke", "E": 1e6, "nu": 0.3}},
        boundary=[{"name": "pad", "box": [[4.1, 1.5], [4.1, 3]]}],
        displacement=[{"on": "bottom", "x": 0, "y": 0}],
    ).replace({"macro.resolved": True, "macro.angle": angle})
    for tables, total in (
        ({"traction": [{"on": "top", "value": [1.0, "t * x"]}]}, [8.2, 4.1**2]),
        ({"pressure": [{"on": "top", "value": 1.0}, {"on": "pad", "value": 1.0}]}, [-3, -8.2]),
        ({"force": [{"on": "top", "value": [1.0, "t * x"]}]}, [1, 2.05]),
        ({"body_force": [{"value": [1.0, "t * y"]}]}, [24.6, 36.9]),
    ):
        with fe2frac.Simulation(case.replace(tables)) as twin:
            assert 2 * twin.loads.at(1.0).force.reshape(-1, 2).sum(axis=0) == pytest.approx(total)
    assert not caplog.text


def pictured(folder, name, picture, pixel=0.25):
    np.save(folder / f"{name}.npy", picture)
    phases = {k: ("void", "matrix", "inclusion")[k] for k in np.unique(picture).tolist()}
    return {"image": folder / f"{name}.npy", "size": pixel * len(picture), "phases": phases}


@pytest.mark.parametrize("rest", ["rve", "inclusion"])
def test_regions_with_their_own_materials_equal_one_picture(rest, tmp_path, caplog):
    fine = np.array([[1, 1, 2, 1], [1, 0, 2, 1], [1, 1, 1, 1], [2, 1, 1, 1]])
    coarse = np.array([[1, 2], [2, 2]])
    plies = [np.full((4, 4), 1), np.rot90(fine), np.kron(coarse, np.ones((2, 2), int))]
    plies.append(fine if rest == "rve" else np.full((4, 4), 2))
    own = [{"material": "matrix"}, {"material": "rve", "angle": 90}, {"material": "coarse"}]
    whole = fe2frac.Case(
        macro={"shape": "rectangle", "size": [2.0, 4.0], "cells": 1, "resolved": True},
        rve=pictured(tmp_path, "whole", np.tile(np.hstack(plies), (2, 1))),
        materials=TWO_PHASES,
        displacement=[{"on": "left", "x": 0, "y": 0}, {"on": "right", "x": 1e-3, "y": 1e-3}],
    )
    layered = whole.replace(
        {
            "macro.material": rest,
            "rve": pictured(tmp_path, "fine", fine),
            "rves": {"coarse": pictured(tmp_path, "coarse", coarse, 0.5)},
            "region": [{"box": [[0, k], [2, k + 1]], **own[k]} for k in range(3)],
        }
    )
    found, exact = history(layered), history(whole)
    for column in ("right.fx", "right.fy", "right.mz"):
        assert found[column][0] == pytest.approx(exact[column][0], rel=1e-8)
    assert "steps" not in caplog.text

    model = build_model(layered.replace({"region.1.angle": 30}))
    assert "'rve' at" in caplog.text or "'coarse' at" in caplog.text
    assert model.part.grid.volumes(model.rule).sum() == pytest.approx(7.8, abs=0.3)


def test_a_picture_with_air_around_it_stays_in_its_place(tmp_path):
    picture = np.zeros((10, 4), int)
    picture[1:8] = 1
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": [10.0, 4.0], "cells": 2, "resolved": True},
        rve=pictured(tmp_path, "beam", picture, 1.0),
        materials=TWO_PHASES,
        displacement=[{"on": "bottom", "x": 0, "y": 0}],
    )
    assert np.array(build_model(case).part.grid.bounds)[..., 0].min() == pytest.approx(1)
