"""Cohesive interfaces in a part."""

import bonds
import numpy as np
import pytest
from common import gap, history, toml
from support import block, cli

import fe2frac
from fe2frac.problem.build import build_model

STIFF = {"law": "neo_hooke", "E": 1e4, "nu": 0.0}
GLUE = {"between": ["solid", "other"], "strength": 1.0, "gc": 0.005}


def joint(size=(2.0, 1.0), pull=0.012, path=(1.0,), count=12, **macro):
    """Two halves along x. Their bond has broken at an opening of 0.01."""
    return block(
        STIFF,
        size,
        macro=macro,
        region=[{"box": [[1.0] + [0.0] * (len(size) - 1), size], "material": "other"}],
        bond=[GLUE],
        displacement=[{"on": "right", "x": pull}],
        steps={"path": path, "count": count},
    ).replace({"materials.other": STIFF})


@pytest.mark.parametrize(
    ("size", "macro"),
    [
        ((2.0, 1.0), {}),
        ((2.0, 1.0), {"degree": 2, "simplices": True}),
        ((2.0, 1.0, 1.0), {}),
        ((2.0, 1.0, 1.0), {"degree": 2, "simplices": True}),
    ],
)
def test_it_softens_linearly_and_costs_gc(size, macro):
    table = history(joint(size, **macro))
    opening = table["right.ux"] - 2 * table["right.fx"] / 1e4
    assert gap(table["right.fx"], (1 - opening / 0.01).clip(lower=0)) < 2e-3
    assert table["dissipation_bond"].iloc[-1] == pytest.approx(0.005)


def test_it_does_not_heal_and_carries_pressure():
    table = history(joint(pull=0.005, path=(1.0, 0.5, -0.1), count=2)).set_index("load_factor")
    force, spent = table["right.fx"], table["dissipation_bond"]
    assert force.iloc[2] == pytest.approx(force[1.0] * force.index[2], rel=1e-4)
    assert force.iloc[-1] == pytest.approx(-0.0005 * 1e4 / 2, rel=0.03)
    assert spent.iloc[-1] == pytest.approx(spent[1.0]) == pytest.approx(0.0025, rel=0.03)


def test_the_search_finds_its_strength_and_the_path_snaps_back(tmp_path):
    soft = {"materials.solid.E": 100.0, "materials.other.E": 100.0, "displacement.2.x": 1.0}
    case = joint().replace(soft | {"bond.0.strength": 0.1, "bond.0.gc": 5e-5})
    results = fe2frac.run(case.replace({"steps.until": "peak"}), tmp_path, quiet=True)
    assert results.summary["peak"]["force"] == pytest.approx(0.1, rel=0.01)
    assert results.mesh()["bond_damage"].max() == 1
    assert "bonds" in fe2frac.write_report(tmp_path).read_text()
    table = history(case.replace({"steps": {"control": "dissipation"}}))
    falling = table[table["dissipation_bond"] > 0]
    assert len(falling) > 10 and falling["right.ux"].iloc[-1] < 0.6 * falling["right.ux"].iloc[0]
    assert table["jump_loss"].abs().max() < 0.02 * table["external_work"].max()


def test_a_joint_that_is_cooled_lets_go_at_its_strength(tmp_path):
    changes = {f"materials.{name}.expansion": 1e-5 for name in ("solid", "other")}
    changes |= {"displacement.2.x": 0.0, "temperature.change": -100.0, "bond.0.gc": 2e-5}
    case = joint(plane="stress").replace(changes | {"steps.until": "peak"})
    peak = fe2frac.run(case, tmp_path, quiet=True).summary["peak"]
    assert peak["passed"] and peak["load_factor"] == pytest.approx(0.1, rel=0.04)


def test_a_twin_of_pixels_is_the_picture():
    picture = bonds.pixels(12).replace({"steps.count": 4})
    cell = picture.macro.model_dump(include={"image", "size", "phases"})
    part = {"shape": "rectangle", "size": [1.0, 1.0], "cells": 1, "resolved": True}
    twin = history(picture.replace({"macro": part, "rve": cell}))
    assert twin["dissipation_bond"].iloc[-1] > 0
    assert gap(twin["right.fx"], history(picture)["right.fx"]) < 1e-4


