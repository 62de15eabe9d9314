"""Closed forms and published results. The tests run the same cases on coarse meshes.

Ferrite.jl's mesh is read from the folder that FE2FRAC_REFERENCE_DATA names.
"""

import os
from pathlib import Path

import numpy as np
import ufl
from common import choose, gap, history
from page import Table
from scipy.integrate import quad

import fe2frac
from fe2frac.materials.interface import Request

# Ferrite.jl, the tutorial on computational homogenization.
FERRITE = {(0, 0): 4.30443e10, (1, 1): 4.30725e10, (0, 1): 1.43401e10, (2, 2): 1.16827e10}
# The deal.II code gallery, quasi-static finite-strain compressible elasticity.
COOK = {1: {4: 12.07, 8: 13.86, 16: 14.49, 32: 14.67, 64: 14.72}}
COOK[2] = {4: 14.65, 8: 14.71, 16: 14.73, 32: 14.74, 64: 14.74}
# Miehe, Hofacker and Welschinger 2010, doi:10.1016/j.cma.2010.04.011.
MIEHE = {"tension": 701.0, "shear": 531.0}

SCHEMES = ("nested", "staggered_micro", "staggered", "monolithic")
CLAMPED = {"x": 0.0, "y": 0.0}
TABLE = Table("Closed forms and published results", "Check", "Error")


def neo_hooke(mu, lam):
    return {"law": "neo_hooke", "mu": mu, "lam": lam}


def ferrite_cell(data, boundary="periodic"):
    materials = {"matrix": neo_hooke(7e9, 1e10), "inclusions": neo_hooke(7e10, 1e11)}
    rve = {"file": Path(data, "ferrite_periodic-rve-coarse.msh"), "boundary": boundary}
    return fe2frac.RVE(fe2frac.Case(rve=rve, materials=materials))


def mandel(stiffness):
    scale = np.array([1, 1, 2**0.5])
    return stiffness * np.outer(scale, scale)


def laminate_error(fraction=0.3):
    """Against Backus's averages, for layers across x."""
    mu, lam, share = np.array([1.0, 20.0]), np.array([2.0, 7.0]), np.array([1 - fraction, fraction])
    materials = {"matrix": neo_hooke(mu[0], lam[0]), "inclusion": neo_hooke(mu[1], lam[1])}
    rve = {"shape": "laminate", "cells": 7, "fraction": fraction}
    M = lam + 2 * mu
    normal, ratio = 1 / (share @ (1 / M)), share @ (lam / M)
    along = share @ (M - lam**2 / M) + normal * ratio**2
    exact = [
        [normal, normal * ratio, 0],
        [normal * ratio, along, 0],
        [0, 0, 1 / (share @ (1 / mu))],
    ]
    return gap(fe2frac.RVE(fe2frac.Case(rve=rve, materials=materials)).stiffness, exact)


def dealii_law(F, mu, kappa):
    J = ufl.det(F)
    return kappa / 4 * (J**2 - 1 - 2 * ufl.ln(J)) + mu / 2 * (J ** (-2 / 3) * ufl.inner(F, F) - 3)


def cook_tip(cells, degree):
    case = fe2frac.Case(
        macro={"shape": "cook", "size": 48, "cells": cells, "degree": degree, "material": "solid"},
        materials={"solid": {"law": dealii_law, "mu": 0.4225, "kappa": 0.915417}},
        displacement=[{"on": "left", **CLAMPED}],
        traction=[{"on": "right", "value": [0, 0.0625]}],
        probe=[{"name": "tip", "at": [48, 52]}],
        steps={"count": 4},
    )
    return history(case)["tip.uy"].iloc[-1]


