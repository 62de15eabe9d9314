import copy
import pickle
import time
from dataclasses import asdict, replace

import numpy as np
import pytest
from common import gap
from support import TWO_PHASES, rotation, script

import fe2frac
from fe2frac.kernels.layout import Kind, Stability, Status
from fe2frac.materials.interface import at_rest
from fe2frac.meshing import regular
from fe2frac.micro.cell import build
from fe2frac.micro.reduced.operators import MeshOperators, operators_of
from fe2frac.micro.rig.rig import ACCURATE, rig_cell
from fe2frac.micro.solvers.choice import UNKNOWNS
from fe2frac.micro.solvers.rows import state_type, unsolved
from fe2frac.micro.solvers.solver import MeshSolver
from fe2frac.support import interrupts

STRAIN = np.array([[0.05, 0.01, 0], [-0.02, 0.03, 0.01], [0, 0, 0.02]])
MICRO = {"scale": "micro", "gc": 0.02, "length": 0.3}
PORES = {"0": "matrix", "1": "void"}
RIGID = TWO_PHASES | {"inclusion": {"law": "neo_hooke", "mu": 1e3, "lam": 1.5e3}}


@pytest.fixture
def scan(tmp_path):
    """A case with a sphere that lies across the faces."""

    def case(shape, materials=TWO_PHASES, fracture=None, **rve):
        x = np.meshgrid(*[(np.arange(n) + 0.5) / n - 0.5 for n in shape], indexing="ij")
        np.save(tmp_path / "scan.npy", np.roll(sum(a**2 for a in x) < 0.15, 2, axis=0))
        rve = {"image": tmp_path / "scan.npy", "phases": {"0": "matrix", "1": "inclusion"}} | rve
        return fe2frac.Case(rve=rve, materials=materials, fracture=fracture)

    return case


@pytest.fixture
def at_any_size(monkeypatch):
    for row in ("voxels", "lone voxels", "cracking voxels", "direct"):
        monkeypatch.setitem(UNKNOWNS, row, (0, 0))


def strained(cell, s=0.0, scale=1.0):
    F = rotation(cell.dim) @ (np.eye(cell.dim) + scale * STRAIN[: cell.dim, : cell.dim])
    return np.concatenate([F.ravel(), np.full(cell.extras, 0.01), [s]])


def solved(kernel, cell, z, start=None, **options):
    committed = unsolved(state_type(cell.inputs, cell.size, True), np.zeros(1))
    rows = committed.copy()
    if start is not None:
        rows["unknowns"], rows["last"] = start["unknowns"], z
    kernel.solve(z[None], np.zeros(1, int), rows, committed, replace(ACCURATE, **options))
    assert rows["response"]["status"][0] == Status.CONVERGED
    return rows[0]


def assert_same(found, exact, tangent=1e-6):
    for name in ("energy", "flux", "dissipation", "crack_area", "max_damage"):
        assert found["response"][name] == pytest.approx(exact["response"][name], 1e-7, 1e-9), name
    assert gap(found["response"]["tangent"], exact["response"]["tangent"]) < tangent
    assert found["unknowns"] == pytest.approx(exact["unknowns"], abs=1e-7)
    assert gap(found["sensitivity"], exact["sensitivity"]) < 1e-3


@pytest.mark.parametrize(
    ("shape", "s", "keys"),
    [
        ((7, 5, 9), 0, {"size": [1e-6, 2e-6, 1.5e-6]}),
        ((8, 6, 7), 0, {"phases": PORES}),
        ((6, 7, 8), 0, {"boundary": "dirichlet"}),
        ((8, 7, 6), 0, {"materials": RIGID}),
        ((2, 3, 40), 0, {}),
        ((19, 22), 0.3, {}),
    ],
)
def test_the_fft_gives_the_factor_s_answer(scan, shape, s, keys):
    cell = rig_cell(scan(shape, **keys))
    mesh = MeshSolver(cell)
    for z, tangent in ((at_rest(cell.inputs), 1e-7), (strained(cell, s), 1e-6)):
        found = solved(mesh.voxels, cell, z, probe=True)
        exact = solved(mesh.direct, cell, z, found if s else None)
        assert_same(found, exact, tangent * (100 if "materials" in keys else 1))


