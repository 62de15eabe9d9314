"""What `check` expects of a mesh that grows, and what it advises."""

from mpi4py import MPI

import pytest
from support import TWO_PHASES, block

import fe2frac
from fe2frac.adapt.adaptation import starting_model
from fe2frac.problem.build import build_model, checked_model
from fe2frac.problem.growth import along_cracks
from fe2frac.runs.checking import check_case

BRITTLE = {"scale": "macro", "split": "no_tension", "gc": 0.1}
MESHED = {
    "macro": {"shape": "rectangle", "size": 1e5, "cells": 4, "resolved": "cracks"},
    "rve": {"shape": "cross", "cells": 8, "width": 0.25},
    "materials": TWO_PHASES,
    "fracture": BRITTLE | {"scale": "micro", "length": 0.25},
    "displacement": [{"on": "bottom", "x": 0, "y": 0}],
}


def cracked(length):
    crack = [{"from": [0, 5], "to": [5, 5]}]
    fracture = BRITTLE | {"length": length}
    return block(size=(10.0, 10.0), cells=4, macro={"adapt": True}, fracture=fracture, crack=crack)


def test_the_memory_is_that_of_the_mesh_to_come(caplog, monkeypatch):
    monkeypatch.setenv("FE2FRAC_MEMORY", "4")
    beam = block(
        size=(76.0, 25.0, 12.7), macro={"adapt": True}, fracture=BRITTLE | {"length": 0.25}
    )
    cost = check_case(beam, 1)[1]
    assert cost["elements"][1] == 3e6 and cost["bytes"] > 3e6 * 2e3
    assert "crossed the part" in caplog.text and "a larger fracture.length" in caplog.text
    assert "solver.rve" not in caplog.text and "cells" not in caplog.text


def test_the_elements_along_a_crack_are_foreseen():
    first = build_model(case := cracked(0.1))
    found = len(starting_model(case, first, first).part.grid.cells)
    assert 0.5 < along_cracks(case, first)[0] / found < 1.2


@pytest.mark.parametrize("meshed", [False, True])
def test_a_crack_that_is_too_long_is_refused_at_once(meshed, monkeypatch):
    monkeypatch.setenv("FE2FRAC_MEMORY", "16")
    crack = [{"from": [0, 5e4], "to": [5e4, 5e4]}]
    case = fe2frac.Case(**MESHED, crack=crack) if meshed else cracked(1e-5)
    with pytest.raises(fe2frac.InputError, match=r"crack.0: it takes about \d\d,000,000") as error:
        checked_model(case, MPI.COMM_SELF)
    assert "macro.cells" not in str(error.value)
