"""Which columns of a measured table are meant, by their headings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fe2frac.support.errors import InputError
from fe2frac.views.labels import kind_of

_WORDS = {
    "time": "time timestamp seconds? zeit temps tiempo tempo date",
    "count": "index no nr step point sample row scan cycle",
    "strain": "strain dehnung eps epsilon ε",
    "stress": "stress spannung contrainte sigma σ",
    "force": "force load reaction kraft last charge fuerza carga forza moment torque f[xyz]? p",
    "opening": "cmod ctod cod opening gauge extensometer",
    "length": r"disp\w* extension elongation deflection stroke travel position crosshead "
    r"\w*weg déplacement desplazamiento spostamento delta δ [ud][xyz]?",
}
"""Patterns of whole words. The first kind that fits a heading is its kind."""

_UNITS = {
    "time": "s sec ms",
    "force": "N kN MN mN lbf kgf",
    "stress": "Pa kPa MPa GPa psi ksi",
    "length": "m cm mm µm μm um nm in",
}

_EDGE = re.compile(r"(?<![a-z])(low|up|high|min|max)", re.IGNORECASE)

_PLOTTED = {"u": ("length", "opening"), "d": ("opening", "length"), "s": ("stress",)}
"""By the letter of a column of the history: the kinds of heading that suit it, the best first."""


@dataclass(frozen=True)
class Heading:
    """All that stands above one column."""

    text: str

    @property
    def unit(self) -> str | None:
        """One that follows the name, if it is a usual one."""
        known = " ".join(_UNITS.values()).split()
        return next((w for w in re.findall(r"[^\W\d_]+", self.text)[:0:-1] if w in known), None)

    @property
    def kind(self) -> str | None:
        """What it measures: by its name, or else by its unit."""
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", self.text)
        words = re.findall(r"[^\W\d_]+", name.casefold())
        for kind, patterns in _WORDS.items():
            # "Load point displacement" is no load, and "Load at point 2" is no count.
            if kind == "force" and any(re.match("disp|defl", word) for word in words):
                continue
            own = words if kind != "count" or len(words) == 1 else []
            if any(re.fullmatch(patterns.replace(" ", "|"), word) for word in own):
                return kind
        return next((kind for kind, units in _UNITS.items() if self.unit in units.split()), None)


def _suiting(headings: Sequence[Heading], column: str | None, usual: Sequence[str]) -> list[int]:
    """Those that suit a column of the history: by its own name, or else by their kind."""
    if named := [i for i, h in enumerate(headings) if column and column in h.text.split()]:
        return named
    kinds = [*_PLOTTED.get(kind_of(column or "") or "", ()), *usual]
    found = ([i for i, heading in enumerate(headings) if heading.kind == kind] for kind in kinds)
    return next(filter(None, found), [])


def choose_columns(
    headings: Sequence[Heading], x: str | None, y: str | None
) -> tuple[list[int], bool]:
    """The columns of a curve or a band against the history's `x` and `y`, and whether to say so."""
    everything = list(range(len(headings)))
    along = _suiting(headings, x, ("length", "opening", "strain"))
    up = [i for i in _suiting(headings, y, ("force", "stress")) if i not in along]
    edges = [i for i in everything if _EDGE.search(headings[i].text)]
    if len(edges) == 2 and not set(edges) & set(along) and set(up) <= set(edges):
        up = edges
    rest = [i for i in everything if i not in along + up]
    if len(headings) > 2:
        rest = [i for i in rest if headings[i].kind not in ("time", "count")]
    certain = len(along) == 1 and (len(up) == 1 or up == edges != [])
    if not along and up:
        along = rest
    elif not up:
        along, up = (along, rest) if along else (rest[:1], rest[1:])
    if len(along) == 1 and len(up) in (1, 2) and headings[up[0]].kind != "time":
        return along + up, not certain or along + up != everything
    raise InputError(
        f"its headings do not tell which columns are meant: {', '.join(h.text for h in headings)}. "
        "Keep two for a curve (x, y), or three for a band (x, lower, upper)"
    )
