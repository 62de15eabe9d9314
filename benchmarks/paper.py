"""The paper's three examples, and the counterpart of each of its result figures.

    mpirun -n 2 python benchmarks/paper.py quick|full FOLDER [EXAMPLE...]

The same command resumes. The quick size keeps every parameter but the meshes, the steps and, to
stay resolved, the lengths; longer lengths delay the macro crack, so it is loaded further.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from pathlib import Path

from mpi4py import MPI

import matplotlib
import numpy as np

import fe2frac

matplotlib.use("agg")

RUNS = {
    "shear_macro": ("paper_shear_macro", {}),
    "shear_voigt": ("paper_shear_macro", {"rve.boundary": "voigt"}),
    "cook": ("paper_cook", {}),
    "shear_micro": ("paper_shear_micro", {}),
}
COARSE = {"rve.cells": 32, "rve.width": 1.25, "rve.span": 6.25, "output.every": 1}
QUICK = {
    "paper_shear_macro": {
        "macro.cells": 32,
        "fracture.length": 62.5,
        "displacement.1.x": 40.0,
        "steps.count": 40,
    },
    "paper_cook": {
        "macro.cells": 8,
        "fracture.length": 0.625,
        "steps.count": 16,
        "steps.path": [0.5],
    },
    "paper_shear_micro": {"macro.cells": 16, "fracture.length": 0.625, "steps.count": 24},
}


def save(ax, folder, name):
    ax.figure.savefig(folder / f"{name}.png", dpi=130)
    matplotlib.pyplot.close(ax.figure)


def draw(mesh, fields, folder, name):
    for field in fields:
        save(fe2frac.plot_flat(mesh, field), folder, f"{name}_{field}")


def onset(history):
    cracked = history["top.ux"][history["max_damage"] > 0.9]
    return f"{cracked.iloc[0]:.1f} mm" if len(cracked) else "no step of this run"


def describe(name, results, folder):
    history, mesh = results.history, results.mesh()
    if name in ("shear_macro", "shear_voigt"):
        peak = history.loc[history["top.fx"].idxmax()]
        yield (
            f"s passes 0.9 at {onset(history)}; largest force {peak['top.fx']:.4g} N at "
            f"{peak['top.ux']:.1f} mm"
        )
    if name == "shear_macro":
        draw(mesh, ("von_mises", "driving_force", "phase_field"), folder, name)
        step = min(results.steps, key=lambda k: abs(history["top.ux"][k - 1] - 31))
        step = step if results.mesh(step)["voigt"].any() else None
        for side, voigt in (("below", False), ("above", True)):
            draw(
                results.rve("strained", step, voigt=voigt),
                ["von_mises"],
                folder,
                f"{name}_rve_{side}",
            )
    if name in ("cook", "shear_micro"):
        draw(mesh, ("von_mises", "micro_damage"), folder, name)
        draw(results.rve("strained"), ("von_mises", "phase_field"), folder, f"{name}_rve")
        centres, damage = mesh.cell_centers().points[:, :2], mesh["micro_damage"]
        yield f"peak d {damage.max():.3f} at {centres[damage.argmax()].round()}"
        yield f"cracked through: {results.summary['cracked_through']}"
    if name == "cook":
        yield (
            "d at the upper left corner "
            f"{damage[np.linalg.norm(centres - [0, 440], axis=1).argmin()]:.3f}"
        )


def main(size, folder, *names):
    folder, curves = Path(folder), {}
    for name in names or RUNS:
        example, changes = RUNS[name]
        if size == "quick":
            changes = changes | COARSE | QUICK[example]
        results = fe2frac.run(fe2frac.example(example, changes), folder / name, resume=True)
        if MPI.COMM_WORLD.rank:
            continue
        lines = [f"{name}: {line}" for line in describe(name, results, folder)]
        (folder / f"{name}.txt").write_text("\n".join(lines) + "\n")
        print(*lines, sep="\n", flush=True)
        fe2frac.write_report(results.path)
        curves[name] = results.history
        if name == "shear_voigt" and "shear_macro" in curves:
            ax = fe2frac.plot_load(curves["shear_macro"], label="with fluctuations")
            fe2frac.plot_load(curves[name], ax=ax, label="without (Voigt)", linestyle="--").legend()
            save(ax, folder, "shear_macro_load")


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("quick", "full") or set(sys.argv[3:]) - set(RUNS):
        sys.exit(f"{__doc__}\nExamples: {', '.join(RUNS)}")
    try:
        main(*sys.argv[1:])
    except fe2frac.Error as error:
        if MPI.COMM_WORLD.rank == 0:
            print(error, file=sys.stderr)
        sys.exit(error.status)