@pytest.mark.parametrize(("shape", "changes"), [((6, 7, 6), {}), ((17, 16), {"model": "AT1"})])
def test_micro_damage_ends_in_a_minimum_that_the_factor_confirms(scan, shape, changes):
    cell = rig_cell(scan(shape, fracture=MICRO | changes))
    mesh, z = MeshSolver(cell), strained(cell, scale=1.5)
    found = solved(mesh.voxels, cell, z, probe=True)
    assert found["response"]["max_damage"] > 0.1
    assert_same(found, solved(mesh.direct, cell, z, found), 1e-4)
    for kind in (Kind.DAMAGE, Kind.FLUCTUATION):
        held = solved(mesh.voxels, cell, strained(cell, scale=1.6), found, frozen=1 << kind)
        same = mesh.kind == kind
        assert held["unknowns"][same] == pytest.approx(found["unknowns"][same], abs=1e-14)
        assert gap(held["unknowns"][~same], found["unknowns"][~same]) > 1e-3


def test_damage_stops_at_its_ceiling(scan):
    cell = replace(rig_cell(scan((17, 16), fracture=MICRO | {"model": "AT1"})), ceiling=0.05)
    mesh, z = MeshSolver(cell), strained(cell, scale=1.5)
    found = solved(mesh.voxels, cell, z)
    assert found["response"]["max_damage"] == cell.ceiling
    assert_same(found, solved(mesh.direct, cell, z, found), 1e-4)


def test_a_compressed_laminate_buckles():
    stiff = {"law": "neo_hooke", "mu": 100.0, "lam": 100.0}
    shape = {"shape": "laminate", "normal": "y", "fraction": 0.125, "cells": [48, 16]}
    case = fe2frac.Case(rve=shape | {"size": [3, 1]}, materials=TWO_PHASES | {"inclusion": stiff})
    cell, z = rig_cell(case), np.array([0.85, 0, 0, 1.1, 0])
    mesh = MeshSolver(cell)
    straight = solved(mesh.voxels, cell, z, probe=True, stability=Stability.WARN)
    bent = solved(mesh.voxels, cell, z, probe=True)
    assert straight["response"]["unstable"] == bent["response"]["unstable"] == 1
    assert bent["response"]["energy"] < 0.95 * straight["response"]["energy"]
    confirmed = solved(mesh.direct, cell, z, bent)["response"]
    assert not confirmed["unstable"]
    assert gap(bent["response"]["flux"], confirmed["flux"]) < 1e-6


@pytest.mark.parametrize("keys", [{}, {"phases": PORES}, {"boundary": "dirichlet"}])
def test_voxels_are_numbered_like_any_mesh(scan, keys, monkeypatch):
    quick = rig_cell(case := scan((5, 6, 7), **keys))
    monkeypatch.setattr(build, "voxels_of", lambda grid: None)
    searched = rig_cell(case)
    assert quick.voxels and not searched.voxels
    assert (quick.constraint != searched.constraint).nnz == 0
    assert np.array_equal(quick.held, searched.held)
    assert quick.weights == pytest.approx(searched.weights)


def test_a_mapped_grid_is_no_box_of_voxels():
    case = fe2frac.Case(rve={"shape": "fibre", "cells": 8}, materials=TWO_PHASES)
    assert regular.voxels_of(rig_cell(case).grid) is None


def test_the_reduced_model_needs_no_matrix(scan, at_any_size):
    cell = rig_cell(scan((17, 16), fracture=MICRO | {"model": "AT1"}, phases=PORES))
    mesh, random = MeshSolver(cell), np.random.default_rng(0)
    modes = 1e-3 * random.random((2, cell.size)) * (mesh.kind != Kind.HELD)
    damage, points = modes[:, 2::3], random.integers(cell.weights.size, size=9)

    def results(operators):
        yield modes @ (operators.metric @ modes.T)
        yield from (damage @ (matrix @ damage.T) for matrix in operators.crack_matrices)
        yield operators.tables(modes, points)
        yield operators.squares(modes[0] * (mesh.kind == Kind.FLUCTUATION))
        yield from operators.integrals(strained(cell), modes[0])

    for found, exact in zip(results(operators_of(mesh)), results(MeshOperators(mesh)), strict=True):
        assert gap(found, exact) < 1e-12


