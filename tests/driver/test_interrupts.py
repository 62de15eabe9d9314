"""A stop is heard while a mesh is made or refined."""

import signal
import time

import pytest
from support import plate

import fe2frac
from fe2frac.adapt import adaptation
from fe2frac.support import interrupts


def test_a_deadline_ends_a_block_that_never_asks():
    stops = pytest.raises(fe2frac.Stopped, match="time limit")
    with stops, interrupts.watching(time.monotonic()), interrupts.at_once():
        time.sleep(60)


def test_a_run_that_is_stopped_while_it_refines_resumes_to_the_same_peak(tmp_path, monkeypatch):
    changes = {"steps": {"count": 4, "until": "peak"}, "macro.adapt": True, "macro.cells": 4}
    case, refined, calls = (
        plate(macro__material="matrix").replace(changes),
        adaptation.refined_model,
        [],
    )

    def stopping(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            signal.raise_signal(signal.SIGTERM)
            pytest.fail("the refinement went on")
        return refined(*arguments)

    monkeypatch.setattr(adaptation, "refined_model", stopping)
    with pytest.raises(fe2frac.Stopped, match="SIGTERM"):
        fe2frac.run(case, tmp_path / "broken", quiet=True)
    resumed = fe2frac.run(case, tmp_path / "broken", resume=True, quiet=True).summary["peak"]
    whole = fe2frac.run(case, tmp_path / "whole", quiet=True).summary["peak"]
    assert resumed["force"] == pytest.approx(whole["force"], rel=0.01)
