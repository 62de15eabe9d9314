import numpy as np
import pytest
from common import gap, history
from support import SHEAR, cli, script
from verification import small_plate

import fe2frac
from fe2frac.examples import file_of
from fe2frac.parallel import balance


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_one_curve_and_one_field(ranks, macro_run, tmp_path):
    done = cli("run", SHEAR, "--out", tmp_path, ranks=ranks, changes=small_plate("macro"))
    assert done.stdout.count("step 16/16") == 1
    results = fe2frac.Results(tmp_path)
    assert gap(results.history["top.fx"], macro_run.history["top.fx"]) < 1e-6
    for field in ("phase_field", "von_mises"):
        assert gap(results.mesh()[field], macro_run.mesh()[field]) < 1e-5
    assert len(results.summary["rve_seconds"]) == results.summary["ranks"] == ranks


@pytest.mark.parametrize("mode", ["full", "reduced"])
def test_more_ranks_than_cells(mode, tmp_path):
    changes = small_plate(
        "micro", macro__shape="rectangle", macro__cells=1, steps__count=3, solver__rve=mode
    )
    cli("run", SHEAR, "--out", tmp_path, ranks=3, changes=changes)
    serial = history(fe2frac.example("shear", changes))
    assert gap(fe2frac.Results(tmp_path).history["top.fx"], serial["top.fx"]) < (
        1e-6 if mode == "full" else 1e-3
    )


def test_the_3d_example(tmp_path):
    cli("run", file_of("shear_3d"), "--out", tmp_path, ranks=2, changes={"steps.count": 7})
    table = fe2frac.Results(tmp_path).history
    assert table["max_damage"].iloc[-1] > 0.95
    assert table["top.fx"].iloc[-1] < 0.95 * table["top.fx"].max()


SABOTAGE = """
import fe2frac, itertools, tempfile
from mpi4py import MPI
from verification import small_plate
from fe2frac.micro.material import FullRVEs
from fe2frac.macro.columns import Columns
from fe2frac.support.collective import _abort_if_alone
_abort_if_alone.__defaults__ = (3.0,)
calls, original = itertools.count(), {target}
def sabotaged(*arguments):
    result = original(*arguments)
    if MPI.COMM_WORLD.rank == 1 and next(calls) == 1:
        {fault}
    return result
{target} = sabotaged
results = fe2frac.run(fe2frac.example("shear", small_plate("micro")), {out!r}, quiet=True)
"""


def test_an_rve_that_fails_on_one_rank_cuts_the_step(tmp_path):
    code = SABOTAGE.format(
        target="FullRVEs.evaluate", fault="result['status'][0] = 2", out=str(tmp_path)
    )
    assert script(code, 2).returncode == 0
    table, sound = (
        fe2frac.Results(tmp_path).history,
        history(fe2frac.example("shear", small_plate("micro"))),
    )
    assert table["iterations"][0] > sound["iterations"][0]
    assert gap(table["top.fx"], sound["top.fx"]) < 1e-6


@pytest.mark.parametrize("target", ["FullRVEs.evaluate", "Columns.__call__"])
def test_an_exception_on_one_rank_ends_all(target, tmp_path):
    done = script(SABOTAGE.format(target=target, fault="1 / 0", out=str(tmp_path)), 2)
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr


def test_balancing_evens_out_a_localised_crack():
    ids, ranks = np.arange(20_000), 16
    cost = np.where((ids > 5000) & (ids < 5300), 40.0, 1.0)[np.argsort(balance.scramble(ids))]
    loads = np.bincount(balance.new_owner(cost, 0, cost.sum(), ranks), cost)
    assert len(loads) == ranks
    assert loads.max() <= loads.mean() + 40


def test_a_cold_shared_or_damaged_cache(tmp_path):
    cache, changes = (
        {"FE2FRAC_CACHE": str(tmp_path / "cache")},
        small_plate("macro", macro__material="matrix", steps__path=[0.05]),
    )
    cli("run", SHEAR, "--out", tmp_path / "a", ranks=2, changes=changes, env=cache)
    libraries = list(tmp_path.glob("cache/*/*.so"))
    assert all(len(list(library.parent.glob("*.so"))) == 1 for library in libraries)
    next(path for path in libraries if path.name == "kernel.so").write_bytes(b"")
    next(tmp_path.glob("cache/*/*.cached")).unlink()  # what a killed FFCx leaves
    cli("run", SHEAR, "--out", tmp_path / "b", ranks=2, changes=changes, env=cache)
    # Two runs on several ranks can differ in their last bits.
    first, second = (fe2frac.Results(tmp_path / name).history for name in "ab")
    assert gap(second.to_numpy(), first.to_numpy()) < 1e-12
