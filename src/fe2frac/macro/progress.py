"""What the course of a minimisation says: that it has stalled, heals, or works on rubble."""

from __future__ import annotations

from fe2frac.macro.energy import Trial

SMOOTH = 10
"""A solve of more iterations has a crack that jumps. Only converged RVEs give descent there, they
can stick, and its increment is no guide to the next."""

LONG = 60
"""Iterations, after which a solve is a jump with a history of its own."""

HEALING = 8
"""Iterations in a row in which the cracks shrink. A Newton step that overshoots takes fewer."""

PATIENCE, CREEP = 40, 1e-7
"""Descent has stopped if so many iterations neither halve the residual, nor lower the energy by
this share."""

RUBBLE = 1e-4
"""A part that holds less than this share of its peak energy has fallen apart."""


class Progress:
    """Of one minimisation."""

    def __init__(self, start: Trial) -> None:
        self.errors: list[float] = []
        """The relative residual at each iteration."""
        self.idle = 0
        """Iterations since the last progress."""
        self._shrinking, self._last, self._mark = 0, start, (float("inf"), start.potential)

    def note(self, trial: Trial, error: float) -> None:
        """After each iteration."""
        self.errors.append(error)
        self._shrinking = (self._shrinking + 1) * (trial.dissipation < self._last.dissipation)
        self._last, (best, potential) = trial, self._mark
        self.idle += 1
        if error < best / 2 or potential - trial.potential > CREEP * abs(trial.stored):
            self.idle, self._mark = 0, (min(error, best), trial.potential)

    @property
    def heals(self) -> bool:
        """Whether a long jump has begun to take back, node by node, what it broke on its way."""
        return len(self.errors) > LONG and self._shrinking >= HEALING

    def narrows_after_break(self, peak_energy: float) -> bool:
        """Whether the cracks shrink in a part that has kept a hundredth of its energy at most."""
        return self._shrinking > 0 and self._last.elastic < RUBBLE**0.5 * peak_energy

    def is_rubble(self, peak_energy: float) -> bool:
        """Whether a long solve has next to nothing left to gain, since no energy is negative."""
        return len(self.errors) > LONG and self._last.elastic < RUBBLE * peak_energy
