"""Curves of a history, on Matplotlib axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name
from fe2frac.views.labels import kind_of, label
from fe2frac.views.measured import Plotted, read_measured

OTHER_SIGN = 0.05
"""A curve is still negative if it overshoots zero by this share of its peak, as noise does."""

ENERGIES = (
    "external_work elastic_energy dissipation_macro dissipation_micro dissipation_plastic "
    "dissipation_bond switch_energy jump_loss"
).split()


def new_axes(ax: Any = None) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.6, 4.4), layout="compressed")[1]


def _peak(values: Any) -> float:
    return float(np.nanmax(np.abs(values.to_numpy(float)), initial=0))


def _displacement(force: str) -> str:
    return f"{force[:-2]}u{force[-1]}"


def _work(history: Any, force: str) -> float:
    return _peak(history[force] * history.get(_displacement(force), 0))


def _main_force(history: Any, boundary: str | None) -> str:
    forces = [name for name in history if kind_of(name) == "f"]
    if boundary is not None:
        name = require_name(boundary, {f[:-3]: None for f in forces}, "boundary", "boundary")
        forces = [force for force in forces if force[:-3] == name]
    if not forces:
        raise InputError("history: it has no force, so name a column as `y`")
    return max(forces, key=lambda force: (_work(history, force), _peak(history[force])))


def _is_round_off(history: Any, force: str) -> bool:
    """Whether it could do next to none of the work, even over the largest displacement."""
    moved = max((_peak(history[name]) for name in history if kind_of(name) == "u"), default=0)
    energy = _peak(history["elastic_energy"]) if "elastic_energy" in history else 0
    return bool(moved and _peak(history[force]) * moved < 1e-5 * energy)


def _columns(history: Any, boundary: str | None, x: str | None, y: str | None) -> tuple[str, str]:
    if y is not None and boundary is not None:
        raise InputError("boundary: it only serves to choose `y`, so give one of the two")
    if y is None and _is_round_off(history, y := _main_force(history, boundary)) and not boundary:
        y = "crack_area" if np.any(history.get("crack_area", 0)) else "elastic_energy"
    y = require_name(y, history, "y", "column")
    if x is None:
        heated = "temperature" in history and history["temperature"].nunique() > 1
        works = kind_of(y) == "f" and _work(history, y)
        x = _displacement(y) if works else "temperature" if heated else "load_factor"
    return require_name(x, history, "x", "column"), y


def measured_against(
    history: Any, measured: Any, boundary: str | None, x: str | None, y: str | None
) -> Array | None:
    """The columns of a measurement that suit the curve which these arguments choose."""
    if measured is None:
        return None
    names = _columns(history, boundary, x, y)
    return read_measured(measured, Plotted(*names, history.attrs.get("units", {})))


def _is_negative(values: Array) -> bool:
    return bool(np.nanmax(values, initial=0) < -OTHER_SIGN * np.nanmin(values, initial=0))


def _draw_measured(ax: Any, table: Array, negated: list[bool]) -> None:
    x, y = (
        -values if turned and _is_negative(values) else values
        for values, turned in zip((table[:, 0], table[:, 1:]), negated, strict=True)
    )
    if y.shape[1] == 2:
        ax.fill_between(x, *y.T, color="0.8", linewidth=0, label="Measured")
    else:
        ax.plot(x, y[:, 0], color="black", linestyle="--", linewidth=1, label="Measured")
    ax.legend()


def plot_load(
    history: Any,
    boundary: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    measured: Any = None,
    signed: bool = False,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Force against displacement, for the boundary and component that does the most work.

    Loads without a net force give the crack's area against the temperature or the load factor.
    `x` and `y` name other columns. A force or displacement that stays negative is drawn positive,
    with a minus in its label, unless `signed`. `measured` is a CSV file, an array or a DataFrame:
    its headings choose the columns. Without any, two are drawn as a curve, and three as a band.
    """
    names = _columns(history, boundary, x, y)
    table = measured_against(history, measured, boundary, x, y)
    curve = history[list(names)].to_numpy(float)
    if start := history.attrs.get("start"):
        curve = np.vstack([[start.get(name, np.nan) for name in names], curve])
    elif all(kind_of(name) or name in ("load_factor", "step") for name in names):
        curve = np.vstack([[0, 0], curve])
    negated = [
        not signed and kind_of(name) is not None and _is_negative(values)
        for name, values in zip(names, curve.T, strict=True)
    ]
    ax, units = new_axes(ax), history.attrs.get("units", {})
    if table is not None:
        style.setdefault("label", "Simulated")
    ax.plot(*np.where(negated, -curve, curve).T, **style)
    if table is not None:
        _draw_measured(ax, table, negated)
    ax.set(xlabel=label(names[0], units, negated[0]), ylabel=label(names[1], units, negated[1]))
    ax.locator_params(axis="x", nbins=5)  # small displacements have long labels
    ax.grid(alpha=0.3)
    return ax


def plot_energy(history: Any, *, ax: Any = None) -> Any:
    """The energy balance: work + switch energy = elastic energy + dissipations + jump loss."""
    from matplotlib.ticker import MaxNLocator

    ax = new_axes(ax)
    for term in ENERGIES:
        if (term in history and history[term].any()) or term == "external_work":
            ax.plot(history["step"], history[term], label=label(term, {}))
    ax.set(xlabel="Step", ylabel=label("energy", history.attrs.get("units", {})))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    ax.grid(alpha=0.3)
    return ax
