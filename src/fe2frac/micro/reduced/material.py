"""RVEs on the cheapest rung that is accurate enough, with the full RVE as the last resort.

Models change in `review`, after a macro solve has converged, so that Newton's method minimises one
energy. `review` has two parts. Each point that has moved is compared with the rung above it, and
climbs if they disagree. The audit then holds the rungs against full solves. Only a point that its
rung cannot answer climbs at once.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.kernels.constants import BROKEN
from fe2frac.materials.interface import (
    MAX_SLACK,
    Request,
    Source,
    Status,
    deformation,
    strain_size,
    undeformed,
)
from fe2frac.materials.stretch import StretchMap, rotation
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.material import NEARLY, FullRVEs
from fe2frac.micro.options import Options
from fe2frac.micro.reduced import economy, indicator
from fe2frac.micro.reduced import thresholds as limit
from fe2frac.micro.reduced.audit import Audit
from fe2frac.micro.reduced.ladder import RUNGS, TOP, Ladder
from fe2frac.micro.reduced.rungs import FULL, Rungs
from fe2frac.micro.reduced.sampling import Sampler, Survey
from fe2frac.micro.solvers.attempts import Attempts
from fe2frac.support.arrays import Array, Tables, chunks
from fe2frac.support.collective import anywhere, together, total


class ReducedRVEs(FullRVEs):
    """All ranks of `comm` share one ladder; `prepare`, `review` and `summary` are collective.

    `steps` is the length of the run, over which learning may pay for itself.
    """

    def __init__(
        self,
        cell: Cell,
        voigt_above: float,
        tolerance: float,
        comm: Any,
        steps: int = 10**6,
        options: Options | None = None,
    ) -> None:
        super().__init__(cell, voigt_above, options=options)
        self._comm, self._tolerance = comm, tolerance
        self._ladder = Ladder(self.solver.mesh)
        self._economy = economy.Economy(cell, steps, comm)
        self._rungs = Rungs(self._ladder, self.pools["full"], self._economy, tolerance)
        self.pools |= {f"rung{k}": self._rungs.pools[k] for k in range(RUNGS)}
        self.audit = Audit(self._rungs, self.solver, self.options, tolerance, comm)
        # Few points are full, and they are hard: no batch would fill, and a factor serves best.
        self._for_few = (
            Attempts(self.solver.mesh, factors_first=True) if cell.dim == 2 else self.solver
        )
        self.pools["full"].solver = self._for_few
        self._unrotated = StretchMap(cell.inputs)
        slack = min(tolerance, 3e-3)
        self._slackness = max((slack if cell.cracks else limit.SLACK * slack) / MAX_SLACK, 1)

    @property
    def _given_up(self) -> bool:
        return bool(self.audit.records.counts["given_up"])

    def prepare(self) -> None:
        """Learn the linear response; a cell that can localise does so under load, with damage."""
        if self.cell.cracks and self.cell.ceiling > BROKEN:
            return
        with together(self._comm):
            self.solver.at_rest  # noqa: B018
        self.audit.seed()

    def start(self, ids: Array) -> None:
        """All points begin on the lowest rung."""
        self.ids = ids
        self._rungs.pools[0].start(ids)
        self._checked = np.full((len(ids), self.cell.inputs + 1), np.inf, np.float32)
        self._turned = self._committed = np.tile(
            undeformed(self.dim, self.cell.extras), (len(ids), 1)
        )

    def evaluate(self, z: Array, request: Request, at: Array | None = None) -> Array:
        """Solve at the stretch, so that no mode is spent on rotation, and turn the answer back."""
        stretch, pools = self._unrotated(z), self._rungs.pools
        before = np.array([pool.work for pool in pools])
        response = super().evaluate(stretch, request, at)
        self._climb_failed(stretch, request, self.ids if at is None else self.ids[at], response)
        self._account(np.array([pool.work for pool in pools]) - before, len(z))
        if self.cell.cracks:
            self._report_unhealed(response, at)
        if at is None:
            self._turned = z
            self._used, self._damage = response["flux"].copy(), response["max_damage"].copy()
        counts = np.bincount(response["source"].astype(int), minlength=len(Source))
        self.audit.records.count(counts[Source.FULL], counts[Source.REDUCED])
        self._unrotated.chain(z, response)
        return response

    def _climb_failed(self, z: Array, request: Request, ids: Array, response: Array) -> None:
        """Answer on the next rung where one has failed, and at last with the full RVE."""
        pools = self._rungs.pools
        rows = np.flatnonzero(response["status"] == Status.FAILED)
        rows = rows[np.linalg.det(deformation(z[rows])) > 0]
        for k in range(RUNGS if len(rows) else 0):
            own = rows[np.isin(ids[rows], pools[k].ids)]
            own = own[response["status"][own] == Status.FAILED]
            self._rungs.move(k, np.searchsorted(pools[k].ids, ids[own]), k + 1)
            name, source = ("full", Source.FULL) if k == TOP else (f"rung{k + 1}", Source.REDUCED)
            index = np.searchsorted(pools[k + 1].ids, ids[own])
            pools[k + 1].answer(z[own], self._request(name, request), index, response, own)
            response["source"][own] = source
            # A line search compares this energy with that of the lower rung.
            response["uncertainty"][own] += self._tolerance * np.abs(response["energy"][own])

    def _account(self, work: Array, points: int) -> None:
        """A cheap solve saves a full iteration, unless a full run would not repeat the step."""
        (iterations, solves), prices = work.T, np.append(self._ladder.prices, self._economy.full)
        if self.audit.records.counts["repeats"]:
            macro = economy.ROUND + economy.MACRO_POINT * points
            self._economy.note(paid=iterations @ prices + macro)
        else:
            self._economy.note(
                iterations[:FULL] @ prices[:FULL], solves[:FULL].sum() * prices[FULL]
            )

    def _report_unhealed(self, response: Array, at: Array | None) -> None:
        """Answer with the damage that `commit` will keep, not with the penalty's give."""
        peak, kept = np.zeros((2, len(self.ids)))
        for k, pool in enumerate(self._rungs.pools[:RUNGS]):
            rows, before = self.places_of(f"rung{k}"), pool.committed["response"]
            kept[rows] = before["dissipation"]
            if at is None:  # a window's answers are never the last word
                own = self._ladder.peak_damage(k, pool.trial["unknowns"])
                peak[rows] = pool.trial["response"]["max_damage"] = np.maximum(
                    own, before["max_damage"]
                )
        if at is None:
            np.copyto(response["max_damage"], peak, where=response["source"] == Source.REDUCED)
        # Newton minimises energy plus dissipation, so the one pays for the other while it can.
        give = np.maximum((kept if at is None else kept[at]) - response["dissipation"], 0)
        give *= response["source"] == Source.REDUCED
        paid = np.minimum(np.maximum(response["energy"], 0), give)
        response["dissipation"] += give
        response["energy"] -= paid
        response["uncertainty"] += give - paid

    def _request(self, pool: str, request: Request) -> Request:
        """A macro iteration costs more than converging the cheap models does."""
        if self._given_up:
            return super()._request(pool, request)
        if pool == "full":
            return replace(request, one_step=min(request.one_step, NEARLY))
        # A strain that only grows is answered from the tangent, which errs by that growth squared.
        coast = request.slack / MAX_SLACK * (limit.TRUST * self._tolerance) ** 0.5
        return replace(request, one_step=0.0, slack=request.slack * self._slackness, coast=coast)

    def _impending(self) -> Array | float:
        """AT2's damage, where a threshold or a basis without damage modes hides how near it is."""
        cell = self.cell
        if not cell.lengths:
            return 0.0
        force = np.abs(self._used[:, -1])
        level = force / (force + np.divide(cell.gc, cell.lengths).min())
        return np.asarray(np.maximum(level - self._damage, 0) if cell.model == "AT2" else level)

    def _survey(self) -> Survey:
        squares = [
            np.sum(a**2) for a in (strain_size(self._z), self._used[:, :-1], self._used[:, -1])
        ]
        *sums, count = total(self._comm, [*squares, len(self.ids)])
        strain, stress, force = np.sqrt(np.array(sums) / count)
        # An unloaded part has only round-off; compression alone has no driving force.
        stress += 1e-9 * self.cell.stiffness
        typical = indicator.FLOOR * np.array([stress, force + stress * (strain + 1e-9)])
        if self.cell.cracks:  # H is then only an output, and is judged against the whole field
            typical[1] /= indicator.FLOOR
        if self.cell.gives_way:
            typical[1] = np.inf
        features = indicator.features(self._z, self._damage + self._impending(), strain + 1e-9)
        return Survey(self.ids, self._z, self._used, features, typical, self._damage)

    def _release(self) -> bool:
        """Hand cracks, which no smooth basis can show, to the full model. True if any formed."""
        found = False
        for k, pool in enumerate(self._rungs.pools[:RUNGS] if self.cell.cracks else ()):
            localising = np.flatnonzero(
                (pool.trial["response"]["max_damage"] > BROKEN) & (self.cell.ceiling > BROKEN)
            )
            self._rungs.move(k, localising, FULL)
            found |= len(localising) > 0
        return found

    def _compare(self, survey: Survey, rung: int, index: Array) -> tuple[Array, bool]:
        """The rung that some points need, and whether one was off by the tolerance."""
        rungs, margin = self._rungs, self.audit.margin * self._tolerance
        rows = self.places(rungs.pools[rung].ids[index])
        z, target = survey.z[rows], np.full(len(index), rung)
        best = own = rungs.resolve(rung, index, z)
        if rung < TOP:
            best = rungs.probe(rung + 1, rungs.convert(rung, index, rung + 1), z)
            target += survey.error(own, best) > margin[rung]
        # A point can come down again, unless that would lose some of its damage.
        if rung > 0 and len({self._ladder.is_damage(k).sum() for k in (rung - 1, rung)}) == 1:
            low = rungs.probe(rung - 1, rungs.convert(rung, index, rung - 1), z)
            target -= (survey.error(low, best) < limit.LOWER * margin[rung - 1]) & (target == rung)
        used = survey.error({"flux": survey.flux[rows], "status": 0}, best)
        return target, bool((used > self._tolerance).any())

    def _climb(self, survey: Survey, due: Array) -> bool:
        """Move the `due` points to the right rung. True if one was off by the tolerance."""
        wrong = False
        for k, pool in enumerate(self._rungs.pools[:RUNGS]):
            index = np.flatnonzero(due[self.places_of(f"rung{k}")])
            ids = pool.ids[index]
            chosen, group = indicator.representatives(survey.features[self.places(ids)])
            target = np.full(len(chosen), k)
            for part in chunks(len(chosen), self._rungs.pools[min(k + 1, TOP)].trial.itemsize):
                target[part], off = self._compare(survey, k, index[chosen[part]])
                wrong |= off
            target = target[group]
            for other in (k + 1, k - 1):
                self._rungs.move(k, np.searchsorted(pool.ids, ids[target == other]), other)
        self._checked[due] = survey.features[due]
        return wrong

    def _give_up(self) -> None:
        """Solve every point in full from now on."""
        for k, pool in enumerate(self._rungs.pools[:RUNGS]):
            self._rungs.move(k, np.arange(len(pool.ids)), FULL)
        self.audit.records.counts["given_up"] = 1
        self.pools["full"].solver = self.solver

    def review(self) -> bool:
        """Adapt the models to the converged trial. True if it was not within the tolerance."""
        audit, records = self.audit, self.audit.records
        if self._given_up:
            records.close(again=False)
            return False
        # One crack sets off the next. The states in between are not worth learning.
        if anywhere(self._comm, self._release()):
            records.close(again=True, examined=False)
            return True
        if not self._economy.pays(len(self.ids)):
            self._give_up()
            records.close(again=True, examined=False)
            return True
        survey = self._survey()
        moved = np.linalg.norm(survey.features - self._checked, axis=1) > limit.NEAR
        with together(self._comm):
            wrong = self._climb(survey, moved)
        failed = audit.run(survey, moved, repeating=anywhere(self._comm, wrong))
        if audit.stale < FULL:
            with together(self._comm):
                rung = Sampler(survey, self._rungs, self._comm).rung_of()
                wrong |= self._climb(survey, rung >= audit.stale)
        again = anywhere(self._comm, wrong) or failed
        records.close(again)
        return again

    def commit(self) -> bool:
        """Damage that only the penalty's give has lowered goes back to where it was."""
        for k, pool in enumerate(self._rungs.pools[:RUNGS] if self.cell.cracks else ()):
            new, old = pool.trial["response"], pool.committed["response"]
            healed = np.flatnonzero(new["dissipation"] < old["dissipation"])
            damage = np.ix_(healed, self._ladder.is_damage(k))
            pool.trial["unknowns"][damage] = pool.committed["unknowns"][damage]
            new["dissipation"][healed] = old["dissipation"][healed]
        self._committed = self._turned
        self._economy.end_step()
        return super().commit()

    def summary(self) -> dict[str, Any]:
        """For `summary.json`."""
        points = total(self._comm, [len(pool.ids) for pool in self._rungs.pools])
        return {
            "tolerance": self._tolerance,
            "modes": self._ladder.counts,
            "points_by_rung": points.astype(int).tolist(),
            **self.audit.records.summary(),
        }

    def export(self) -> Tables:
        """Also each point's input with its rotation, and where it was last compared."""
        extra: dict[str, Array] = {"checked": self._checked, "input": self._committed}
        layout = [("id", np.int64), *((k, v.dtype, v.shape[1:]) for k, v in extra.items())]
        points = np.empty(len(self.ids), layout)
        for name, values in {"id": self.ids, **extra}.items():
            points[name] = values
        return super().export() | {"points": points}

    def learned(self) -> dict[str, Array]:
        """The ladder, the audit's records, and what they have cost."""
        return self._ladder.state | self.audit.export() | self._economy.export()

    def restore(self, tables: Tables, learned: dict[str, Array] | None = None) -> None:
        """Hold exactly the points of these tables."""
        if learned:
            self._ladder.state = {name: learned[name] for name in self._ladder.state}
            self._ladder.refresh()
            self._rungs.renew()
            self.audit.restore(learned)
            self._economy.restore(learned)
            self.pools["full"].solver = self.solver if self._given_up else self._for_few
        super().restore(tables)
        points = tables["points"][np.argsort(tables["points"]["id"])]
        self._checked, self._committed = np.array(points["checked"]), np.array(points["input"])

    def unknowns(self, ids: Array) -> dict[int, Array]:
        """On the whole mesh, rotated into the part's frame."""
        found = super().unknowns(ids)
        for k, pool in enumerate(self._rungs.pools[:RUNGS]):
            rows = pool.committed[np.isin(pool.ids, ids)]
            full = self._rungs.rows(FULL, rows, self._rungs.wide(k, rows))
            found.update(zip(rows["id"].tolist(), full["unknowns"], strict=True))
        for point, unknowns in found.items():
            w = unknowns.reshape(-1, self.cell.block)[:, : self.dim]
            w[:] = w @ rotation(self._committed[self.places(np.array(point))]).T
        return found
