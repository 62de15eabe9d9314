"""The C of a law or a split, with the derivatives that UFL takes of it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fe2frac.materials.laws import Expr
from fe2frac.materials.numeric import derivatives, evaluate
from fe2frac.materials.program import Program, symbols
from fe2frac.materials.solid import Expansion, Solid, embedded, mechanical_across, thermal_stretch
from fe2frac.materials.split import Splitting
from fe2frac.materials.state import NO_FLOW, step_of

LEFT_OVER = 10.0
"""A bound on the strain that a cell's linear expansion misses, over the thermal strain squared."""


@dataclass
class Code:
    """C functions, and the numbers that they read from `c`."""

    text: str = ""
    numbers: list[float] = field(default_factory=list)

    def add(
        self,
        name: str,
        result: str,
        outputs: Mapping[str, Expr],
        inputs: Sequence[Expr],
        at: Sequence[Expr] | None = None,
    ) -> None:
        """A function that assigns the `outputs` from `x`; `at` puts numbers for some inputs."""
        raw = Program.trace(list(outputs.values()), inputs)
        program = Program.trace(raw.rebuild(at or inputs), inputs)
        body, numbers = (program.with_reciprocals() if at else program).to_c(list(outputs))
        head = f"INLINE void {name}(const double *c, const vec *x, {result} *w)"
        self.text += f"{head} {{\nc += {len(self.numbers)}, (void)c;\n{body}\n}}\n"
        self.numbers += numbers


def _derivatives(
    value: Expr, variables: Sequence[Expr]
) -> tuple[list[Expr], dict[tuple[int, int], Expr]]:
    first = [expand_derivatives(ufl.diff(value, x)) for x in variables]
    pairs = itertools.combinations_with_replacement(range(len(variables)), 2)
    return first, {(a, b): ufl.diff(first[b], variables[a]) for a, b in pairs}


def _crack_outputs(remainder: Program | None, s: Expr) -> list[Expr]:
    if remainder is None:
        return []
    (value,) = remainder.rebuild([s])
    (first,), second = _derivatives(value, [s])
    return [value, first, second[0, 0]]


@dataclass(frozen=True)
class _Energy:
    """A value with its derivatives, and the Kirchhoff stress and log strain across the plane."""

    value: Expr
    first: list[Expr]
    second: dict[tuple[int, int], Expr]
    normal_stress: Expr = 0
    normal_strain: Expr = 0


def _across(solid: Solid, variables: list[Expr], further: Expr = 0) -> Expr:
    """The mechanical log stretch across the plane. The `variables` end as z does."""
    across = further + (variables[-1 - solid.extras] if solid.plane == "generalised" else 0)
    if solid.expansion:
        return mechanical_across(across, solid.expansion[2][2], variables[-2])
    return across


def _in_plane(
    code: Code,
    solid: Solid,
    energy: Callable[[Expr], Expr],
    variables: list[Expr],
    inputs: list[Expr],
) -> _Energy:
    """From an `energy` of the elastic stretch across the plane.

    The `variables` end with z's entries after F, and the `inputs` with a further log stretch across
    the plane. Plane stress minimises over that one; otherwise it is zero.
    """
    *others, free = inputs
    uniform = variables[-1 - solid.extras] if solid.plane == "generalised" else 0
    across = _across(solid, variables, free)
    value = energy(ufl.exp(solid.splitting.elastic_across(across, variables[-1])))
    if solid.plane != "stress":
        value, slope = Program.trace([value, ufl.diff(value, free)], inputs).rebuild([*others, 0])
        return _Energy(value, *_derivatives(value, variables), slope, uniform)
    (*first, slope), second = _derivatives(value, [*variables, free])
    n = len(variables)
    code.add("across", "vec", {"w[0]": slope, "w[1]": second[n, n]}, inputs)
    condensed = {
        (a, b): h - second[a, n] * second[b, n] / second[n, n]
        for (a, b), h in second.items()
        if b < n
    }
    return _Energy(value, first, condensed, 0, free)


def _differentiated(
    code: Code,
    solid: Solid,
    dim: int,
    energy: Callable[[Expr], Expr],
    variables: list[Expr],
    inputs: list[Expr],
) -> _Energy:
    if dim == 2:
        return _in_plane(code, solid, energy, variables, inputs)
    value = energy(1)
    return _Energy(value, *_derivatives(value, variables))


