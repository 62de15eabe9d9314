"""Compilation dominates the time here, so all tests share three kinds of cell."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from common import gap, history
from support import F2, SHEAR, cli, differences, rotation
from verification import small_plate
from weak_form import SMALL_CELL, plate, response_gaps, some_input

import fe2frac
from fe2frac.macro import schemes
from fe2frac.materials.interface import Request, Status, undeformed
from fe2frac.materials.program import Program, symbols
from fe2frac.meshing import periodic
from fe2frac.meshing.interpolation import interpolating
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.rig.rig import ACCURATE, rig_cell
from fe2frac.micro.solvers.rows import state_type, unsolved
from fe2frac.micro.solvers.weak.solver import WeakSolver
from fe2frac.support import interrupts

UFL = {"solver__rve": "ufl"}
BOTH_SCALES = SMALL_CELL | {
    "macro__cells": 2,
    "steps__count": 6,
    "displacement__1__x": 40.0,
    "fracture": {"scale": "macro", "length": 250.0, "gc": 1e4, "voigt_above": 0.2},
    "region": [{"box": [[500.0, 0.0], [1000.0, 1000.0]], "fracture": "micro", "length": 2.5}],
}
SOLID = {
    "rve__simplices": True,
    "materials__matrix": {"law": "neo_hooke", "mu": 1.1, "lam": 1.7},
    "materials__inclusion": {"law": "neo_hooke", "mu": 6.3, "lam": 8.5},
}


def small_cell(scale, dim=2, **changes):
    return rig_cell(plate(scale, **SMALL_CELL, **changes, **(SOLID if dim == 3 else {})), dim=dim)


def stretched(stretches, s):
    """These principal stretches, along no axis of the mesh."""
    dim = len(stretches)
    return np.append(rotation(dim, 1) @ np.diag(stretches) @ rotation(dim, 2), s)


def solve(solver, z):
    """From the undeformed state."""
    rows = unsolved(state_type(len(z), solver.size, False), np.zeros(1))
    solver.solve(z[None], np.arange(1), rows, rows.copy(), ACCURATE)
    assert rows["response"]["status"] == Status.CONVERGED
    return rows["response"][0]


def assert_agrees(cell, path):
    gaps = response_gaps(cell, path)
    assert max(gaps.values()) < 1e-8, gaps


@pytest.mark.parametrize(
    ("scale", "dim", "changes"),
    [
        ("macro", 2, {}),
        ("macro", 2, {"rve__boundary": "dirichlet", "fracture__split": "volumetric"}),
        ("macro", 2, {"rve__phases": {"inclusion": "void"}}),
        ("micro", 2, {}),
        ("micro", 2, {"fracture__split": "no_tension"}),
        ("micro", 2, {"rve__boundary": "dirichlet"}),
        ("micro", 2, {"rve__boundary": "voigt"}),
        ("macro", 3, {}),
    ],
)
def test_responses_match_the_kernels(scale, dim, changes):
    """At rest, loaded, and unloaded, where micro damage sits on its bound."""
    z = some_input(dim, 0.3 * (scale == "macro"))
    path = [undeformed(dim), z, (z + undeformed(dim)) / 2]
    assert_agrees(small_cell(scale, dim, **changes), path)


def test_interpolated_faces_match_the_kernels():
    cell = small_cell("macro")
    points = cell.grid.points.copy()
    (x, y), side = (points - points.min(axis=0)).T, cell.lattice[0, 0]
    points[np.isclose(x, side) & (y > 1e-6) & (y < side - 1e-6), 1] += 0.5
    grid = replace(cell.grid, points=points)
    T, _ = interpolating(grid, periodic.cell_coordinates(grid, cell.lattice), cell.lattice)
    assert np.diff(T.indptr).max() > 1
    assert_agrees(replace(cell, grid=grid, constraint=T, voxels=None), [np.append(F2, 0.3)])


@pytest.mark.parametrize("dim", [2, 3])
def test_equal_stretches_match_the_kernels(dim):
    cell = small_cell("macro", dim, rve__boundary="voigt")
    solver = WeakSolver(cell)
    for stretches in ([1.1, 1.1, 1.1], [0.9, 0.9, 1.2], [1.1, 1.1 + 1e-9, 0.9], [1.1, 1.1001, 0.9]):
        z = stretched(stretches[:dim], 0.4)
        weak, fast = solve(solver, z), cell.voigt().evaluate(z[None], Request())[0]
        for name in ("energy", "flux", "tangent"):
            assert gap(weak[name], fast[name]) < 1e-9, (stretches, name)


def fibres(U):
    """Not isotropic, and stressed at rest, so that the second derivative of Uᵉ always counts."""
    along = 0.6 * U[0] + 0.5 * U[1] + 0.3 * U[2] + 0.4 * U[4] - 0.2 * U[5] + 0.7 * U[8]
    return along**3 + 2 * sum((u - (k % 4 == 0)) ** 2 for k, u in enumerate(U))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_law_of_the_stretch_tensor(dim):
    entries = symbols(9)
    law = Program.trace([ufl.as_ufl(fibres(entries))], entries)
    cell = small_cell("macro", dim, rve__boundary="voigt")
    cell = replace(cell, solids=tuple(replace(solid, energy=law) for solid in cell.solids))
    solver = WeakSolver(cell)

    def elastic_tensor(z):
        _, stretches, N = np.linalg.svd(z[:-1].reshape(dim, dim))
        U = np.eye(3)
        U[:dim, :dim] = N.T * np.minimum(stretches, stretches ** (1 - z[-1])) @ N
        return U.ravel()

    states = [[1.2, 0.9, 1.05], [1.1, 1.1, 1.1], [0.9, 0.9, 1.2], [1.1, 1.1 + 1e-6, 0.9]]
    for z in [stretched(stretches[:dim], 0.4) for stretches in states] + [undeformed(dim)]:
        response = solve(solver, z)
        assert response["energy"] == pytest.approx(fibres(elastic_tensor(z)), rel=1e-12)
        # At F = I, a change of s makes a kink appear, so only F is varied there.
        part = slice(None if z[-1] else -1)
        flux = differences(lambda z: fibres(elastic_tensor(z)), z)
        tangent = differences(lambda z: solve(solver, z)["flux"], z, step=3e-5)
        assert gap(response["flux"][part], flux[part]) < 1e-8
        assert gap(response["tangent"][part, part], tangent[part, part]) < 1e-6
        if dim == 2:
            normal = differences(fibres, elastic_tensor(z))[8]
            assert response["normal_stress"] == pytest.approx(normal, rel=1e-8)


def test_load_curves_of_both_scales_on_two_ranks_with_a_resume_and_a_zoom(tmp_path, monkeypatch):
    monkeypatch.setattr(schemes, "MAX_SLACK", 0)  # the weak form leaves no RVE alone
    fast = fe2frac.run(plate("micro", **BOTH_SCALES), tmp_path / "fast", quiet=True)
    changes, out = small_plate("micro", **BOTH_SCALES, **UFL), tmp_path / "weak"
    cli("run", SHEAR, "--out", out, ranks=2, changes=changes | {"steps.path": [0.5]})
    weak = fe2frac.run(fe2frac.example("shear", changes), out, resume=True, quiet=True)
    for name in ("top.fx", "dissipation_macro", "dissipation_micro", "switch_energy"):
        assert gap(weak.history[name], fast.history[name]) < 1e-6, name
    for at, step in (([0.0, 0.0], 3), ([1000.0, 500.0], 6)):
        assert gap(*(r.rve(at, step, voigt=False)["fluctuation"] for r in (weak, fast))) < 1e-5


@pytest.mark.parametrize("scheme", ["nested", "staggered_micro", "staggered"])
def test_schemes(scheme):
    changes = BOTH_SCALES | {"steps__path": [0.03], "solver__scheme": scheme}
    weak, fast = (history(plate("micro", **changes, **mode)) for mode in (UFL, {}))
    assert gap(weak["top.fx"], fast["top.fx"]) < 1e-6


def test_the_rig_follows_a_crack_through_the_cell():
    """The jump ends among close minima, so only the wide open crack is compared."""
    rigs = [fe2frac.RVE(plate("micro", **mode)) for mode in (UFL, {})]
    assert isinstance(rigs[0]._rves.pools["full"].solver, WeakSolver)
    weak, fast = (rig.load([[1.18, 0.012], [0, 1]], steps=6) for rig in rigs)
    assert weak.severed
    assert gap(weak.stress, fast.stress) < 1e-6


def test_no_answer_is_given_without_convergence():
    material = FullRVEs(small_cell("micro"), options=ACCURATE, weak_form=True)
    material.start(np.arange(1))
    pool, z = material.pools["full"], np.append(F2, 0)[None]
    assert material.evaluate(np.array([[-1.0, 0, 0, 1, 0]]), Request())["status"] == Status.FAILED
    pool.solver.solve(z, np.arange(1), pool.trial, pool.committed, replace(ACCURATE, iterations=1))
    assert pool.trial["response"]["status"] == Status.FAILED
    assert (pool.trial["unknowns"] == pool.committed["unknowns"]).all()
    with interrupts.watching(0.0), pytest.raises(fe2frac.Stopped):
        pool.solver.solve(z, np.arange(1), pool.trial, pool.committed, ACCURATE)
    assert material.evaluate(z, Request())["status"] == Status.CONVERGED