def miehe(test, macro, steps):
    """The peak force, the last one, and the nodes of the crack."""
    held = [{"on": "top", "y": 0.0065}]
    if test == "shear":
        held = [
            {"on": "top", "x": 0.014, "y": 0.0},
            *({"on": s, "y": 0.0} for s in ("left", "right")),
        ]
    case = fe2frac.Case(
        macro={**macro, "material": "steel"},
        materials={"steel": {"law": "neo_hooke", "E": 210000.0, "nu": 0.3}},
        fracture={"scale": "macro", "gc": 2.7, "length": 0.015},
        displacement=[{"on": "bottom", **CLAMPED}, *held],
        steps={"count": steps},
    )
    with fe2frac.Simulation(case) as simulation:
        forces = [
            step.row["top.fx" if test == "shear" else "top.fy"] for step in simulation.steps()
        ]
        fields = simulation.fields
        broken = fields.x.array[2::3] > 0.95
        return max(forces), forces[-1], fields.function_space.tabulate_dof_coordinates()[broken, :2]


def plate_of_inclusions(count=None, cells=16):
    """The load curve of a damaged plate with count² meshed inclusions, or of the two-scale one."""
    macro = {"shape": "rectangle", "size": 1.0, "cells": cells}
    boxes = []
    if count:
        macro |= {"cells": 4 * count, "material": "matrix"}
        corners = np.stack(np.meshgrid(*[np.arange(count)] * 2), axis=-1).reshape(-1, 1, 2)
        boxes = ((corners + np.array([[0.25], [0.75]])) / count).tolist()
    case = fe2frac.Case(
        macro=macro,
        rve={"shape": "cross", "cells": 4, "width": 0.5, "span": 0.5},
        region=[{"box": box, "material": "inclusion"} for box in boxes],
        materials={"matrix": neo_hooke(1.0, 1.5), "inclusion": neo_hooke(0.1, 0.15)},
        fracture={"scale": "macro", "gc": 0.02, "length": 0.25},
        displacement=[{"on": "bottom", **CLAMPED}, {"on": "top", "x": 0.15, "y": 0.03}],
        steps={"count": 3},
    )
    return history(case)["top.fx"].to_numpy()


def bar(cells, degree, **more):
    macro = {"shape": "rectangle", "size": [1.0, 0.1], "cells": [cells, 1], "degree": degree}
    return fe2frac.Case(
        macro=macro | {"material": "solid"},
        materials={"solid": neo_hooke(1.0, 0.0)},
        displacement=[{"on": "left", **CLAMPED}],
        **more,
    )


def profile_errors(cells, degree, length=0.1):
    """With s = 1 at the end of a bar: the errors of s and of the crack energy."""
    case = bar(cells, degree, fracture={"scale": "macro", "gc": 3.0, "length": length})
    with fe2frac.Simulation(case) as simulation:
        newton, problem = simulation._solver._newton, simulation.problem
        x = problem.grid.points[problem.nodes, 0]
        newton.lower = np.repeat(x < 1e-9, 3) * 1.0 * problem.is_phase
        trial = newton.minimise(newton.lower, Request(), 1e-12, 50)
    exact = np.cosh((1 - x) / length) / np.cosh(1 / length)  # exp(-x / l), on a finite bar
    energy = 3.0 * 0.1 / 2 * np.tanh(1 / length)
    return np.abs(trial.x[2::3] - exact).max(), abs(trial.dissipation_macro / energy - 1)


def hanging_bar_error(cells, degree, weight=2.0):
    """Of the potential energy of a bar under its own weight, where P = λ - 1/λ."""

    def density(x):
        stress = weight * (1 - x)
        stretch = (stress + np.sqrt(stress**2 + 4)) / 2
        return (stretch**2 - 1) / 2 - np.log(stretch) - stress * (stretch - 1)

    with fe2frac.Simulation(bar(cells, degree, body_force=[{"value": [weight, 0]}])) as simulation:
        (step,) = simulation.steps()
    return abs(step.trial.potential / (0.1 * quad(density, 0, 1, epsabs=1e-14)[0]) - 1)


def rate(error, degree, cells):
    return np.log2(error(cells, degree) / error(2 * cells, degree))


