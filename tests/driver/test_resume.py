import errno
import shutil
import signal
import subprocess
import weakref

import pytest
import robustness
from common import ENVIRONMENT, command, gap, history
from support import ROOT, SHEAR, cli, plate
from verification import small_plate

import fe2frac
from fe2frac.storage import hdf

HALF = {"steps__path": [0.5]}


@pytest.mark.parametrize("scale", ["macro", "micro"])
def test_kills(scale, tmp_path):
    resumed, whole, hits = robustness.kill_and_resume(tmp_path, scale, kills=2, seed=1, steps=24)
    assert hits
    assert robustness.history_gap(resumed, whole) < 1e-6


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 2), (signal.SIGUSR1, 2), (signal.SIGINT, 1)]
)
def test_signals_stop_and_save(number, ranks, tmp_path):
    changes = small_plate("micro", steps__count=100)
    words = command("run", SHEAR, "--out", tmp_path, ranks=ranks, changes=changes)
    with subprocess.Popen(
        words, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        assert "step 1/" in job.stdout.readline()
        job.send_signal(number)
        assert job.communicate(timeout=60)[1].count("--resume") == 1
    assert job.returncode == 4
    assert fe2frac.Results(tmp_path).summary["status"] == "stopped"
    case = fe2frac.example("shear", changes)
    resumed = fe2frac.run(case, tmp_path, resume=True, quiet=True).history
    assert robustness.history_gap(resumed, history(case)) < 1e-6


def test_the_time_limit(tmp_path):
    done = cli("run", SHEAR, "--out", tmp_path, "--resume", "--time-limit", "0:00:0.01", status=4)
    assert "starting from the beginning" in done.stdout
    assert "time limit" in done.stderr


@pytest.mark.parametrize(("mode", "tolerance"), [("full", 1e-6), ("reduced", 1e-3)])
def test_the_load_path_can_be_extended_on_other_ranks(mode, tolerance, tmp_path):
    fe2frac.run(plate("micro", solver__rve=mode, **HALF), tmp_path, quiet=True)
    longer = small_plate("micro", solver__rve=mode, steps__path=[0.5, 0.2, 1.0])
    assert (
        "after step 5"
        in cli("run", SHEAR, "--out", tmp_path, "--resume", ranks=2, changes=longer).stdout
    )
    whole = history(fe2frac.example("shear", longer))
    assert gap(fe2frac.Results(tmp_path).history["top.fx"], whole["top.fx"]) < tolerance


@pytest.mark.parametrize(
    ("key", "value"),
    [("materials.matrix.lam", 1e5), ("rve.boundary", "voigt"), ("fracture.length", 200.0),
     ("displacement.1.x", 50.0), ("steps.count", 32), ("solver.rve", "reduced")],
)  # fmt: skip
def test_other_changes_are_refused(key, value, macro_run):
    before = macro_run.folder.history.read_bytes()
    with pytest.raises(fe2frac.InputError, match=key):
        fe2frac.run(plate().replace({key: value}), macro_run.path, resume=True)
    assert macro_run.folder.history.read_bytes() == before


def test_results_are_not_overwritten_unasked(macro_run):
    with pytest.raises(fe2frac.InputError, match="--overwrite"):
        fe2frac.run(plate(), macro_run.path)


def test_results_without_checkpoints_are_not_erased(macro_run, tmp_path):
    shutil.copytree(macro_run.path, tmp_path / "out", ignore=shutil.ignore_patterns("checkpoints"))
    with pytest.raises(fe2frac.InputError, match="checkpoints are gone"):
        fe2frac.run(plate(), tmp_path / "out", resume=True)


def test_an_abandoned_simulation_is_freed():
    simulation = fe2frac.Simulation(plate())
    next(simulation.steps())
    alive = weakref.ref(simulation.material)
    del simulation
    assert alive() is None


def test_two_runs_cannot_share_a_folder(macro_run):
    macro_run.folder.lock()
    try:
        assert (
            "another run"
            in cli("run", SHEAR, "--out", macro_run.path, "--overwrite", status=2).stderr
        )
    finally:
        macro_run.folder.unlock()
    assert len(macro_run.steps) == 16


@pytest.mark.parametrize("damage", ["truncated", "one byte"])
def test_the_previous_checkpoint_serves(damage, macro_run, tmp_path, caplog):
    shutil.copytree(macro_run.path, tmp_path, dirs_exist_ok=True)
    newest = sorted(tmp_path.glob("checkpoints/*.h5"))[-1]
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 1
    newest.write_bytes(content[:5000] if damage == "truncated" else content)
    results = fe2frac.run(plate(), tmp_path, resume=True, quiet=True)
    assert f"{newest.name} is damaged" in caplog.text
    assert robustness.history_gap(results.history, macro_run.history) < 1e-6


@pytest.mark.parametrize("victim", ["step_000004", "checkpoint_000002"])
def test_a_full_disk(victim, macro_run, tmp_path, monkeypatch):
    original = hdf._lay_out

    def full(path, *rest):
        if path.stem == victim:
            raise OSError(errno.ENOSPC, "")
        return original(path, *rest)

    with monkeypatch.context() as patch, pytest.raises(fe2frac.Stopped, match="No space left"):
        patch.setattr(hdf, "_lay_out", full)
        fe2frac.run(plate(), tmp_path, quiet=True)
    results = fe2frac.run(plate(), tmp_path, resume=True, quiet=True)
    assert results.steps == macro_run.steps
    assert robustness.history_gap(results.history, macro_run.history) < 1e-6


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_format_version_opens_and_resumes(version, tmp_path):
    """Each folder was written by the first release of its format, and must never be again."""
    shutil.copytree(ROOT / f"tests/format_{version}", tmp_path, dirs_exist_ok=True)
    for mode, tolerance in (("full", 1e-6), ("reduced", 2e-3)):
        old = fe2frac.Results(tmp_path / mode)
        assert old.steps == [1, 2]
        assert old.mesh()["phase_field"].max() > 0
        assert old.rve([900, 900])["phase_field"].max() > 0
        assert mode == "full" or fe2frac.write_report(old.path).exists()
        case = fe2frac.load_case(tmp_path / "case.toml", {"solver.rve": mode, "steps.path": [1.0]})
        new = fe2frac.run(case, old.path, resume=True, quiet=True)
        assert new.summary["earlier_seconds"] > 0
        assert robustness.history_gap(new.history, history(case)) < tolerance


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_run_that_adapts_and_yields_opens_and_resumes(version, tmp_path):
    shutil.copytree(ROOT / f"tests/format_{version}", tmp_path, dirs_exist_ok=True)
    old = fe2frac.Results(tmp_path / "adapted")
    assert old.mesh(1).n_cells < old.mesh(2).n_cells
    assert old.mesh(2)["plastic_strain"].max() > 0
    case = fe2frac.load_case(tmp_path / "adapted.toml", {"steps.path": [1.0]})
    new, whole = fe2frac.run(case, old.path, resume=True, quiet=True), history(case)
    assert new.summary["earlier_seconds"] > 0
    # A longer load path refines a step earlier, so the first steps differ.
    for column in ("top.fy", "max_damage", "dissipation_plastic"):
        assert new.history[column].iloc[-1] == pytest.approx(whole[column].iloc[-1], rel=1e-4)


def test_memory_is_flat():
    case = plate("micro", steps__count=1, macro__cells=2)
    assert robustness.growth(lambda: history(case), 5, 25) < 10
