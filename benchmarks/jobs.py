"""Real materials: whole processes with a warm cache, against one scale and against a release.

The release is commit 73e217c of this repository, which is unpacked beside.
"""

import json
import subprocess
import tempfile
from pathlib import Path

from common import ENVIRONMENT, choose, command, gap, release, timed_run
from page import Table

import fe2frac
from fe2frac.examples import file_of

JOBS = Path(__file__).with_name("jobs")
OUT = Path(tempfile.mkdtemp(prefix="fe2frac-jobs-"))
AVERAGE, REDUCED, FULL = (
    {"fracture.degrades": "average"},
    {"solver.rve": "reduced"},
    {"solver.rve": "full"},
)
HOLE, BEAM, RUBBER = (
    JOBS / "open_hole/macro.toml",
    JOBS / "concrete_beam/case.toml",
    JOBS / "rubber/rub.toml",
)
TORN = {"steps.path": [1.2]}
SCALES = Table("Two scales against one", "Part", "Two scales", "One scale")
REDUCTION = Table("Reduced against full RVEs", "Part", "Full", "Reduced", "Curves apart")


def run(case, changes=None, ranks=1, env=None, warm=True):
    """Seconds, the summary, and the force that does the most work."""
    changes = changes or {}
    if warm:
        timed_run(case, OUT / "run", changes | {"steps.path": [1e-2]}, env=env)
    seconds, summary = timed_run(case, OUT / "run", changes, ranks, env)
    table = fe2frac.Results(OUT / "run").history
    forces = [name for name in table if name[-3:-1] == ".f"]
    force = max(forces, key=lambda f: (table[f] * table[f"{f[:-2]}u{f[-1]}"]).abs().max())
    return seconds, summary, table[force].abs()


def average():
    for name, case, single in (
        ("open hole", HOLE, {"macro.material": "epoxy"}),
        ("beam", BEAM, {"region": []}),
    ):
        one, two = run(case, single)[0], run(case, AVERAGE | REDUCED)[0]
        yield SCALES.row(name, f"{two:.1f} s", f"{one:.1f} s")
    seconds, summary, _ = run(JOBS / "voxels/vox.toml", AVERAGE)
    yield f"voxels: {summary['steps_done']} steps in {seconds:.0f} s"
    yield f"the example coupon on two ranks: {run(file_of('coupon'), ranks=2)[0]:.1f} s"


def against_release(case):
    (new, _, force), (old, _, before) = run(case), run(case, env=release("73e217c"))
    return (
        f"{new:.0f} s against {old:.0f} s: {old / new:.2f}×; curves within {gap(force, before):.1e}"
    )


def hole():
    yield against_release(HOLE)


def voxels():
    seconds, summary, force = run(JOBS / "voxels/vox.toml", warm=False)
    yield f"{summary['steps_done']} steps in {seconds:.0f} s, peak {force.max():.4g}"


def reduction():
    cases = {
        "beam": (BEAM, {}),
        "beam, average": (BEAM, AVERAGE),
        "rubber": (RUBBER, TORN),
        "open hole, average": (HOLE, AVERAGE),
        "open hole, micro fracture": (JOBS / "open_hole/coupon.toml", {}),
        "open hole": (HOLE, {}),
    }
    for name, (case, changes) in cases.items():
        full, _, exact = run(case, changes | FULL)
        reduced, summary, force = run(case, changes | REDUCED)
        yield REDUCTION.row(name, f"{full:.0f} s", f"{reduced:.0f} s", f"{gap(force, exact):.0e}")
        yield (
            f"{name}: {reduced:.1f} s against {full:.1f} s, {reduced / full:.2f}×"
            f"{', given up' * summary['reduction'][0]['given_up']}; the curves differ by "
            f"{gap(force, exact):.1e}; it ends at {exact.iloc[-1] / exact.max():.1%} of the peak"
        )


def forecast():
    cases = {
        "open hole": (HOLE, {"steps.path": [0.3]}),
        "open hole, micro fracture": (JOBS / "open_hole/coupon.toml", {"steps.path": [0.4]}),
        "open hole, average and reduced": (HOLE, AVERAGE | REDUCED | {"steps.path": [0.3]}),
        "beam, reduced": (BEAM, {"steps.path": [0.5]}),
        "rubber": (RUBBER, {"macro.degree": 2, "steps.path": [0.1]}),
        "voxels, average": (JOBS / "voxels/vox.toml", AVERAGE | {"steps.path": [0.25]}),
    }
    for name, (case, changes) in cases.items():
        seconds, words = run(case, changes)[0], command("check", case, "--json", changes=changes)
        said = json.loads(subprocess.run(words, env=ENVIRONMENT, capture_output=True).stdout)
        yield f"{name}: check says {said['seconds']:.1f} s, and it takes {seconds:.1f} s"


def stability():
    """Timed within one run, as the share of the solves that goes into examining their answers."""
    import cProfile
    import pstats

    for name, case in (("L-panel", JOBS / "l_panel/L.toml"), ("coupon", file_of("coupon"))):
        with (
            fe2frac.Simulation(fe2frac.load_case(case)) as simulation,
            cProfile.Profile() as profile,
        ):
            list(simulation.steps())
        stats = pstats.Stats(profile).get_stats_profile()
        spent = sum(
            stats.func_profiles[f].cumtime
            for f in ("unstable_mode", "may_buckle")
            if f in stats.func_profiles
        )
        yield f"{name}: {spent / stats.total_tt:.1%}"


if __name__ == "__main__":
    measured = (average, hole, voxels, reduction, forecast, stability)
    choose({benchmark.__name__: benchmark for benchmark in measured}, __doc__)
