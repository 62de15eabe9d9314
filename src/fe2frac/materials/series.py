"""A crack in series with a material: Ψ(U, s) is the least of W(U − t u) + t g K(u) over openings u.

Here F = RU, g is the degradation and t = 1 − g. The material thus carries the true stress, and K's
gauge says at which stress the crack starts. `kernels/c/series.h` finds the opening.
"""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fe2frac import kernels
from fe2frac.materials import generate
from fe2frac.materials.interface import (
    Material,
    Request,
    Status,
    at_rest,
    dimension,
    response_type,
    strain_size,
)
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.remembering import ITERATIONS, TOLERANCE, UNLOADED, Remembering
from fe2frac.materials.split import UNSPLIT, Splitting
from fe2frac.support.arrays import Array
from fe2frac.support.collective import anywhere

POWER = 8
"""Of the norm that joins the facets of a strength surface."""

KINDS = ("tension", "cone", "facets", "principal")
"""In the order of `gauges.h`."""

LEFT = 1e-7
"""The least g. Without it, the opening's equations would be singular at s = 1."""


@functools.lru_cache(maxsize=64)
def _code(size: int, opening: Program | None, surface: Program | None) -> generate.Code:
    dim, (s,) = dimension(size), symbols(1)
    stretch = generate.stretch_map(dim, size - dim**2 - 1, UNSPLIT, None)
    code, share = generate.Code(stretch.text, list(stretch.numbers)), s
    if opening:
        (share,) = opening.rebuild([s])
    lost = (1 - LEFT) * share * (2 - share)
    slope = ufl.diff(lost, s)
    values = lost, LEFT + (1 - LEFT) * (1 - share) ** 2, slope, ufl.diff(slope, s)
    code.add("degrade", "vec", {f"w[{i}]": value for i, value in enumerate(values)}, [s])
    if surface:
        (R,) = surface.rebuild(x := symbols(3))
        first = [expand_derivatives(ufl.diff(R, own)) for own in x]
        terms = [R, *first, *(ufl.diff(first[max(ab)], x[min(ab)]) for ab in np.ndindex(3, 3))]
        code.add("surface", "vec", {f"w[{i}]": term for i, term in enumerate(terms)}, x, x)
    return code


class SeriesKernel:
    """The crack of a `splitting`, compiled. Around a `law` it has that law's interface."""

    def __init__(self, splitting: Splitting, **law: Any) -> None:
        assert splitting.gauge is not None
        gauge, self._rest = splitting.gauge, np.array(splitting.gauge.rest)
        code = _code(size := len(self._rest), splitting.opening, gauge.surface)
        defines = {"GAUGE": KINDS.index(gauge.kind), "ACROSS": gauge.across, "POWER": POWER}
        self.library = kernels.load(["series_points.c"], size, defines, code.text)
        self._struct = kernels.Struct(
            "Series",
            numbers=np.array(code.numbers),
            rest=self._rest,
            stiffness=self._rest.max(),
            facets=len(gauge.facets),
            facet=np.array(gauge.facets),
            matrix=np.array(gauge.matrix),
            each=gauge.each,
            trace=gauge.trace,
            **law,
        )
        self.constants = kernels.ffi.cast("double *", self._struct.pointer)

    def at_rest(self, count: int) -> tuple[Array, Array]:
        """So many inputs of the undeformed material, and its responses."""
        response = np.zeros(count, response_type(len(self._rest)))
        response["tangent"] = self._rest
        return np.tile(at_rest(len(self._rest)), (count, 1)), response

    def step(self, z: Array, inputs: Array, response: Array, condense: bool = False) -> Array:
        """The material's next inputs, from its `response` at the last ones.

        With `condense`, that response becomes the one of material and crack to z, in place.
        """
        z, inputs = np.ascontiguousarray(z, float), inputs.copy()
        shape = len(z), len(self._rest)
        tables = [kernels.doubles(table, *shape) for table in (z, inputs)]
        tables.append(kernels.responses(response, *shape))
        self.library.series_points(self._struct.pointer, len(z), *tables, condense)
        return inputs


