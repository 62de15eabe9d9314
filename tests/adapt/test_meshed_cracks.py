import numpy as np
import pytest
import pyvista
from common import case_file, cracks_across, gap, history
from support import CASES, JOBS, cli, stop_after

import fe2frac
from fe2frac.adapt.capacity import FreeCell
from fe2frac.driver.simulation import ModelSimulation
from fe2frac.meshing.share import Share
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.microstructure import grain

SOLID = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}
BRITTLE = {"split": "no_tension", "gc": 0.01}
PORE = 1 * (np.abs(np.indices((6, 6)) - 2.5).max(axis=0) < 1)


def tables(folder, picture=PORE):
    np.save(folder / "cell.npy", picture)
    return {
        "macro": {"shape": "notched_square", "size": 12.0, "cells": 4, "resolved": "cracks"},
        "rve": {"image": str(folder / "cell.npy"), "phases": {"0": "solid", "1": "void"}},
        "materials": {"solid": SOLID},
        "fracture": {"scale": "both", "gc": 0.01, "length": 0.34},
        "displacement": [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.04}],
        "steps": {"count": 2, "until": "peak"},
    }


def porous(folder, **changes):
    return fe2frac.Case(**tables(folder)).replace(changes)


def twin_peak(case, **changes):
    return history(case.replace({"macro.resolved": True} | changes))["top.fy"].max()


def test_meshed_cracks_give_the_twin_s_peak(tmp_path):
    results = fe2frac.run(porous(tmp_path), tmp_path / "out", quiet=True)
    assert results.summary["peak"]["force"] == pytest.approx(twin_peak(porous(tmp_path)), rel=0.05)
    assert not results.summary["hand_over"]
    mesh = results.mesh()
    area = mesh.compute_cell_sizes()["Area"]
    meshed = area[mesh["active_scale"] > 0].sum()
    assert 10 < meshed < 72
    assert (144 - area.sum()) / meshed == pytest.approx(1 / 8, rel=0.1)
    assert np.allclose(area[mesh["active_scale"] > 0], 1 / 72)
    assert set(mesh.user_dict["materials"]) == {"rve", "solid"}
    cells, homogenized = mesh.cells_dict[5], mesh["active_scale"] == 0
    assert 0 < mesh["phase_field"][cells[homogenized]].max() <= 1 - 0.5**0.5 + 1e-6
    assert results.rve([1.0, 1.0])["phase_field"].max() > 0


def test_turned_layers_keep_their_pixels_and_resume_on_two_ranks(tmp_path):
    own = tables(tmp_path, 1 * (np.indices((6, 6))[1] < 2))
    own["macro"] |= {"shape": "rectangle", "angle": 30, "size": [5.0, 8.0]}
    own["crack"] = [{"from": [0.0, 4.0], "to": [2.0, 4.0]}]  # the twin would move a slit's tip
    own["rve"]["phases"]["1"], own["materials"]["weak"] = "weak", SOLID | {"gc": 0.002}
    case, out = case_file(own, tmp_path / "case.toml"), tmp_path / "out"
    results = fe2frac.run(case, tmp_path / "whole", quiet=True)
    peak = results.summary["peak"]["force"]
    assert peak == pytest.approx(twin_peak(fe2frac.load_case(case)), rel=0.05)
    mesh = results.mesh()
    area = mesh.compute_cell_sizes()["Area"][mesh["active_scale"] > 0]
    assert np.mean(np.isclose(area, 1 / 72)) > 0.7

    with pytest.raises(fe2frac.Stopped), pytest.MonkeyPatch.context() as patch:
        stop_after(patch, ModelSimulation, "_refine", 1)
        fe2frac.run(case, out, quiet=True)
    cli("run", case, "--out", out, "--resume", ranks=2)
    resumed = fe2frac.Results(out)
    assert resumed.summary["elements"] == results.summary["elements"]
    assert gap(resumed.history["top.fy"], results.history["top.fy"]) < 1e-3


