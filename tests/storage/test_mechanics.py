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


def test_a_cracks_g_is_the_energy_that_it_frees_also_in_a_thick_plate(tmp_path):
    base = fe2frac.load_case(SLIT, {"macro.adapt": False, "macro.cells": 50, "materials.m.nu": 0})
    changes = {"macro.shape": "rectangle", "fracture.length": 0.4, "fracture.split": "none"}
    base = base.replace(changes | {"steps": {"path": [0.01]}})
    thick = {"macro.shape": "box", "macro.size": [10, 10, 2], "macro.cells": [50, 50, 5]}

    def run(tip, changes):
        case = base.replace(changes | {"crack": [{"from": [0, 5.1], "to": [tip, 5.1]}]})
        return fe2frac.run(case, tmp_path / f"{tip}{len(changes)}", quiet=True)

    shorter, longer = (run(tip, {}).history["elastic_energy"][0] for tip in (4.8, 5.2))
    freed = (shorter - longer) / 0.4
    assert run(5.0, {}).energy_release([5, 5]) == pytest.approx(freed, rel=0.02)
    results = run(5.0, thick | {"displacement.0.z": 0})
    assert results.energy_release([5, 5, 1]) == pytest.approx(freed, rel=0.05)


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
    case = fe2frac.load_case(SLIT, {"output.every": 100, "fracture.length": 0.2})
    bare, sharp = (
        fe2frac.run(case.replace({"fracture.sharp_slits": on}), tmp_path / str(on), quiet=True)
        for on in (False, True)
    )
    assert bare.summary["peak"]["force"] > 1.2 * 83.3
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
