"""One kernel serves a law in all orientations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fe2frac
from fe2frac.materials.catalogue import law_of, solid_of
from fe2frac.materials.interface import undeformed
from fe2frac.materials.law import Law
from fe2frac.materials.numeric import evaluate

CRYSTAL = {"law": "orthotropic", "E1": 9.0, "E2": 5.0, "E3": 3.0, "G12": 2.0, "G13": 1.5}
CRYSTAL |= {"G23": 1.0, "nu12": 0.3, "nu13": 0.2, "nu23": 0.25, "expansion": [1.0, 0.5, 0.2]}
SPACE = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()[:2].tolist()


@pytest.mark.parametrize(
    ("dim", "axes"),
    [
        (2, {"axis": [0.6, 0.8, 0]}),
        (2, {"axes": [[0, 0, 1], [-0.6, 0.8, 0]]}),
        (3, {"axis": [1, 2, 3]}),
        (3, {"axes": SPACE}),
    ],
)
def test_it_is_the_law_that_is_written_in_those_axes(dim, axes):
    case = fe2frac.Case(materials={"a": CRYSTAL | axes})
    solid, random = solid_of("a", case, dim, "strain", True), np.random.default_rng(0)
    written, U = (
        law_of("a", case.materials["a"])[0],
        np.eye(3).ravel() + 0.1 * random.random((5, 9)),
    )
    assert evaluate(solid.energy, U) == pytest.approx(evaluate(written, U), rel=1e-10)
    if "axis" in axes and dim == 2:  # each of these takes seconds to compile
        z = undeformed(dim, 1) + 0.1 * random.random((9, dim**2 + 2))
        turned, plain = Law(solid, dim)(z), Law(replace(solid, upright=None), dim)(z)
        for name in ("energy", "flux", "tangent", "normal_stress"):
            assert turned[name] == pytest.approx(plain[name], rel=1e-9, abs=1e-11)


def test_grains_share_their_kernels():
    axes = [[np.cos(angle), np.sin(angle), 0] for angle in (0.3, 1, 2.5)]
    case = fe2frac.Case(materials={str(k): CRYSTAL | {"axis": own} for k, own in enumerate(axes)})
    laws = [Law(solid_of(name, case, 2, "strain", True), 2) for name in case.materials]
    assert len({(id(law.library), id(law._whole.library)) for law in laws}) == 1
    assert len({law.tangent_at_rest[0, 0] for law in laws}) == 3
