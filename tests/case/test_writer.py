import json
import tomllib

import pytest
from support import JOBS, ROOT, block

import fe2frac
from fe2frac.case.writer import case_text

FILES = sorted([*(ROOT / "src/fe2frac/examples").glob("*.toml"), *JOBS.glob("*/*.toml")])


def text_of(case, given=True):
    return case_text(case.model_dump(mode="json", by_alias=True, exclude_unset=given), given)


def loaded(text, folder):
    (folder / "again.toml").write_text(text, encoding="utf-8")
    return fe2frac.load_case(folder / "again.toml")


def test_every_shipped_case_loads_again(tmp_path):
    for file in FILES:
        case = fe2frac.load_case(file)
        for given in (True, False):
            assert loaded(text_of(case, given), tmp_path) == case, file


def test_it_reads_as_a_user_would_write_it():
    case = block(solver={"tolerance": 1e-8}, steps={"count": 2}, output={"units": {}})
    assert text_of(case) == text_of(case, given=False)
    assert text_of(case).split("\n\n") == [
        '[macro]\ncells = 2\nshape = "rectangle"\nsize = [2.0, 1.0]\nmaterial = "solid"',
        '[materials.solid]\nlaw = "neo_hooke"\nE = 1000.0\nnu = 0.3',
        '[[displacement]]\non = "left"\nx = 0.0',
        '[[displacement]]\non = "bottom"\ny = 0.0',
        "[steps]\ncount = 2\n",
    ]


def test_text_stays_text(tmp_path):
    names = ["12", "true", 'a "b" \\n [c,  ]', "é.ü #", "</pre>"]
    case = block(probe=[{"name": name, "at": [0, 0]} for name in names])
    law = {"law": "neo_hooke", "E": 1.0, "nu": 0.3}
    case = case.replace({"materials": dict.fromkeys(names, law), "displacement.0.x": "t *\n 2"})
    assert loaded(text_of(case), tmp_path) == case


@pytest.mark.parametrize("steps", [{}, {"path": [1.0]}])
def test_a_default_that_acts_by_being_given_is_kept(steps):
    case = block(steps={"control": "dissipation"} | steps)
    assert tomllib.loads(text_of(case))["steps"] == {"control": "dissipation"} | steps


@pytest.mark.parametrize("version", [1, 2])
def test_the_case_of_an_earlier_format(version, tmp_path):
    folder = ROOT / "tests" / f"format_{version}"
    stored = json.loads((folder / "full/summary.json").read_text())["case"]
    case = loaded(case_text(stored, given=False), tmp_path)
    assert case == fe2frac.Case(**stored)
    assert "max_cuts" not in case_text(stored, given=False)
