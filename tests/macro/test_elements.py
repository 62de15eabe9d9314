"""The element kernel against the plain weak form, and what must hold on quadratic elements."""

from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from common import gap, history
from dolfinx import fem
from scipy import sparse
from support import block

import fe2frac
from fe2frac.kernels.forms import compile_form
from fe2frac.macro.energy import Energy
from fe2frac.macro.loads import Loads
from fe2frac.macro.problem import Problem
from fe2frac.macro.tangent import Tangent
from fe2frac.materials.cracks.energy import crack_density
from fe2frac.materials.interface import Request, Wrapper
from fe2frac.materials.law import Law, Mixture
from fe2frac.problem.build import build_model

AT2 = {"scale": "macro", "gc": 0.3, "length": 0.7, "split": "none"}


def distorted(case, anisotropy=None):
    model, rng = build_model(case), np.random.default_rng(1)
    grid = model.part.grid
    grid = replace(grid, points=grid.points + 0.03 * rng.uniform(-1, 1, grid.points.shape))
    part = replace(model.part, grid=grid)
    A = None if anisotropy is None else np.tile(anisotropy, (len(grid.cells), 1, 1))
    problem = Problem(MPI.COMM_SELF, part, model.gc, model.length, model.crack_model, A)
    material = Mixture([Law(model.zones[0].material, grid.dim)], [1.0])
    x = np.where(problem.is_phase, 0.4, 0) + 0.02 * problem.noise
    return problem, material, Loads(problem, part), x


def derivatives(energy, x, shift=0.0):
    trial, tangent = energy(x, 0.0, Request()), Tangent(energy, "direct")
    energy.measure(energy(0 * x, 0.0, Request()))
    tangent.shift.value = shift
    tangent.fill(energy, trial)
    starts, columns, values, _ = tangent.matrix.expanded(np.ones(len(x), bool))
    return trial, sparse.csr_array((values, columns, starts)).toarray()


class Tabled(Wrapper):
    """Hides that its material is a plain law."""

    def evaluate(self, z, request, at=None):
        return self.inner.evaluate(z, request, at)


@pytest.mark.parametrize(
    ("size", "macro"),
    [((2.0, 1.0), {"degree": 2}), ((2.0, 1.0, 1.0), {}), ((2.0, 1.0, 1.0), {"simplices": True})],
)
def test_the_lanes_give_what_ffcx_gives(size, macro):
    """FFCx gets the law's flux and tangent at the points, and the crack's energy in UFL."""
    dim = len(size)
    A = np.eye(dim) + 0.2
    case = block(size=size, cells=[3, 1, 1][:dim], macro=macro, fracture=AT2)
    problem, material, loads, x = distorted(case, A)
    trial, matrix = derivatives(Energy(problem, material, loads), x)

    space, state, dx = problem.space, problem.state, problem.dx
    problem.whole.set_state(x)
    degree = problem.grid.element.exactness(True)

    def at_points(values):
        cell, shape = problem.grid.element.cell, values.shape[1:]
        element = basix.ufl.quadrature_element(cell, shape, degree=degree)
        function = fem.Function(fem.functionspace(problem.mesh, element))
        function.x.array[:] = values.ravel()
        return function

    def z(w):
        return ufl.as_vector([*(w[i].dx(j) for i in range(dim) for j in range(dim)), w[dim]])

    test, step = ufl.TestFunction(space), ufl.TrialFunction(space)
    response = material.evaluate(trial.z, Request())
    crack = 0.3 * crack_density(state[dim], 0.7, "AT2", ufl.as_matrix(A.tolist())) * dx
    resistance = ufl.derivative(crack, state, test)
    residual = ufl.dot(at_points(response["flux"]), z(test)) * dx + resistance
    jacobian = ufl.dot(z(test), at_points(response["tangent"]) * z(step)) * dx
    jacobian += ufl.derivative(resistance, state, step)
    residual, jacobian = (compile_form(form, MPI.COMM_SELF) for form in (residual, jacobian))
    plain = fem.assemble_matrix(jacobian).to_dense()
    assert gap(trial.residual, fem.assemble_vector(residual).array) < 1e-12
    assert gap(matrix, plain) < 1e-12
    energy, h = Energy(problem, material, loads), 1e-6 * problem.noise
    ahead, behind = (energy(x + s * h, 0.0, Request()) for s in (1, -1))
    assert gap((ahead.potential - behind.potential) / 2, trial.residual @ h) < 1e-6
    assert gap((ahead.residual - behind.residual) / 2, plain @ h) < 1e-6


