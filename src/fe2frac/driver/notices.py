"""What a converged state gives cause to warn of. Each thing is said once."""

from __future__ import annotations

import logging
from typing import Any

from fe2frac.case import Case
from fe2frac.driver.crack_mesh import CrackMesh
from fe2frac.driver.ledger import Ledger
from fe2frac.macro.energy import Trial
from fe2frac.macro.problem import Problem
from fe2frac.macro.progress import RUBBLE
from fe2frac.macro.solver import Equilibrium
from fe2frac.meshing.grid import place
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.problem.model import Model
from fe2frac.support.arrays import Array
from fe2frac.support.collective import total

log = logging.getLogger("fe2frac")


class Notices:
    """`said` has an entry for each kind of warning so far. All methods are collective."""

    def __init__(self, case: Case, model: Model, problem: Problem, said: dict[str, Any]) -> None:
        self._follows, self._problem = case.solver.stability == "follow", problem
        self._mesh, self.said = None if model.nest else CrackMesh(model, problem), said

    def warn(self, kind: str, text: str, **details: Any) -> None:
        """Unless this kind has been warned of."""
        if kind not in self.said and self._problem.comm.rank == 0:
            log.warning("%s", text)
        self.said.setdefault(kind, details)

    def _place(self, score: Array) -> Array:
        return self._problem.position(self._problem.worst_point(score)[1])

    def _unstable(self, kind: str, what: str, step: int, score: Array) -> None:
        if kind in self.said:
            return
        at = self._place(score)
        outcome = "It was left along its lowest mode, and so are later ones."
        if not self._follows:
            outcome = 'It is kept, as solver.stability = "warn" asks, so the loads are too high.'
        text = f"In step {step} the equilibrium of {what} {place(at)} is unstable. {outcome}"
        self.warn(kind, text, step=step, at=at.tolist())

    def _check_mesh(self, step: int, trial: Trial) -> None:
        if self._mesh is None:
            return
        if "unresolved" not in self.said and (text := self._mesh.unresolved(trial)):
            self.warn("unresolved", text, step=step)
        if "coarse" not in self.said and (text := self._mesh.left_behind(trial, step)):
            self.warn("coarse", text, step=step)

    def after_solve(self, trial: Trial, ledger: Ledger, solver: Equilibrium) -> None:
        """Of the trial that this solver has just found."""
        step, response, mode = ledger.step + 1, trial.response, solver.mode
        if solver.fallen_apart:
            self.warn(
                "fallen_apart",
                f"In step {step} the part has fallen apart. It holds less than {100 * RUBBLE:g} % "
                f"of its peak energy, so its forces are zero to about {100 * RUBBLE**0.5:g} % of "
                "their peak. Its pieces still creep, and where they lie is no result.",
                step=step,
            )
        if trial.slips_too_far:
            self.warn(
                "long_step",
                f"Step {step} is too long for the slip in it, so the forces may be too low from "
                "there on. Take more steps, or raise solver.max_cuts.",
                step=step,
            )
        sums = [response[key].sum() for key in ("cracked_through", "unstable")]
        cracked, unstable = total(self._problem.comm, sums)
        self._check_mesh(step, trial)
        if mode is not None:
            self._unstable("unstable_part", "the part around", step, mode)
        if unstable:
            self._unstable("unstable_rve", "the RVE at", step, response["unstable"])
        if cracked and "cracked_through" not in self.said:
            at = self._place(response["cracked_through"])
            self.warn(
                "cracked_through",
                f"In step {step} a micro crack has run right through the RVE at {place(at)}. Scale "
                "separation is lost there, and the results now depend on the macro mesh. For a "
                'failure load that does not, set fracture.scale = "both".',
                step=step,
                at=at.tolist(),
            )
        if cracked:
            self.said["cracked_through"]["points"] = int(cracked)
        added, work = ledger.balance.switch_energy, abs(ledger.balance.external_work)
        if added > TOLERATED * work > 0:
            self.warn(
                "switch",
                f"By step {step} the switch to Voigt has added "
                f"{100 * added / work:.3g} % of the external "
                'work, so later forces are not to be trusted. Set fracture.degrades = "average", '
                "which needs no switch, or fracture.voigt_above = 1, which is slower.",
                step=step,
            )
