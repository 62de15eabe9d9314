import pytest

import fe2frac
from fe2frac.materials.catalogue import law_of
from fe2frac.micro.cell.locking import moduli
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.build import build_model

MATERIALS = {
    "rubber": {"law": "neo_hooke", "mu": 0.5, "lam": 1000.0},
    "epoxy": {"law": "neo_hooke", "E": 4670.0, "nu": 0.45},
    "glass": {"law": "neo_hooke", "E": 74000.0, "nu": 0.2},
}


def test_moduli():
    table = fe2frac.Case(materials=MATERIALS).materials["rubber"]
    assert moduli(law_of("rubber", table)[0]) == pytest.approx((1000 + 1 / 3, 0.5), rel=1e-5)


@pytest.mark.parametrize(
    ("matrix", "inclusion", "rve", "macro", "locked"),
    [
        ("rubber", "glass", {}, {}, {"rve", "macro"}),
        ("rubber", "glass", {"degree": 2}, {}, {"macro"}),
        ("rubber", "glass", {}, {"degree": 2}, {"rve"}),
        ("rubber", "glass", {"degree": 2}, {"degree": 2}, set()),
        ("rubber", "glass", {"boundary": "voigt"}, {}, set()),
        ("rubber", "glass", {"shape": "laminate"}, {}, {"macro"}),
        ("rubber", "rubber", {}, {}, {"macro"}),
        ("rubber", "void", {}, {}, {"rve"}),
        ("epoxy", "rubber", {}, {}, {"rve"}),
        ("epoxy", "glass", {}, {}, set()),
        ("epoxy", "glass", {}, {"material": "rubber"}, {"macro"}),
        ("rubber", "glass", {}, {"material": "epoxy"}, set()),
    ],
)
def test_each_scale_that_locks_is_named(matrix, inclusion, rve, macro, locked, caplog):
    phases = {"matrix": matrix, "inclusion": inclusion}
    case = fe2frac.Case(
        macro={"shape": "rectangle", "size": 1, "cells": 2} | macro,
        rve={"shape": "fibre", "cells": 8, "fraction": 0.2, "phases": phases} | rve,
        materials=MATERIALS,
        displacement=[{"on": "left", "x": 0, "y": 0}],
    )
    build_model(case)
    assert {key for key in ("rve", "macro") if f"Set {key}.degree = 2" in caplog.text} == locked
    assert len(caplog.records) == len(locked)


def test_a_cell_of_quadratic_triangles_warns_of_its_early_damage(caplog):
    case = fe2frac.Case(
        rve={"shape": "laminate", "cells": 2, "simplices": True, "degree": 2},
        materials=dict.fromkeys(("matrix", "inclusion"), MATERIALS["glass"]),
        fracture={"scale": "micro", "model": "AT1", "gc": 0.1, "length": 0.6},
    )
    rig_cell(case)
    assert "damages the vertices" in caplog.text
