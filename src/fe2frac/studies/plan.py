"""Which runs a study takes, and what each changes in the case."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fe2frac.case import Case
from fe2frac.case.microstructure import Microstructure
from fe2frac.materials.cracks import MODELS
from fe2frac.meshing.tolerances import TOLERATED
from fe2frac.problem.scatter import random_strengths
from fe2frac.storage.digests import digest
from fe2frac.storage.physics import files_in
from fe2frac.support.errors import InputError, concerning

LADDERS = 3
"""Samples that are run on all levels."""


@dataclass(frozen=True)
class Job:
    """One run."""

    point: int
    """Its place in the sweep."""
    sample: int
    level: int
    changes: dict[str, Any]
    contents: str
    """The `identity` of the case at that place."""

    @property
    def name(self) -> str:
        """Of its folder. A larger study finds it there again."""
        text = json.dumps([self.contents, self.changes], sort_keys=True, default=digest)
        return f"sample{self.sample}-level{self.level}-{digest(text.encode())[:8]}"


def _cells(case: Case) -> Iterator[tuple[str, Microstructure]]:
    yield from [("rve", case.rve)] if case.rve else []
    yield from ((f"rves.{name}", spec) for name, spec in case.rves.items())


def _finer(case: Case, level: int) -> dict[str, Any]:
    """Under AT1 and AT2 the length sets the strength, so only a cohesive one is halved."""
    meshes: dict[str, Any] = dict(_cells(case))
    if case.macro and not case.macro.twin:
        meshes["macro"] = case.macro
    changes: dict[str, Any] = {f"{key}.refine": own.refine + level for key, own in meshes.items()}
    lengths = {"fracture.macro_length": case.fracture.macro_length if case.fracture else None}
    if case.fracture and MODELS[case.fracture.model].STRENGTH is None:
        lengths |= {f"region.{i}.length": region.length for i, region in enumerate(case.region)}
        lengths["fracture.length"] = case.fracture.length
    changes |= {key: length / 2**level for key, length in lengths.items() if length}
    return changes if level else {}


def seeds_of(case: Case) -> dict[str, int]:
    """By key."""
    seeds = {f"{key}.seed": spec.seed for key, spec in _cells(case) if spec.shape == "random"}
    return seeds | {f"{key}.seed": own.seed for key, own in random_strengths(case).items()}


def cracks(case: Case) -> bool:
    """Whether a cell alone has a strength."""
    return bool(case.bond or (case.fracture and case.fracture.scale in ("micro", "both")))


def noise_of(case: Case, refine: int) -> float:
    """The relative error of one run. Differences between levels need a smaller one."""
    if not (case.macro or cracks(case)):
        return case.solver.tolerance**0.5
    return case.steps.peak_tolerance or TOLERATED / (5 if refine else 1)


def _to_the_peak(case: Case, refine: int) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if refine and (case.macro or cracks(case)):
        changes["steps.peak_tolerance"] = noise_of(case, refine)
    if case.macro and case.steps.control == "load":
        changes["steps.until"] = "peak"
    if case.macro and "every" not in case.output.model_fields_set:
        changes["output.every"] = 10**6  # the peak and the last step are stored anyway
    return changes


def points_of(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """All combinations of the values."""
    lists = {k: own.tolist() if hasattr(own, "tolist") else own for k, own in vary.items()}
    for key, values in lists.items():
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise InputError(f"vary: {key} needs a list of values, not {values!r}")
        if len(set(map(repr, values))) < len(values):
            raise InputError(f"vary: {key} has a value twice")
    return [dict(zip(lists, own, strict=True)) for own in itertools.product(*lists.values())]


def jobs_of(case: Case, refine: int, samples: int, points: list[dict[str, Any]]) -> list[Job]:
    """Each one's case is valid."""
    jobs: list[Job] = []
    for number, point in enumerate(points):
        with concerning("vary"):
            contents = identity(own := case.replace(point))
        contents += str(number) * any(job.contents == contents for job in jobs)  # such as lambdas
        if samples > 1 and not seeds_of(own):
            raise InputError(
                'samples: nothing in the case is random. Take rve.shape = "random", or `weibull`'
            )
        for sample, level in itertools.product(range(samples), range(refine + 1)):
            if sample < LADDERS or not level:
                seeds = {key: seed + sample for key, seed in seeds_of(own).items()}
                changes = point | _to_the_peak(own, refine) | seeds | _finer(own, level)
                case.replace(changes)
                jobs.append(Job(number, sample, level, changes, contents))
    return jobs


def identity(case: Case) -> str:
    """Changes with any key outside `[output]`, and with the content of any file."""
    tables, total = case.model_dump(mode="json", exclude={"output"}), hashlib.sha256()
    text = json.dumps(tables, sort_keys=True)
    laws = (own.law for own in case.materials.values() if isinstance(own.law, str))
    paths = [path for _, path in files_in(case.model_dump(), "")]
    for path in paths + [Path(law.rpartition(":")[0]) for law in laws if ":" in law]:
        text = text.replace(json.dumps(str(path))[1:-1], "")
        for file in filter(Path.is_file, sorted(path.glob("*")) if path.is_dir() else [path]):
            with file.open("rb") as stream:
                total.update(hashlib.file_digest(stream, "sha256").digest())
    return digest(total.digest() + text.encode())
