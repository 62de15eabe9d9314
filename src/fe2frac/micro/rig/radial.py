"""A cell under a stress of fixed proportions, which grows until the cell fails.

The strain that does work on that stress is prescribed, and the others are corrected with the
elastic compliance. So no tangent is solved for, and a scan takes one FFT solve in most steps.
"""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fe2frac.kernels.layout import Stability
from fe2frac.materials import elasticity
from fe2frac.materials.gauges import mandel_basis
from fe2frac.materials.interface import Request, Status, at_rest
from fe2frac.materials.surface import principal
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.effective import row_at_rest
from fe2frac.micro.material import FullRVEs
from fe2frac.micro.options import MAX_CUTS, Options
from fe2frac.support.arrays import Array
from fe2frac.support.errors import ConvergenceError, InputError

HIDDEN = 2 * TOLERATED
"""The share by which a load within a step may exceed the highest at the ends of the steps."""

GROWTH = 1.15
"""Of the strain, in the longest step that is taken on a guess."""

LARGE = 20_000
"""Unknowns from which a 3D cell is a scan, in which each crack that runs takes a minute."""

ASKEW = HIDDEN / 2
"""The share of the stress that may be out of proportion: as much as a peak is off either way."""

CORRECTIONS = 8
"""The solves that may bring it there."""

APART = 0.1
"""Of its highest load: what a cell still carries when it counts as parted. Pulled on, a crooked
crack locks under the split `stretch`, and a second one forms."""


class Patience(NamedTuple):
    """With a local crack, after which the load may rise again."""

    fallen: float
    """The share of the highest load below which the cell has failed, whatever its cracks."""
    iterations: int
    """In which a step converges, unless a crack runs."""
    levelled: float
    """A crack that runs is the last one, if the load rose by less than this of the secant."""


PATIENT, HASTY = Patience(APART, 25, -np.inf), Patience(0.97, 8, 0.8)
"""The second is a scan's."""

UNDAMAGED = 0.05
"""The most damage that a first step may add."""

MOST_STRAIN = 20.0

SAFE_STRESS = 0.9
"""The share of its strength up to which a cell is clear of failure."""


_OPTIONS = Options(tolerance=3e-4, stall=3e-3, forcing=1e-2, tangent=False)
_POINT = np.zeros(1, int)


@dataclass(frozen=True)
class State:
    """In equilibrium. Tensors are in Mandel's form, with any entry across the plane last."""

    strain: Array
    stress: Array
    response: Any
    tables: Any


@dataclass(frozen=True)
class Path:
    """The steps of a test: the prescribed strain, the load, and the largest damage."""

    strain: Array
    load: Array
    damage: Array
    strength: float
    """The highest load; infinite if the cell has not failed."""


def is_scan(cell: Cell) -> bool:
    """Whether it gets only the tests that matter most, and those in haste."""
    return cell.dim == 3 and cell.size > LARGE


def _smooth(start: State, end: State, hidden: float) -> bool:
    """Whether the work of a step is that of a straight line, to a small part of `hidden`.

    A hump between its ends would take more energy, and a crack that jumps would lose some.
    """
    work = (start.stress + end.stress) @ (end.strain - start.strain) / 2
    before, after = (s.response["energy"] + s.response["dissipation"] for s in (start, end))
    return bool(abs(after - before - work) <= hidden / 8 * work)


