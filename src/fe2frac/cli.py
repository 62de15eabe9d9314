"""The command. Heavy modules are imported by the command that needs them."""

from __future__ import annotations

import contextlib
import functools
import gc
import itertools
import json
import logging
import math
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import fe2frac
from fe2frac.support import interrupts, stack
from fe2frac.support.errors import ConvergenceError, Error, InputError
from fe2frac.support.heartbeat import heartbeat

app = typer.Typer(
    help="Two-scale phase-field fracture. Exit status: 0 done, 2 bad input, 3 no convergence, "
    "4 stopped and resumable.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key: rve.cells=32."),
]
TimeLimit = Annotated[
    str | None, typer.Option(metavar="TIME", help="Save and stop after seconds, or HH:MM:SS.")
]


def _world() -> Any:
    stack.require()
    from mpi4py import MPI

    return MPI.COMM_WORLD


def _load(path: Path, settings: list[str] | None, time_limit: str | None = None) -> Any:
    from fe2frac.case.overrides import parse_setting

    if time_limit is not None:
        settings = [*(settings or ()), f"output.time_limit={_seconds(time_limit)}"]
    comm = _world()
    from fe2frac.support.collective import on_first

    return on_first(comm, lambda: fe2frac.load_case(path, dict(map(parse_setting, settings or ()))))


def _seconds(text: str) -> float:
    try:
        return sum(float(part) * 60**i for i, part in enumerate(reversed(text.split(":"))))
    except ValueError:
        raise InputError(f"--time-limit: expected seconds or HH:MM:SS, not {text!r}") from None


def _entries(text: str, flag: str) -> list[float | None]:
    try:
        values = [
            None if word.strip().lower() == "free" else float(word) for word in text.split(",")
        ]
    except ValueError:
        values = []
    if len(values) not in (4, 9) or not all(math.isfinite(value or 0) for value in values):
        raise InputError(f"{flag}: expected 4 or 9 numbers or `free`, between commas, not {text!r}")
    return values


def _version(asked: bool) -> None:
    if asked:
        print(f"fe2frac {fe2frac.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    case: CaseFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder. Default: CASE-results.")
    ] = None,
    settings: Settings = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the last checkpoint.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier results.")
    ] = False,
    time_limit: TimeLimit = None,
) -> None:
    """Run a case, on all ranks under mpirun."""
    ready = _load(case, settings, time_limit)
    from petsc4py import PETSc  # noqa: F401  (all ranks start it together)

    launch = fe2frac.run
    gc.freeze()  # the libraries' objects, which every collection and the exit would walk through
    launch(ready, out or f"{case.stem}-results", resume=resume, overwrite=overwrite)


@app.command()
def rve(
    case: CaseFile,
    targets: Annotated[
        list[str] | None,
        typer.Option(
            "--F",
            metavar="F11,F12,...",
            help="The deformation gradient, row by row; `free` makes a component stress-free. "
            "Repeat it for a path. Default: I.",
        ),
    ] = None,
    stresses: Annotated[
        list[str] | None,
        typer.Option(
            "--P",
            metavar="P11,P12,...",
            help="The first Piola-Kirchhoff stress to reach where F is free; one for each --F. "
            "Without --F, `free` holds that component of F.",
        ),
    ] = None,
    temperature: Annotated[
        float | None, typer.Option(metavar="CHANGE", help="Reached on the way to the first F.")
    ] = None,
    damage: Annotated[float, typer.Option(metavar="S", help="The macro phase field.")] = 0.0,
    steps: Annotated[int, typer.Option(metavar="N", help="Equal steps to each F.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table here.")] = None,
    failure: Annotated[
        bool, typer.Option("--failure", help="Also break the cell, for its strength and toughness.")
    ] = False,
    strength: Annotated[
        bool, typer.Option("--strength", help="Also find its strength alone, which is quicker.")
    ] = False,
    surface: Annotated[
        bool, typer.Option("--surface", help="Also find the stresses of all kinds that break it.")
    ] = False,
    direction: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DEGREES", help="Of that tension, from x; may be repeated. Default: 0."
        ),
    ] = None,
    sweep: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=360, help="So many equally spaced directions."),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw the failure tests and their envelopes.")
    ] = None,
    name: Annotated[str, typer.Option(help="Which RVE, if there are several.")] = "rve",
    settings: Settings = None,
) -> None:
    """Drive one RVE along a strain path, and print its response and stiffness."""
    path = [_entries(text, "--F") for text in targets or ()]
    loads = [_entries(text, "--P") for text in stresses or ()]
    if path and loads and len(path) != len(loads):
        raise InputError("--P: give one for each --F")
    if (direction or sweep) and not (failure or strength):
        raise InputError("--direction and --sweep need --failure or --strength")
    if figures and not (failure or surface):
        raise InputError("--figures needs --failure or --surface")
    ready = _load(case, settings)
    mount = fe2frac.RVE
    from fe2frac.runs.rig_table import RigTable
    from fe2frac.support.collective import together
    from fe2frac.views.describe import describe_rig, rig_json

    dim = math.isqrt(len((path or loads)[0])) if path or loads else None
    stages = list(itertools.zip_longest(path, loads)) or [(None, None)]
    gc.freeze()
    with RigTable(csv if _world().rank == 0 else None, as_json) as table:
        with together(_world()):
            with heartbeat(lambda: "solving for the stiffness"):
                cell = mount(ready, name, dim)
            with heartbeat(lambda: f"in step {len(cell.responses) + 1} of {steps * len(stages)}"):
                for F, P in stages:
                    cell.load(
                        F, damage, steps, stress=P, temperature=temperature, on_step=table.add
                    )
            with heartbeat(lambda: "solving for the tangent"):
                content, lines = (rig_json(cell), []) if as_json else ({}, describe_rig(cell))
        if lines:
            print("\n".join(lines), flush=True)
        if failure or strength or surface:
            from fe2frac.runs.breaking import break_on_rig

            angles = [*(direction or ()), *(180 * k / sweep for k in range(sweep or 0) if sweep)]
            if temperature is not None:
                ready = ready.replace({"temperature.change": temperature})
            asked = {"failure": failure, "strength": strength, "surface": surface}
            with heartbeat(lambda: "breaking the cell"):
                more, lines = break_on_rig(ready, name, dim, angles or [0.0], figures, **asked)
            content |= more
            if not as_json:
                print("\n".join(lines))
    if as_json:
        print(json.dumps(content))