def test_lean_points_answer_as_a_table_does():
    problem, material, loads, x = distorted(block(fracture=AT2))
    (lean, A), (table, B) = (
        derivatives(Energy(problem, own, loads), x, 0.5) for own in (material, Tabled(material))
    )
    assert not isinstance(lean.response, np.ndarray)
    assert gap(A, B) < 1e-12
    assert lean.potential == pytest.approx(table.potential, rel=1e-13)
    assert np.array_equal(lean.z, table.z)
    for name in table.response.dtype.names:
        assert np.allclose(lean.response[name], table.response[name], 1e-12, 1e-10), name
    assert np.array_equal(lean.response[[3, 1]]["flux"], lean.response["flux"][[3, 1]])


def bar(dim, simplices, model, **tables):
    fracture = {"scale": "macro", "model": model, "gc": 0.5, "length": 0.5, "split": "none"}
    fracture |= {"strength": 12.0} if model == "cohesive" else {}
    macro = {"degree": 2, "simplices": simplices}
    solid = {"law": "neo_hooke", "E": 2800.0, "nu": 0.0}
    size, cells = (2.0, 1.0, 1.0)[:dim], (2, 1, 1)[:dim]
    return block(solid, size, cells, macro=macro, fracture=fracture, **tables)


@pytest.mark.parametrize(
    ("dim", "simplices", "model"),
    [(3, True, "cohesive"), (2, True, "cohesive"), (2, True, "AT1"), (2, False, "AT1")],
)
def test_quadratic_elements_are_whole_below_their_strength(dim, simplices, model):
    """Pulled to 1.2 % of it; and then by a body force, under which the stress varies, to half."""
    row = history(bar(dim, simplices, model, displacement=[{"on": "right", "x": 1e-4}])).iloc[-1]
    assert row["right.fx"] == pytest.approx(2800 * 1e-4 / 2, rel=1e-4)
    assert row["max_damage"] == row["dissipation_macro"] == row["crack_area"] == 0
    weight = [{"value": (3.0, 0.0, 0.0)[:dim]}]
    assert history(bar(dim, simplices, model, body_force=weight))["max_damage"].max() == 0


def test_unloading_quadratic_tetrahedra_leaves_their_damage():
    pull = {
        "displacement": [{"on": "right", "x": 0.012}],
        "steps": {"path": [1.0, 0.0], "count": 1},
    }
    with fe2frac.Simulation(bar(3, True, "AT2", **pull)) as simulation:
        loaded, unloaded = (step.trial.z[:, -1] for step in simulation.steps())
    assert loaded.min() > 0.05
    assert gap(unloaded, loaded) < 1e-8


def test_nodal_values_are_those_of_the_phase_field():
    with fe2frac.Simulation(bar(2, True, "AT1")) as simulation:
        problem = simulation.problem
        nodes, points = problem.grid.points[problem.nodes], problem.positions
        values = problem.is_phase * (nodes[:, 0] * nodes.sum(axis=1)).repeat(3)
        x = problem.unknowns(values)
        assert gap(problem.whole.inputs(x)[:, -1], points[:, 0] * points.sum(axis=1)) < 1e-13
        assert gap(problem.nodal(x), values) < 1e-13