def test_threads_change_no_digit(scan, monkeypatch):
    cell, rows = rig_cell(scan((130, 101))), []
    for count in (1, 2):
        monkeypatch.setenv("FE2FRAC_THREADS", str(count))
        kernel = MeshSolver(cell).voxels
        assert kernel.fields.threads == count
        rows.append(solved(kernel, cell, strained(cell)))
    assert np.array_equal(rows[0]["unknowns"], rows[1]["unknowns"])
    assert np.array_equal(rows[0]["response"]["tangent"], rows[1]["response"]["tangent"])


def test_a_solve_can_be_stopped(scan):
    cell = rig_cell(scan((32, 32, 32)))
    kernel, start = MeshSolver(cell).voxels, time.monotonic()
    with pytest.raises(fe2frac.Stopped), interrupts.watching(start + 0.1):
        solved(kernel, cell, strained(cell, 0.9))
    assert time.monotonic() - start < 2


@pytest.mark.parametrize(
    "fracture", [MICRO, {"scale": "macro", "gc": 1.0, "length": 1.0, "degrades": "average"}]
)
def test_a_tangent_that_is_read_later_is_that_of_its_own_step(scan, fracture, monkeypatch):
    case, F = scan((24, 23), fracture=fracture), np.eye(2) + STRAIN[:2, :2]
    lazy = fe2frac.RVE(case)
    monkeypatch.setitem(UNKNOWNS, "direct", (10**6, 10**6))
    eager = fe2frac.RVE(case)
    for rve in (lazy, eager):
        rve.load(F, damage=0.3 * (fracture is not MICRO), steps=2)
    assert all(callable(vars(response)["tangent"]) for response in lazy.responses)
    for rve in (lazy, eager):
        rve.load([[F[0, 0], F[0, 1]], [F[1, 0], None]])
    for found, exact in zip(
        pickle.loads(pickle.dumps(lazy.responses)), eager.responses, strict=True
    ):
        assert gap(asdict(found)["tangent"], exact.tangent) < 1e-4


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_remembers_its_damage_and_goes_its_own_way(scan, clone, at_any_size):
    rve = fe2frac.RVE(scan((17, 16), fracture=MICRO))
    rve.load(np.diag([1.05, 1]))
    other, third = clone(rve), clone(rve)
    assert third.load(np.diag([1.1, 1])).max_damage > 1.5 * rve.responses[-1].max_damage
    found, exact = (each.load(np.diag([1.02, 1])) for each in (other, rve))
    assert np.array_equal(found.stress, exact.stress)
    assert found.max_damage == pytest.approx(rve.responses[0].max_damage)
    assert np.array_equal(other.stiffness, rve.stiffness)
    assert len(rve.responses) == len(other.responses) == 2


def test_dolfinx_can_be_imported_after_fe2frac():
    done = script("import sys, fe2frac; assert 'mpi4py.MPI' not in sys.modules; import dolfinx")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("shape", [(6, 7, 6), (17, 16)])
def test_a_crack_costs_few_more_iterations(scan, shape):
    """Its nodes are a thousand times softer than the uniform cell's, as the diagonal shows."""
    cell = rig_cell(scan(shape, fracture=MICRO | ({"model": "AT1"} if len(shape) == 2 else {})))
    kernel, random = MeshSolver(cell).voxels, np.random.default_rng(0)
    free, counts = kernel.fields.movable(1 << Kind.DAMAGE), []
    for damage in (0.0, 0.97):
        x = np.zeros(kernel.fields.shape)
        x[0, 0], x[-1].reshape(shape)[1:5] = 1e-9, damage
        z = at_rest(cell.inputs) + 0.01 * np.append(np.eye(cell.dim), 0)
        state, load = kernel.energy.at(z, x, True), np.zeros(x.shape)
        kernel.krylov.green.fit(state.means["tangent"])
        state.matrix.multiply(random.normal(size=x.shape) * free, load)
        before = kernel.krylov.iterations
        assert kernel.krylov.solve(state.matrix, load, free, lambda gain: 1e-8 * gain, 999).solved
        counts.append(kernel.krylov.iterations - before)
    assert counts[1] < 4 * counts[0], counts
    diagonal = state.matrix.diagonal()
    for entry in random.integers(x.size, size=20):
        unit, column = np.zeros((2, *x.shape))
        unit.flat[entry] = 1
        state.matrix.multiply(unit, column)
        assert diagonal.flat[entry] == pytest.approx(column.flat[entry], rel=1e-4)
