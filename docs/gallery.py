"""Run the gallery's examples and draw them into docs/images: python docs/gallery.py [NAME...]"""

import io
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import fe2frac
from fe2frac.views.crack_surface import plot_crack_surface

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


def draw_concrete(figure):
    whole = {"steps.until": 0.15, "steps.path": [2.0], "steps.count": 12}
    left, right = figure.subplots(1, 2, width_ratios=(1.5, 1))
    with tempfile.TemporaryDirectory() as folder:
        results = fe2frac.run(fe2frac.example("concrete", whole), folder, quiet=True)
        fe2frac.plot_flat(results.mesh(), "material", warp=0, ax=left).set(xlim=(74, 214))
        fe2frac.plot_load(results.history, ax=right, marker=".")


def draw_fibre(figure):
    moduli = {"matrix": (1300, 3000), "interphase": (400, 900), "inclusion": (30000, 20000)}
    case = fe2frac.Case(
        rve={"shape": "fibre", "size": 0.01, "cells": 48, "fraction": 0.35, "interphase": 0.0004},
        materials={
            k: {"law": "neo_hooke", "mu": mu, "lam": lam} for k, (mu, lam) in moduli.items()
        },
        output={"units": {"length": "mm", "stress": "MPa"}},
    )
    rve = fe2frac.RVE(case)
    rve.load([[1.01, 0], [0, None]])
    for field, ax in zip(("material", "stress_xx"), figure.subplots(1, 2), strict=True):
        fe2frac.plot_flat(rve.mesh(), field, ax=ax)


def draw_bonds(figure):
    arms, curve = figure.subplots(1, 2, width_ratios=(1.7, 1))
    with tempfile.TemporaryDirectory() as folder:
        results = fe2frac.run(fe2frac.example("delamination"), folder, quiet=True)
        fe2frac.plot_flat(results.mesh(), "nodal_von_mises", warp=5, ax=arms)
        fe2frac.plot_load(results.history, ax=curve, marker=".")


def draw_debonding(figure):
    rve = fe2frac.RVE(fe2frac.example("debonding"))
    rve.load([[1.006, 0], [0, None]], steps=15)
    cell, curve = figure.subplots(1, 2, width_ratios=(1.2, 1))
    fe2frac.plot_flat(rve.mesh(), "material", warp=0, ax=cell)
    curve.plot(100 * (rve.history["F11"] - 1), rve.history["P11"], marker=".")
    curve.set(xlabel="Strain (%)", ylabel="Stress (MPa)", xlim=0, ylim=0)


def draw_metal(figure):
    crack, flow, curve = figure.subplots(1, 3)
    with tempfile.TemporaryDirectory() as folder:
        results = fe2frac.run(fe2frac.example("metal_bar"), folder)
        fe2frac.plot_flat(results.mesh(), "material", warp=0, ax=crack)
        fe2frac.plot_flat(results.mesh(), "plastic_strain", warp=0, ax=flow, vmax=0.2)
        fe2frac.plot_load(results.history, ax=curve, marker=".")


def draw_scan(figure, folder=None):
    """It takes minutes, unless a `folder` has the results."""
    sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
    from scan_part import cohesive, cylinder

    tables = cohesive("", 48) | {"output": {"units": {"length": "mm", "force": "N"}}}
    tables["macro"]["image"] = cylinder(48)
    with tempfile.TemporaryDirectory() as new:
        results = fe2frac.Results(folder) if folder else fe2frac.run(fe2frac.Case(**tables), new)
        mesh, history = results.mesh(), results.history
    left, right = figure.subplots(1, 2)
    surface = plot_crack_surface(mesh, 0.8).figure
    surface.savefig(picture := io.BytesIO(), dpi=130, bbox_inches="tight")
    left.imshow(Image.open(picture))
    left.set_axis_off()
    fe2frac.plot_load(history, ax=right, marker=".").set(xlabel="Pull (mm)", ylabel="Force (N)")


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


OWN = {
    "al_sic": (draw_yielding, 13, 90),
    "concrete": (draw_concrete, 10, 130),
    "debonding": (draw_debonding, 9.5, 140),
    "metal_bar": (draw_metal, 14, 100),
    "delamination": (draw_bonds, 10, 100),
    "fibre": (draw_fibre, 10, 90),
    "scan": (draw_scan, 10, 110),
}
"""Of figures with a layout of their own: how they are drawn, their width and their resolution."""

for name in sys.argv[1:] or [*RUNS, "cell", *OWN]:
    own, width, dpi = OWN.get(name, (None, 10, 90))
    figure = Figure((width, 3.9), layout="constrained")
    if own:
        own(figure)
    else:
        draw(name, *figure.subplots(1, 2))
    figure.savefig(Path(__file__).with_name("images") / f"{name}.png", dpi=dpi)