class Specimen:
    """A cell at a `heat`, which is z's temperature. Each test starts from the stress-free state."""

    def __init__(self, cell: Cell, heat: float = 0.0, hidden: float = HIDDEN) -> None:
        self.cell, dim, self._hidden = cell, cell.dim, hidden
        basis = mandel_basis(dim).reshape(-1, dim**2)
        self._count, self._patience = len(basis), HASTY if is_scan(cell) else PATIENT
        self.basis = np.pad(basis, ((0, 0), (0, cell.inputs - dim**2)))
        if cell.generalised:
            self.basis = np.vstack([self.basis, np.eye(cell.inputs)[dim**2]])
        self.rest = row_at_rest(cell)
        tangent = self.rest["response"]["tangent"]
        self.compliance = elasticity.compliance(self.basis @ tangent @ self.basis.T)
        self.origin = at_rest(cell.inputs)
        """z where the elastic cell has no mean stress."""
        if heat:
            self.origin[-2] = heat
            self.origin -= heat * self.compliance @ self.basis @ tangent[:, -2] @ self.basis

    @functools.cached_property
    def _rves(self) -> FullRVEs:
        options = replace(_OPTIONS, stability=Stability.IGNORE)
        rves = FullRVEs(self.cell, 1.0, False, options, lone=True)
        rves.start(_POINT)
        return rves

    @functools.cached_property
    def start(self) -> State:
        """Free of mean stress."""
        state = self._solve(np.zeros(len(self.basis)))
        for _ in range(CORRECTIONS if self.origin[-2] and self.cell.solids[0].expansion else 0):
            state = state and self._solve(state.strain - self.compliance @ state.stress)
        if state is None or (state := self._commit(state)).response["cracked_through"]:
            raise InputError(
                "temperature.change: its residual stress alone breaks the cell, which then has no "
                "strength. Check the phases' expansion, or use macro.resolved = true"
            )
        return state

    @contextlib.contextmanager
    def _options(self, **changes: Any) -> Iterator[None]:
        pool = self._rves.pools["full"]
        usual, pool.options = pool.options, replace(pool.options, **changes)
        try:
            yield
        finally:
            pool.options = usual

    def _solve(self, strain: Array) -> State | None:
        z = self.origin + strain @ self.basis
        response = self._rves.evaluate(z[None], Request())[0]
        if response["status"] == Status.FAILED:
            return None
        return State(strain, self.basis @ response["flux"], response, None)

    def _commit(self, state: State) -> State:
        self._rves.commit()
        tables = copy.deepcopy(self._rves.export())
        return replace(state, response=tables["full"]["response"][0], tables=tables)

    def _step(self, states: list[State], stress: Array, strain: float, free: bool) -> State | None:
        """From the last of these states. `free` holds the stress in proportion, not the strain."""
        last, before, along = states[-1], states[max(len(states) - 2, 0)], self._along(stress)
        self._rves.restore(last.tables)
        change, guess = strain - stress @ last.strain, along
        if len(states) > 1:
            taken, dim = stress @ (last.strain - before.strain), self.cell.dim
            w, old = (
                s.tables["full"]["unknowns"].reshape(-1, self.cell.block) for s in (last, before)
            )
            row = self._rves.pools["full"].trial["unknowns"].reshape(w.shape)
            row[:, :dim] += change / taken * (w - old)[:, :dim]
            guess = (last.strain - before.strain) / taken
        target = last.strain + change * guess if free else strain * stress
        target, tried = target - free * self._excess(last, stress), None
        # Under pressure, a small stress to the side changes the strength a lot.
        askew = self._hidden / 2 * np.clip(principal(stress[: self._count])[-1], 0.1, 1)
        for _ in range(CORRECTIONS):
            if (state := self._solve(target)) is None:
                return None
            excess, load = self._excess(state, stress), self.load(state, stress)
            allowed = (askew * load) ** 2 * (stress @ self.compliance @ stress)
            if (
                not free
                or excess @ state.stress <= allowed
                or load < SAFE_STRESS * self.load(last, stress)
            ):
                break
            softer = 1.0
            if tried is not None:  # the secant of the last correction
                moved, gained = target - tried[0], excess - tried[1]
                softer = np.clip(moved @ moved / max(moved @ gained, 1e-300), 1, 20)
            target, tried = target - softer * excess, (target, excess)
        assert state is not None
        return self._commit(state)

    def _along(self, stress: Array) -> Array:
        """The elastic strain of this stress, which does unit work on it."""
        strain = self.compliance @ stress
        return np.asarray(strain / (stress @ strain))

    def load(self, state: State, stress: Array) -> float:
        """The multiple of `stress` that is nearest to a state's."""
        return float(self._along(stress) @ state.stress)

    def _excess(self, state: State, stress: Array) -> Array:
        """The elastic strain of the rest of its stress."""
        return np.asarray(self.compliance @ (state.stress - self.load(state, stress) * stress))

    def _first(self, stress: Array, strain: float, free: bool) -> list[State]:
        """The start, and a step that is shortened until it does next to no damage."""
        for _ in range(20):
            state = self._step([self.start], stress, strain, free)
            if (
                state
                and state.response["max_damage"] <= self.start.response["max_damage"] + UNDAMAGED
            ):
                return [self.start, state]
            strain /= 2
        raise ConvergenceError("no convergence of the cell in the first step of a failure test.")

    def _reach(self, states: list[State], stress: Array, strain: float, free: bool) -> State:
        """Where the solver fails, the step is halved."""
        for _ in range(MAX_CUTS):
            if state := self._step(states, stress, strain, free):
                return state
            strain = (strain + stress @ states[-1].strain) / 2
        raise ConvergenceError(
            f"no convergence of the cell in a failure test, at a strain of {strain:.3g}."
        )

    def _path(self, states: list[State], stress: Array, strength: float) -> Path:
        columns = [
            (stress @ s.strain, self.load(s, stress), s.response["max_damage"]) for s in states
        ]
        strain, load, damage = np.array(columns).T
        return Path(strain, load, damage, strength)

    def _parted(self, state: State, stress: Array) -> bool:
        """Whether this stress must cross a crack. Intact layers or fibres along it carry on."""
        if not state.response["cracked_through"]:
            return False
        periods = self._rves.percolation.intact_periods(state.tables["full"][0])
        tensor = np.tensordot(stress[: self._count], mandel_basis(self.cell.dim), 1)
        crossing = tensor - np.linalg.pinv(periods) @ periods @ tensor
        return bool(np.linalg.norm(crossing) > ASKEW * np.linalg.norm(tensor))

    def to_peak(self, stress: Array, onset: float, most: float, pressed: bool = False) -> Path:
        """Under multiples of `stress`, from about the load `onset` up to the load `most`.

        Damage only softens, so within a step the load stays below the secant of its start. A step
        stands if that bound hides no higher peak, or if it is smooth. The test ends once the load
        has fallen and the cell is parted. A `pressed` cell has failed as soon as it has split.
        """
        states = self._first(stress, onset * float(stress @ self.compliance @ stress), True)
        patience, ahead, hidden = self._patience, 0.0, self._hidden
        wall = longest = 0.0  # where the last step that did not stand ended, and the next length
        while True:
            path = self._path(states, stress, np.inf)
            top, strain, load = path.load.max(), path.strain[-1], path.load[-1]
            if load > most or strain > MOST_STRAIN:
                return path
            slope = np.diff(path.load)[-1] / np.diff(path.strain)[-1] * strain / load
            guess = GROWTH**3 - 1 if slope < 0 else (GROWTH - 1) * np.clip(slope, 1 / 3, 1)
            safe = (1 + hidden / 2) * top / load - 1
            length = max(longest if strain < wall else guess, safe)
            if slope < 0 and not _smooth(states[-2], states[-1], hidden):
                length = min(safe, GROWTH - 1)  # a crack that is torn wide open converges slowly
            target, bound = (1 + length) * strain, (1 + length) * load / (1 + hidden)
            with self._options(iterations=patience.iterations, persists=False):
                state = self._step(states, stress, target, True)
            if state is None and bound <= top:
                if slope < patience.levelled:
                    break
                state = self._reach(states, stress, target, True)
            reached = self.load(state, stress) if state else 0.0
            split = bool(state and pressed and state.response["cracked_through"])
            stands = (
                state and not split and (bound <= reached or _smooth(states[-1], state, hidden))
            )
            if bound > top and not stands:
                wall, longest = target * (1 - hidden / 4), length / 3
                continue
            assert state is not None
            if reached < load == top and not _smooth(states[-1], state, hidden):
                ahead = load * (1 + slope * length / 2)  # on average it rose for half of the step
            states.append(state)
            if split or reached < patience.fallen * top:
                break
            if reached < top and self._parted(state, stress):
                break
        path = self._path(states, stress, 0.0)
        return replace(path, strength=float(max(path.load.max(), ahead)))

    def apart(
        self, strain: Array, onset: float, free: bool = False
    ) -> tuple[Path, Array, Array, Array]:
        """Under multiples of a unit `strain`, from about `onset` on, until it carries nothing.

        If it is `free`, the stress has these proportions instead. Returns the path, the
        dissipation along it, and z and the unknowns at its end.
        """
        states = self._first(strain, onset, free)
        how = Stability.IGNORE if is_scan(self.cell) else Stability.FOLLOW
        # A symmetric cell must localise. The energy is right to the square of the tolerance.
        with self._options(stability=how, tolerance=_OPTIONS.stall):
            while (loads := [strain @ s.stress for s in states])[-1] > APART * max(loads):
                if (now := strain @ states[-1].strain) > MOST_STRAIN:
                    raise ConvergenceError("no crack has parted the cell in a failure test.")
                factor = GROWTH ** (1 if loads[-1] > SAFE_STRESS * max(loads) else 3)
                states.append(self._reach(states, strain, factor * now, free))
                states[-3] = replace(states[-3], tables=None)
        path = replace(self._path(states, strain, float(np.max(loads))), load=np.array(loads))
        spent = np.array([s.response["dissipation"] for s in states])
        spent[-1] += loads[-1] * path.strain[-1] / 2  # what is stored goes into the crack too
        z = self.origin + states[-1].strain @ self.basis
        return path, spent, z, states[-1].tables["full"]["unknowns"][0]
