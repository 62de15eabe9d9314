"""One self-contained HTML page from a result folder."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from fe2frac.case.writer import case_text
from fe2frac.meshing.grid import place
from fe2frac.storage import hdf
from fe2frac.storage.results import Results
from fe2frac.support.errors import InputError
from fe2frac.views.crack_surface import plot_crack_surface
from fe2frac.views.curves import measured_against, plot_energy, plot_load
from fe2frac.views.pages import Figures, axes, write_page
from fe2frac.views.plotting import plot_flat
from fe2frac.views.progress import duration, peak_line
from fe2frac.views.study import write_study_report


def _cracks(mesh: Any) -> list[str]:
    return [name for name in ("phase_field", "micro_damage") if mesh[name].any()]


def _close_up(mesh: Any) -> Any:
    """Of the microstructure that is meshed around the highest damage; in 3D, a section there."""
    worst = mesh.points[np.argmax(mesh["phase_field"])]
    piece = mesh.threshold(0.5, scalars="active_scale").connectivity("closest", closest_point=worst)
    if np.ptp(mesh.points[:, 2]):
        inward = 1e-6 * (np.array(piece.center) - worst + [0, 0, 1e-6 * mesh.length])
        piece = piece.slice("z", origin=worst + inward)
        piece.points[:, 2] = 0
    piece.user_dict.update(mesh.user_dict)
    return plot_flat(piece, "material", warp=0, ax=axes())


def _state_figures(mesh: Any, when: str, suffix: str) -> Figures:
    """The cracks and the stress of one step."""
    solid = bool(np.ptp(mesh.points[:, 2]))
    where = when + ", on the middle plane in z" * solid
    for name in _cracks(mesh):
        scale = "macro phase field" if name == "phase_field" else "peak micro damage of each cell"
        yield name + suffix, f"The crack: the {scale} {where}.", plot_flat(mesh, name, ax=axes())
    if "bond_damage" in mesh.point_data and mesh["bond_damage"].any():
        bonds = plot_flat(mesh, "bond_damage", ax=axes())
        yield f"bonds{suffix}", f"The bonds' damage {where}. At 1 they are open.", bonds
    if solid and (level := round(0.8 * mesh["phase_field"].max(), 2)):
        caption = f"The crack's surface {when}, where the phase field exceeds {level:g}."
        yield f"crack_surface{suffix}", caption, plot_crack_surface(mesh, level)
    if "material" in mesh.cell_data and mesh["phase_field"].any() and mesh["active_scale"].any():
        shades = "in red where the phase field exceeds 0.3, 0.6 and 0.9"
        yield f"microstructure{suffix}", f"The microstructure {when}, {shades}.", _close_up(mesh)
    stress = plot_flat(mesh, "von_mises", ax=axes())
    yield f"stress{suffix}", f"The von Mises stress {where}.", stress


def _field_figures(results: Results, history: Any, load: Callable[..., Any]) -> Figures:
    mesh, step, peak = results.mesh(), results.steps[-1], results.summary.get("peak")
    cracks, when = _cracks(mesh), f"at step {step}"
    if peak and peak["passed"] and peak["step"] in results.steps[:-1]:
        at_peak = results.mesh(peak["step"])
        yield from _state_figures(at_peak, f"at the peak, in step {peak['step']}", "_peak")
        when = f"after the peak, in step {step}"
    yield from _state_figures(mesh, when, "")
    if len(history):
        left, right = axes(2)
        plot_flat(mesh, [*cracks, "displacement"][0], ax=left)
        yield "overview", "", load(ax=right)

    if not (results.summary.get("rve_calls") and step in results.rve_steps()):
        return
    micro = "micro_damage" in cracks
    try:
        rve, below = results.rve("damaged" if micro else "strained", step, voigt=False), True
    except InputError:
        rve, below = results.rve("strained", step), False
    which = f"The most {'damaged' if micro else 'strained'} RVE"
    which += " that is not a Voigt point" if below and mesh["voigt"].any() else ""
    which += f", at {place(rve.field_data['position'])}"
    yield "rve_phases", f"{which}: its phases.", plot_flat(rve, "material", ax=axes())
    yield "rve_stress", f"{which}: its stress.", plot_flat(rve, "von_mises", ax=axes())
    if micro:
        yield "rve_crack", f"{which}: its crack.", plot_flat(rve, "phase_field", ax=axes())


def _solver_figures(results: Results, history: Any) -> Figures:
    ax = axes()
    ax.step(history["step"], history["iterations"], where="mid")
    ax.set(xlabel="Step", ylabel="Macro iterations", ylim=0)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    yield "iterations", "Convergence: iterations in each step, cuts included.", ax
    if steps := results.steps:
        ax = axes()
        for step in sorted({steps[i] for i in np.linspace(0, len(steps) - 1, 5, dtype=int)}):
            ax.semilogy(
                np.maximum(results.residuals(step), 1e-16), marker=".", label=f"step {step}"
            )
        ax.set(xlabel="Iteration", ylabel="Relative residual")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend()
        yield "residuals", "Convergence: the macro residual within some steps.", ax
    if any(seconds := results.summary.get("rve_seconds", ())):
        ax = axes()
        ax.bar(range(len(seconds)), seconds)
        ax.set(xlabel="Rank", ylabel="Seconds in RVEs")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        yield "ranks", "The load per rank.", ax
    for i, audit in enumerate(results.summary.get("reduction", ())):
        records, ax = np.reshape(audit["audits"], (-1, 4)), axes()
        number, stood = np.arange(1, len(records) + 1), records[:, 3] > 0
        errors = np.maximum(records[:, :2], 1e-12)
        ax.semilogy(number[stood], errors[stood], ".", label=["stress", "driving force"])
        ax.semilogy(
            number[~stood], errors[~stood, 0], "x", color="grey", label="stress, step redone"
        )
        ax.axhline(audit["tolerance"], color="black", linestyle="--", label="tolerance")
        ax.set(xlabel="Audit", ylabel="Worst relative error")
        ax.legend()
        share = f"{100 * audit['full_share']:.3g} % of all RVE solves were full."
        yield f"audit{i}", f"The audit of the reduced RVEs against full ones. {share}", ax


def _figures(results: Results, history: Any, load: Callable[..., Any]) -> Figures:
    if len(history):
        yield "load", "The load curve.", load(ax=axes())
        yield "energy", "The energy balance.", plot_energy(history, ax=axes())
    if results.steps:
        yield from _field_figures(results, history, load)
    if len(history):
        yield from _solver_figures(results, history)


def write_report(
    path: str | Path, *, measured: Any = None, x: str | None = None, y: str | None = None
) -> Path:
    """Write `report.html` into the folder of a run or a study, and its pictures into `figures/`.

    Each is a PNG, a PDF and an SVG. `measured`, `x` and `y` are those of `plot_load`.
    """
    if Path(path, "study.json").is_file():
        if measured is not None or x or y:
            raise InputError("measured, x and y are for a single run, such as one in runs/")
        return write_study_report(Path(path))
    results = Results(path)
    summary, history = results.summary, results.history
    running = results.folder.is_locked()
    if summary["status"] == "finished" and len(history) != summary["steps_done"]:
        raise hdf.Damaged(f"{results.folder.history} is damaged: steps are missing")
    if summary["status"] == "finished":
        results.folder.resolve(None)

    table = measured_against(history, measured, None, x, y)
    load = functools.partial(plot_load, history, x=x, y=y, measured=table, marker=".")
    planned = summary.get("steps_planned")
    facts = {
        "Status": "running" if running else f"{summary['status']} {summary.get('message', '')}",
        "Steps": len(history) if planned is None else f"{len(history)} of {planned}",
        "Ranks": summary.get("ranks"),
        "Wall time": duration(summary.get("wall_seconds", 0) + summary.get("earlier_seconds", 0)),
        "RVE calls": f"{summary.get('rve_calls', 0):,}",
    }
    if peak := summary.get("peak"):
        name, value = peak_line(peak, results.units.get("force")).rstrip(".").split(": ", 1)
        facts[name] = value
    return write_page(
        results.path,
        _figures(results, history, load),
        facts=facts,
        warnings=summary.get("warnings", ()),
        versions=summary["versions"],
        case=case_text(summary.get("given", summary["case"]), "given" in summary),
    )
