"""A plastic RVE as a plain DOLFINx `NonlinearProblem`: the yardstick for speed.

The return map is in UFL, its history is at the quadrature points, and UFL derives the tangent. It
shares no code with the package's laws. The cell is in plane strain, and its faces are held.
"""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from textbook import JIT, OPTIONS

from fe2frac.meshing.shapes import rve_shape

DEGREE = 2


def return_map(F, state, E, nu, yield_stress, hardening):
    """The stress P, and the next state: the inverse of Cᵖ in the plane less I, and p."""
    mu, bulk, one = E / (2 * (1 + nu)), E / (3 * (1 - 2 * nu)), ufl.Identity(2)
    Cp, p = one + ufl.as_matrix([[state[0], state[1]], [state[1], state[2]]]), state[3]
    b = F * Cp * F.T
    mean, rest = ufl.tr(b) / 2, ufl.dev(b)
    radius = ufl.sqrt(ufl.inner(rest, rest) / 2 + 1e-16)
    shear = ufl.ln((mean + radius) / (mean - radius)) / 4
    in_plane, across = ufl.ln(ufl.det(b)) / 4, -ufl.ln(ufl.det(Cp)) / 2
    volume = 2 * in_plane + across
    deviator = in_plane - volume / 3
    mises = 2 * mu * ufl.sqrt(3 * shear**2 + 9 * deviator**2)
    growth = ufl.max_value(mises - yield_stress - hardening * p, 0) / (3 * mu + hardening)
    kept = 1 - 3 * mu * growth / mises
    tau = bulk * volume * one + 2 * mu * kept * (deviator * one + shear * rest / radius)
    b = ufl.cosh(2 * kept * shear) * one + ufl.sinh(2 * kept * shear) * rest / radius
    Cp = ufl.exp(2 * (volume / 3 + kept * deviator)) * ufl.inv(F) * b * ufl.inv(F).T
    return tau * ufl.inv(F).T, ufl.as_vector([Cp[0, 0] - 1, Cp[0, 1], Cp[1, 1] - 1, p + growth])


class TextbookPlasticRVE:
    """Compiled once. The inclusion has Hencky's energy too, and never yields."""

    def __init__(self, spec, matrix, inclusion):
        grid = rve_shape(spec, 2)
        domain = grid.to_dolfinx(MPI.COMM_SELF)
        space = fem.functionspace(domain, grid.element.ufl(2))
        self.w, self.F = fem.Function(space), fem.Constant(domain, np.eye(2))
        element = basix.ufl.quadrature_element(grid.element.cell, (4,), degree=DEGREE)
        self.state = fem.Function(fem.functionspace(domain, element))
        inside = np.isin(domain.topology.original_cell_index, grid.regions["inclusion"])

        def by_phase(key):
            function = fem.Function(fem.functionspace(domain, ("DG", 0)))
            function.x.array[:] = np.where(inside, inclusion.get(key, 1e12), matrix[key])
            return function

        F, dx = ufl.variable(self.F + ufl.grad(self.w)), ufl.dx(degree=DEGREE)
        keys = "E", "nu", "yield_stress", "hardening"
        P, after = return_map(F, self.state, *map(by_phase, keys))
        self.after = fem.Expression(after, element.custom_quadrature()[0], jit_options=JIT)
        domain.topology.create_connectivity(1, 2)
        faces = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
        held = fem.dirichletbc(np.zeros(2), faces, space)
        self.held = held.dof_indices()[0]
        self.problem = petsc.NonlinearProblem(
            ufl.inner(P, ufl.grad(ufl.TestFunction(space))) * dx,
            self.w,
            bcs=[held],
            petsc_options_prefix=f"plastic{id(self)}_",
            petsc_options=OPTIONS | {"snes_linesearch_type": "bt", "snes_atol": 1e-7},
            jit_options=JIT,
        )

        # One pass over the cells gives all means, and one more all columns of the coupling.
        A, pairs = ufl.diff(P, F), list(np.ndindex(2, 2))
        means = [P[ij] for ij in pairs] + [A[ij + kl] for ij in pairs for kl in pairs]
        test = ufl.TestFunction(fem.functionspace(domain, ("DG", 0, (len(means),))))
        self.means = fem.form(ufl.dot(ufl.as_vector(means), test) * dx, jit_options=JIT)
        wide = ufl.TestFunction(fem.functionspace(domain, grid.element.ufl(8)))
        work = sum(
            A[i, j, *kl] * wide[4 * i + m].dx(j) for i, j in pairs for m, kl in enumerate(pairs)
        )
        self.coupling = fem.form(work * dx, jit_options=JIT)

    def step(self, F):
        """The mean stress and the condensed tangent. The state is committed."""
        self.F.value[:] = F
        self.problem.solve()
        means = fem.assemble_vector(self.means).array.reshape(-1, 20).sum(axis=0)
        coupling = fem.assemble_vector(self.coupling).array.reshape(-1, 4)
        coupling[self.held] = 0
        snes, matrix = self.problem.solver, self.problem.A
        snes.computeJacobian(self.problem.x, matrix)
        snes.ksp.setOperators(matrix)
        snes.ksp.setUp()
        right = PETSc.Mat().createDense(
            coupling.shape, array=np.asfortranarray(coupling), comm=MPI.COMM_SELF
        )
        solution = right.duplicate()
        snes.ksp.pc.getFactorMatrix().matSolve(right, solution)
        self.sensitivity = solution.getDenseArray().copy()
        before = self.state.copy()
        before.interpolate(self.after)
        self.state.x.array[:] = before.x.array
        return means[:4].reshape(2, 2), means[4:].reshape(4, 4) - coupling.T @ self.sensitivity

    def along(self, path):
        """The stresses. Each step starts from what the last tangent predicts."""
        self.w.x.array[:] = self.state.x.array[:] = 0
        self.step(np.eye(2))
        stresses = []
        for F in path:
            self.w.x.array[:] -= self.sensitivity @ (F - self.F.value).ravel()
            stresses.append(self.step(F)[0])
        return np.array(stresses)
