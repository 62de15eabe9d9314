"""From a law with axes to its energy of the stretch tensor U, if the kernels can use it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl

from fe2frac.materials.checks import matrix_of, scalar_energy
from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_STEP = 1e-5
"""Of the differences of the stress that give the moduli."""


def _check_at_rest(energy: Program, inputs: list[Expr]) -> None:
    (value,) = energy.rebuild(inputs)
    stress = Program.trace([ufl.diff(value, x) for x in inputs], inputs)
    units = np.eye(9).reshape(3, 3, 3, 3)
    strains = np.array(
        [(units[ij] + units[ij].T).ravel() for ij in zip(*np.triu_indices(3), strict=True)]
    )
    rest = np.eye(3).ravel()
    ahead, behind = (evaluate(stress, rest + step * strains) for step in (_STEP, -_STEP))
    moduli = (ahead - behind) @ strains.T / (2 * _STEP)
    if not np.isfinite(moduli).all() or np.linalg.eigvalsh(moduli)[0] <= 1e-9 * moduli.max():
        raise InputError("it is unstable at F = I: some strain costs no energy")
    if not np.abs(evaluate(stress, rest)).max() <= 1e-10 * moduli.max():
        raise InputError("it is stressed at F = I")


def oriented_energy(
    law: Callable[..., Expr], parameters: Mapping[str, Any], frame: Array
) -> Program:
    """The law is written in the frame whose axes are the columns of `frame`."""
    inputs, Q = symbols(9), ufl.as_matrix(frame.round(15).tolist())
    general = Program.trace([scalar_energy(law(Q.T * matrix_of(inputs) * Q, **parameters))], inputs)
    random = np.random.default_rng(0)
    R = np.linalg.qr(random.normal(size=(3, 3)))[0]
    F = np.eye(3) + 0.02 * random.normal(size=(3, 3))
    states = np.reshape([np.eye(3), F, np.linalg.det(R) * R @ F], (3, 9))
    rest, plain, turned = evaluate(general, states)[:, 0].tolist()
    if not np.isfinite([rest, plain, turned]).all():
        raise InputError("its energy is not finite near F = I")
    if abs(turned - plain) > 1e-7 * abs(plain - rest):
        raise InputError("it is not objective: write it in terms of F.T * F")
    energy = Program.trace([general.rebuild(inputs)[0] - rest], inputs)
    _check_at_rest(energy, inputs)
    return energy


def turned_energy(energy: Program, rotation: Array) -> Program:
    """With its axes along the columns of a rotation."""
    inputs, R = symbols(9), rotation.round(15)
    entries = [sum(map(operator.mul, row, inputs)) for row in np.kron(R, R).T.tolist()]
    return Program.trace(energy.rebuild(entries), inputs)
