"""What the failure tests of a cell show: as text, and as figures."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.materials.elasticity import voigt_pairs
from fe2frac.materials.gauges import mandel_basis
from fe2frac.materials.surface import Surface, directions
from fe2frac.support.errors import InputError
from fe2frac.views.labels import label
from fe2frac.views.plotting import plot_flat

NUMBERS = ("direction", "strength", "toughness", "peak_toughness", "spread", "uncertainty")


def failure_json(found: Sequence[Any]) -> dict[str, Any]:
    """The first direction's numbers and curves, and the `envelope` of all."""
    rows = [{name: getattr(one, name) for name in (*NUMBERS, "method")} for one in found]
    curves = {name: getattr(found[0], name).to_dict("list") for name in ("tension", "resistance")}
    return rows[0] | curves | {"envelope": rows}


def describe_failure(found: Sequence[Any]) -> list[str]:
    """A table, with a line for each direction."""
    rows = ("".join(f"{getattr(one, name):16.4g}" for name in NUMBERS) for one in found)
    return [
        "\nFailure in tension:",
        "".join(f"{name:>16}" for name in NUMBERS),
        *rows,
        "`spread` is how far two stretches of the crack differ, relative to the toughness.",
        "`uncertainty` is relative too, and includes what a larger specimen might show.",
        *(
            f"At {one.direction:g}° no strip gave the toughness, but one cell and its cheapest cut."
            for one in found
            if one.method != "strip"
        ),
    ]


def strength_json(directions: Sequence[float], strengths: Sequence[float]) -> dict[str, Any]:
    """The first direction's, and the `envelope` of all."""
    rows = [{"direction": a, "strength": b} for a, b in zip(directions, strengths, strict=True)]
    return rows[0] | {"envelope": rows}


def describe_strength(directions: Sequence[float], strengths: Sequence[float]) -> list[str]:
    """A line for each direction."""
    rows = (f"{a:16.4g}{b:16.4g}" for a, b in zip(directions, strengths, strict=True))
    return ["\nStrength in tension:", f"{'direction':>16}{'strength':>16}", *rows]


def _tested(surface: Surface) -> list[dict[str, Any]]:
    tensors = np.tensordot(surface.stresses, mandel_basis(surface.dim), 1).round(4) + 0
    with np.errstate(divide="ignore"):
        pairs = np.column_stack([surface.strengths, 1 / surface.gauge(surface.stresses)])
    return [
        {"stress": [tensor[ij] for ij in voigt_pairs(surface.dim)]}
        | {
            k: x if np.isfinite(x) else None
            for k, x in zip(("tested", "fitted"), pair, strict=True)
        }
        for tensor, pair in zip(tensors, pairs, strict=True)
    ]


def surface_json(surface: Surface) -> dict[str, Any]:
    """Each tested stress in Voigt's order, with its multiple that fails; None if none did."""
    return {"surface": {"tests": _tested(surface), "facets": surface.facets.tolist()}}


def describe_surface(surface: Surface) -> list[str]:
    """A line for each test."""
    names = [f"s{i + 1}{j + 1}" for i, j in voigt_pairs(surface.dim)]
    lines = ["".join(f"{name:>11}" for name in (*names, "tested", "fitted"))]
    for row in _tested(surface):
        values = (*row["stress"], row["tested"], row["fitted"])
        lines.append("".join(f"{'none':>11}" if x is None else f"{x:11.4g}" for x in values))
    return ["\nThe multiples of these stresses at which the cell fails:", *lines]


def _section(ax: Any, surface: Surface, entries: tuple[int, int]) -> None:
    """Of two components of the stress, where the others are zero."""
    basis, angles = mandel_basis(surface.dim), np.linspace(0, 2 * np.pi, 721)
    units = np.eye(len(basis))[list(entries)] / basis[list(entries)].max(axis=(1, 2))[:, None]
    rays, least = np.column_stack([np.cos(angles), np.sin(angles)]), 1e-3 / surface.strengths.min()
    ax.fill(*(rays / np.maximum(surface.gauge(rays @ units), least)[:, None]).T, "C0", alpha=0.15)
    ax.plot(*(rays / np.maximum(surface.gauge(rays @ units), least)[:, None]).T, label="Surface")
    inside = np.abs(np.delete(surface.stresses, entries, axis=1)).max(axis=1) < 1e-9
    inside &= np.isfinite(surface.strengths)
    points = (surface.stresses @ np.linalg.pinv(units))[inside] * surface.strengths[inside, None]
    ax.plot(*points.T, "ko", markersize=4, label="Tests")
    reach = 1.3 * surface.tensile(directions(surface.dim)).max()
    low = min(-2 * reach, 1.15 * points.min(initial=0))
    names = ["σ{}{}".format(*np.argwhere(basis[k])[0] + 1) for k in entries]
    texts = [label("strength", surface.units).replace("Strength", name) for name in names]
    high = (reach - low) / 2
    ax.set(xlim=(low, reach), ylim=(low, reach) if entries[1] < surface.dim else (-high, high))
    ax.set(xlabel=texts[0], ylabel=texts[1], aspect="equal")
    ax.axhline(color="grey", linewidth=0.5), ax.axvline(color="grey", linewidth=0.5)


