"""The nodes, elements and sets of a deck. Each instance numbers and names its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fe2frac.formats.meshes.abaqus import frames
from fe2frac.formats.meshes.abaqus.cards import Card, items, key, spelling
from fe2frac.formats.meshes.abaqus.elements import Kind, kind_of, read_elements
from fe2frac.formats.meshes.contents import (
    Numbering,
    Request,
    by_value,
    is_whole,
    listed,
    real,
    whole,
)
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

NOUNS = {"nset": "node", "elset": "element"}
_NONE = np.zeros(0, int)


@dataclass(frozen=True)
class Batch:
    """The elements of one card."""

    kind: Kind
    start: int
    nodes: Array


@dataclass
class Deck:
    """The nodes and elements of all instances, each in one sequence."""

    request: Request
    points: list[Array] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    size: dict[str, int] = field(default_factory=lambda: dict.fromkeys(NOUNS, 0))
    """How many nodes (`nset`) and elements (`elset`) there are."""
    _starts: Array = field(default_factory=lambda: _NONE)

    def split(self, elements: Array) -> Iterator[tuple[int, Array]]:
        """Each batch that holds some of these elements, and their rows in it."""
        if len(self._starts) != len(self.batches):
            self._starts = np.array([batch.start for batch in self.batches], int)
        for i, which in by_value(np.searchsorted(self._starts, elements, "right") - 1).items():
            yield i, elements[which] - self.batches[i].start


@dataclass
class Set:
    """Nodes or elements, by their place in the deck."""

    name: str
    optional: bool = True
    """See `Block.optional`."""
    parts: list[Array] = field(default_factory=list)
    count: int = 0

    def add(self, members: Array, possible: int) -> None:
        """Repeats are dropped once they are many, since sets of sets could grow without bound."""
        self.parts.append(members)
        self.count += len(members)
        if self.count > 8 * possible:
            self.parts = [np.unique(self.members)]
            self.count = len(self.parts[0])

    @property
    def members(self) -> Array:
        """In the order given."""
        self.parts = [np.concatenate([_NONE, *self.parts])]
        return self.parts[0]


class Scope:
    """An instance, a deck without any, or the assembly of some `instances`."""

    def __init__(
        self,
        deck: Deck,
        cards: list[Card],
        instance: Card | None = None,
        instances: list[Scope] | None = None,
    ) -> None:
        self.deck, self.cards = deck, cards
        self.name = instance.options.get("name", "") if instance else ""
        self.instances = {key(scope.name): scope for scope in instances or ()}
        self.sets: dict[str, dict[str, Set]] = {kind: {} for kind in NOUNS}
        self._first = dict(deck.size)
        self._numbers: dict[str, Numbering] = {}
        self._made: dict[int, Array] = {}
        """By the position of a *Node or *Element card: what it defines."""
        self._read_nodes(instance)
        self._read_elements()
        self.size = deck.size["elset"] - self._first["elset"]
        for i, card in enumerate(cards):
            with concerning(card.place):
                kind = {"node": "nset", "element": "elset"}.get(card.keyword, card.keyword)
                if i in self._made and spelling(card.options.get(kind, "")):
                    self._extend(kind, card.options[kind], self._made[i], bool(self.instances))
                elif card.keyword in NOUNS:
                    self._read_set(card)

    def _read_nodes(self, instance: Card | None) -> None:
        numbers, points, system = {}, [np.zeros((0, 3))], None
        for i, card in enumerate(self.cards):
            if card.keyword in ("system", "end part"):
                system = card if card.keyword == "system" else None
            elif card.keyword == "node":
                with concerning(card.place):
                    rows = [[*row, "", "", ""] for row in map(items, card.lines) if row]
                    numbers[i] = np.array([whole(row[0]) for row in rows], np.int64)
                    x = np.array([[real(word) for word in row[1:4]] for row in rows])
                    x = frames.rectangular(x.reshape(-1, 3), card)
                if system:
                    with concerning(system.place):
                        x = frames.from_system(x, system)
                points.append(x)
        given, x = np.concatenate([_NONE, *numbers.values()]), np.concatenate(points)
        # A node that is given again keeps its place in the list, and takes the last position.
        last = dict(zip(given.tolist(), range(len(given)), strict=True))
        nodes = self._numbers["nset"] = Numbering(list(last))
        kept = x[list(last.values())]
        if len(moved := np.unique(given[(kept[nodes.rows(given, "it")] != x).any(axis=1)])):
            self.deck.request.warn(
                f"the nodes {listed(moved)} are defined twice; their last position is used."
            )
        if instance:
            with concerning(instance.place):
                kept = frames.placed(kept, instance)
        self._made |= {i: self.numbered("nset", own) for i, own in numbers.items()}
        self.deck.points.append(kept)
        self.deck.size["nset"] += len(kept)

    def _read_elements(self) -> None:
        deck, numbers = self.deck, [_NONE]
        for i, card in enumerate(self.cards):
            if card.keyword != "element":
                continue
            with concerning(card.place):
                kind = kind_of(card)
                if self.instances and kind.solid:
                    raise InputError("solid elements must be inside a part or an instance")
                if self.instances:  # springs and the like, between nodes of the instances
                    kind = Kind(kind.name)
                own, nodes = read_elements(card, kind)
                nodes = self.numbered("nset", nodes)
            numbers.append(own)
            self._made[i] = deck.size["elset"] + np.arange(len(own))
            if len(own):
                deck.batches.append(Batch(kind, deck.size["elset"], nodes))
            deck.size["elset"] += len(own)
            limits.check_cells(deck.size["elset"])
        self._numbers["elset"] = Numbering(np.concatenate(numbers), "element")

    def numbered(self, kind: str, numbers: Array) -> Array:
        """The nodes or elements that have these numbers here."""
        return np.asarray(self._first[kind] + self._numbers[kind].rows(numbers, "it"))

    def qualified(self, word: str) -> tuple[Scope, str]:
        """The instance and the rest of a word such as `Part-1.Left`; else this scope and all."""
        for dot in (i for i, letter in enumerate(word) if letter == "."):
            if key(word[:dot]) in self.instances:
                quote = '"' * (word[:dot].count('"') % 2)
                return self.instances[key(word[:dot])], quote + word[dot + 1 :].strip()
        return self, word

    def find(self, kind: str, word: str, *others: Scope) -> Array:
        """The members that a number or the name of a set stands for."""
        scope, rest = (self, word) if key(word) in self.sets[kind] else self.qualified(word)
        if is_whole(rest):
            return scope.numbered(kind, np.array([int(rest)]))
        for home in (scope, *others):
            if key(rest) in home.sets[kind]:
                return home.sets[kind][key(rest)].members
        raise InputError(f"no {NOUNS[kind]} set {spelling(word)[:80]!r} is defined before it")

    def _extend(self, kind: str, name: str, members: Array, optional: bool) -> None:
        target = self.sets[kind].setdefault(key(name), Set(spelling(name)))
        target.optional &= optional
        target.add(members, self.deck.size[kind])

    def _home(self, card: Card) -> Scope:
        """The scope whose numbers and names a set card uses."""
        if "instance" not in card.options or not self.instances:
            return self
        name = card.options["instance"]
        if key(name) in self.instances:
            return self.instances[key(name)]
        if len(self.instances) > 1:
            raise InputError(f"there is no instance {spelling(name)!r}")
        (only,) = self.instances.values()
        if only.name:
            self.deck.request.warn(f"{card.place}: {name} is taken for the instance {only.name}.")
        return only

    def _read_set(self, card: Card) -> None:
        kind, home = card.keyword, self._home(card)
        name, optional = card.required(kind), bool(self.instances) and home is self
        self._extend(kind, name, _NONE, True)
        if kind == "nset" and "elset" in card.options:
            elements = home.find("elset", card.required("elset"), self)
            for i, rows in self.deck.split(elements):
                self._extend(kind, name, np.unique(self.deck.batches[i].nodes[rows]), True)
        for members in home._members(card, self):
            self._extend(kind, name, members, optional)

    def _members(self, card: Card, outer: Scope) -> Iterator[Array]:
        if "generate" in card.options:
            yield from (self._range(card, row) for row in map(items, card.lines) if row)
            return
        numbers: list[int] = []
        for word in (word for line in card.lines for word in items(line) if word):
            if is_whole(word):
                numbers.append(int(word))
            else:
                yield self._defined(card, numbers)
                yield self.find(card.keyword, word, outer)
                numbers = []
        yield self._defined(card, numbers)

    def _defined(self, card: Card, given: list[int]) -> Array:
        numbers = np.array(given, np.int64)
        known = self._numbers[card.keyword].has(numbers)
        # A support that has lost a node is refused. A set of elements is often a leftover.
        if not known.all() and (card.keyword == "elset" or self.instances):
            self.deck.request.warn(
                f"{card.place}: the {NOUNS[card.keyword]}s {listed(numbers[~known])} are not "
                f"defined{' outside the instances' if self.instances else ''}, and are left out."
            )
            numbers = numbers[known]
        return self.numbered(card.keyword, numbers)

    def _range(self, card: Card, row: list[str]) -> Array:
        """The members from one number to another. Gaps in the numbering are allowed."""
        if len(row) not in (2, 3):
            raise InputError("GENERATE takes a first number, a last one and an optional step")
        first, last, step = map(whole, [*row, "1"][:3])
        step = step or 1
        if last < first or step < 0:
            raise InputError(f"GENERATE cannot count from {first} to {last} in steps of {step}")
        known = self._numbers[card.keyword].sorted
        known = known[np.searchsorted(known, first) : np.searchsorted(known, last, "right")]
        known = known[(known - first) % step == 0]
        return self.numbered(card.keyword, known) if len(known) else self._defined(card, [first])
