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
            "dissipation_micro": trial.dissipation_micro - trial.micro_bonds,
            "switch_energy": switch_energy,
            "jump_loss": self.external_work + switch_energy + self.initial - trial.stored,
        }


@dataclass(frozen=True)
class Stage:
    """A part of the load path in which the same loads grow, or shrink again."""

    origin: float = 0.0
    """The load factor at which it began."""
    force: float = 0.0
    """The driving force then."""
    leg: tuple[float, float] = (0.0, 0.0)
    """Two load factors between which these loads move away from the origin, on this side."""
    side: int = 0
    """1 while they are opposite to their first direction."""


@dataclass
class Peak:
    """The highest driving force in one stage of the loads, on one side of its origin."""

    force: float = 0.0
    step: int = 0
    motion: float = 0.0
    """The largest displacement then."""
    reach: float | None = None
    """The load factor at which the loads were farthest from the origin."""
    final: bool = False
    """Whether the part has failed behind it, though no state may show a lower force."""
    sought: bool = False
    """Whether its step was one of a search or of a followed path, and not a plain one."""
    damage: float = 0.0
    """The highest phase field then."""


@dataclass
class Pace:
    """What sets the size of the next step, where the case does not."""

    force: float = 0.0
    """The driving force now."""
    farthest: bool = True
    """Whether the loads have never been farther from their origin."""
    ended: bool = False
    """Whether a followed path leads nowhere."""
    inserted: int = 0
    """The steps that came between the planned ones."""

    # Along a followed path: the highest elastic energy, and the last and the next dissipation.
    peak_elastic: float = 0.0
    dissipated: float = 0.0
    budget: float = 0.0

    # Towards a peak, in the loads' own measure: the last slope of the force, the size of the next
    # step, and the distance within which a crack has been seen to jump.
    slope: float = 0.0
    stride: float = 0.0
    barrier: float = 0.0
    found: bool = False
    """Whether the search is over."""
    doubt: str = ""
    """A key of `verdict.DOUBTS`."""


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
    stepped: int = 0
    """The mesh of the last step."""
    accurate: int = 0
    """The last of those meshes whose stiffness has been examined."""
    balance: Balance = field(default_factory=Balance)
    pace: Pace = field(default_factory=Pace)
    peaks: tuple[Peak, Peak] = field(default_factory=lambda: (Peak(), Peak()))
    """On both sides of the stage."""
    stage: Stage = field(default_factory=Stage)
    start: dict[str, float] = field(default_factory=dict)
    """The history's columns at t = 0, if loads act there."""

    @property
    def peak(self) -> Peak:
        """That of the loads' present side."""
        return self.peaks[self.stage.side]

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Ledger:
        """From `dataclasses.asdict`."""
        records: dict[str, Any] = {
            "balance": Balance(**stored["balance"]),
            "pace": Pace(**stored["pace"]),
            "stage": Stage(**stored["stage"] | {"leg": tuple(stored["stage"]["leg"])}),
        }
        records["peaks"] = tuple(Peak(**peak) for peak in stored["peaks"])
        return cls(**stored | records)
