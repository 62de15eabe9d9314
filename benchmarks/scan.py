"""A scanned cell beside FANS: whole processes on one core, in seconds and MB.

FANS is looked for in the variable FANS, and then on the PATH. To get it:
    micromamba create -p DIR -c conda-forge fans && export FANS=DIR/bin/FANS
"""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from common import ENVIRONMENT, choose, command
from page import Table

FOLDER = tempfile.TemporaryDirectory(prefix="scan-")
WORK = Path(FOLDER.name)
JOB = Path(__file__).parent / "jobs" / "voxels"
NU, RADIUS, STRETCHES = 0.3, 0.4, np.linspace(1, 1.1, 6)[1:]
TABLE = Table("Scans beside FANS", "Cell", "fe2frac", "FANS", "Apart by")

SCRIPT = """
import json, sys
import numpy as np, ufl, fe2frac

def law(F, mu, lam):  # that of FANS
    log_J = ufl.ln(ufl.det(F))
    return mu / 2 * (ufl.inner(F, F) - 3) - mu * log_J + lam / 2 * log_J**2

image, moduli, steps = json.loads(sys.argv[1])
materials = {k: {"law": law, "mu": mu, "lam": lam} for k, (mu, lam) in zip("ab", moduli) if mu}
phases = {"0": "a", "1": "b" if "b" in materials else "void"}
rve = fe2frac.RVE(fe2frac.Case(rve={"image": image, "phases": phases}, materials=materials))
F = np.diag([1.1, 1, 1][: rve.dim])
print(json.dumps((rve.load(F, steps=steps).stress if steps else rve.stiffness).tolist()))
"""


@dataclass
class Run:
    seconds: float
    cpu: float
    megabytes: float
    output: str
    answer: np.ndarray = None

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.cpu:.1f} s of CPU), {self.megabytes:.0f} MB"

    @property
    def cost(self):
        return f"{self.cpu:.1f} s, {self.megabytes:,.0f} MB"


def measure(words, cores=1):
    environment = ENVIRONMENT | {"FE2FRAC_THREADS": str(cores)}
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(words, env=environment, cwd=WORK, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        output.seek(0)
        if status:
            raise RuntimeError(f"{words[0]} failed:\n{output.read()[-2000:]}")
        return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 976.6, output.read())


def sphere(n, dim):
    x = np.meshgrid(*[(np.arange(n) + 0.5) / n - 0.5] * dim, sparse=True)
    return (sum(axis**2 for axis in x) < RADIUS**2).astype(np.uint8)


def lame(E):
    return E / (2 * (1 + NU)), E * NU / ((1 + NU) * (1 - 2 * NU))


@functools.cache
def ours(n, contrast=10, steps=0, cores=1, dim=3):
    if n > 16:  # so that no compilation is timed
        ours(16 if dim == 3 else 8, contrast, min(steps, 1), dim=dim)
    np.save(image := WORK / "sphere.npy", sphere(80 if n == 8 else n, dim))
    job = json.dumps([str(image), [lame(1), lame(contrast)], steps])
    run = measure([sys.executable, "-c", SCRIPT, job], cores)
    run.answer = np.array(json.loads(run.output))
    return run


def fans(n, contrast=10, steps=0):
    """Six load cases cost it less than its own tangent. Its tolerances give an error below 1e-6."""
    program = os.environ.get("FANS") or shutil.which("FANS")
    if not program:
        return None
    with h5py.File(WORK / "sphere.h5", "w") as file:
        file["ms"] = sphere(n, 3)
    mu, lam = np.transpose([lame(1), lame(contrast)])
    path = [np.diag([stretch, 1, 1]).ravel().tolist() for stretch in STRETCHES]
    job = {
        "microstructure": {"filepath": "sphere.h5", "datasetname": "/ms", "L": [1, 1, 1]},
        "problem_type": "mechanical",
        "matmodel": "CompressibleNeoHookean" if steps else "LinearElasticIsotropic",
        "strain_type": "large" if steps else "small",
        "material_properties": {"bulk_modulus": list(lam + 2 * mu / 3), "shear_modulus": list(mu)},
        "FE_type": "HEX8",
        "method": "cg",
        "error_parameters": {
            "measure": "Linfinity",
            "type": "relative",
            "tolerance": 1e-3 if steps else 1e-6,
        },
        "n_it": 5000,
        "macroscale_loading": [path] if steps else np.eye(6)[:, None].tolist(),
        "results": ["stress_average"],
    }
    (WORK / "job.json").write_text(json.dumps(job))
    (WORK / "out.h5").unlink(missing_ok=True)
    run, names = measure([program, "job.json", "out.h5"]), []
    with h5py.File(WORK / "out.h5") as file:
        file.visit(names.append)
        stresses = [file[name][()].ravel() for name in names if name.endswith("stress_average")]
    mandel = np.sqrt([1, 1, 1, 2, 2, 2])
    run.answer = stresses[-1].reshape(3, 3) if steps else stresses / np.outer(mandel, mandel)
    return run


def beside(label, n, contrast=10, steps=0):
    own, other = ours(n, contrast, steps), fans(n, contrast, steps)
    if other is None:
        return f"{label}: {own}; FANS was not found"
    gap = np.abs(own.answer - other.answer).max() / np.abs(other.answer).max()
    return TABLE.row(label, own.cost, other.cost, f"{gap:.0e}")


def stiffness():
    yield from (beside(f"{n}³", n) for n in (32, 64))


def path():
    yield beside("64³, stretched by 10 %", 64, steps=5)


def size():
    yield TABLE.row("128³", ours(128).cost, "", "")


def size_path():
    small, large = ours(64, steps=5), ours(128, steps=5)
    yield f"128³, five steps: {large}; {large.seconds / small.seconds:.1f}× the time of 64³"


def cores():
    for name, steps in (("stiffness", 0), ("five steps", 5)):
        one, two = ours(64, steps=steps), ours(64, steps=steps, cores=2)
        yield f"64³ {name} on two cores: {two}; {one.seconds / two.seconds:.2f}× as fast as on one"


def pores():
    yield beside("64³", 64, contrast=0)


def contrast():
    yield beside("64³, E = 1,000", 64, contrast=1000)


def odd():
    yield f"61³ stiffness, a prime size: {ours(61)}"
    yield f"256² stiffness: {ours(256, dim=2)}, C11 = {ours(256, dim=2).answer[0, 0]:.8g}"


def crack():
    """A notched plate breaks, with reduced RVEs of particles and pores."""
    coarse = np.load(JOB / "vox.npy")
    for n in (len(coarse), 64):
        np.save(WORK / "cell.npy", coarse[np.ix_(*[np.arange(n) * len(coarse) // n] * 3)])
        changes = {"rve.image": str(WORK / "cell.npy"), "fracture.degrades": "average"}
        run = measure(command("run", JOB / "vox.toml", "--out", f"crack{n}", changes=changes))
        yield f"{n}³: {run}. {run.output.splitlines()[-1]}"


if __name__ == "__main__":
    parts = stiffness, path, size, size_path, cores, pores, contrast, odd, crack
    choose({part.__name__: part for part in parts}, __doc__)