def test_quadratic_voxels_that_touch_along_edges_have_one_node_on_each_edge_and_face():
    image = np.random.default_rng(0).choice(3, (5, 5, 3), p=[0.15, 0.5, 0.35])
    picture = {"image": image, "size": 5.0, "degree": 2, "islands": "drop"}
    case = fe2frac.Case(
        macro=picture | {"phases": {0: "void", 1: "solid", 2: "other"}},
        materials={"solid": STIFF, "other": STIFF},
        bond=[GLUE],
        displacement=[{"on": "left", "x": 0, "y": 0, "z": 0}],
    )
    grid = build_model(case).part.grid
    pairs = {
        (frozenset(nodes[list(parents)]), node)
        for nodes in grid.cells
        for parents, node in zip(grid.element.parents, nodes, strict=True)
    }
    assert len(pairs) == len(dict(pairs)) == len(grid.points)


def test_slip_has_its_own_strength_and_toughness_in_one_step():
    case = joint().replace({"bond.0.shear_strength": 2.0, "bond.0.shear_gc": 0.02})
    held = [{"on": "left", "x": 0, "y": 0}, {"on": "right", "x": 0, "y": 0.03}]
    table = history(
        case.replace({"displacement": held, "steps.count": 1, "materials.other.E": 1e6})
    )
    assert table["dissipation_bond"].iloc[-1] == pytest.approx(0.02, rel=0.05)


def test_a_double_cantilever_peels_as_beam_theory_says():
    ratios, table = bonds.peeled()
    assert len(ratios) > 5 and np.abs(ratios - 1).max() < 0.03
    assert table["jump_loss"].abs().max() < 0.01 * table["external_work"].max()


def test_a_fibre_debonds_as_in_a_separate_solver():
    assert np.abs(bonds.fitted_quarter() / bonds.SYMMETRIC - 1).max() < 0.01


def test_the_stairs_of_a_picture_have_the_circle_s_length_and_normals():
    part = build_model(bonds.pixels(48)).part
    radial = 0.5 - part.grid.points[part.seams.pairs[:, 0]]
    cosines = (radial * part.seams.normals).sum(axis=1) / np.linalg.norm(radial, axis=1)
    assert part.seams.areas.sum() == pytest.approx(0.7 * np.pi, rel=0.02)
    assert cosines.max() < -np.cos(np.radians(15))


def test_it_resumes_on_two_ranks_under_multigrid(tmp_path):
    np.save(image := tmp_path / "a.npy", 1 * (np.hypot(*np.indices((16, 16)) - 7.2) < 5.6))
    macro = {"image": str(image), "size": 1.0, "phases": {"0": "matrix", "1": "fibre"}}
    changes = {"steps": {"count": 8, "path": [0.2, 0.4]}}
    case, out = bonds.fibre_case(macro).replace(changes), tmp_path / "out"
    tables = case.model_dump(mode="json", exclude_unset=True)
    (path := tmp_path / "case.toml").write_text(
        "".join(f"{k} = {toml(v)}\n" for k, v in tables.items())
    )
    fe2frac.run(case.replace({"steps.path": [0.2]}), out, quiet=True)
    cli("run", path, "--out", out, "--resume", ranks=2, changes={"solver.linear": "multigrid"})
    resumed, whole = fe2frac.Results(out), fe2frac.run(case, tmp_path / "whole", quiet=True)
    for column in ("right.fx", "dissipation_bond"):
        assert gap(resumed.history[column], whole.history[column]) < 1e-5
    assert gap(resumed.mesh()["bond_damage"], whole.mesh()["bond_damage"]) < 1e-4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bond.0.between": ["solid", "solid"]}, "needs two materials"),
        ({"region.0.material": "solid"}, "do not touch"),
        ({"bond.0.between": ["solid", "othre"]}, "other"),
        ({"bond.0.on": "left"}, "either"),
        ({"bond": [{"on": "left", "strength": 1.0, "gc": 1.0}]}, "between two elements"),
        (
            {"bond": [{"on": "b", "strength": 1.0, "gc": 1.0}]}
            | {"boundary": [{"name": "b", "box": [[0.0, 0.0], [1.0, 1.0]]}]},
            "Make it flat",
        ),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(fe2frac.InputError, match=words):
        history(joint().replace(changes))
