"""What the benchmarks and the tests share."""

import functools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import page

BIN = Path(sys.executable).parent
ENVIRONMENT = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
ENVIRONMENT |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def launcher(ranks):
    return ["mpirun", "-n", str(ranks)] if ranks > 1 else []


def command(*arguments, ranks=1, changes=None):
    """The words of a call of fe2frac."""
    settings = [f"--set={key}={toml(value)}" for key, value in (changes or {}).items()]
    return [*launcher(ranks), sys.executable, "-m", "fe2frac", *map(str, arguments), *settings]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def timed_run(case, out, changes=None, ranks=1, env=None):
    """Run a case file in new processes. Returns the wall time and the summary."""
    words = command("run", case, "--out", out, "--overwrite", ranks=ranks, changes=changes)
    start = time.perf_counter()
    done = subprocess.run(words, env=ENVIRONMENT | (env or {}), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, json.loads(Path(out, "summary.json").read_text())


def cpu_run(case, out, changes=None, env=None):
    """As `timed_run` on one rank, with the processor's seconds, which other jobs hardly move."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    summary = timed_run(case, out, changes, env=env)[1]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, summary


@functools.cache
def release(commit):
    """The environment in which a command runs that commit of this repository."""
    folder = tempfile.mkdtemp(prefix="fe2frac-release-")
    words = ["git", "archive", commit, "src"]
    archive = subprocess.run(words, cwd=Path(__file__).parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": f"{folder}/src"}


def case_file(tables, path):
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in tables.items()))
    return path


def side_by_side(case, out, changes=None):
    """The seconds of two separate runs at once."""
    with ThreadPoolExecutor() as pool:
        return max(pool.map(lambda own: timed_run(case, out / own, changes)[0], "ab"))


def history(case):
    """A case's history as a DataFrame, without writing files."""
    import pandas

    import fe2frac

    with fe2frac.Simulation(case) as simulation:
        return pandas.DataFrame(step.row for step in simulation.steps())


def cracks_across(mesh, apart):
    """The number of cracks along x that are at least so far apart."""
    import numpy as np

    x = np.sort(mesh.points[mesh["phase_field"] > 0.9, 0])
    return int(np.sum(np.diff(x, prepend=-np.inf) > apart))


def gap(curve, reference):
    """The largest difference, relative to the reference's peak."""
    import numpy as np

    return np.abs(np.subtract(curve, reference)).max() / np.abs(reference).max()


def choose(benchmarks, description):
    """Run the functions named on the command line, or all of them.

    All that they yield is printed, and each `page.Row` also goes into docs/benchmarks.md.
    """
    import argparse
    import logging

    logging.getLogger("fe2frac").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=", ".join(benchmarks))
    parser.add_argument("--dry", action="store_true", help="leave docs/benchmarks.md as it is")
    given = parser.parse_args()
    names = given.names or list(benchmarks)
    if unknown := set(names) - set(benchmarks):
        parser.error(f"unknown: {', '.join(unknown)}")
    if len(names) > 1:  # so that none meets the memory or the patches of another
        for name in names:
            subprocess.run([sys.executable, sys.argv[0], name, *["--dry"] * given.dry], check=True)
        return
    for line in benchmarks[name := names[0]]():
        print(f"{name}: {line}", flush=True)
        if isinstance(line, page.Row) and not given.dry:
            page.write(line, Path(sys.argv[0]).name, name, page.machine())