def _isotropic(code: Code, solid: Solid, dim: int, remainder: Program | None) -> None:
    """For `law_isotropic.h`: the split energy in the stretches and the rest of z."""
    inputs = symbols(dim + solid.extras + 2)
    variables, s = inputs[:-1], inputs[-2]
    logarithms, across = [ufl.ln(x) for x in inputs[:dim]], _across(solid, variables)
    elastic = [ufl.exp(e) for e in solid.splitting.elastic(logarithms, s, across)]

    def energy(across: Expr) -> Expr:
        return solid.energy.rebuild([*elastic, across][:3])[0]

    w = _differentiated(code, solid, dim, energy, variables, inputs)
    outputs = {"w->value": w.value, "w->stress": w.normal_stress, "w->strain": w.normal_strain}
    outputs |= {f"w->first[{a}]": g for a, g in enumerate(w.first)}
    for (a, b), h in w.second.items():
        outputs[f"w->second[{a}][{b}]"] = outputs[f"w->second[{b}][{a}]"] = h
    outputs |= {f"w->crack[{k}]": g for k, g in enumerate(_crack_outputs(remainder, s))}
    code.add("principal", "Principal", outputs, inputs)


def _anisotropic(code: Code, solid: Solid, dim: int, remainder: Program | None) -> None:
    """For `law_anisotropic.h`: the energy in the entries of a symmetric U and the rest of z."""
    size = dim * dim + solid.extras + 1
    inputs = symbols(size + 1)
    # One variable stands for both entries of a pair, which share its derivatives equally.
    upper = [min(i, j) * dim + max(i, j) for i, j in np.ndindex(dim, dim)]
    U = list(itertools.batched((inputs[entry] for entry in upper), dim))
    upper += range(dim * dim, size)
    own = sorted(set(upper))
    share = [1 / upper.count(entry) for entry in upper]

    def energy(across: Expr) -> Expr:
        return solid.energy.rebuild(embedded(U, across))[0]

    w = _differentiated(code, solid, dim, energy, [inputs[entry] for entry in own], inputs)
    outputs = {"w[ENERGY]": w.value, "w[NORMAL_STRESS]": w.normal_stress}
    outputs["w[NORMAL_STRAIN]"] = w.normal_strain
    for i, a in enumerate(map(own.index, upper)):
        outputs[f"w[FLUX + {i}]"] = share[i] * w.first[a]
        for j, b in enumerate(map(own.index, upper)):
            entry = share[i] * share[j] * w.second[min(a, b), max(a, b)]
            outputs[f"w[TANGENT + {i * size + j}]"] = entry
    crack = _crack_outputs(remainder, inputs[-2])
    outputs |= {f"w[CRACK_ENERGY + {k}]": g for k, g in enumerate(crack)}
    code.add("energy", "vec", outputs, inputs)
    variables = symbols(dim + solid.extras + 1)
    _elastic_stretch(code, dim, solid.splitting, variables, _across(solid, variables))


def _vanish(values: list[Expr], inputs: list[Expr], zeros: list[Expr]) -> bool:
    """Whether they are round-off wherever these inputs are zero, as random states show."""
    if not values:
        return False
    program, x = Program.trace(values, inputs), np.random.default_rng(0).random((16, len(inputs)))
    held = np.array([any(own is zero for zero in zeros) for own in inputs])
    there, elsewhere = (np.abs(evaluate(program, 0.1 * at)).max() for at in (x * ~held, x))
    return bool(there < 1e-12 * elsewhere)


def _flowing(code: Code, solid: Solid, dim: int, remainder: Program | None) -> None:
    """For `law_flow.h`: a step's energy in the log stretches, the rest of z, and its unknowns."""
    flow, free = solid.flow, solid.plane == "stress"
    assert flow is not None
    count, own = dim + solid.extras + 1, flow.directions + 1
    *inputs, further = symbols(count + own + free + (dim == 2) + 1 + flow.states + 1)
    variables, unknowns = inputs[:count], inputs[count : count + own + free]
    *lost, work = inputs[count + own + free : -flow.states]
    s, amount, state = variables[-1], unknowns[own - 1], inputs[-flow.states :]

    trial, across = variables[:dim], variables[dim] if solid.plane == "generalised" else 0
    if free:  # the unknown is the trial stretch, which stays small however far the sheet thins
        trial, across = [*trial, unknowns[-1]], unknowns[-1] + lost[0] - _across(solid, variables)
    elif dim == 2:
        trial.append(_across(solid, variables, further) - lost[0])
    point = trial, s, unknowns[:own]
    flowed = step_of(solid.energy, flow, solid.splitting, free, point, [work, *state])
    stress = ufl.diff(flowed.energy, further) if dim == 2 and not free else 0
    outputs = [flowed.energy, stress, flowed.spent, *flowed.flow, *flowed.scalars]
    value, stress, spent, *update = Program.trace(outputs, [*inputs, further]).rebuild([*inputs, 0])
    first, second = _derivatives(value, [*variables, *unknowns])

    flows = ufl.gt(amount, NO_FLOW)
    step = {"w->value": value, "w->stress": stress, "w->strain": across}
    has_spent = ufl.Or(flows, ufl.gt(work + s if flow.failure else work, 0))
    step["w->work"] = ufl.conditional(has_spent, spent, 0)
    step["w->p"] = ufl.conditional(flows, update[4], state[0])
    step |= {f"w->first[{a}]": slope for a, slope in enumerate(first)}
    step |= {f"w->second[{a}][{b}]": h for (a, b), h in second.items()}
    step |= {f"w->crack[{k}]": term for k, term in enumerate(_crack_outputs(remainder, s))}
    step = dict(zip(step, Program.trace([*step.values()], inputs).rebuild(inputs), strict=True))
    slopes = {f"w->first[{a}]": step[f"w->first[{count + a}]"] for a in range(len(unknowns))}
    for a, b in itertools.combinations_with_replacement(range(len(unknowns)), 2):
        slopes[f"w->second[{a}][{b}]"] = step[f"w->second[{count + a}][{count + b}]"]

    code.numbers += [float(derivatives(solid.energy, np.ones(3), rows=1)[1].max()), NO_FLOW]
    code.add("slopes", "Slopes", slopes, inputs, inputs)
    intact, directions = [0 if x is s else x for x in inputs], range(flow.directions)
    turning = [slopes[f"w->first[{a}]"] for a in directions]
    if _vanish(turning, inputs, [s, *unknowns[: flow.directions]]):  # only a crack turns the flow
        intact[count : count + flow.directions] = [0] * flow.directions
        slopes |= {f"w->first[{a}]": 0 for a in directions}
        slopes |= {f"w->second[{a}][{b}]": 0 for a in directions for b in range(a, len(unknowns))}
    code.add("intact_slopes", "Slopes", slopes, inputs, intact)
    code.add("whole_step", "Step", step, inputs, inputs)
    code.add("intact_step", "Step", step, inputs, intact)
    after = [*update[:dim], *(plastic + update[2] for plastic in lost), *update[3:]]
    code.add("update", "vec", {f"w[{k}]": x for k, x in enumerate(after)}, inputs)