class _Descent:
    """A plastic tangent overshoots where its material unloads. Such a step goes halfway back."""

    def __init__(self, inputs: Array) -> None:
        self._best = inputs.copy()
        self._lowest, self._opening, self._best_opening = np.full((3, len(inputs)), np.inf)

    def check(self, inputs: Array, found: Array, following: Array, both: Array) -> Array:
        """The next inputs. The material has answered `found`; `both` is expected at `following`."""
        step, energy = following - inputs, found["energy"] + found["dissipation"] + self._opening
        with np.errstate(invalid="ignore"):
            high = (found["plastic_work"] > 0) & (energy > self._lowest + found["uncertainty"])
            flux = found["flux"] + (found["tangent"] @ step[:, :, None])[:, :, 0] / 2
            coming = both["energy"] - found["energy"] - np.sum(flux * step, axis=1)
        self._best[~high], self._lowest[~high] = (
            inputs[~high],
            (energy + found["uncertainty"])[~high],
        )
        self._best_opening[~high] = self._opening[~high]
        self._opening = np.where(high, (self._opening + self._best_opening) / 2, coming)
        return np.where(high[:, None], (inputs + self._best) / 2, following)


class InSeries(Remembering):
    """At the points `ids`. It keeps the last response of each, to predict from. Collective."""

    TABLE = "series"

    def __init__(self, inner: Material, kernel: SeriesKernel, ids: Array, comm: Any) -> None:
        super().__init__(inner)
        self._kernel, self._comm = kernel, comm
        inputs, response = kernel.at_rest(len(ids))
        size = inputs.shape[1]
        layout = [("id", np.int64), ("input", float, size), ("flux", float, size)]
        self._trial = np.zeros(len(ids), [*layout, ("tangent", float, (size, size))])
        self._trial["id"], self._trial["input"] = ids, inputs
        self._trial["tangent"] = response["tangent"]
        self._committed = self._trial.copy()

    @property
    def inputs(self) -> Array:
        """What the inner material was given in the committed state."""
        return self._committed["input"]

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """By Newton's method at each point, with the opening solved for each linearisation."""
        index = slice(None) if at is None else at
        rows, known = self._trial[index], np.zeros(len(z), response_type(z.shape[1]))
        known["flux"], known["tangent"] = rows["flux"], rows["tangent"]
        inputs = self._kernel.step(z, rows["input"], known)
        inverted = ~np.isfinite(inputs).all(axis=1)
        inputs[inverted] = rows["input"][inverted]
        descent = _Descent(inputs)
        for _ in range(ITERATIONS):
            found = self.inner.evaluate(inputs, request, at)
            response = found.copy()
            following = self._kernel.step(z, inputs, response, condense=True)
            sound = np.isfinite(response["energy"]) & (found["status"] != Status.FAILED)
            moved = np.where(sound, np.abs(following - inputs).max(axis=1), 0)
            scale = strain_size(inputs) + TOLERANCE * strain_size(z) + UNLOADED
            far = moved > max(TOLERANCE, request.one_step, request.slack) * scale
            if not anywhere(self._comm, far.any()):
                break
            inputs[far] = descent.check(inputs, found, following, response)[far]
            request = replace(request, retry=False, continues=True)
        response["status"][moved > max(TOLERANCE, request.slack) * scale] = Status.PENDING
        response["status"][far | ~sound] = Status.FAILED
        response["uncertainty"] += moved**2 * np.abs(rows["tangent"][:, 0, 0])
        sound &= ~far
        for name, values in {"input": inputs, **{k: found[k] for k in ("flux", "tangent")}}.items():
            rows[name][sound] = values[sound]
        # A prediction from a wild trial could fail again and again, also where it once succeeded.
        rows[~sound] = self._committed[index][~sound]
        self._trial[index] = rows
        return response
