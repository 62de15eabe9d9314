import gc
import itertools
import weakref

import numpy as np
import pytest
import pyvista
from common import case_file, gap, history
from support import cli, stop_after

import fe2frac
from fe2frac.driver.simulation import ModelSimulation
from fe2frac.meshing.refinement import widths
from fe2frac.problem.build import build_model
from fe2frac.problem.growth import expected_elements

SOLID = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}
PLATE = {
    "macro": {
        "shape": "notched_square",
        "size": 1.0,
        "cells": 2,
        "material": "solid",
        "adapt": True,
    },
    "materials": {"solid": SOLID},
    "fracture": {"scale": "macro", "model": "AT1", "gc": 0.01, "length": 0.06},
    "displacement": [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.008}],
    "steps": {"count": 16},
}


def plate(**changes):
    return fe2frac.Case(**PLATE).replace({k.replace("__", "."): v for k, v in changes.items()})


@pytest.fixture(scope="module")
def adapted(tmp_path_factory):
    return fe2frac.run(plate(), tmp_path_factory.mktemp("adapted"), quiet=True)


def test_a_coarse_mesh_gives_the_fine_one_s_peak_and_path(adapted):
    peak = {"steps": {"until": "peak"}}
    fine = history(plate(macro__adapt=False, macro__cells=32, macro__simplices=True, **peak))
    assert history(plate(**peak))["top.fy"].max() == pytest.approx(fine["top.fy"].max(), rel=0.02)
    mesh, force = adapted.mesh(), adapted.history["top.fy"]
    crack = mesh.points[mesh["phase_field"] > 0.9]
    assert crack[:, 0].max() == 1 and np.abs(crack[:, 1] - 0.5).max() < 0.06
    assert force.iloc[-1] < 0.02 * force.max()
    assert adapted.summary["elements"] == mesh.n_cells


def test_no_crack_lies_in_coarse_elements_and_nothing_heals(adapted):
    meshes = [adapted.mesh(step) for step in adapted.steps]
    assert len({mesh.n_cells for mesh in meshes}) > 1
    for before, mesh in itertools.pairwise(meshes):
        worst = mesh["phase_field"][mesh.cells_dict[pyvista.CellType.TRIANGLE]].max(axis=1)
        size = np.sqrt(2 * mesh.compute_cell_sizes()["Area"])
        assert size[worst > 0.3].max(initial=0) <= 0.525 * 0.06
        carried = pyvista.PolyData(before.points).sample(mesh)["phase_field"]
        off_slit = before.points[:, 1] != 0.5
        assert (carried >= before["phase_field"] - 1e-6)[off_slit].all()


def test_the_balance_closes_up_to_the_jump(adapted):
    table = adapted.history[: adapted.history["top.fy"].argmax() + 1]
    assert (table["jump_loss"].abs() < 0.01 * table["external_work"]).all()


def test_paraview_follows_the_mesh(adapted):
    reader = pyvista.get_reader(adapted.path / "fields.xdmf")
    for step in adapted.steps[0], adapted.steps[-1]:
        reader.set_active_time_value(step)
        shown, mesh = reader.read(), adapted.mesh(step)
        assert shown.n_cells == mesh.n_cells
        assert np.array_equal(shown["phase_field"], mesh["phase_field"])


def test_a_run_that_is_stopped_in_a_refinement_resumes_on_two_ranks(adapted, tmp_path):
    case, out = case_file(PLATE, tmp_path / "case.toml"), tmp_path / "out"
    with pytest.raises(fe2frac.Stopped), pytest.MonkeyPatch.context() as patch:
        stop_after(patch, ModelSimulation, "_refine", 2)
        fe2frac.run(case, out, quiet=True)
    assert "elements" in cli("run", case, "--out", out, "--resume", ranks=2).stdout
    resumed = fe2frac.Results(out)
    assert resumed.summary["elements"] == adapted.summary["elements"]
    assert gap(resumed.history["top.fy"], adapted.history["top.fy"]) < 1e-4


def test_the_meshes_of_one_jump_do_not_wait_for_the_garbage_collector(monkeypatch):
    refine, old, alive = ModelSimulation._refine, [], []

    def counted(self, outgrown):
        alive.append(sum(problem() is not None for problem in old))
        old.append(weakref.ref(self.problem))
        refine(self, outgrown)

    monkeypatch.setattr(ModelSimulation, "_refine", counted)
    gc.disable()
    try:
        history(plate(fracture__length=0.03, steps__count=1))
    finally:
        gc.enable()
    assert len(alive) > 3
    assert not any(alive)


