"""Failure tests of a cell, the resolved twin, and fracture on both scales."""

import json

import numpy as np
import plates
import pytest
from common import gap, history, toml
from support import cli

import fe2frac
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.specimens import surfing, toughness

PIXELS, LENGTH = 6, 1 / 3
WEAK = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3, "gc": 0.02}


def cell_case(folder, picture=None, inclusion=WEAK):
    """A coarse cell, with one weak spot on the line between two cells."""
    if picture is None:
        picture = np.zeros((PIXELS, PIXELS), int)
        picture[2:4, [0, -1]] = 1
    tables = plates.cell_tables((picture, inclusion), folder)
    tables["rve"]["size"], tables["fracture"]["length"] = len(picture) / PIXELS, LENGTH
    return fe2frac.Case(**tables)


def saved(case, folder):
    tables = case.model_dump(mode="json", exclude_unset=True, by_alias=True)
    (folder / "case.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in tables.items()))
    return folder / "case.toml"


def assert_the_scales_take_turns(table):
    micro, macro = (np.diff(table[f"dissipation_{scale}"]) > 1e-12 for scale in ("micro", "macro"))
    assert micro.any() and macro.any() and not (micro & macro).any()


def test_a_homogeneous_cell_returns_its_own_strength_and_discrete_gc(tmp_path):
    case = cell_case(tmp_path, np.eye(3, dtype=int), plates.solid(3000.0, 0.1))
    found = fe2frac.failure(case.replace({"rve.size": 3 * LENGTH}))  # h = l keeps the strip small
    assert found.strength == pytest.approx(
        9 / 16 * (3000 / 0.91 * 0.1 / 3 / LENGTH) ** 0.5, rel=0.02
    )
    assert found.toughness == pytest.approx(0.1 * 1.5, rel=0.05)
    assert found.spread < 0.05
    assert found.strip_mesh()["phase_field"].max() == 1
    assert len(fe2frac.plot_failure(found).axes) >= 4


def solid_cell(folder, picture):
    tables = plates.cell_tables((picture, WEAK), folder)
    tables["rve"]["size"], tables["fracture"]["length"] = list(np.divide(picture.shape, 4)), 0.25
    return fe2frac.Case(**tables)


def test_only_a_cell_of_like_layers_gets_a_thin_strip(tmp_path):
    picture = np.zeros((4, 4, 3), int)
    picture[1:3, 0] = 1
    assert surfing.depth_of(rig_cell(solid_cell(tmp_path, picture))) == pytest.approx(0.25)
    picture[1, 0, 2] = 0
    for inclusion in ("inclusion", "void"):
        case = solid_cell(tmp_path, picture).replace({"rve.phases.1": inclusion})
        assert surfing.depth_of(rig_cell(case)) == pytest.approx(0.75)


def test_a_solid_bar_breaks_at_its_cells_strength(tmp_path):
    picture = np.zeros((4, 4, 2), int)
    picture[1:3, 0, 0] = 1
    held = [{"on": "bottom", "y": 0}, {"on": "left", "x": 0}, {"on": "back", "z": 0}]
    bar = {"macro": {"shape": "box", "size": [2.0, 2.0, 2.0], "cells": 1}}
    bar |= {"displacement": [*held, {"on": "top", "y": 0.02}]}
    bar |= {"steps": {"count": 20, "until": "peak"}}
    case = solid_cell(tmp_path, picture).replace(bar | {"fracture.macro_gc": 0.12})
    table = history(case)
    assert table["top.fy"].max() / 4 == pytest.approx(fe2frac.strength(case, 90), rel=0.02)


def test_a_solid_strip_has_the_toughness_of_the_plane_one_that_it_is_drawn_from(tmp_path):
    picture = np.zeros((4, 4, 2), int)
    picture[1:3, 0] = 1
    plane = solid_cell(tmp_path, picture[..., 0]).replace({"fracture.split": "no_tension"})
    picture[0, 2, 0] = 2  # the matrix by another name, so that the strip is a whole cell deep
    twice = {"rve.phases.2": "same", "materials.same": plates.solid(3000.0, 0.1)}
    solid = solid_cell(tmp_path, picture).replace(twice | {"fracture.split": "no_tension"})
    found, expected = (fe2frac.failure(case, 90) for case in (solid, plane))
    assert found.method == expected.method == "strip"
    assert found.toughness == pytest.approx(expected.toughness, rel=0.1)


def test_the_command_sweeps_on_two_ranks_and_the_cache_serves(tmp_path, monkeypatch):
    case = cell_case(tmp_path)
    words = "--failure", "--sweep", 2, "--json", "--figures", tmp_path / "figures"
    printed = json.loads(cli("rve", saved(case, tmp_path), *words, ranks=2).stdout)
    assert [row["direction"] for row in printed["envelope"]] == [0, 90]
    assert (tmp_path / "figures/envelope.pdf").exists()
    monkeypatch.delattr(toughness, "surf")
    found = fe2frac.failure(case, 0)
    assert (found.strength, found.toughness) == (printed["strength"], printed["toughness"])
    assert found.toughness < min(found.peak_toughness, 0.125)


@pytest.mark.parametrize("changes", [{}, {"rve.degree": 2, "rve.simplices": True}])
def test_a_resolved_slit_plate_is_the_plate_with_every_inclusion_meshed(changes, tmp_path):
    tables = {"displacement": [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.01}]}
    tables |= {"macro": {"shape": "notched_square", "size": 2.0, "cells": 2, "resolved": True}}
    case = cell_case(tmp_path).replace(tables | changes | {"fracture.scale": "none"})
    boxes = [[[x + 1 / 3, y - 1 / 6], [x + 2 / 3, y + 1 / 6]] for x in (0, 1) for y in (0, 1, 2)]
    macro = {"shape": "notched_square", "size": 2.0, "cells": 12, "material": "matrix"}
    macro |= {key.removeprefix("rve."): value for key, value in changes.items()}
    by_hand = case.replace(
        {"macro": macro, "region": [{"box": b, "material": "inclusion"} for b in boxes]}
    )
    assert gap(history(case)["top.fy"], history(by_hand)["top.fy"]) < 1e-9


