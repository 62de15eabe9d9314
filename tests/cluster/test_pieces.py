"""Each rank has only a piece of the mesh, and no result or message shows it."""

import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from common import ENVIRONMENT, case_file, gap, launcher
from support import cli, script, stop_after

import fe2frac
from fe2frac.driver.simulation import ModelSimulation
from fe2frac.storage import physics

SOLID = {"solid": {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}}
GRIPS = [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "y": 0.01}]


@pytest.mark.parametrize(
    ("kinds", "ranks", "count"),
    [(["tiny", "twin", "error"], 3, 10), (["mesh", "picture", "adapted"], 2, 11)],
)
def test_ranks_give_one_rank_s_histories_warnings_and_errors(kinds, ranks, count):
    program = "-m", "mpi4py", Path(__file__).with_name("on_pieces.py")
    words = [*launcher(ranks), sys.executable, *program, *kinds]
    done = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, f"{count} compared\n"), done.stderr


def test_no_rank_makes_a_whole_picture_or_tiling():
    code = f"""
import fe2frac, numpy as np, tracemalloc
from mpi4py import MPI
from fe2frac.problem.build import checked_model
def peak(tables, comm):
    tracemalloc.start()
    checked_model(fe2frac.Case(materials={SOLID}, displacement={GRIPS}, **tables), comm)
    return tracemalloc.get_traced_memory()[1], tracemalloc.stop()
def picture(n): return dict(image=np.ones((n, n), int), size=1.0, phases={{1: "solid"}})
def twin(n): return dict(shape="notched_square", size=n / 5, cells=2, resolved=True)
for make in (lambda n: dict(macro=picture(n)), lambda n: dict(macro=twin(n), rve=picture(5))):
    peak(make(10), MPI.COMM_WORLD)
    whole, own = (peak(make(200), comm)[0] for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert own < 0.4 * whole, (own, whole)
"""
    done = script(code, ranks=4)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("whole", [False, True], ids=["in pieces", "known by its whole mesh"])
def test_a_picture_resumes_on_other_ranks_unless_it_has_changed(whole, tmp_path):
    image = np.ones((6, 5), int)
    image[2, 2] = 0
    np.save(file := tmp_path / "part.npy", image)
    macro = {"image": str(file), "size": 6.0, "phases": {"0": "void", "1": "solid"}}
    tables = {"macro": macro, "materials": SOLID, "displacement": GRIPS, "steps": {"count": 3}}
    case, out = case_file(tables, tmp_path / "case.toml"), tmp_path / "out"
    expected = fe2frac.run(case, tmp_path / "whole", quiet=True).history["top.fy"]
    with pytest.raises(fe2frac.Stopped), pytest.MonkeyPatch.context() as patch:
        stop_after(patch, ModelSimulation, "_step", 1)
        if whole:
            patch.setattr(physics, "made_in_pieces", lambda _: False)
        fe2frac.run(case, out, quiet=True)
    np.save(file, image[::-1])
    with pytest.raises(fe2frac.InputError, match=r"macro\.image"):
        fe2frac.run(case, out, resume=True, quiet=True)
    np.save(file, image)
    cli("run", case, "--out", out, "--resume", ranks=2)
    assert gap(fe2frac.Results(out).history["top.fy"], expected) < 1e-8


def test_a_twin_does_not_resume_on_a_part_that_differs_by_less_than_a_pixel(tmp_path):
    def write(width):
        points = np.array([[0, 0], [width, 0], [width, 2], [0, 2]], float)
        meshio.Mesh(points, [("quad", [[0, 1, 2, 3]])]).write(tmp_path / "part.vtu")

    np.save(tmp_path / "cell.npy", np.ones((2, 2), int))
    sides = {"bottom": [[-1, 0], [3, 0]], "top": [[-1, 2], [3, 2]]}
    tables = {
        "macro": {"file": "part.vtu", "resolved": True},
        "rve": {"image": "cell.npy", "size": 1.0, "phases": {"1": "solid"}},
        "materials": SOLID,
        "boundary": [{"name": name, "box": box} for name, box in sides.items()],
        "displacement": GRIPS[:1],
        "traction": [{"on": "top", "value": [0, 1.0]}],
    }
    case, out = case_file(tables, tmp_path / "case.toml"), tmp_path / "out"
    write(2.1)
    fe2frac.run(case, out, quiet=True)
    cli("run", case, "--out", out, "--resume", ranks=2)
    write(2.15)
    with pytest.raises(fe2frac.InputError, match=r"macro\.file"):
        fe2frac.run(case, out, resume=True, quiet=True)
