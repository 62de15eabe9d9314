"""The report of a study."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from fe2frac.storage import hdf
from fe2frac.storage.results import Results
from fe2frac.views.curves import plot_load
from fe2frac.views.labels import plain
from fe2frac.views.pages import Figures, axes, write_page

type Found = dict[str, Any]


def _title(found: Found) -> str:
    return plain(found["quantity"].capitalize() + f" ({found['unit']})" * bool(found["unit"]))


def _label(found: Found) -> str:
    return plain(", ".join(f"{key} = {value}" for key, value in found["changes"].items()))


def _convergence(sweep: list[Found]) -> Any:
    ax = axes()
    for found in sweep:
        sizes = 0.5 ** np.arange(len(found["levels"]))
        (line,) = ax.plot(sizes, np.array(found["levels"], float), "o-", label=_label(found))
        if found["error"] is not None:
            ax.errorbar(
                0, found["value"], found["error"], fmt="s", capsize=4, color=line.get_color()
            )
    ax.set(xlabel="Size of the elements, over that of the case", ylabel=_title(found))
    ax.set_xlim(-0.06, 1.06)
    return ax


def _curve(folder: Path, run: Found, ax: Any) -> Any:
    """Up to its peak. It names the axes."""
    if "curve" in run:
        ax.set(xlabel="Strain", ylabel="Stress")
        x, y = map(np.array, run["curve"])
        after = len(y) - 1 - y.argmax()
    else:
        results = Results(folder / "runs" / Path(run["folder"]).name)
        x, y = (line := plot_load(results.history, ax=ax).lines[-1]).get_xydata().T
        after = results.summary["steps_done"] - results.summary["peak"]["step"]
        line.remove()
    return x[: len(x) - after], y[: len(x) - after]


def _band(folder: Path, content: Found) -> Any:
    ax = axes()
    for (point, found), colour in zip(enumerate(content["sweep"]), itertools.count(), strict=False):
        runs = [run for run in content["runs"] if run["point"] == point and run["value"]]
        curves = [(run["level"], *_curve(folder, run, ax)) for run in runs]
        if not (first := [(x, y) for level, x, y in curves if not level]):
            continue
        # Curves are compared at equal shares of the way to their peaks.
        shares, style = np.linspace(0, 1, 60), {"color": f"C{colour}"}
        ways = [(shares * (x[-1] - x[0]) + x[0], x, y) for x, y in first]
        at = np.mean([way for way, _, _ in ways], axis=0)
        order = np.argsort(at)
        heights = [np.interp(way, x[x.argsort()], y[x.argsort()]) for way, x, y in ways]
        low, high = np.min(heights, axis=0), np.max(heights, axis=0)
        ax.fill_between(at[order], low[order], high[order], alpha=0.25, linewidth=0, **style)
        ax.plot(at, np.mean(heights, axis=0), label=_label(found), **style)
        ax.plot([x[-1] for x, _ in first], [y[-1] for _, y in first], ".", **style)
        for _, x, y in (own for own in curves if own[0] == len(found["levels"]) - 1 > 0):
            ax.plot(x, y, "--", linewidth=1, **style)
    ax.relim()
    ax.autoscale_view()
    return ax


def _weibull(sweep: list[Found]) -> Any:
    ax = axes()
    for found in sweep:
        values = np.sort([abs(value) for value in found["samples"] if value])
        if len(set(values)) > 1:
            shares = (np.arange(len(values)) + 0.7) / (len(values) + 0.4)  # median ranks
            fit = np.polyfit(np.log(values), heights := np.log(-np.log(1 - shares)), 1)
            label = ": ".join(filter(None, (_label(found), f"Weibull's modulus {fit[0]:.3g}")))
            (line,) = ax.semilogx(values, heights, "o", label=label)
            ax.plot(values, np.polyval(fit, np.log(values)), color=line.get_color(), linewidth=1)
    limits, ticks = ax.get_ylim(), np.array([1, 2, 5, 10, 20, 40, 63, 90, 99])
    ax.set_yticks(np.log(-np.log(1 - ticks / 100)), map(str, ticks))
    ax.xaxis.set(major_locator=MaxNLocator(6), major_formatter=ScalarFormatter())
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel=_title(found), ylabel="Share of the samples below it (%)", ylim=limits)
    return ax


def _swept(sweep: list[Found]) -> Any:
    """Against the last key, with a line for each combination of the others."""
    ax, (*others, key) = axes(), sweep[0]["changes"]
    numeric = all(type(found["changes"][key]) in (int, float) for found in sweep)
    for label, own in itertools.groupby(
        sweep, lambda found: _label({"changes": {k: found["changes"][k] for k in others}})
    ):
        rows = [(found["changes"][key], found["value"], found["error"]) for found in own]
        x = [row[0] if numeric else plain(str(row[0])) for row in rows]
        values, errors = np.array([row[1:] for row in rows], float).T
        ax.errorbar(x, values, errors, fmt="o-" if numeric else "o", capsize=4, label=label)
    ax.set(xlabel=plain(key), ylabel=_title(sweep[0]))
    return ax


def _drawn(folder: Path, content: Found) -> Figures:
    if not (sweep := [found for found in content["sweep"] if found["mean"] is not None]):
        return
    if len(sweep[0]["levels"]) > 1:
        caption = "The levels, and at zero the estimate with its error."
        yield "convergence", caption, _convergence(sweep)
    if sweep[0]["quantity"] != "modulus":
        caption = "The curves up to their peaks: the mean and range of the case's own level."
        caption += " The finest level is dashed." * (len(sweep[0]["levels"]) > 1)
        yield "curves", caption, _band(folder, content)
    if any(found["deviation"] for found in sweep):
        yield "weibull", "The samples on Weibull's paper.", _weibull(sweep)
    if len(content["sweep"]) > 1:
        yield "sweep", "The sweep, with each value's error.", _swept(content["sweep"])


def _figures(folder: Path, content: Found) -> Figures:
    for name, caption, ax in _drawn(folder, content):
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
        yield name, caption, ax


def write_study_report(folder: Path) -> Path:
    """Of the runs that had ended when the study last stopped."""
    content = hdf.read_json(folder / "study.json")
    runs, lines = content["runs"], content["line"].split("\n")
    facts = {f"Result {k + 1}" if k else "Result": line for k, line in enumerate(lines)}
    facts["Runs"] = f"{len(runs)}, listed in study.csv"
    warnings = [f"{run['folder']} has failed: {run['failure']}" for run in runs if run["failure"]]
    warnings += dict.fromkeys(text for run in runs for text in run["warnings"])
    return write_page(folder, _figures(folder, content), facts=facts, warnings=warnings)
