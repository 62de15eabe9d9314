"""The faces and nodes that *Surface cards name."""

from __future__ import annotations

import functools
import operator
import re
from collections import Counter

from fe2frac.formats.meshes.abaqus.cards import Card, expand, items, key, spelling
from fe2frac.formats.meshes.abaqus.scopes import Batch, Deck, Scope
from fe2frac.formats.meshes.contents import FACES
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

Faces = set[tuple[int, ...]]
"""The corners around each face, or single nodes."""

_COMBINATIONS = {"union": operator.or_, "intersection": operator.and_, "difference": operator.sub}


class Surfaces:
    """The surfaces of a deck whose cells are the batches in `cells`."""

    def __init__(self, deck: Deck, cells: set[int]) -> None:
        self._deck, self._cells = deck, cells
        self._known: dict[tuple[Scope, str], tuple[str, Faces]] = {}

    def read(self, scope: Scope) -> dict[str, Faces]:
        """By name. One that cannot be followed is reported, since it may only serve contact."""
        for card in (card for card in scope.cards if card.keyword == "surface"):
            try:
                name = card.required("name")
                faces = self._faces(card, scope)
            except InputError as error:
                self._deck.request.warn(f"{card.place} is passed over: {error}.")
            else:
                self._known.setdefault((scope, key(name)), (spelling(name), set()))[1].update(faces)
        return dict(found for (home, _), found in self._known.items() if home is scope)

    def _faces(self, card: Card, scope: Scope) -> Faces:
        rows = [row for row in map(items, card.lines) if row]
        if "combine" in card.options:
            how = expand(card.options["combine"] or "union", _COMBINATIONS)
            parts = [self._named(word, scope) for row in rows for word in row if word]
            if how is None or not parts:
                raise InputError("COMBINE takes UNION, INTERSECTION or DIFFERENCE, and surfaces")
            return set(functools.reduce(_COMBINATIONS[how], parts))
        kind = expand(card.options.get("type", "element"), ("element", "node"))
        if kind is None or "crop" in card.options:
            raise InputError("only whole surfaces of elements or nodes are read")
        if kind == "node":
            return {(node,) for row in rows for node in scope.find("nset", row[0]).tolist()}
        return {
            face
            for row in rows
            for i, which in self._deck.split(scope.find("elset", row[0]))
            for face in self._sides(i, which, key(row[1]) if row[1:] else "")
        }

    def _named(self, word: str, scope: Scope) -> Faces:
        home, rest = scope.qualified(word)
        if (home, key(rest)) not in self._known:
            raise InputError(f"no surface {spelling(word)!r} is defined before it")
        return self._known[home, key(rest)][1]

    def _sides(self, i: int, rows: Array, side: str) -> list[tuple[int, ...]]:
        batch = self._deck.batches[i]
        if i not in self._cells:
            if not batch.kind.nodes or side not in ("", "spos", "sneg"):
                raise InputError(f"it lies on {batch.kind.name} elements, which are not solids")
            return list(map(tuple, batch.nodes[rows, : batch.kind.corners].tolist()))
        sides = _all_sides(batch, rows)
        if not side:  # all that are on the outside of the mesh
            return [face for faces in sides for face in faces if self._uses[frozenset(face)] == 1]
        if not re.fullmatch(rf"[se][1-{len(sides)}]", side):
            raise InputError(f"a {batch.kind.name} has no face {side.upper()}")
        return sides[int(side[1]) - 1]

    @functools.cached_property
    def _uses(self) -> Counter[frozenset[int]]:
        """How many cells have each face. Layers of elements on the same nodes count once."""
        pairs = {
            (frozenset(face), frozenset(cell))
            for batch in (self._deck.batches[i] for i in self._cells)
            for faces in _all_sides(batch, slice(None))
            for face, cell in zip(faces, batch.nodes.tolist(), strict=True)
        }
        return Counter(face for face, _ in pairs)


def _all_sides(batch: Batch, rows: Array | slice) -> list[list[tuple[int, ...]]]:
    nodes, faces = batch.nodes[rows], FACES[batch.kind.dim, batch.kind.corners]
    return [list(map(tuple, nodes[:, face].tolist())) for face in faces]