def test_a_crack_advances_through_tough_phases_but_not_along_its_old_flanks():
    with fe2frac.Simulation(plate(macro__shape="rectangle", macro__cells=40)) as simulation:
        elements = simulation.stepper.marking._elements
    x, y = elements.centres.T
    core, band = np.abs(y - 0.5) < 0.025, np.abs(y - 0.5) < 0.05
    dashed = core * (x < 0.8) * np.where(x % 0.2 < 0.1, 1.0, 0.8)
    assert elements.advance(0 * x, dashed) == pytest.approx(0.7, abs=0.03)
    before, now = (
        np.maximum(core, flank * band) * (np.abs(x - 0.5) < half)
        for flank, half in ((0.45, 0.3), (0.55, 0.4))
    )
    assert elements.advance(before, now) == pytest.approx(0.1, abs=0.03)


def test_check_foresees_the_elements_of_a_crack_across_the_part(adapted):
    start, end = expected_elements(case := plate(), build_model(case))
    before = adapted.mesh(adapted.summary["peak"]["step"]).n_cells
    assert (start, end) == pytest.approx((before, adapted.summary["elements"]), rel=0.5)


def test_a_load_that_cracks_nothing_refines_nothing(tmp_path):
    assert fe2frac.run(plate(steps__path=[0.01]), tmp_path, quiet=True).summary["elements"] == 8


def test_small_places_and_initial_cracks_get_their_elements():
    patch = {"name": "patch", "box": [[0.3, 1], [0.45, 1]]}
    case = plate(
        macro__shape="rectangle",
        crack=[{"from": [0.0, 0.52], "to": [0.3, 0.52]}],
        boundary=[patch],
        displacement=[{"on": "bottom", "x": 0, "y": 0}],
        force=[{"on": "patch", "value": [0, 0.01]}],
        steps={},
    )
    row = history(case).iloc[0]
    assert row["bottom.fy"] == pytest.approx(-0.01)
    assert row["patch.mz"] / row["patch.fy"] == pytest.approx(0.375, abs=0.03)
    assert 0.3 < row["crack_area"] < 0.3 * 1.4 + 0.06


def test_rves_of_one_material_adapt_as_that_material_does(adapted, tmp_path):
    case = plate(
        macro__material="rve",
        rve={"shape": "laminate", "cells": 2},
        materials={"matrix": SOLID, "inclusion": SOLID},
        fracture__degrades="average",
        solver__rve="reduced",
    )
    results = fe2frac.run(case, tmp_path, quiet=True)
    assert gap(results.history["top.fy"], adapted.history["top.fy"]) < 1e-2
    for step in results.steps[0], None:
        position = results.rve([0.9, 0.5], step).field_data["position"]
        assert np.linalg.norm(position - [0.9, 0.5]) < (0.15 if step else 0.03)


def test_a_point_support_is_not_refined_for_stiffness():
    pin = {"name": "pin", "at": [0.0, 0.0]}
    held = [{"on": "bottom", "y": 0}, {"on": "pin", "x": 0}, {"on": "top", "x": 1e-3, "y": 0.008}]
    with fe2frac.Simulation(plate(macro__cells=8, boundary=[pin], displacement=held)) as simulation:
        next(simulation.steps())
        x = simulation.model.nest.vertices()
    assert widths(x).min() < 0.03 < widths(x[(x == 0).all(axis=2).any(axis=1)]).min()


def test_the_search_in_a_large_part_ends_when_its_crack_runs_on(caplog, monkeypatch):
    case = plate(macro__size=12.0, displacement__1__y=0.028, steps={"count": 2, "until": "peak"})
    followed = history(case)["top.fy"].max()
    assert "without stopping" not in caplog.text
    monkeypatch.setattr("fe2frac.adapt.marking.LARGE", 12)
    monkeypatch.setattr("fe2frac.adapt.marking.RUN", 0.3)
    assert history(case)["top.fy"].max() == pytest.approx(followed, rel=1e-6)
    assert "without stopping" in caplog.text


def test_coarse_elements_far_from_the_crack_do_not_stiffen_the_part():
    def first_step(**changes):
        sheared = [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "x": 0.02}]
        case = plate(fracture__length=0.02, displacement=sheared, **changes)
        with fe2frac.Simulation(case) as simulation:
            return next(simulation.steps()).row["top.fx"], len(simulation.model.gc)

    force, elements = first_step()
    assert force == pytest.approx(first_step(macro__adapt=False, macro__cells=100)[0], rel=0.015)
    assert elements < 0.3 * 2 * 100**2


def test_the_peak_does_not_depend_on_the_level_that_the_mesh_starts_from():
    """The tip's last halving must come before its damage, however the levels fall."""
    crack = {"fracture__model": "AT2", "fracture__length": 0.03, "steps": {"until": "peak"}}
    peaks = [history(plate(macro__cells=cells, **crack))["top.fy"].max() for cells in (4, 8)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01)