def _elastic_stretch(
    code: Code, dim: int, splitting: Splitting, variables: list[Expr], across: Expr
) -> None:
    """For `stretch.h`: the elastic stretches in the eigenvalues of FᵀF and the rest of z."""
    outputs: dict[str, Expr] = {}
    logarithms = [ufl.ln(c) / 2 for c in variables[:dim]]
    for k, e in enumerate(splitting.elastic(logarithms, variables[-1], across)):
        value = outputs[f"w->y[{k}]"] = ufl.exp(e)
        first, second = _derivatives(value, variables)
        outputs |= {f"w->first[{k}][{a}]": g for a, g in enumerate(first)}
        for (a, b), h in second.items():
            outputs[f"w->second[{k}][{a}][{b}]"] = outputs[f"w->second[{k}][{b}][{a}]"] = h
    code.add("elastic", "Stretch", outputs, variables)


def _scaling(code: Code, name: str, dim: int, expansion: Expansion) -> None:
    """For `thermal.h`: Fθ as "swell", or its inverse as "shrink"."""
    (temperature,) = inputs = symbols(1)
    outputs: dict[str, Expr] = {}
    A = thermal_stretch(expansion, temperature, dim)
    A = ufl.inv(A) if name == "shrink" else A
    entries = Program.trace([A[ij] for ij in np.ndindex(dim, dim)], inputs).rebuild(inputs)
    for i, value in enumerate(entries):
        (first,), second = _derivatives(value, inputs)
        outputs |= {f"w->value[{i}]": value, f"w->first[{i}]": first}
        outputs[f"w->second[{i}]"] = second[0, 0]
    code.add(name, "Scaling", outputs, inputs)


@functools.lru_cache(maxsize=64)
def law(solid: Solid, dim: int, remainder: Program | None) -> Code:
    """For `law.c`."""
    code = Code()
    if solid.flow:
        _flowing(code, solid, dim, remainder)
    else:
        (_isotropic if solid.energy.isotropic else _anisotropic)(code, solid, dim, remainder)
    if solid.expansion:
        _scaling(code, "shrink", dim, solid.expansion)
    return code


@functools.lru_cache(maxsize=64)
def stretch_map(dim: int, extras: int, splitting: Splitting, expansion: Expansion | None) -> Code:
    """For `stretch_points.c`."""
    code, variables = Code(), symbols(dim + extras + 1)
    across = variables[dim] if splitting.across == "presses" else 0
    if expansion and splitting.across == "presses":
        across = mechanical_across(across, expansion[2][2], variables[-2])
    if not expansion or splitting.split == "no_tension":
        _elastic_stretch(code, dim, splitting, variables, across)
    else:
        # The free expansion is right to first order, and what it leaves presses on the kinks.
        pressed = replace(splitting, across="presses")
        _elastic_stretch(code, dim, pressed, variables, -LEFT_OVER * variables[-2] ** 2 + across)
    if expansion:
        _scaling(code, "shrink", dim, expansion)
        _scaling(code, "swell", dim, expansion)
    return code