def test_a_turned_twin_has_the_cells_stiffness(tmp_path):
    layers = 1 * (np.indices((PIXELS, PIXELS))[0] < 3)
    tables = {
        "displacement": [{"on": "bottom", "y": 0}, {"on": "left", "x": 0}, {"on": "top", "y": 1e-4}]
    }
    tables |= {
        "macro": {"shape": "rectangle", "size": 4.0, "cells": 1, "angle": 90},
        "fracture": None,
    }
    case = cell_case(tmp_path, layers).replace(tables)
    twin, two_scales = (
        history(case.replace({"macro.resolved": r}))["top.fy"] for r in (True, False)
    )
    assert gap(twin, two_scales) < 0.02
    assert gap(twin, history(case.replace({"macro.angle": 0}))["top.fy"]) > 0.15


def slit_plate(folder, **changes):
    tables = {
        "macro": {"shape": "notched_square", "size": 8.0, "cells": 8},
        "displacement": [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "x": 0, "y": 0.04}],
        "steps": {"count": 16, "until": 0.8},
    }
    return cell_case(folder).replace(tables).replace(changes)


def test_one_field_is_active_and_the_twins_load_is_predicted(tmp_path):
    case = slit_plate(tmp_path, **{"macro.cells": 16, "solver.rve": "reduced"})
    with fe2frac.Simulation(case) as simulation:
        steps = list(simulation.steps())
    s = np.array([step.trial.z[:, -1] for step in steps])
    micro = np.array([step.trial.response["dissipation"] for step in steps])
    grows = np.diff(micro, axis=0) > 0.02 * micro.max()  # less is a reduced model's change of rung
    assert grows.any()
    assert s.max() > 0.5
    assert not (grows & (s[1:] > 1e-9)).any()
    assert min(np.diff(s, axis=0).min(), np.diff(micro, axis=0).min() / micro.max() + 0.02) >= 0
    forces = np.array([step.row["top.fy"] for step in steps])
    at_peak = steps[forces.argmax()].row
    assert abs(at_peak["jump_loss"]) < 0.02 * at_peak["external_work"]
    twin = history(case.replace({"macro.resolved": True}))
    assert forces.max() == pytest.approx(twin["top.fy"].max(), rel=0.1)


def test_a_bar_hands_over_at_the_cells_strength_in_each_model(tmp_path):
    held = [{"on": "bottom", "y": 0}, {"on": "left", "x": 0}, {"on": "top", "y": 0.02}]
    bar = {"macro": {"shape": "rectangle", "size": 4.0, "cells": 1}, "displacement": held}
    case = cell_case(tmp_path).replace(bar | {"steps": {"count": 40, "until": 0.9}})
    full, weak = (history(case.replace({"solver.rve": model})) for model in ("full", "ufl"))
    assert gap(weak["top.fy"], full["top.fy"]) < 1e-6
    assert full["top.fy"].max() / 4 == pytest.approx(fe2frac.failure(case, 90).strength, rel=0.03)
    assert_the_scales_take_turns(full)


def test_it_resumes_on_two_ranks_and_shows_the_active_scale(tmp_path):
    case = slit_plate(tmp_path)
    fe2frac.run(case.replace({"steps.path": [0.5]}), tmp_path / "out", quiet=True)
    done = cli("run", saved(case, tmp_path), "--out", tmp_path / "out", "--resume", ranks=2)
    assert "does not resolve the macro length" in done.stderr
    results = fe2frac.Results(tmp_path / "out")
    assert gap(results.history["top.fy"], history(case)["top.fy"]) < 1e-5
    mesh = results.mesh()
    broken = mesh.point_data_to_cell_data()["phase_field"] > 0.1
    assert mesh["active_scale"].min() == 0 < mesh["active_scale"][broken].min()
    assert mesh["lost_stiffness"][broken].min() > 0.1
    inside = results.rve("damaged")["phase_field"]
    assert inside.min() < inside.max() <= results.summary["hand_over"][0]["ceiling"] + 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rve.boundary": "dirichlet"}, "periodic"),
        ({"fracture.scale": "micro", "fracture.macro_length": 1.0}, "fracture.macro_length"),
        ({"region": [{"box": [[0, 0], [4, 4]], "fracture": "macro"}]}, "region.0.fracture"),
        ({"macro.resolved": True, "macro.angle": "x"}, "one angle"),
        ({"macro.resolved": True, "fracture.scale": "macro"}, "macro.resolved"),
    ],
)
def test_refusals(changes, words, tmp_path):
    with pytest.raises(fe2frac.InputError, match=words):
        history(slit_plate(tmp_path, **changes))


def test_an_unchecked_reduced_trial_freezes_nothing(tmp_path):
    """Before it has learnt, the cheap model is too stiff, and would start the macro crack."""
    case = slit_plate(tmp_path, **{"macro.cells": 4, "steps": {"count": 1, "path": [0.7]}})
    case = case.replace({"fracture.direction": 90})
    full, reduced = (history(case.replace({"solver.rve": rve})) for rve in ("full", "reduced"))
    for name in ("top.fy", "dissipation_micro"):
        assert gap(reduced[name], full[name]) < 5e-3
