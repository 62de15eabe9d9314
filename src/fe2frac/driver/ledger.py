"""The numbers of a committed state, which checkpoints store. Each record has one job."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from fe2frac.macro.energy import Trial


@dataclass
class Balance:
    """The energy that has gone into the part."""

    external_work: float = 0.0
    switch_energy: float = 0.0
    initial: float = 0.0
    """The energy of the cracks that were there from the start."""
    peak_energy: float = 0.0

    def columns(self, trial: Trial, switch_energy: float) -> dict[str, float]:
        """The history's. The last switch comes after the trial, so it is left out."""
        return {
            "elastic_energy": trial.elastic,
            "external_work": self.external_work,
            "dissipation_macro": trial.dissipation_macro - self.initial,
            "dissipation_micro": trial.dissipation_micro,
            "switch_energy": switch_energy,
            "jump_loss": self.external_work + switch_energy + self.initial - trial.stored,
        }


@dataclass
class Peak:
    """The highest driving force in one stage of the loads, with one sign of the load factor."""

    force: float = 0.0
    step: int = 0
    motion: float = 0.0
    """The largest displacement then."""
    reach: float = 0.0
    """The largest magnitude of the load factor so far."""


@dataclass
class Pace:
    """What sets the size of the next step, where the case does not."""

    force: float = 0.0
    """The driving force now."""
    ended: bool = False

    # Along a followed path: the highest elastic energy, and the last and the next dissipation.
    peak_elastic: float = 0.0
    dissipated: float = 0.0
    budget: float = 0.0

    # Towards a peak: the steepest that the force can rise, the last change of the load factor, the
    # distance at which a step has failed, and the steps that came between the planned ones.
    slope: float = 0.0
    stride: float = 0.0
    barrier: float = 0.0
    inserted: int = 0


@dataclass
class Ledger:
    """Where a simulation stands on its load path."""

    step: int = 0
    factor: float = 0.0
    increment: float = 0.0
    """Of the load factor in the last solve, if that went smoothly; otherwise zero."""
    cuts: int = 0
    iterations: int = 0
    residuals: list[float] = field(default_factory=list)
    attempt: float | None = None
    """The load factor of a solve that was broken off, and whose last iterate is kept."""
    preloading: bool = False
    """Whether `factor` is still the share of the loads that act at t = 0."""
    mesh: int = 0
    """How often the mesh has changed."""
    accurate: int = 0
    """The last of those meshes whose stiffness has been examined."""
    balance: Balance = field(default_factory=Balance)
    pace: Pace = field(default_factory=Pace)
    peaks: tuple[Peak, Peak] = field(default_factory=lambda: (Peak(), Peak()))
    """At positive and at negative load factors."""

    @property
    def peak(self) -> Peak:
        """That of the load factor's present sign."""
        return self.peaks[self.factor < 0]

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Ledger:
        """From `dataclasses.asdict`."""
        records: dict[str, Any] = {
            "balance": Balance(**stored["balance"]),
            "pace": Pace(**stored["pace"]),
        }
        records["peaks"] = tuple(Peak(**peak) for peak in stored["peaks"])
        return cls(**stored | records)
