"""Abaqus input files. meshio follows too few of their rules to be trusted with them."""

from __future__ import annotations

from collections import Counter

import numpy as np

from fe2frac.formats.meshes import sections
from fe2frac.formats.meshes.abaqus.cards import (
    CONSTRAINTS,
    GENERATORS,
    Card,
    items,
    key,
    read_cards,
    spelling,
)
from fe2frac.formats.meshes.abaqus.scopes import Deck, Scope, Set
from fe2frac.formats.meshes.abaqus.surfaces import Faces, Surfaces
from fe2frac.formats.meshes.contents import Block, Contents, Request, listed, real
from fe2frac.support.errors import InputError, concerning


def _scopes(cards: list[Card], deck: Deck) -> list[Scope]:
    """The instances and then their assembly, or the one scope of a deck that has none."""
    parts: dict[str, list[Card]] = {}
    instances: dict[str, tuple[Card, list[Card]]] = {}
    outside: list[Card] = []
    target = outside
    for card in cards:
        name = key(card.options.get("name", ""))
        if card.keyword in ("part", "instance") and name in (
            parts if card.keyword == "part" else instances
        ):
            raise InputError(f"{card.place}: another {card.keyword} has the same name")
        if card.keyword == "part":
            target = parts[name] = []
        elif card.keyword == "instance":
            target = []
            instances[name] = card, target
        else:
            target.append(card)
            target = outside if card.keyword.startswith("end ") else target

    if not instances:
        meshed = [own for own in parts.values() if any(c.keyword == "element" for c in own)]
        if len(meshed) > 1:
            raise InputError("it has several parts, and no instances that place them")
        if len(parts) > 1:
            cards = [*(meshed[0] if meshed else ()), *outside]
        return [Scope(deck, cards)]
    scopes = []
    for card, own in instances.values():
        with concerning(card.place):
            if "instance" in card.options or "library" in card.options:
                raise InputError("an instance from an earlier analysis cannot be read")
            part = key(card.options.get("part", ""))
            if part not in parts and len(parts) > 1:
                raise InputError(f"there is no part {card.options.get('part', '')!r}")
        scopes.append(Scope(deck, [*parts.get(part, next(iter(parts.values()), [])), *own], card))
    return [*scopes, Scope(deck, outside, instances=scopes)]


def _choose_cells(deck: Deck) -> set[int]:
    """The batches that make up the body. All others are reported."""
    kinds = [batch.kind for batch in deck.batches]
    solid = any(kind.solid for kind in kinds)
    dim = max((kind.dim for kind in kinds if kind.solid), default=2)
    cells = {i for i, kind in enumerate(kinds) if (kind.dim, kind.solid) == (dim, solid)}
    if dim == 2:  # gmsh writes this membrane for its quadrilateral of nine nodes
        cells |= {i for i, kind in enumerate(kinds) if kind.name == "M3D9"}
    others: Counter[str] = Counter()
    for i, batch in enumerate(deck.batches):
        if i not in cells:
            others[batch.kind.name] += len(batch.nodes)
    passed = listed(f"{count} {name}" for name, count in others.items())
    if not cells:
        raise InputError(
            f"it has no solid elements, such as CPE4 or C3D8{f', only {passed}' if others else ''}"
        )
    if not solid:
        names = listed(sorted({kinds[i].name for i in cells}))
        deck.request.warn(f"it has no plane or 3D solids, so its {names} are read as plane solids.")
    if others:
        deck.request.warn(
            f"elements that are not {dim}D solids are passed over, and add no stiffness: {passed}."
        )
    return cells


def _compare_sections(deck: Deck, scopes: list[Scope], cells: set[int]) -> None:
    """Warn where a 2D deck means another plane state or thickness than the case."""
    request, kinds = deck.request, {deck.batches[i].kind for i in cells}
    if any(kind.dim == 3 for kind in kinds):
        return
    thicknesses = set()
    for scope in scopes if request.thickness else ():
        for card in (card for card in scope.cards if card.keyword == "solid section"):
            try:
                elements = scope.find("elset", card.required("elset"))
                if any(i in cells for i, _ in deck.split(elements)):
                    thicknesses.add(real([*items("".join(card.lines[:1])), ""][0]) or 1.0)
            except InputError as error:
                request.warn(f"{card.place}: its thickness cannot be checked: {error}.")
    sections.compare(request, {(kind.name, kind.plane) for kind in kinds}, thicknesses)


