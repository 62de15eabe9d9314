"""Materials that see only the elastic stretch Uᵉ(F, s)."""

from __future__ import annotations

import numpy as np

from fe2frac import kernels
from fe2frac.materials import generate
from fe2frac.materials.interface import Material, Request, Wrapper, deformation, dimension
from fe2frac.materials.solid import Expansion
from fe2frac.materials.split import UNSPLIT, Splitting
from fe2frac.support.arrays import Array


class StretchMap:
    """From z = (F, s) to (Uᵉ, 0), and the chain rule back. Without a split, to (U, s).

    A material's free `expansion` is taken out of F before the split, and put back after it.
    """

    def __init__(
        self, size: int, splitting: Splitting = UNSPLIT, expansion: Expansion | None = None
    ) -> None:
        dim = dimension(size)
        code = generate.stretch_map(dim, size - dim**2 - 1, splitting, expansion)
        defines = {"KEEPS_PHASE": splitting == UNSPLIT, "THERMAL": bool(expansion)}
        self._library = kernels.load(["stretch_points.c"], size, defines, code.text)
        self._constants, self._size = kernels.ffi.new("double[]", code.numbers), size

    def __call__(self, z: Array) -> Array:
        """The inner input. An inverted F stays as it is, and fails there."""
        z = np.ascontiguousarray(z, float)
        inner = np.empty_like(z)
        tables = (kernels.doubles(table, len(z), self._size) for table in (z, inner))
        self._library.stretch_points(self._constants, len(z), *tables)
        return inner

    def chain(self, z: Array, response: Array) -> None:
        """Turn the responses to the inner input into those to z, in place."""
        z, shape = np.ascontiguousarray(z, float), (len(z), self._size)
        tables = kernels.doubles(z, *shape), kernels.responses(response, *shape)
        self._library.chain_points(self._constants, len(z), *tables)


def rotation(z: Array) -> Array:
    """R of F = RU."""
    F = deformation(z)
    if F.shape[-1] == 3:
        left, _, right = np.linalg.svd(F)
        return np.asarray(left @ right)
    angle = np.arctan2(F[..., 1, 0] - F[..., 0, 1], F[..., 0, 0] + F[..., 1, 1])
    c, s = np.cos(angle), np.sin(angle)
    return np.stack([c, -s, s, c], axis=-1).reshape(F.shape)


class Averaged(Wrapper):
    """Ψ(F, s) = Ψ_inner(Uᵉ): the crack splits the macro deformation, and the RVE stays whole."""

    def __init__(self, inner: Material, stretch: StretchMap) -> None:
        super().__init__(inner)
        self._stretch = stretch

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """The inner material's responses, by the chain rule."""
        response = self.inner.evaluate(self._stretch(z), request, at)
        self._stretch.chain(z, response)
        return response