def test_fibres_that_are_free_along_their_axis_are_meshed(tmp_path):
    """Their crack is in series, and has another z in the part than in the cell."""
    fibre = {"law": "transverse", "EL": 2e5, "ET": 3e3, "GL": 2e3, "nuL": 0.2, "nuT": 0.2}
    changes = {"materials.fibre": fibre | {"axis": [0, 0, 1]}, "rve.phases.1": "fibre"}
    changes |= {"fracture.split": "no_tension", "macro.size": 6.0, "macro.plane": "stress"}
    case = porous(tmp_path, **changes, **{"rve.plane": "generalised"})
    twin = twin_peak(case, **{"macro.plane": "generalised"})
    assert history(case)["top.fy"].max() == pytest.approx(twin, rel=0.05)


def test_an_applied_force_finds_the_peak_of_a_displacement(tmp_path):
    """The two are alike around a short crack in a long strip."""
    short = {"macro.shape": "rectangle", "macro.size": [4.0, 12.0]}
    short["crack"] = [{"from": [1.5, 6.0], "to": [2.5, 6.0]}]
    pulled = history(porous(tmp_path, **short))["top.fy"].max()
    short |= {"displacement": [{"on": "bottom", "x": 0, "y": 0}]}
    loaded = history(porous(tmp_path, **short, force=[{"on": "top", "value": [0, 2 * pulled]}]))
    assert -loaded["bottom.fy"].min() == pytest.approx(pulled, rel=0.02)


def test_a_cross_ply_cracks_again_and_again_as_its_twin_does(tmp_path):
    picture = np.zeros((4, 4), int)
    picture[1:3, 1:3] = 1
    outer = {"material": "along", "fracture": "none"}
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": [24.0, 4.0], "cells": [24, 4]},
        rve={"image": picture, "size": 1.0, "phases": {"0": "solid", "1": "fibre"}},
        materials={
            "solid": SOLID,
            "fibre": SOLID | {"E": 3000.0, "gc": 0.1},
            "along": SOLID | {"E": 5000.0},
        },
        fracture=BRITTLE | {"scale": "micro", "model": "AT1", "length": 0.5},
        region=[outer | {"box": [[0, y], [24, y + 1]]} for y in (0, 3)],
        displacement=[{"on": "left", "x": 0}, {"on": "bottom", "y": 0}, {"on": "right", "x": 0.16}],
        body_force=[{"value": [0.2, 0.0]}],  # where all cells are alike, round-off picks the cracks
        steps={"path": [0.25, 0.4, 0.5, 0.6, 0.7, 0.85, 1]},
    )
    meshed, twin = (
        fe2frac.run(case.replace({"macro.resolved": way}), tmp_path / str(way), quiet=True)
        for way in ("cracks", True)
    )
    counts = [cracks_across(own.mesh(), 1.0) for own in (meshed, twin)]
    assert counts[1] >= 3 and abs(counts[0] - counts[1]) <= 1
    assert np.allclose(meshed.history["right.fx"], twin.history["right.fx"], rtol=0.05)


def test_an_rve_is_overloaded_once_its_cell_is_past_its_strength():
    """A uniform AT1 cell of ν = 0 is at its strength when its energy is 3 gc / 16 l."""
    case = fe2frac.Case(
        rve={"shape": "laminate", "cells": 4},
        materials=dict.fromkeys(("matrix", "inclusion"), SOLID | {"nu": 0.0}),
        fracture=BRITTLE | {"scale": "micro", "model": "AT1", "length": 0.5},
    )
    free, strength = FreeCell(rig_cell(case), 0.9), 3 * 0.01 / (16 * 0.5)
    for share, pull, expected in (0.85, 1, False), (1.05, 1, True), (5, -1, False):
        strain = pull * (2 * share * strength / 1000) ** 0.5 * np.eye(5)[:1]
        energy, alone = np.array([share * strength]), Share.whole(0, 1)
        assert free.overloaded(strain, energy, alone.cells, alone).item() is expected


def test_paraview_shows_the_meshed_phases(tmp_path):
    results = fe2frac.run(CASES / "laminate.toml", tmp_path, quiet=True)
    shown = pyvista.get_reader(tmp_path / "fields.xdmf").read()["material"]
    assert np.array_equal(shown, results.mesh()["material"]) and shown.max() > 0


