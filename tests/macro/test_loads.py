import laboratory
import numpy as np
import pytest
from common import gap, history
from support import block

import fe2frac
from fe2frac.case.fracture import Crack
from fe2frac.case.overrides import parse_setting
from fe2frac.macro.places import cracked_cells
from fe2frac.meshing.rows import components
from fe2frac.meshing.shapes import box, cut_into_simplices
from fe2frac.problem.build import build_model

TINY = 1e-6
CRACKING = {"scale": "macro", "gc": 0.01, "length": 0.1}


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_lame(plane):
    assert abs(laboratory.lame_error(0.2, plane)) < 5e-3


def test_a_point_force_with_its_moment_and_a_thickness():
    tables = {
        "boundary": [{"name": "tip", "at": [2, 1]}, {"name": "half", "box": [[0, 1], [1, 1]]}],
        "force": [{"on": "tip", "value": [3 * TINY, 0]}, {"on": "half", "value": [0, -TINY]}],
    }
    thin, thick = (history(block(macro={"thickness": t}, **tables)).iloc[0] for t in (1, 4))
    for row in (thin, thick):
        forces = row[["tip.fx", "left.fx", "half.fy", "bottom.fy", "tip.mz", "half.mz"]] / TINY
        assert list(forces) == pytest.approx([3, -3, -1, 1, -3, -0.5], rel=1e-5)
        assert abs(row.filter(like=".mz").sum()) < 1e-6 * TINY
        assert row["elastic_energy"] == pytest.approx(row["external_work"], rel=1e-4)
    assert thin["tip.ux"] == pytest.approx(4 * thick["tip.ux"], rel=1e-5)


def test_formulas_of_position():
    row = history(
        block(
            pressure=[{"on": "right", "value": "1e-6 * t * (1 - y)"}],
            traction=[{"on": "top", "value": [0, "1e-6 * x * t"]}],
            body_force=[{"value": [0, "3e-6 * y"]}],
        )
    ).iloc[0]
    forces = row[["right.fx", "top.fy", "bottom.fy", "right.mz"]] / TINY
    assert list(forces) == pytest.approx([-0.5, 2, -5, 1 / 6], rel=1e-5)


def test_precompress_hold_and_shear(tmp_path):
    top = {"on": "top", "y": "-0.001 - 0.002 * min(t, 0.5)", "x": "0.01 * max(t - 0.5, 0)"}
    probes = [{"name": "a", "at": [1, 0.25]}, {"name": "b", "at": [1, 0.75], "relative_to": "a"}]
    case = block(probe=probes, steps={"count": 8, "until": 0.5}, fracture=CRACKING)
    case = case.replace({"displacement": [{"on": "bottom", "x": 0, "y": 0}, top]})
    fe2frac.run(case.replace({"steps.path": [0.25]}), tmp_path, quiet=True)
    table = fe2frac.run(case, tmp_path, resume=True, quiet=True).history
    assert list(table["top.uy"][[0, 3, 7]]) == pytest.approx([-0.00125, -0.002, -0.002])
    assert list(table["top.ux"][[3, 7]]) == pytest.approx([0, 0.005])
    assert table["jump_loss"].abs().max() < 0.01 * table["external_work"].max()
    assert gap(table["b.dx"], table["b.ux"] - table["a.ux"]) < 1e-12
    assert table["a.syy"][0] < 0 < table["a.sxy"][7]


def test_tensors_and_probes_in_uniaxial_stress(tmp_path):
    case = block(
        macro={"plane": "stress"},
        displacement=[{"on": "right", "x": 0.2}],
        probe=[{"name": "p", "at": [0.3, 0.3]}],
    )
    results = fe2frac.run(case, tmp_path, quiet=True)
    row, mesh = results.history.iloc[0], results.mesh()
    lateral = 1 + row["p.uy"] / 0.3
    assert gap(mesh["strain"], np.diag(np.log([1.1, lateral, lateral])).ravel()) < 1e-6
    assert gap(mesh["stress"], np.diag([row["right.fx"] / lateral**2, 0, 0]).ravel()) < 1e-6
    assert row["p.sxx"] == pytest.approx(mesh["stress"][0, 0], rel=1e-6)
    columns = list(results.history)
    assert columns.index("crack_area") == columns.index("p.uy") + 1


