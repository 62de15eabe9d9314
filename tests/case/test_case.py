import contextlib
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import REFERENCE, ROOT, SHEAR, cli, plate

import fe2frac
from fe2frac.case.overrides import parse_setting
from fe2frac.examples import catalogue
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.build import build_model

SMALL = REFERENCE / "shear_micro.toml"
TEXT = "# Schuß, 10 µm\n" + SMALL.read_text()
SEEDED = settings(
    derandomize=True,
    max_examples=150,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("[rve]", "[RVE]").replace("cells", "Cells").replace("cross", "Cross").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "windows-1252", "crlf", "letter case"],
)
def test_files_as_editors_save_them(content, tmp_path):
    (tmp_path / "case.toml").write_bytes(content)
    assert fe2frac.load_case(tmp_path / "case.toml") == fe2frac.load_case(SMALL)


@pytest.mark.parametrize(
    "path", [r'"meshes\fibre.geo"', r'"Meshes\\Fibre.geo"', r"'meshes\fibre.geo'"]
)
def test_windows_paths(path, tmp_path):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    (tmp_path / "case.toml").write_text(TEXT.replace('shape = "cross"', f"file = {path}"))
    assert fe2frac.load_case(tmp_path / "case.toml").rve.file == tmp_path / "meshes/fibre.geo"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rve.cels": 8}, "rve.cels: unknown key. Did you mean 'cells'"),
        ({"materials.matrix.law": "neo_hook"}, "materials.matrix.law.*Did you mean 'neo_hooke'"),
        ({"materials.matrix.alfa": 1}, "materials.matrix.alfa.*Did you mean 'alpha'"),
        ({"materials.matrix": {"law": "neo_hooke", "E": 1, "nu": 0.5}}, "materials.matrix.nu"),
        ({"materials.matrix.lam": float("nan")}, "materials.matrix.lam.*finite"),
        ({"fracture.length": -1}, "fracture.length.*positive"),
        ({"fracture.gc": None}, "fracture.gc"),
        ({"rve.file": "absent.msh"}, "absent.msh: no such file"),
        ({"displacement.1.on": "roof"}, "displacement.1.on.*left, right, bottom, top"),
        ({"displacement": [{"on": "top", "y": 1}]}, "free to move.*slide along x"),
        ({"displacement": [{"on": "top", "x": 0}, {"on": "left", "y": 0}]}, "rotate"),
        ({"probe": [{"name": "p", "at": [2000, 0]}]}, "probe.0.at.*outside"),
        ({"probe": [{"name": "", "at": [0, 0]}]}, "probe.0.name: .*length of at least 1, not ''"),
        ({"probe": [{"name": "p", "at": [0, 0, 0, 0]}]}, "probe.0.at: .*length of at most 3"),
        ({"macro.cells": 10**6}, "limit"),
        ({"solver.petsc.snes_type": "ksponly"}, "solver.petsc.snes_type"),
        ({"solver.petsc.ksp_type": "foo"}, "solver.petsc.*foo"),
        ({"materials.spare": {"law": "neo_hooke", "mue": 1}}, "materials.spare.mue"),
        ({"macro.cells": 7}, "even"),
        ({"steps.count": 10**9}, "steps.count"),
        ({"region": [{"box": [[0, 0], [500, 500]], "fracture": "micro"}]}, "region.0.length"),
    ],
)
def test_wrong_input_names_the_key_and_the_cause(changes, message):
    with pytest.raises(fe2frac.InputError, match=message):
        build_model(plate().replace(changes))


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000 + "]" * 5000, "#" * 2**21, "\0\1\2", "a = 1,5"], ids=range(4)
)
def test_unreadable_files(text, tmp_path):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(fe2frac.InputError, match=r"case\.toml"):
        fe2frac.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize("changes", [{"rve.cels": 8}, {"displacement.1.on": "roof"}])
def test_wrong_input_under_mpirun_is_one_line(changes, tmp_path):
    done = cli("run", SHEAR, "--out", tmp_path / "out", ranks=2, changes=changes, status=2)
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_a_run_that_would_not_fit_says_so_first(monkeypatch):
    monkeypatch.setattr("fe2frac.support.limits.memory", lambda: 16e9)
    with pytest.raises(fe2frac.InputError, match=r"estimated .* GB .*reduced"):
        fe2frac.Simulation(fe2frac.example("paper_shear_micro", {"solver.rve": "full"}))


def test_check():
    done = cli("check", REFERENCE / "shear_macro.toml", changes={"fracture.length": 50})
    for words in ("256 Gauss points", "inclusion 0.3125", "Estimated time", "Estimated memory"):
        assert words in done.stdout
    assert "does not resolve the length scale" in done.stderr


@pytest.mark.parametrize("name", catalogue())
def test_examples_are_valid_and_have_no_idle_value(name, caplog):
    case = fe2frac.example(name)
    assert len(build_model(case).zones[0].cells) if case.macro else rig_cell(case).size
    assert "no effect" not in caplog.text


TRIED = []
"""Damage to a comment or to the steps gives a case that has run already."""


def runs_or_is_refused(make):
    with contextlib.suppress(fe2frac.InputError, fe2frac.ConvergenceError):
        case = make().replace({"steps": {"count": 1, "path": [0.05]}})
        if case in TRIED:
            return
        if (
            max(
                *(case.macro.cells or [0] if case.macro else [0]),
                *(case.rve.cells or [0] if case.rve else [0]),
            )
            <= 16
        ):
            with fe2frac.Simulation(case) as simulation:
                assert np.isfinite(list(next(simulation.steps()).row.values())).all()
        TRIED.append(case)


KEYS = """
macro macro.size macro.cells macro.shape macro.material macro.file rve.size rve.cells rve.width
rve.lattice rve.phases rve.phases.matrix rve.image rve.fraction materials materials.matrix.law
materials.matrix.lam materials.matrix.gc fracture fracture.length fracture.scale displacement
displacement.0.x displacement.1.z displacement.7.on displacement[1].on region probe traction
solver.max_cuts output.watch steps.path a..b
""".split()
VALUES = """
0 -1 2 3 0.5 1e300 1e-300 nan inf true [] [2] [2,4] [2,2,2] [[1,0],[0,1]] [[0,0]] {} {a=1} [{}]
"" top void matrix macro box x:y 1979-05-27 99999999999999999999999
""".split()


@SEEDED
@given(st.sampled_from(KEYS) | st.text(max_size=8), st.sampled_from(VALUES) | st.text(max_size=8))
def test_any_setting_runs_or_is_refused(key, value):
    runs_or_is_refused(lambda: fe2frac.load_case(SMALL, dict([parse_setting(f"{key}={value}")])))


@SEEDED
@given(st.integers(0, len(TEXT)), st.integers(0, 20), st.binary(max_size=3))
def test_any_damaged_file_runs_or_is_refused(tmp_path, start, length, insert):
    content = TEXT.encode()
    (tmp_path / "case.toml").write_bytes(content[:start] + insert + content[start + length :])
    runs_or_is_refused(lambda: fe2frac.load_case(tmp_path / "case.toml"))