def _visible[T](scopes: list[Scope], named: list[dict[str, T]]) -> dict[str, T]:
    """The items of all scopes, by the names that a case uses. The assembly's hide the others."""
    several = sum(scope.size > 0 for scope in scopes[:-1]) > 1
    found: dict[str, tuple[str, T]] = {}
    for scope, own in zip(scopes, named, strict=True):
        if scope is scopes[-1] or scope.size:
            prefix = f"{spelling(scope.name)}." if several and scope.name else ""
            for name, item in own.items():
                folded = (prefix + name).casefold()
                found[folded] = found.get(folded, (prefix + name,))[0], item
    return dict(found.values())


def _sets(scopes: list[Scope], kind: str, hidden: str) -> dict[str, Set]:
    """The sets that have members. Abaqus/CAE starts those for its own use with `hidden`."""
    named = [
        {s.name: s for s in scope.sets[kind].values() if s.count and not s.name.startswith(hidden)}
        for scope in scopes
    ]
    return _visible(scopes, named)


def _element_blocks(deck: Deck, scopes: list[Scope], cells: set[int]) -> list[Block]:
    """The cells, and the lines and sheets whose sets can name boundaries."""
    dim = deck.batches[min(cells)].kind.dim
    blocks = {
        i: Block(batch.kind.dim, batch.kind.corners, batch.nodes, {}, blank=batch.kind.arc)
        for i, batch in enumerate(deck.batches)
        if i in cells or 0 < batch.kind.dim < dim
    }
    firsts = {block.dim: block for block in reversed(blocks.values())}
    for name, found in _sets(scopes, "elset", "_").items():
        if parts := [(blocks[i], rows) for i, rows in deck.split(found.members) if i in blocks]:
            # Each dimension knows every name, if only as empty: stored digests count on that.
            for block, rows in [*((b, found.members[:0]) for b in firsts.values()), *parts]:
                block.groups[name] = rows
    return list(blocks.values())


def _surface_blocks(name: str, faces: Faces, dim: int) -> list[Block]:
    return [
        Block.of(name, min(width, dim) - 1, np.array(sorted(f for f in faces if len(f) == width)))
        for width in sorted(set(map(len, faces)))
    ]


def read(request: Request) -> Contents:
    """The solid elements of all instances, with the sets and surfaces on them."""
    cards, deck = read_cards(request), Deck(request)
    for card in cards:
        if card.keyword in GENERATORS and card.lines:
            raise InputError(f"{card.place} is not supported; list all nodes and elements")
    scopes = _scopes(cards, deck)
    cells = _choose_cells(deck)
    _compare_sections(deck, scopes, cells)
    if ignored := sorted({f"*{c.keyword.title()}" for c in cards if c.keyword in CONSTRAINTS}):
        request.warn(f"{listed(ignored)} is ignored: only shared nodes hold the mesh together.")

    blocks = _element_blocks(deck, scopes, cells)
    dim = max(block.dim for block in blocks)
    node_sets = _sets(scopes, "nset", "__")
    blocks += [Block.of(name, 0, s.members, s.optional) for name, s in node_sets.items()]
    taken = {name.casefold(): s for name, s in node_sets.items()}
    surfaces = Surfaces(deck, cells)
    for name, faces in _visible(scopes, [surfaces.read(scope) for scope in scopes]).items():
        if name.casefold() in taken:
            if not _same_corners(taken[name.casefold()], faces, blocks, dim):
                request.warn(
                    f"{name!r} names the node set; the surface of that name is 'surface {name}'."
                )
            name = f"surface {name}"
        blocks += _surface_blocks(name, faces, dim)

    # Abaqus ignores the blanks in a name that is not quoted.
    tags = {
        (block.dim, name.replace(" ", "")): name
        for block in blocks
        for name, rows in block.groups.items()
        if " " in name and len(rows) and not name.startswith("surface ")
    }
    return Contents(np.concatenate(deck.points), blocks, tags=tags)


def _same_corners(nodes: Set, faces: Faces, blocks: list[Block], dim: int) -> bool:
    corners = np.concatenate([b.nodes[:, : b.vertices].ravel() for b in blocks if b.dim == dim])
    own = np.intersect1d(nodes.members, corners)
    return np.array_equal(own, np.intersect1d([n for face in faces for n in face], corners))