@app.command()
def study(
    case: CaseFile,
    refine: Annotated[
        int, typer.Option(metavar="N", min=0, help="Add finer levels; 2 give an order.")
    ] = 0,
    samples: Annotated[
        int, typer.Option(metavar="N", min=1, help="Seeds of a random cell, and of `weibull`.")
    ] = 1,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Sweep a key. Several give all combinations."),
    ] = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Its folder. Default: CASE-study.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue or extend it. No run is made twice.")
    ] = False,
    time_limit: TimeLimit = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Give a part's peak force, or a cell's strength, with its error. Status 3 if a run fails."""
    from fe2frac.case.overrides import parse_sweep

    ready, folder = _load(case, settings, time_limit), out or Path(f"{case.stem}-study")
    sweeps = dict(parse_sweep(text, case.parent) for text in vary or ())
    if len(sweeps) < len(vary or ()):
        raise InputError("--vary: a key is given twice")
    from petsc4py import PETSc  # noqa: F401  (all ranks start it together)

    launch, say = fe2frac.study, functools.partial(print, file=sys.stderr, flush=True)
    gc.freeze()
    with heartbeat(lambda: "running", interval=30):
        found = launch(
            ready, folder, refine=refine, samples=samples, vary=sweeps, resume=resume, say=say
        )
    print(json.dumps(vars(found)) if as_json else found, flush=True)
    if _world().rank == 0:
        say(f"Wrote {fe2frac.write_report(folder)}")
    if any(own["failure"] for own in found.runs):
        raise typer.Exit(ConvergenceError.status)


@app.command()
def check(
    case: CaseFile,
    settings: Settings = None,
    ranks: Annotated[int | None, typer.Option(min=1, help="Estimate for so many ranks.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Validate a case, time a few solves of its RVEs, and estimate the run's time and memory."""
    ready = _load(case, settings)
    from fe2frac.runs.checking import check_case

    lines, cost = check_case(ready, ranks or _world().size)
    print(json.dumps(cost) if as_json else "\n".join([*lines, "The case is valid."]))


@app.command()
def example(name: Annotated[str | None, typer.Argument(help="Which one.")] = None) -> None:
    """List the shipped cases, or write one into this folder."""
    from fe2frac.examples import catalogue, files_of

    if name is None:
        print("\n".join(f"{key:20}{line}" for key, line in catalogue().items()))
        return
    copies = {Path(source.name): source.read_bytes() for source in files_of(name)}
    for target, content in copies.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(
                f"{target} already exists and differs from the example; move it away first"
            )
    for target, content in copies.items():
        target.write_bytes(content)
        print(f"Wrote {target}")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    measured: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A measured curve or band, as CSV.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", help="The load curve's x column.")] = None,
    y: Annotated[str | None, typer.Option("--y", help="Its y column.")] = None,
) -> None:
    """Write figures and one HTML page from a finished, stopped or running job."""
    if _world().rank == 0:
        print(f"Wrote {fe2frac.write_report(folder, measured=measured, x=x, y=y)}")


class _Warnings(logging.Handler):
    """Looks up stderr each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)


def main() -> None:
    """Only rank 0 speaks, and a failure that has a known cause has no traceback."""
    if "OMP_NUM_THREADS" not in os.environ:  # the next lines are meant for the libraries alone
        os.environ.setdefault("FE2FRAC_THREADS", "auto")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(50_000)  # imports and UFL make many objects, and little garbage
    running = sys.argv[1:2] in (["run"], ["rve"], ["study"])
    if running:  # a signal during start-up is noted too, and PETSc must not take it
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
        for number in interrupts.SIGNALS:
            signal.signal(number, interrupts.note)
    with contextlib.suppress(InputError):
        if _world().rank:
            sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    logging.getLogger("fe2frac").addHandler(_Warnings())
    try:
        with interrupts.explaining():
            app(prog_name="fe2frac")
    except (Error, OSError) as error:
        print(f"fe2frac: {error}", file=sys.stderr, flush=True)
        sys.exit(error.status if isinstance(error, Error) else InputError.status)