def test_a_search_that_is_stopped_on_its_last_mesh_keeps_its_rves(tmp_path):
    case, meshes = CASES / "gripped.toml", []
    with pytest.MonkeyPatch.context() as patch:
        refine = ModelSimulation._refine
        patch.setattr(ModelSimulation, "_refine", lambda *own: meshes.append(refine(*own)))
        whole = fe2frac.run(case, tmp_path / "whole", quiet=True)
    with pytest.raises(fe2frac.Stopped), pytest.MonkeyPatch.context() as patch:
        stop_after(patch, ModelSimulation, "_refine", len(meshes))
        fe2frac.run(case, tmp_path / "out", quiet=True)
    resumed = fe2frac.run(case, tmp_path / "out", resume=True, quiet=True)
    assert resumed.summary["elements"] == resumed.mesh().n_cells == whole.summary["elements"]
    assert resumed.rve_steps([3.9, 3.9])[-1] == whole.steps[-1]


def test_the_zone_is_as_wide_in_a_cell_of_many_inclusions(tmp_path):
    def grain_of(picture):
        own = tables(tmp_path, picture)
        own["rve"]["size"], own["fracture"]["length"] = len(picture) / 18, 1 / 9
        with fe2frac.Simulation(fe2frac.Case(**own)) as simulation:
            return grain(simulation.model.zones[0].material)

    disc = 1 * (np.linalg.norm(np.indices((18, 18)) - 8.5, axis=0) < 7)
    assert grain_of(disc) == pytest.approx(1)
    assert 1 <= grain_of(np.tile(disc, (3, 3))) < 1.4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fracture.scale": "macro"}, '"micro" or "both"'),
        ({"macro.angle": "10 * x"}, "one angle"),
        ({"rve.boundary": "dirichlet"}, "periodic"),
        ({"macro.resolved": "crack"}, '"cracks"'),
    ],
)
def test_what_cannot_be_meshed_is_refused(changes, words, tmp_path):
    with pytest.raises(fe2frac.InputError, match=words):
        history(porous(tmp_path, **changes))


def test_a_3d_cell_that_would_not_fit_is_refused_with_an_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr("fe2frac.support.limits.memory", lambda: 1e9)
    np.save(tmp_path / "scan.npy", 1 * (np.indices((12, 12, 12)).max(axis=0) < 4))
    changes = {"macro.size": [4.0, 4.0, 4.0], "rve.image": tmp_path / "scan.npy"}
    with pytest.raises(fe2frac.InputError, match=r"estimated [\d,]+ unknowns.* GB"):
        history(porous(tmp_path, **changes, **{"displacement.0.z": 0}))


def test_the_search_strides_on_where_reduced_rves_lose_energy_at_first():
    changes = {"steps": {"until": "peak", "count": 4}, "macro.resolved": "cracks"}
    with fe2frac.Simulation(fe2frac.load_case(JOBS / "notched_beam/beam.toml", changes)) as beam:
        assert next(beam.steps()).row["load_factor"] > 0.05


def test_plain_points_beside_rves_need_no_table(monkeypatch, tmp_path):
    """Their responses are computed again when needed, also in windows and for the fields."""
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": 1.0, "cells": 28, "material": "plain"},
        rve={"image": np.array([[0, 0], [0, 1]]), "phases": {0: "plain", 1: "stiff"}},
        materials={"plain": {"law": "neo_hooke", "E": 1e3, "nu": 0.3}}
        | {"stiff": {"law": "neo_hooke", "E": 5e3, "nu": 0.2}},
        region=[{"box": [[0.6, 0.3], [0.8, 0.7]], "material": "rve"}],
        fracture={"scale": "macro", "model": "AT1", "gc": 0.01, "length": 0.08},
        displacement=[{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.008}],
        steps={"count": 4},
    )
    lean = fe2frac.run(case, tmp_path / "lean", quiet=True)
    monkeypatch.setattr("fe2frac.parallel.zones.Zones.laws", lambda self, count: None)
    table = fe2frac.run(case, tmp_path / "table", quiet=True)
    assert lean.history["max_damage"].iloc[-1] > 0.9
    assert lean.summary["rve_calls"] > 0
    assert lean.history["top.fy"].to_numpy() == pytest.approx(table.history["top.fy"], abs=1e-4)
    for name in ("stress", "energy_density"):
        assert gap(lean.mesh(1)[name], table.mesh(1)[name]) < 1e-5
