"""The syntax of a deck: its lines, joined into cards whose keywords are spelt in full."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fe2frac.formats.meshes.contents import Request
from fe2frac.formats.meshes.includes import Includes
from fe2frac.support.errors import InputError, concerning

GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
"""Cards that make or move nodes and elements in ways that are not followed here."""
CONSTRAINTS = (
    "tie", "equation", "mpc", "coupling", "kinematic coupling", "rigid body", "embedded element",
    "contact", "contact pair", "imperfection",
)  # fmt: skip
"""Cards that change how the mesh holds together, or its shape."""
_PARAMETERS = {
    "node": ("input", "nset", "system"),
    "element": ("type", "elset", "input", "file", "offset", "solid element numbering"),
    "nset": ("nset", "elset", "generate", "instance", "internal", "unsorted", "input"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted", "input"),
    "surface": ("name", "type", "combine", "crop", "internal", "trim", "input"),
    "solid section": ("elset", "material", "composite"),
    "part": ("name",),
    "instance": ("name", "part", "instance", "library"),
    "include": ("input", "password"),
    **dict.fromkeys(("system", "end", "end part", "end instance", *GENERATORS, *CONSTRAINTS), ()),
}
_STRICT = ("node", "element", "nset", "elset", "instance")
"""Here a parameter that is not understood could change the mesh."""
_ITEM = re.compile(r'((?:"[^"]*"|[^,])*),')


def items(line: str) -> list[str]:
    """The words between commas, without blank ones at the end. Quotes are kept."""
    words = [w.strip() for w in (_ITEM.findall(line + ",") if '"' in line else line.split(","))]
    while words and not words[-1]:
        words.pop()
    return words


def key(label: str) -> str:
    """What identifies a label: letter case never counts, and blanks only between quotes."""
    parts = label.casefold().split('"')
    return "".join(part if i % 2 else "".join(part.split()) for i, part in enumerate(parts))


def spelling(label: str) -> str:
    """A label as a case file names it."""
    return label.replace('"', "").strip()


def expand(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one is or abbreviates."""
    short, full = key(word), {name.replace(" ", ""): name for name in known}
    found = [name for packed, name in full.items() if short and packed.startswith(short)]
    if short not in full and len(found) > 1:
        raise InputError(f"{word.strip()!r} could be short for {' or '.join(found)}")
    return full.get(short, found[0] if found else None)


@dataclass
class Card:
    """A keyword with its parameters and data lines."""

    keyword: str
    place: str
    """For messages."""
    options: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def required(self, parameter: str) -> str:
        """The value of a parameter that must be there."""
        if not spelling(self.options.get(parameter, "")):
            raise InputError(f"it needs the parameter {parameter.upper()}=")
        return self.options[parameter]


class _Reader:
    """Follows a deck through the files that it includes."""

    def __init__(self, request: Request) -> None:
        self.request, self.includes = request, Includes(request)
        self.cards: list[Card] = []
        self.data: list[str] | None = None

    def read(self, path: Path, depth: int = 0) -> None:
        for number, line in _joined(self.includes.text(path, depth)):
            if not line.startswith("*"):
                if self.data is not None:
                    self.data.append(line)
                continue
            place = f"line {number}" + (f" of {path.name}" if depth else "")
            with concerning(place):
                card = self._card(line, place)
                source = self._source(card, path)
            if card is None:
                self.data = None
            elif card.keyword != "include":
                self.cards.append(card)
                self.data = card.lines
            if source is not None:
                self.read(source, depth + 1)

    def _card(self, line: str, place: str) -> Card | None:
        word, *parameters = items(line[1:]) or [""]
        keyword = expand(word, _PARAMETERS)
        if keyword is None:
            if "=" in word and word.split()[0].casefold() in _STRICT:
                raise InputError(f"a comma must follow the keyword in {line[:60]!r}")
            return None
        card = Card(keyword, f"{place}, *{keyword.title()}")
        for given, _, value in (word.partition("=") for word in parameters if word):
            if name := expand(given, _PARAMETERS[keyword]):
                card.options[name] = value.strip()
            elif keyword in _STRICT:
                self.request.warn(f"{card.place}: the unknown parameter {given!r} is ignored.")
        return card

    def _source(self, card: Card | None, beside: Path) -> Path | None:
        """The file that a card takes its lines from."""
        if card is None or (card.keyword != "include" and "input" not in card.options):
            return None
        return self.includes.find(spelling(card.required("input")), beside, card.place)


def _continues(line: str) -> bool:
    """Whether a line holds parameters. Many decks end a keyword line with a needless comma."""
    first = key(line.partition(",")[0])
    flags = ("generate", "internal", "unsorted")
    return not line.startswith("*") and (
        "=" in line or (len(first) > 2 and any(flag.startswith(first) for flag in flags))
    )


def _joined(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with each keyword on one line."""
    start, keyword = 0, list[str]()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("**"):
            continue
        if keyword and keyword[-1].endswith(",") and _continues(line):
            keyword.append(line)
            continue
        if keyword:
            yield start, "".join(keyword)
        start, keyword = number, [line] if line.startswith("*") else []
        if not keyword:
            yield number, line
    if keyword:
        yield start, "".join(keyword)


def read_cards(request: Request) -> list[Card]:
    """The cards that concern the mesh."""
    reader = _Reader(request)
    reader.read(request.path)
    return reader.cards
