"""Run the gallery's examples and draw them into docs/images: python docs/gallery.py [NAME...]"""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import fe2frac

RUNS = {
    "coupon": {},
    "failure_load": {},
    "concrete_beam": {"x": "cmod.dx"},
    "shear_3d": {},
    "cook": {},
}


def draw_yielding(figure):
    rve = fe2frac.RVE(fe2frac.example("al_sic"))
    rve.load([[None, 0], [0, None]], steps=4)
    rve.load([[1.04, 0], [0, None]], steps=20)
    damage, flow, curve = figure.subplots(1, 3)
    fe2frac.plot_flat(rve.mesh(), "phase_field", ax=damage)
    fe2frac.plot_flat(rve.mesh(), "plastic_strain", ax=flow)
    curve.plot(rve.history["F11"] - 1, rve.history["P11"], marker=".")
    curve.set(xlabel="Strain", ylabel="Nominal stress (MPa)")


def draw(name, left, right):
    if name == "cell":
        rve = fe2frac.RVE(fe2frac.example(name))
        rve.load([[1.3, 0], [0, None]], steps=30)
        fe2frac.plot_flat(rve.mesh(), warp=0, ax=left)
        right.plot(rve.history["F11"] - 1, rve.history["P11"], marker=".")
        right.set(xlabel="Strain", ylabel="Nominal stress")
        return
    with tempfile.TemporaryDirectory() as folder:
        results = fe2frac.run(fe2frac.example(name), folder, quiet=True)
        fe2frac.plot_flat(results.mesh(), "von_mises" if name == "cook" else "phase_field", ax=left)
        fe2frac.plot_load(results.history, ax=right, marker=".", **RUNS[name])


for name in sys.argv[1:] or [*RUNS, "cell", "al_sic"]:
    figure = Figure((13 if name == "al_sic" else 10, 3.9), layout="constrained")
    if name == "al_sic":
        draw_yielding(figure)
    else:
        draw(name, *figure.subplots(1, 2))
    figure.savefig(Path(__file__).with_name("images") / f"{name}.png", dpi=90)
