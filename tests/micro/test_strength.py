"""The search for a cell's strength, against closed forms and fine steps."""

import numpy as np
import pytest

import fe2frac
from fe2frac.micro.rig.radial import Specimen
from fe2frac.micro.rig.rig import rig_cell

LENGTH, ALONG_X = 1 / 6, np.array([1.0, 0, 0])


def specimen(picture, E, gc, folder):
    np.save(folder / "cell.npy", picture)
    solid = {"law": "neo_hooke", "E": 3000.0, "nu": 0.3, "gc": 0.01}
    case = fe2frac.Case(
        rve={"image": folder / "cell.npy", "size": 1.0, "phases": {"0": "a", "1": "b"}},
        materials={"a": solid, "b": solid | {"E": E, "gc": gc}},
        fracture={"scale": "micro", "model": "AT1", "length": LENGTH},
    )
    return Specimen(rig_cell(case))


def test_a_uniform_cell_has_the_strength_of_its_law(tmp_path):
    found = specimen(np.eye(12, dtype=int), 3000.0, 0.01, tmp_path).to_peak(ALONG_X, 1.0, np.inf)
    assert found.strength == pytest.approx((3 * 3000 / 0.91 * 0.01 / 8 / LENGTH) ** 0.5, rel=0.01)


@pytest.mark.parametrize("layer", [True, False])
def test_the_strength_is_the_highest_load_of_fine_steps(layer, tmp_path):
    """A stiff, brittle layer along the load breaks early, and the rest then carries more."""
    picture = np.zeros((12, 12), int)
    picture[slice(None) if layer else slice(4), :6] = 1
    cell = specimen(picture, 3e4, 3e-4, tmp_path)
    found = cell.to_peak(ALONG_X, 0.5, np.inf)
    states, loads = cell._first(ALONG_X, found.strain[1], True), []
    peak = found.strain[found.load.argmax()]
    for strain in peak * np.r_[np.geomspace(0.3, 0.9, 12), np.arange(0.902, 1.1, 0.004)]:
        states = [states[-1], cell._reach(states, ALONG_X, strain, True)]
        loads.append(cell.load(states[-1], ALONG_X))
    assert max(loads) > loads[-1]
    assert found.strength == pytest.approx(max(loads), rel=0.01)
    if layer:
        first = np.flatnonzero(np.diff(found.load) < 0)[0]
        assert found.strength > 1.5 * found.load[first]