def small_plate(scale, **changes):
    """The shear plate on coarse meshes, with fracture on one scale."""
    case = {"macro.cells": 8, "rve.cells": 8, "rve.width": 2.5, "rve.span": 7.5}
    case |= {"fracture.length": 250.0, "displacement.1.x": 48.0, "steps.count": 16}
    if scale == "micro":
        case |= {"macro.cells": 4, "displacement.1.x": 50.0, "steps.count": 10}
        case |= {"fracture": {"scale": "micro", "length": 2.5}, "materials.matrix.gc": 2500.0}
        soft = {"alpha": 2560.0, "beta": 1280.0, "lam": 11540.0, "gc": 1250.0}
        case |= {f"materials.inclusion.{key}": value for key, value in soft.items()}
    return case | {key.replace("__", "."): value for key, value in changes.items()}


def balance_gap(scale, steps):
    table = history(fe2frac.example("shear", small_plate(scale, steps__count=steps)))
    return abs(table["jump_loss"].iloc[-1] / table["external_work"].iloc[-1])


def _ferrite():
    data = os.environ.get("FE2FRAC_REFERENCE_DATA")
    if not data:
        yield "skipped: FE2FRAC_REFERENCE_DATA is not set"
        return
    C = ferrite_cell(data).stiffness
    error = max(abs(C[ij] / value - 1) for ij, value in FERRITE.items())
    yield TABLE.row("moduli of Ferrite.jl's periodic cell", f"{error:.1e}")
    for boundary in ("periodic", "dirichlet", "voigt"):
        lowest = np.linalg.eigvalsh(mandel(ferrite_cell(data, boundary).stiffness))[0]
        yield f"{boundary}: smallest eigenvalue {lowest:.3g}"


def _laminate():
    yield TABLE.row("its closed form", f"{laminate_error():.0e}")


def _cook():
    errors = [
        abs(cook_tip(cells, degree) / value - 1)
        for degree, values in COOK.items()
        for cells, value in values.items()
    ]
    yield TABLE.row("the membrane of deal.II's code gallery", f"{max(errors):.2%}")


def _miehe():
    for test, steps in (("tension", 65), ("shear", 70)):
        peak, last, crack = miehe(
            test, {"shape": "notched_square", "size": 1.0, "cells": 128}, steps
        )
        tip = crack[np.linalg.norm(crack - 0.5, axis=1).argmax()]
        yield TABLE.row(f"peak in {test}", f"{peak / MIEHE[test] - 1:+.1%}")
        yield (
            f"{test}: peak {peak:.0f} N, last {last:.0f} N, "
            f"crack from the notch to {tip.round(3)}, y from {crack[:, 1].min():.3f} to "
            f"{crack[:, 1].max():.3f}"
        )


def _resolved():
    limit = plate_of_inclusions(cells=64)
    gaps = (f"{gap(plate_of_inclusions(count), limit):.1e}" for count in (4, 8, 16, 32))
    yield TABLE.row("two scales against 4² to 32² meshed inclusions", ", ".join(gaps))


def _rates():
    errors = "{:.1e}, {:.1e}".format(*profile_errors(80, 1))
    yield TABLE.row("a crack's profile and energy at h = l/8", errors)
    for degree in (1, 2):
        crack = rate(lambda *mesh: profile_errors(*mesh)[1], degree, 40)
        yield (
            f"degree {degree}: {crack:.2f} in crack energy, "
            f"{rate(hanging_bar_error, degree, 8):.2f} in elastic"
        )


def _schemes():
    for scale, count in (("macro", 13), ("micro", 10)):
        cases = (fe2frac.example("shear", small_plate(scale, solver__scheme=s)) for s in SCHEMES)
        first, *others = (history(case)["top.fx"][:count] for case in cases)
        yield f"{scale}: the curves differ by {max(gap(other, first) for other in others):.1e}"


def _balance():
    gaps = (f"{balance_gap(scale, 90):.1e}" for scale in ("macro", "micro"))
    yield TABLE.row("work against energy, macro and micro", ", ".join(gaps))


if __name__ == "__main__":
    checks = {"ferrite": _ferrite, "laminate": _laminate}
    checks |= {"cook": _cook, "rates": _rates, "schemes": _schemes, "balance": _balance}
    choose(checks | {"resolved": _resolved, "miehe": _miehe}, __doc__)
