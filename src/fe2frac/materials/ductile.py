"""The stress at which a material that yields really cracks, when its plastic work drives that."""

from __future__ import annotations

import logging

import numpy as np

from fe2frac.materials.cracks import MODELS
from fe2frac.materials.cracks.parameters import Crack
from fe2frac.materials.interface import undeformed
from fe2frac.materials.law import Law
from fe2frac.materials.solid import Solid
from fe2frac.support.arrays import Array

log = logging.getLogger("fe2frac")


def drives_by_flow(solid: Solid) -> bool:
    """Whether plastic work drives its crack. A crack in series feels only the stress."""
    return bool(solid.flow and solid.splitting.split and not solid.splitting.gauge)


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
            "cracks, and plastic work counts towards that. To crack at a stress, set "
            'fracture.model = "cohesive" and fracture.criterion = "rankine".',
            key,
            real,
            strength,
            flow,
        )
