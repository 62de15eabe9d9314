"""A resume notices each change of the physics."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
import ufl
from support import TWO_PHASES, block

import fe2frac
from fe2frac.case.base import File
from fe2frac.case.steps import Steps
from fe2frac.problem.build import build_model
from fe2frac.problem.model import Model
from fe2frac.storage.physics import CONTENTS, fingerprint, require_same


def stored(case, model=None):
    return json.loads(json.dumps(fingerprint(case, model or build_model(case))))


def assert_refused(before, after, key):
    require_same(before, before)
    with pytest.raises(fe2frac.InputError, match=f"^{key}: it"):
        require_same(before, after)


@pytest.mark.parametrize("resolved", [False, True])
def test_another_picture_but_not_another_folder(resolved, tmp_path):
    layers, prints = np.array([[0, 0], [1, 1]]), []
    for name, picture in (("a", layers), ("moved", layers), ("turned", layers.T)):
        np.save(tmp_path / f"{name}.npy", picture)
        rve = {"image": tmp_path / f"{name}.npy", "phases": {0: "matrix", 1: "inclusion"}}
        case = block(macro={"material": "rve", "resolved": resolved}, rve=rve)
        prints.append(stored(case.replace({"materials": TWO_PHASES})))
    require_same(*prints[:2])
    assert_refused(prints[0], prints[2], "rve.image")


def test_a_law_that_differs_only_at_large_strains():
    def stiffening_above(limit):
        def law(F):
            first = ufl.tr(F.T * F)
            return first / 2 - ufl.ln(ufl.det(F)) - 1.5 + ufl.max_value(first - limit, 0) ** 3

        return stored(block({"law": law}))

    require_same(stiffening_above(4), stiffening_above(4))
    assert_refused(stiffening_above(4), stiffening_above(5), "materials.solid.law")


def test_keys_files_and_fields_that_are_added_later(tmp_path):
    class LaterSteps(Steps):
        rate: float = 1.0
        table: File | None = None

    class LaterCase(fe2frac.Case):
        steps: LaterSteps = LaterSteps()

    @dataclass(frozen=True)
    class LaterModel(Model):
        moisture: object = None

    case, path = block(), tmp_path / "table"
    tables, model = case.model_dump(exclude_unset=True), build_model(case)
    require_same(stored(case), stored(LaterCase(**tables), later := LaterModel(**vars(model))))
    assert_refused(stored(case), stored(LaterCase(**tables, steps={"rate": 2})), "steps.rate")
    prints = []
    for value in (1, 2):
        path.write_text(str(value))
        prints.append(stored(LaterCase(**tables, steps={"table": path}), model))
        prints.append(stored(case, replace(later, moisture=np.array([1.0, value]))))
    assert_refused(*prints[::2], "steps.table")
    assert_refused(*prints[1::2], "the model's moisture")


def test_numbers_that_the_first_release_stored_as_text():
    case = block(displacement=[{"on": "top", "x": 0, "y": "0.01 + 0*t"}])
    released = stored(case) | {"displacement.2.x": "0", "displacement.2.y": "0.01"}
    del released[CONTENTS]
    require_same(released, stored(case))
    with pytest.raises(fe2frac.InputError, match=r"displacement\.2\.y: it was '0\.01'"):
        require_same(released, stored(case.replace({"displacement.2.y": 0.01})))
