"""Slits, G and the stresses at the nodes."""

import mechanics
import numpy as np
import pytest
from common import case_file
from support import JOBS, TWO_PHASES, block, cli

import fe2frac
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.shapes import box, cut_into_simplices
from fe2frac.meshing.slits import slits_of

SLIT = JOBS / "bare_slit/case.toml"


@pytest.mark.parametrize("kind", ["edge", "middle"])
def test_g_converges_to_the_handbooks(kind):
    coarse, fine = (mechanics.release_error(kind, count) for count in (12, 24))
    assert coarse < fine < 0 and abs(2 * fine - coarse) < 0.01


def test_g_of_a_penny_shaped_crack():
    assert abs(mechanics.penny_error(10)) < 0.05


def test_a_crack_a_slit_and_a_thick_plate_have_the_g_of_the_compliance(tmp_path):
    """The crack is a phase field. Its G is compared at the same force."""
    base = fe2frac.load_case(SLIT, {"macro.adapt": False, "macro.cells": 60, "materials.m.nu": 0})
    base = base.replace({"steps": {"path": [0.01]}, "fracture.length": 0.35, "fracture.gc": 1e3})
    crack = [{"from": [0, 5.05], "to": [5, 5.05]}]
    thick = {"macro.size": [10, 10, 1], "macro.cells": [60, 60, 1], "displacement.0.z": 0}
    found = []
    for k, changes in enumerate(({}, thick, {"macro.shape": "rectangle", "crack": crack})):
        results = fe2frac.run(base.replace(changes), tmp_path / str(k), quiet=True)
        G = results.energy_release([5, 5, 0][: results.grid.dim])
        found.append(G / results.history["top.fy"].iloc[-1] ** 2)
    assert found[0] == pytest.approx(0.3 / 83.3**2 / (1 - 0.35**2), rel=0.1)
    assert found[1] == pytest.approx(found[0], rel=0.01)
    assert found[2] == pytest.approx(found[0], rel=0.1)


def test_without_a_tip_there_is_no_g(tmp_path):
    results = fe2frac.run(block(displacement=[{"on": "top", "y": 0.01}]), tmp_path, quiet=True)
    with pytest.raises(fe2frac.InputError, match="no slit or crack"):
        results.energy_release([1, 0.5])
    with pytest.raises(fe2frac.InputError, match="2 finite coordinates"):
        results.energy_release([1, 0.5, 0])


def test_a_blade_is_no_slit():
    grid = cut_into_simplices(box([1.0, 1.0], [1, 1]))
    blade = Grid(grid.points @ [[1, 1], [1, 1.1]], grid.cells, grid.element)
    assert len(slits_of(blade).tips) == 0


def test_a_sharp_slit_fails_at_griffiths_load_and_a_bare_one_is_warned_of(tmp_path):
    """83.3 is from the plate's compliance."""
    case = fe2frac.load_case(SLIT, {"output.every": 100})
    bare, sharp = (
        fe2frac.run(case.replace({"fracture.sharp_slits": on}), tmp_path / str(on), quiet=True)
        for on in (False, True)
    )
    assert bare.summary["peak"]["force"] > 1.3 * 83.3
    assert sharp.summary["peak"]["force"] == pytest.approx(83.3, rel=0.05)
    assert ["sharp_slits" in "".join(own.summary["warnings"]) for own in (bare, sharp)] == [1, 0]


@pytest.mark.parametrize("simplices", [True, False])
def test_kirschs_hole(simplices):
    assert mechanics.kirsch(simplices) == pytest.approx(3, rel=0.05)


def test_nodal_stresses_keep_to_their_material_on_two_ranks(tmp_path):
    tables = block(cells=8, displacement=[{"on": "top", "y": 1e-4}]).model_dump(exclude_unset=True)
    tables = {key: list(own) if isinstance(own, tuple) else own for key, own in tables.items()}
    tables["macro"] |= {"material": "matrix", "size": [2.0, 1.0], "cells": 8}
    tables["materials"] = {k: v | {"lam": 0.0} for k, v in TWO_PHASES.items()}
    tables["region"] = [{"box": [[0, 0], [1, 1]], "material": "inclusion"}]
    cli("run", case_file(tables, tmp_path / "case.toml"), "--out", tmp_path / "out", ranks=2)
    mesh = fe2frac.Results(tmp_path / "out").mesh()
    expected = np.where(mesh.points[:, 0] < 1.001, 12e-4, 2e-4)
    assert mesh["nodal_stress"][:, 4] == pytest.approx(expected, rel=1e-3)
    assert mesh["nodal_von_mises"] == pytest.approx(expected, rel=1e-3)
