"""The micro problem: an RVE's energy, its balance equations, and their condensation.

At the macro input z = (F, s), the fluctuation w and the micro phase field d minimise

    Π = ⟨ Ψ(F + ∇w, s + d) + gc γ(d; l) ⟩    with dₙ ≤ d ≤ 1,

where ⟨ ⟩ is the mean over the box. The forms are written in the whole micro displacement
u = (F − I) X + w, with s as a uniform field. Their test functions then give all the equations:

    δu = δw, δd            the balance of momentum and the phase field's equation, R = 0
    δu = δF X, uniform δs  the homogenized stress P and driving force H (Hill–Mandel)

In the same two sets of functions, the second derivative of Π has the blocks [ℳ 𝒦; 𝒦ᵀ ⟨𝔸⟩].
A temperature, and a stretch across the plane, are further uniform fields like s. Where a
phase yields, Ψ is the energy of one step (`materials/state.py`), and takes F (Fᵖₙ)⁻¹.
"""

from __future__ import annotations

from collections.abc import Callable

import ufl

from fe2frac.materials.cracks.energy import crack_density
from fe2frac.materials.laws import Expr
from fe2frac.materials.solid import embedded, mechanical_across, thermal_stretch
from fe2frac.materials.split import Splitting
from fe2frac.micro.solvers.weak.dilatation import MeanDilatation
from fe2frac.micro.solvers.weak.expansion import Expansion
from fe2frac.micro.solvers.weak.fields import Fields
from fe2frac.micro.solvers.weak.spectral import Spectrum
from fe2frac.micro.solvers.weak.template import SymbolicLaw
from fe2frac.support.arrays import Array


def elastic_energy(law: SymbolicLaw, splitting: Splitting, C: Spectrum, s: Expr, x3: Expr) -> Expr:
    """Ψ: the law's energy of the elastic stretches. In 2D, x3 is ln F33 of the mechanical F."""
    across = ufl.exp(splitting.elastic_across(x3, s))
    stretches = [ufl.exp(e) for e in splitting.elastic(C.log_stretches, s, x3)]
    if law.isotropic:
        return C.invariant(law([*stretches, across][:3]))
    return law(embedded(C.tensor(stretches), across))


class WeakForm:
    """Π and its derivatives. They hold at the state of the last `psi.update()`."""

    def __init__(self, fields: Fields) -> None:
        u, s, d, dx = fields.u, fields.s, fields.d, fields.dx
        F, x3 = ufl.Identity(len(u)) + ufl.grad(u), fields.x3
        self.dilatation = MeanDilatation(fields, F) if fields.cell.mean_dilatation else None
        if self.dilatation:
            F = self.dilatation.F
        if (theta := fields.temperature) is not None:
            F = F * ufl.inv(thermal_stretch(fields.expansion, theta, len(u)))
            x3 = mechanical_across(x3, fields.expansion[2][2], theta)
        if fields.cell.yields:
            F = F * fields.inverse_plastic
        self.psi = Expansion(fields, elastic_energy, F, s + d, x3)

        self.energy = self.psi.density / fields.volume * dx
        self.dissipation = self.crack_area = None
        if fields.cell.cracks:
            density = crack_density(d, fields.length, fields.cell.model)
            self.dissipation = fields.gc * density / fields.volume * dx
            self.crack_area = density / fields.volume * dx
            self.energy += self.dissipation

        tied = self.energy + self.dilatation.constraint if self.dilatation else self.energy
        self.balance = ufl.derivative(tied, fields.state)
        self.hessian = ufl.derivative(self.balance, fields.state)


def condense(A: Array, K: Array, solve: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The tangent d(P, H)/dz = ⟨𝔸⟩ − 𝒦ᵀℳ⁻¹𝒦, and the sensitivity −d(w, d)/dz = ℳ⁻¹𝒦.

    `solve` applies ℳ⁻¹, without the unknowns that are held or sit on a bound.
    """
    sensitivity = solve(K)
    return A - K.T @ sensitivity, sensitivity
