"""Scripts that use some of their ranks, keep what they compute, or share much."""

import pytest
from support import script

PETSC_FIRST = "import mpi4py.MPI, petsc4py.PETSc\n"

PRELUDE = """
import fe2frac
import numpy as np
from mpi4py import MPI
world = MPI.COMM_WORLD
soft = {"law": "neo_hooke", "mu": 1.0, "lam": 2.0}
def bar(pull=0.01, size=1.0):
    return fe2frac.Case(
        macro={"shape": "rectangle", "size": size, "cells": 2, "material": "soft"},
        materials={"soft": soft},
        displacement=[{"on": "left", "x": 0.0, "y": 0.0}, {"on": "right", "x": pull}],
    )
def solve(case, comm=world):
    with fe2frac.Simulation(case, comm) as simulation:
        return list(simulation.steps())[-1].row["right.fx"], simulation.fields
"""


def passes(code, ranks):
    done = script(PRELUDE + code, ranks)
    assert done.returncode == 0, done.stdout + done.stderr


def test_one_rank_solves_an_rve_and_the_job_ends():
    passes(
        """
if world.rank == 0:
    materials = {"matrix": soft, "inclusion": soft}
    cell = fe2frac.RVE(fe2frac.Case(rve={"shape": "laminate", "cells": 8}, materials=materials))
    assert np.isclose(cell.stiffness[0, 0], 4)
world.barrier()
""",
        ranks=2,
    )


def test_a_rank_works_on_after_the_others_have_ended():
    code = "import time\nsolve(bar())\nif world.rank == 0: time.sleep(1.5); print('done')"
    done = script(PRELUDE + code, 2)
    assert (done.returncode, done.stdout) == (0, "done\n")


@pytest.mark.parametrize(
    ("imports", "divisor"),
    [("", "world.rank"), (PETSC_FIRST, "world.rank"), (PETSC_FIRST, "0")],
    ids=["one rank", "one rank, with the user's PETSc", "all ranks"],
)
def test_an_error_in_a_script_ends_the_job(imports, divisor):
    hurry = "fe2frac.support.collective._abort_if_alone.__defaults__ = (2.0,)"
    code = f"solve(bar())\n{hurry}\nprint('said')\n1 / {divisor}\nworld.barrier()"
    done = script(imports + PRELUDE + code, 2)
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr and "said" in done.stdout
    assert ("rank 0 failed, and ends the job" in done.stderr) == (divisor != "0")


def test_one_rank_works_alone_and_then_with_the_others():
    passes(
        """
force = solve(bar(), MPI.COMM_SELF)[0] if world.rank == 1 else None
force = world.bcast(force, root=1)
assert np.isclose(solve(bar())[0], force, rtol=1e-9)
from petsc4py import PETSc
assert PETSc.COMM_WORLD.size == PETSc.Vec().create().comm.size == 2

# What is shared is never copied into one message, whose size MPI limits.
import tracemalloc
from fe2frac.support.collective import on_first
sent = np.arange(2_000_000) if world.rank == 0 else None
tracemalloc.start()
shared = on_first(world, lambda: {"cells": sent})["cells"]
assert tracemalloc.get_traced_memory()[1] < 1.1 * shared.nbytes
assert shared.flags.writeable and shared[-1] == 1_999_999

# A row that one rank lacks is an error on both: in a gap, or past the end of a block or the table.
import pytest
from fe2frac.support.directory import collect
rows = np.array([(i, 10 * i) for i in ([7, 0], [2, 5])[world.rank]], [("id", int), ("x", int)])
assert list(collect(world, rows, np.array([5, 0, 5]), 8)["x"]) == [50, 0, 50]
for missing in (1, 3, 6, 8):
    with pytest.raises(fe2frac.InputError, match=f"id {missing}"):
        collect(world, rows, np.array([missing if world.rank else 0]), 8)
""",
        ranks=2,
    )


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_sweep_keeps_its_fields_until_it_is_told_why_not(ranks):
    passes(
        """
first = solve(bar())[1]
taken = []
try:  # leave as few communicators as a long sweep would
    while len(taken) < 5000:
        taken.append(MPI.COMM_SELF.Dup())
except MPI.Exception:
    for comm in taken[-140:]:
        comm.Free()
kept = [solve(bar(0.01 * i))[1] for i in range(2, 18)]
peaks = [world.allreduce(f.x.array.max(initial=0), MPI.MAX) for f in [first, *kept]]
assert np.allclose(peaks, 0.01 * np.arange(1, 18))

force = solve(bar())[0]
first.function_space.mesh.geometry.x[:] *= 2
assert solve(bar())[0] == force

try:
    for i in range(30):
        kept.append(solve(bar(size=2.0 + i))[1])
except fe2frac.InputError as error:
    assert "fields.x.array.copy()" in str(error)
else:
    assert len(taken) == 5000  # this MPI has plenty
""",
        ranks,
    )