def _surface(figure: Any, surface: Surface) -> None:
    sections = [(0, 1), (0, 2), (1, 2)] if surface.dim == 2 else [(0, 1), (2, 0), (0, 3)]
    for ax, entries in zip(figure.subplots(1, 3), sections, strict=True):
        _section(ax, surface, entries)
    figure.axes[0].legend(loc="lower left")


def _one(figure: Any, found: Any) -> None:
    units, axes = (
        found.tension.attrs["units"],
        figure.subplot_mosaic("ab;cd" if found.method == "strip" else "ab"),
    )
    axes["a"].plot(*found.tension.to_numpy().T, marker=".")
    axes["a"].set(xlabel="Strain", ylabel=label("strength", units).replace("Strength", "Stress"))
    plot_flat(found.cell_mesh(), warp=0, ax=axes["b"])
    figure.suptitle(f"Tension at {found.direction:g}° from x")
    if found.method != "strip":
        return
    axes["c"].plot(*found.resistance.to_numpy().T, marker=".")
    for value, style, name in (
        (found.toughness, "-", "toughness"),
        (found.peak_toughness, ":", "its peak"),
    ):
        axes["c"].axhline(value, color="black", linestyle=style, label=name)
    axes["c"].set(
        xlabel=label("way", units),
        ylabel=label("release", units),
        ylim=(0, 1.3 * found.resistance["release"].max()),
    )
    axes["c"].legend()
    plot_flat(found.strip_mesh(), warp=0, ax=axes["d"])


def _envelope(figure: Any, found: Sequence[Any]) -> None:
    units, ordered = found[0].tension.attrs["units"], sorted(found, key=lambda f: f.direction % 180)
    angles = np.radians([one.direction % 180 for one in ordered])
    angles = np.r_[angles, angles + np.pi, angles[0]]
    for ax, name in zip(
        figure.subplots(1, 2, subplot_kw={"polar": True}), NUMBERS[1:3], strict=True
    ):
        ax.plot(angles, np.resize([getattr(one, name) for one in ordered], len(angles)), marker="o")
        ax.set(title=label(name, units), rmin=0)


def _size(found: Any) -> tuple[float, float]:
    if isinstance(found, Surface):
        return 11.0, 3.8
    return 9.6, 4.6 if isinstance(found, Sequence) or found.method != "strip" else 7.2


def plot_failure(found: Any, figure: Any = None) -> Any:
    """Draw one `Failure`, a list's envelope, or sections of a `Surface`. Returns the figure."""
    from matplotlib import pyplot

    several = isinstance(found, Sequence)
    figure = figure or pyplot.figure(figsize=_size(found), layout="constrained")
    draw: Any = _surface if isinstance(found, Surface) else _envelope if several else _one
    draw(figure, found)
    return figure


def write_figures(found: Sequence[Any], folder: Path, surface: Surface | None = None) -> None:
    """As PNG and PDF: each direction, the envelope if there are several, and the surface."""
    from matplotlib.figure import Figure

    subjects: dict[str, Any] = {f"failure_{one.direction:g}": one for one in found}
    subjects |= {"envelope": found} if len(found) > 1 else {}
    subjects |= {"surface": surface} if surface else {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, subject in subjects.items():
            figure = Figure(_size(subject), layout="constrained")
            for suffix in ("png", "pdf"):
                (figure if figure.axes else plot_failure(subject, figure)).savefig(
                    folder / f"{name}.{suffix}", dpi=130
                )
    except OSError as error:
        raise InputError(f"{folder}: the figures cannot be written: {error.strerror}") from None
