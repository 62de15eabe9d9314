"""What the busiest of four ranks needs, over what one rank needs alone.

Processor time includes some waiting for other ranks, since MPI polls.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, case_file, choose, launcher, side_by_side, timed_run
from page import Table
from scan_part import as_the_script, cylinder

from fe2frac.examples import file_of

OUT = Path(tempfile.mkdtemp(prefix="fe2frac-ranks-"))
BUSIEST = Table("The busiest of four ranks", "Part", "Memory", "Time to set up")
TWO = Table("Two ranks on parts", "Part", "One rank", "Two ranks", "Speed-up", "Best possible")

RANK = """import json, resource, sys, time, fe2frac
from mpi4py import MPI
def memory(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
case, small, changes = sys.argv[1], *map(json.loads, sys.argv[2:])
with fe2frac.Simulation(fe2frac.load_case(case, changes | small)) as simulation:
    list(simulation.steps())
start_up, start = memory(), time.process_time()
with fe2frac.Simulation(fe2frac.load_case(case, changes)) as simulation:
    steps = simulation.steps()
    if simulation.case.macro.adapt:
        next(steps)
    seconds = time.process_time() - start
    list(steps)
found = MPI.COMM_WORLD.gather([memory() - start_up, seconds])
found and print(json.dumps(found))
"""


def _scan(width):
    np.save(image := OUT / f"scan{width}.npy", cylinder(width))
    return case_file(as_the_script(image, width), OUT / f"scan{width}.toml")


def _shares(name, case, small, changes):
    def needs(ranks):
        words = [*launcher(ranks), sys.executable, "-c", RANK, case]
        output = subprocess.check_output(
            [*words, *map(json.dumps, (small, changes))], env=ENVIRONMENT
        )
        return np.max(json.loads(output), axis=0)

    one, four = needs(1), needs(4)
    yield f"{name}: one rank takes {one[0] / 1e3:.0f} MB and {one[1]:.1f} s"
    yield BUSIEST.row(name, *(f"{share:.2f}" for share in four / one))


def busiest():
    """The beam's set-up includes its first step, in which it is refined."""
    np.save(OUT / "bar.npy", np.ones((4, 4, 8), np.uint8))
    small = {"macro.image": str(OUT / "bar.npy"), "macro.size": 4, "solver.linear": "multigrid"}
    yield from _shares("a scan of 114,000 voxels", _scan(48), small, {"steps": {"path": [1e-3]}})
    small = {"macro.adapt": False, "steps": {"path": [1e-3]}}
    yield from _shares("an adapted beam", file_of("gypsum_beam"), small, {"steps": {"path": [0.3]}})


def two():
    cases = {"a scan of 114,000 voxels": _scan(48), "the gypsum beam": file_of("gypsum_beam")}
    for name, case in cases.items():
        one, both = (timed_run(case, OUT / "run", ranks=ranks)[0] for ranks in (1, 2))
        gains = f"{one / both:.2f}×", f"{2 * one / side_by_side(case, OUT):.2f}×"
        yield TWO.row(name, f"{one:.0f} s", f"{both:.0f} s", *gains)


if __name__ == "__main__":
    choose({f.__name__: f for f in (busiest, two)}, __doc__)
