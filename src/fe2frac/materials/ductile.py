"""When a material that yields cracks: at its failure strain, or where its plastic work says."""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe2frac.case import Case
from fe2frac.materials.catalogue import failure_strain_of
from fe2frac.materials.cracks import MODELS
from fe2frac.materials.cracks.parameters import Crack, Given
from fe2frac.materials.failing import Failure, in_tension
from fe2frac.materials.interface import undeformed
from fe2frac.materials.law import Law
from fe2frac.materials.numeric import derivatives, evaluate
from fe2frac.materials.solid import Solid
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

log = logging.getLogger("fe2frac")


def drives_by_flow(solid: Solid) -> bool:
    """Whether plastic work drives its crack. A crack in series feels only the stress."""
    by_work = solid.flow and not solid.flow.failure
    return bool(by_work and solid.splitting.split and not solid.splitting.gauge)


def _at_failure(solid: Solid, strain: float | str) -> tuple[float, float]:
    """A bar's yield stress at its failure strain, and its plastic work until then."""
    assert solid.flow is not None
    program, before, states = solid.flow.program, solid.flow.directions, solid.flow.states

    def flowing(amount: float) -> Array:
        inputs = [0.02, -0.01, -0.01, *[0] * before, amount, *[0] * states]
        return np.asarray(evaluate(program, np.array(inputs))[3:5])

    amount = in_tension(strain) / flowing(1.0)[1]
    work, growth = flowing(amount * (1 + 1e-6)) - flowing(amount)
    return float(work / growth), float(flowing(amount)[0])


def with_its_strength(given: Given, solid: Solid, name: str, case: Case) -> Given:
    """Under a failure strain, the cohesive model softens from the yield stress there."""
    strain = failure_strain_of(name, case)
    if strain is None or case.fracture is None or case.fracture.model != "cohesive":
        return given
    return replace(given, strength=_at_failure(solid, strain)[0])


@functools.lru_cache(maxsize=64)
def _failing(solid: Solid, strain: float | str, crack: Crack, model: str) -> Solid:
    assert solid.flow is not None
    s = np.array([1e-9])
    threshold = crack.gc * MODELS[model].density(s, 0.0, crack.length) / solid.splitting.lost(s)
    stress, work = _at_failure(solid, strain)
    compliance = np.linalg.inv(derivatives(solid.energy, np.ones(3))[1])[0, 0]
    failure = Failure(strain, float(threshold[0]), work + float(compliance) * stress**2)
    return replace(solid, flow=replace(solid.flow, failure=failure))


def with_failure_strain(solid: Solid, name: str, case: Case, crack: Crack) -> Solid:
    """A solid that this crack degrades, with its material's `failure_strain` if it has one."""
    if (strain := failure_strain_of(name, case)) is None:
        return solid
    if crack.criterion:
        raise InputError(
            f'materials.{name}.failure_strain: it needs fracture.criterion = "energy", since under '
            f'"{crack.criterion.name}" a stress opens the crack'
        )
    return _failing(solid, strain, crack, case.fracture.model if case.fracture else "AT2")


def refuse_under_macro_crack(case: Case, names: Sequence[str]) -> None:
    """If one of these phases of an RVE has a failure strain."""
    for name in (name for name in names if failure_strain_of(name, case)):
        raise InputError(
            f"materials.{name}.failure_strain: under macro fracture an RVE cracks as a whole. Take "
            'fracture.scale = "micro"'
        )


def longest_flow(case: Case) -> float:
    """The plastic strain that a step may add, since the triaxiality lags by one step."""
    given = filter(None, (failure_strain_of(name, case) for name in case.materials))
    return min(map(in_tension, given), default=np.inf) / 10 if case.fracture else np.inf


def _pulled(law: Law, strains: Array, solid: Solid) -> Array:
    """The responses of an intact bar to these log strains. Its lateral strain is bisected."""
    dim, z = law.dim, np.tile(undeformed(law.dim, solid.extras), (len(strains), 1))
    z[:, 0], lateral = np.exp(strains), np.zeros(len(strains))
    for halvings in range(24):
        z[:, dim + 1 : dim**2 : dim + 1] = np.exp(lateral)[:, None]
        if solid.plane == "generalised":
            z[:, dim**2] = lateral
        found = law(z, tangent=False)
        lateral -= np.sign(found["flux"][:, dim + 1]) * strains / 2**halvings
    return found


def bar_strength(solid: Solid, law: Law, crack: Crack, model: str) -> tuple[float, float]:
    """The highest nominal stress of a uniform bar in its plane state, and its plastic strain then.

    A phase field s scales the intact bar's stress by g(s), and comes where −g′ Y = gc γ′.
    """
    s = np.linspace(0, 1, 400, endpoint=False) ** 2
    lost = solid.splitting.lost(s)
    losing = np.gradient(lost, s)
    needed = np.gradient(crack.gc * MODELS[model].density(s, 0.0, crack.length), s) / losing
    found = _pulled(law, np.geomspace(1e-5, 1, 400), solid)
    drive = np.fmax.accumulate(-found["flux"][:, -1] / losing[0])
    intact = drive < needed[0]
    levels, share = np.append(drive[intact], needed), np.append(np.ones(intact.sum()), 1 - lost)
    stresses = share * np.interp(levels, drive, np.nan_to_num(found["flux"][:, 0]), right=0)
    flow = np.interp(levels[stresses.argmax()], drive, found["plastic_strain"])
    return float(stresses.max()), float(flow)


def warn_of_strength(
    key: str, strength: float, solid: Solid, law: Law, crack: Crack, model: str
) -> None:
    """Give the real strength, where flow makes it differ. `law` is the `solid`, compiled."""
    real, flow = bar_strength(solid, law, crack, model)
    if flow > 0 and abs(real / strength - 1) > 0.01:
        log.warning(
            "%s: a bar of this material carries %.3g, not its strength of %.4g. It yields first, "
            "and peaks at a plastic strain of %.2g. The strength only sets the energy at which it "
            "cracks, and plastic work counts towards that. Give a failure_strain instead. To "
            'crack at a stress, set fracture.model = "cohesive" and '
            'fracture.criterion = "rankine".',
            key,
            real,
            strength,
            flow,
        )
