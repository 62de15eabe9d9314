"""What a compute node has: limits on memory, a cache but no compiler, and a batch system."""

import errno
import math
import os
import resource
import subprocess
import tempfile
from types import SimpleNamespace

import pytest
from support import ROOT, cli

import fe2frac
from fe2frac import kernels
from fe2frac.problem import estimate
from fe2frac.support import cache, limits


@pytest.mark.parametrize(
    ("groups", "mount", "files", "expected"),
    [
        ("0::/job/step", "/ {} rw - cgroup2 none rw", {"job": 5000, "job/step": "max"}, 5000),
        ("5:cpu:/\n4:memory:/a/b\n0::/", "/ {} rw - cgroup c rw,memory", {"a": 7, "a/b": 9}, 7),
        ("4:cpu,memory:/docker/1", "/docker/1 {} ro shared:1 - cgroup c rw,memory", {"": 3}, 3),
        ("0::/", "/ {} rw - cgroup2 none rw", {}, math.inf),
    ],
)
def test_control_groups(groups, mount, files, expected, tmp_path):
    (tmp_path / "cgroup").write_text(groups + "\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {mount.format(tmp_path / 'fs')}\n")
    for group, limit in files.items():
        (folder := tmp_path / "fs" / group).mkdir(parents=True)
        name = "memory.max" if "cgroup2" in mount else "memory.limit_in_bytes"
        (folder / name).write_text(f"{limit}\n")
    assert limits.cgroup_memory(tmp_path) == expected


def test_the_memory_guard(monkeypatch):
    monkeypatch.delenv("FE2FRAC_MEMORY", raising=False)
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(total=64e9))
    monkeypatch.setattr(limits, "cgroup_memory", lambda: 20e9)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4e9, 4e9))

    def fault(gigabytes, ranks, here):
        monkeypatch.setattr(estimate, "memory_needed", lambda *_: gigabytes * 1e9)
        model = SimpleNamespace(zones=(), nest=None)
        return estimate.memory_fault(fe2frac.example("shear"), model, ranks, here)

    assert fault(16, 8, 8) is None
    assert fault(32, 16, 8) is None
    assert "8.0 GB of memory on each rank" in fault(16, 2, 2)
    assert "on this machine, which has 20.0 GB" in fault(32, 16, 16)
    monkeypatch.setenv("FE2FRAC_MEMORY", "40")
    assert fault(32, 2, 2) is None
    assert "FE2FRAC_MEMORY" in fault(50, 2, 2)
    monkeypatch.setenv("FE2FRAC_MEMORY", "inf")
    assert fault(1e6, 1, 1) is None
    monkeypatch.setenv("FE2FRAC_MEMORY", "plenty")
    with pytest.raises(fe2frac.InputError, match="FE2FRAC_MEMORY"):
        fault(1, 1, 1)


def test_a_read_only_cache_is_read(tmp_path, monkeypatch):
    def entry(key, text):
        return cache.cached([key], lambda folder: (folder / "a.so").write_text(text)) / "a.so"

    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setenv("FE2FRAC_CACHE", str(tmp_path))
    warm, damaged = entry("warm", "old"), entry("damaged", "old")
    damaged.write_text("")
    cache._writable.cache_clear()
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # root could write despite a chmod
    assert entry("warm", "new") == warm
    assert entry("damaged", "new").read_text() == entry("cold", "new").read_text() == "new"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_warm_cache_needs_no_compiler(tmp_path):
    small = {"macro.cells": 2, "rve.cells": 8, "steps.count": 1, "displacement.1.x": 1.0}
    node = {"PATH": "", "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path), "CC": "absent"}
    node["FE2FRAC_CACHE"] = str(cache.location())
    case = fe2frac.example("shear", small)
    expected = fe2frac.run(case, tmp_path / "login", quiet=True).folder.read_history()
    cli("run", fe2frac.examples.file_of("shear"), "--out", tmp_path, changes=small, env=node)
    (row,) = fe2frac.Results(tmp_path).folder.read_history()
    assert row["top.fx"] == pytest.approx(expected[0]["top.fx"], rel=1e-9)


def test_a_cold_cache_asks_for_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("FE2FRAC_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "absent")
    with pytest.raises(fe2frac.InputError, match="compiler 'absent' was not found"):
        kernels.compiled(["key"], print)


@pytest.mark.parametrize(("status", "requeued"), [(4, True), (0, False), (3, False)])
def test_the_slurm_job_requeues_where_a_bad_exit_kills(status, requeued, tmp_path):
    programs = {
        "srun": f'[[ " $* " == *" --kill-on-bad-exit=0 "* ]] && exit {status}; exit 137',
        "scontrol": f'echo "$@" >>{tmp_path}/calls',
    }
    for name, body in programs.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    done = subprocess.run(["bash", ROOT / "scripts/slurm.sh", "case.toml"], env=env)
    assert done.returncode == status
    assert ("requeue 7" in (tmp_path / "calls").read_text()) == requeued
