"""The UFL weak form against the kernels: single cells of every kind, and load curves."""

import itertools
import time

import numpy as np
from common import choose, gap, history
from verification import small_plate

import fe2frac
from fe2frac.materials.interface import Request, Status, undeformed
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.rig.rig import ACCURATE, rig_cell

QUANTITIES = ("energy", "flux", "normal_stress", "tangent", "dissipation", "max_damage")
SMALL_CELL = {"rve__cells": 4, "rve__width": 5.0, "rve__span": 5.0}


def plate(scale, **changes):
    return fe2frac.example("shear", small_plate(scale, **changes))


def some_input(dim, s):
    return undeformed(dim) + np.append(0.04 * np.random.default_rng(0).normal(size=dim**2), s)


def responses(cell, path, weak_form):
    """At each z of the path, with a commit after each."""
    material = FullRVEs(cell, options=ACCURATE, weak_form=weak_form)
    material.start(np.arange(1))
    found = []
    for z in path:
        found.append(material.evaluate(np.array([z], float), Request()))
        assert found[-1]["status"] == Status.CONVERGED
        material.commit()
    return np.concatenate(found)


def response_gaps(cell, path):
    """By quantity, the largest along the path; each step is measured by its own size."""
    weak, fast = (responses(cell, path, weak_form) for weak_form in (True, False))
    floor = dict.fromkeys(QUANTITIES, 1e-6 * cell.stiffness) | {"max_damage": 1e-6}
    return {
        name: max(
            np.abs(a - b).max() / max(np.abs(b).max(), floor[name])
            for a, b in zip(weak[name], fast[name], strict=True)
        )
        for name in QUANTITIES
    }


def curve_gaps(weak, fast):
    """Of the force: up to the peak, and throughout."""
    weak, fast = weak["top.fx"].to_numpy(), fast["top.fx"].to_numpy()
    rising = slice(max(fast.argmax(), 1))
    return gap(weak[rising], fast[rising]), gap(weak, fast)


def _cells():
    elements = [{}, {"rve__simplices": True}, {"rve__degree": 2}]
    elements.append(elements[1] | elements[2])
    for dim, element, scale in itertools.product((2, 3), elements, ("macro", "micro")):
        z, worst = some_input(dim, 0.3 * (scale == "macro")), {}
        path = [undeformed(dim), z, (z + undeformed(dim)) / 2]
        boundaries = ["periodic", "dirichlet"] + ["voigt"] * (scale == "micro")
        start = time.perf_counter()
        for split, boundary in itertools.product(("stretch", "volumetric"), boundaries):
            changes = SMALL_CELL | element | {"fracture__split": split, "rve__boundary": boundary}
            found = response_gaps(rig_cell(plate(scale, **changes), dim=dim), path)
            worst = {name: max(value, worst.get(name, 0)) for name, value in found.items()}
        gaps = ", ".join(f"{name} {value:.0e}" for name, value in worst.items())
        yield f"{dim}D {scale} {element}: {gaps} ({time.perf_counter() - start:.0f} s)"


def _curves():
    schemes = ("monolithic", "nested", "staggered_micro", "staggered")
    for scale, scheme in itertools.product(("macro", "micro"), schemes):
        tables, seconds = [], []
        for mode in ("ufl", "full"):
            start = time.perf_counter()
            changes = SMALL_CELL | {"macro__cells": 4, "solver__scheme": scheme}
            tables.append(history(plate(scale, **changes, solver__rve=mode)))
            seconds.append(time.perf_counter() - start)
        rising, whole = curve_gaps(*tables)
        yield (
            f"{scale}, {scheme}: {rising:.0e} before the peak, {whole:.0e} throughout; "
            f"{seconds[0]:.1f} s against {seconds[1]:.1f} s"
        )


def _jump():
    """A cell that is pulled until its crack jumps right through."""
    curves = []
    for mode in ("ufl", "full"):
        start = time.perf_counter()
        rig = fe2frac.RVE(plate("micro", rve__cells=32, fracture__length=0.625, solver__rve=mode))
        rig.load([[1.3, 0.02], [0, 1]], steps=30)
        curves.append(rig.history["P11"].to_numpy())
        yield (
            f"{mode}: peak in step {curves[-1].argmax() + 1}, ends at "
            f"{curves[-1][-1] / curves[-1].max():.4f} of it; {time.perf_counter() - start:.1f} s"
        )
    yield f"gap {gap(*curves):.0e}"


if __name__ == "__main__":
    choose({"cells": _cells, "curves": _curves, "jump": _jump}, __doc__)