@pytest.mark.parametrize("model", ["AT2", "AT1"])
def test_a_crack_from_the_start_has_its_area_and_carries_nothing(model):
    crack = {"crack": [{"from": [1, 0], "to": [1, 1]}], "fracture": CRACKING | {"model": model}}
    pull = {"displacement": [{"on": "right", "x": 1e-3}], "cells": [200, 1]}
    row = history(block(**pull, **crack)).iloc[0]
    assert row["crack_area"] == pytest.approx(1 + {"AT2": 0.05, "AT1": 0.0375}[model], rel=2e-3)
    assert abs(row["right.fx"]) < 1e-6
    assert abs(row["dissipation_macro"]) + abs(row["jump_loss"]) < 1e-9


def test_surfing():
    assert list(laboratory.surfing_ratios("AT1", 2, steps=8)[4:]) == pytest.approx(
        [1] * 4, rel=0.03
    )


def test_a_run_stops_once_the_part_has_failed_but_not_when_it_is_unloaded():
    steps = {"count": 10, "path": [0.3, 0, 2], "until": 0.1}
    weak = [{"box": [[0.9, 0], [1.1, 1]], "gc": 0.005}]
    pull = [{"on": "right", "x": 0.01}]
    table = history(
        block(cells=[40, 1], displacement=pull, fracture=CRACKING, region=weak, steps=steps)
    )
    force = table["right.fx"].to_numpy()
    assert 9 < len(table) < 26
    assert force[-1] <= 0.1 * force.max() < force[-2]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"boundary": [{"name": "Left", "at": [0, 0]}]}, "boundary.0.name"),
        ({"boundary": [{"name": "a", "at": [9, 9]}]}, "outside the mesh"),
        ({"boundary": [{"name": "a", "box": [[0.1, 0.1], [0.2, 0.2]]}]}, "no node"),
        (
            {"boundary": [{"name": "a", "at": [2, 1]}], "pressure": [{"on": "a", "value": 1}]},
            "force",
        ),
        ({"traction": [{"on": "top", "value": [0, "z"]}]}, "mesh is 2D"),
        ({"crack": [{"from": [1, 0], "to": [1, 1]}]}, "no macro fracture"),
        ({"crack": [{"from": [5, 0], "to": [5, 1]}], "fracture": CRACKING}, "cuts no cell"),
        ({"steps": {"control": "dissipation"}}, "something that cracks"),
        ({"steps": {"control": "dissipation"}, "fracture": CRACKING}, "grows with t"),
        ({"size": [1, 1, 1], "macro": {"plane": "stress"}}, "macro.plane"),
        ({"size": [1, 1, 1], "macro": {"thickness": 2}}, "macro.thickness"),
        ({"macro": {"angle": "t"}}, "macro.angle"),
        ({"probe": [{"name": "a", "at": [0, 0], "relative_to": "b"}]}, "relative_to"),
    ],
)
def test_refusals(tables, words):
    with pytest.raises(fe2frac.InputError, match=words):
        history(block(**tables))


@pytest.mark.parametrize("text", [".01", "1.e-2", "+.1E-1", '"0.01"'])
def test_text_that_reads_as_a_number_grows_with_t(text, caplog):
    case = block(displacement=[{"on": "top", "y": 1}])
    case = case.replace(dict(map(parse_setting, [f"displacement.2.y={text}", "macro.size=2."])))
    assert (case.displacement[2].y, case.macro.size) == (0.01, (2.0,))
    assert ("is taken as a number" in caplog.text) == ('"' in text)
    assert case.replace(dict([parse_setting("displacement.2.on=007")])).displacement[2].on == "007"


def test_steps_without_a_growing_load_get_a_warning(caplog):
    build_model(block(displacement=[{"on": "top", "y": "1 / 100"}], steps={"count": 2}))
    assert "The formula of displacement.2.y acts in full before step 1" in caplog.text


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_crack_from_edge_to_edge_leaves_no_ligament(dim, simplices, degree):
    grid = box([1, 2, 1][:dim], [4, 8, 2][:dim])
    grid = (cut_into_simplices(grid) if simplices else grid).elevate(degree)
    for left, right in ((0.5, 1.5), (1.5, 0.5), (1, 1), (0.25, 0.75), (1.75, 0.25), (0.3, 1.62)):
        cells = cracked_cells(Crack(**{"from": [0, left], "to": [1, right]}), grid, "crack")
        pieces = components(len(grid.points), np.delete(grid.cells, cells, axis=0))
        bottom, top = (pieces[grid.points[:, 1] == y] for y in (0, 2))
        assert not np.intersect1d(bottom, top).size
    cells = cracked_cells(Crack(**{"from": [0, 1], "to": [0.5, 1]}), grid, "crack")
    assert grid.points[grid.cells[cells], 0].max() == pytest.approx(0.5)
