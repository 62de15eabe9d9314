"""The smallest parts that adapt in 3D. They also run under the sanitizers."""

import numpy as np
import pytest
from common import history

import fe2frac

SOLID = {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}
BRITTLE = {"split": "no_tension", "gc": 0.01}
GRIPS = [{"on": "bottom", "x": 0, "y": 0, "z": 0}, {"on": "top", "y": 0.04}]


def test_an_adapted_block_has_the_fine_one_s_peak_and_its_report_shows_the_crack(tmp_path):
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": [1.0, 1.0, 0.125], "material": "solid"}
        | {"cells": [2, 2, 1], "adapt": True},
        materials={"solid": SOLID},
        fracture=BRITTLE | {"scale": "macro", "model": "AT1", "length": 0.125},
        displacement=GRIPS,
        steps={"until": "peak"},
    )
    results = fe2frac.run(case, tmp_path, quiet=True)
    fine = {"macro.adapt": False, "macro.cells": [16, 16, 2], "macro.simplices": True}
    expected = history(case.replace(fine))["top.fy"].max()
    assert results.summary["peak"]["force"] == pytest.approx(expected, rel=0.03)
    mesh = results.mesh()
    crack = mesh.points[mesh["phase_field"] > 0.9]
    assert np.abs(crack[:, 1] - 0.5).max() < 0.125 == np.ptp(crack[:, 2])
    page = fe2frac.write_report(tmp_path).read_text()
    assert "crack_surface_peak" in page and "surface after the peak" in page


def test_meshed_cracks_in_3d_give_the_peak_of_the_twin_s_hexahedra():
    """Tetrahedra that are only as small as the voxels at the slit's front give a tenth more."""
    weak = np.zeros((2, 2, 2), int)
    weak[1, 1, 1] = 1
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": [4.0, 8.0, 1.0], "cells": [2, 2, 1]},
        rve={"image": weak, "size": 1.0, "phases": {"0": "solid", "1": "weak"}},
        materials={"solid": SOLID, "weak": SOLID | {"E": 990.0}},
        fracture=BRITTLE | {"scale": "micro", "model": "AT2", "length": 1.0},
        displacement=GRIPS,
        steps={"until": "peak"},
    )
    meshed = history(case.replace({"macro.resolved": "cracks"}))
    twin = history(case.replace({"macro.resolved": True}))
    assert meshed["top.fy"].max() == pytest.approx(twin["top.fy"].max(), rel=0.05)
    assert meshed["max_damage"].iloc[-1] > 0.9


def test_a_slit_is_meshed_along_all_of_its_front_at_once():
    """Otherwise the rest of the front is left to RVEs, which damage far beyond their use."""
    case = fe2frac.Case(
        macro={
            "shape": "notched_square",
            "size": [8.0, 8.0, 8.0],
            "cells": 2,
            "resolved": "cracks",
        },
        rve={"image": np.zeros((2, 2, 2), int), "size": 1.0, "phases": {"0": "solid"}},
        materials={"solid": SOLID},
        fracture=BRITTLE | {"scale": "micro", "model": "AT1", "length": 1.0},
        displacement=[GRIPS[0], {"on": "top", "y": 0.015}],
    )
    with fe2frac.Simulation(case) as simulation:

        def stop_once_meshed():
            if (simulation.model.phase >= 0).any():
                raise fe2frac.Stopped("meshed")

        simulation.on_sub_step = stop_once_meshed
        with pytest.raises(fe2frac.Stopped):
            next(simulation.steps())
        z = simulation.model.part.grid.centres[simulation.model.phase >= 0, 2]
    assert np.histogram(z, 8, (0, 8))[0].all()
