"""One change of volume for each element of the part; see `materials/dilatation.py`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fe2frac.materials.dilatation import chain, dilated
from fe2frac.materials.interface import response_type
from fe2frac.support.arrays import Array, with_field


def respond(z: Array, volumes: Array, material: Callable[[Array], Array]) -> tuple[Array, Array]:
    """What the material sees, and its responses to that. They keep z, as the field `undilated`."""
    seen = dilated(z, volumes)
    return seen, with_field(material(seen), "undilated", z)


def undilated(response: Array, volumes: Array) -> tuple[Array, Array]:
    """The derivatives in z itself, of responses from `respond`; and each point's dyad."""
    z = response["undilated"]
    plain, raw = response_type(z.shape[1]), response.view(np.uint8)
    own = raw.reshape(len(z), response.itemsize)[:, : plain.itemsize].copy().view(plain).ravel()
    return own, chain(z, volumes, own)
