"""A SIMULATION of 64 to 4,096 ranks: recorded costs are replayed through the real balancer.

It records each point's seconds in each macro iteration of a cracking plate. The model of the
machine is stated by the constants below. `checked` holds its time in RVEs against real ranks.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import time

import numpy as np
from common import ENVIRONMENT, choose, launcher
from page import Table

import fe2frac
from fe2frac.kernels import processor_features
from fe2frac.materials.interface import response_type
from fe2frac.parallel import balance

LATENCY, BANDWIDTH = 2e-6, 5e9  # seconds per message, bytes per second and rank
REDUCTIONS = 20  # per macro iteration
MACRO_RANKS = 8  # a sparse factorisation of this size gains nothing from more
# Small RVEs are solved so many at a time, so fewer take as long. Those of 128² go one by one.
LANES = 8 if "avx512f" in processor_features() else 4
COARSE = {"macro.cells": 16, "fracture.length": 125.0, "steps.count": 12}
RANKS = (64, 256, 1024, 4096)
TABLE = Table("Many ranks, simulated", "Ranks", *(f"{ranks:,}" for ranks in RANKS))
CHECKED_RANKS = (2, 4, 8)
CHECKED = Table("That model against real ranks", "Ranks", *map(str, CHECKED_RANKS))


def record():
    """Per step, costs by (evaluation, point); other seconds per evaluation; a state's bytes."""
    steps, calls = [], []
    with fe2frac.Simulation(fe2frac.example("shear", COARSE)) as simulation:
        (scheduler,) = simulation.material.schedulers
        evaluate = scheduler.evaluate

        def recording(z, request, at=None):
            response = evaluate(z, request, at)
            calls.append(np.zeros(len(order)))
            calls[-1][slice(None) if at is None else at] = response["cost"]
            return response

        scheduler.evaluate, start, order = (
            recording,
            time.perf_counter(),
            simulation.problem.points.argsort(),
        )
        for _ in simulation.steps():
            steps.append(np.array(calls)[:, order])
            calls.clear()
        macro = (time.perf_counter() - start - scheduler.seconds) / sum(map(len, steps))
        return steps, macro, scheduler.export()["full"].itemsize


def replay(steps, macro, state_bytes, ranks, lanes=1):
    """Seconds in RVEs, in the macro solve, and in messages."""
    ids = np.arange(steps[0].shape[1])
    owner, recent = balance.first_owner(ids, ranks), np.zeros(len(ids))
    line = np.argsort(balance.scramble(ids))
    rves = messages = 0.0
    for costs in steps:
        held = np.bincount(owner, minlength=ranks)
        for cost in costs:
            loads = np.bincount(owner, cost, ranks)
            slowest = np.zeros(ranks)
            np.maximum.at(slowest, owner, cost)
            rves += np.maximum(loads, lanes * slowest).max()
            peers = min(ranks, held.max())
            volume = held.max() * (5 * 8 + response_type(5).itemsize)
            messages += LATENCY * (2 * peers + REDUCTIONS * np.log2(ranks)) + volume / BANDWIDTH
        recent = balance.recent_cost(recent, costs.sum(axis=0))
        if balance.waiting(0, np.bincount(owner, recent).max(), recent.sum(), ranks):
            new = np.empty_like(owner)
            new[line] = balance.new_owner(recent[line], 0, recent.sum(), ranks)
            moved = np.bincount(new[new != owner], minlength=1).max()
            messages += 4 * LATENCY * ranks + moved * state_bytes / BANDWIDTH
            owner = new
    return rves, macro * sum(map(len, steps)) / MACRO_RANKS, messages


def pace():
    """Under mpirun: print the sum, over the calls, of the slowest rank's processor time in RVEs."""
    time.perf_counter, seconds = time.process_time, []  # so that ranks may share a core
    with fe2frac.Simulation(fe2frac.example("shear", COARSE)) as simulation:
        (scheduler,) = simulation.material.schedulers
        evaluate = scheduler.evaluate

        def timed(*arguments):
            before, response = scheduler.seconds, evaluate(*arguments)
            seconds.append(scheduler.seconds - before)
            return response

        scheduler.evaluate = timed
        list(simulation.steps())
        slowest = np.max(simulation.comm.allgather(seconds), axis=0).sum()
        if simulation.comm.rank == 0:
            print(slowest)


def checked():
    time.perf_counter, ratios = time.process_time, []
    recorded, folder = record(), os.path.dirname(__file__)
    for ranks in CHECKED_RANKS:
        words = [*launcher(ranks), sys.executable, "-c", "import replay; replay.pace()"]
        real = float(subprocess.check_output(words, env=ENVIRONMENT, cwd=folder))
        model = replay(*recorded, ranks, LANES)[0]
        ratios.append(f"{model / real - 1:+.0%}")
        yield f"{ranks} ranks: {real:.2f} s, and {model:.2f} s by the model"
    yield CHECKED.row("its error in the RVEs' time", *ratios)


def simulated():
    steps, macro, state_bytes = record()
    # The paper's size: 64 times the points and macro mesh, and RVEs of 64 times the unknowns.
    steps = [np.repeat(costs, 64, axis=1) * 64 for costs in steps]
    macro, state_bytes = 64 * macro, 64 * state_bytes
    serial = sum(costs.sum() + macro * len(costs) for costs in steps)
    yield f"scaled to 65,536 points and 128² RVEs, one rank takes {serial:.0f} s"
    efficiencies = []
    for ranks in RANKS:
        parts = replay(steps, macro, state_bytes, ranks)
        shares = ", ".join(
            f"{n} {t:.1f} s" for n, t in zip(("RVEs", "macro", "messages"), parts, strict=True)
        )
        efficiencies.append(f"{serial / ranks / sum(parts):.0%}")
        yield f"{ranks} ranks: {shares}"
    yield TABLE.row("efficiency", *efficiencies)


if __name__ == "__main__":
    choose({"simulated": simulated, "checked": checked}, __doc__)
