"""I-DEAS universal files. gmsh loses Salome's groups and edges, and mixes groups with materials."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe2frac.formats.meshes.contents import (
    Block,
    Contents,
    Numbering,
    Request,
    listed,
    real,
    whole,
)
from fe2frac.formats.meshes.groups import Names
from fe2frac.support.errors import InputError, concerning
from fe2frac.support.text import decode

_BEAMS = (11, 21, 22, 23, 24, 25, 31, 32)
"""These types have a line about their cross section before their nodes."""
_AXISYMMETRIC = (81, 82, 84, 85)
_OTHERS = 120
"""Above this type come springs, masses, rigid bars and the like."""
# Dimension and count of nodes: the corners, and the columns that give VTK's order. The file lists
# the nodes around each face, with corners and middles in turn.
_SHAPES = {
    (1, 2): (2, [0, 1]), (1, 3): (2, [0, 2, 1]), (2, 3): (3, [0, 1, 2]), (2, 4): (4, [0, 1, 2, 3]),
    (2, 6): (3, [0, 2, 4, 1, 3, 5]), (2, 7): (3, [0, 2, 4, 1, 3, 5]),
    (2, 8): (4, [0, 2, 4, 6, 1, 3, 5, 7]), (2, 9): (4, [0, 2, 4, 6, 1, 3, 5, 7, 8]),
    **{(3, count): (count, list(range(count))) for count in (4, 5, 6, 8)},
    (3, 10): (4, [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]), (3, 13): (5, [0, 2, 4, 6, 12]),
    (3, 15): (6, [0, 2, 4, 9, 11, 13]),
    (3, 20): (8, [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11]),
}  # fmt: skip
# Type and count of nodes: gmsh writes its full quadratic cells under linear types, corners first.
_FULL = {
    **{(kind, 9): (2, 4, list(range(9))) for kind in (44, 94)},
    (112, 18): (3, 6, list(range(6))),
    (115, 27): (3, 8, list(range(20))),
}
_CUBIC = (43, 46, 53, 56, 63, 66, 73, 76, 93, 96)
_GROUPS = {
    **dict.fromkeys(("752", "2417", "2429", "2430", "2432"), 2),
    **dict.fromkeys(("2435", "2452", "2467", "2477"), 4),
}
"""The datasets of groups, and the numbers in an entry. The first two are a kind and a label."""
_NODE, _ELEMENT = 7, 8

Lines = Iterator[str]
_Group = tuple[int, str]
"""Its number and its name."""


class _Element(NamedTuple):
    label: int
    type: int
    section: int
    material: int
    nodes: list[int]


def _numbers(lines: Lines, count: int) -> list[int]:
    """From as many whole lines as they take."""
    numbers: list[int] = []
    while len(numbers) < count and (line := next(lines, None)) is not None:
        numbers += map(whole, line.split())
    if len(numbers) != count:
        raise InputError(f"a record has {len(numbers)} numbers instead of {count}")
    return numbers


def _nodes(lines: Lines) -> Iterator[tuple[int, int, list[float]]]:
    """Each node's label, coordinate system and coordinates."""
    for line in filter(str.strip, lines):
        (label, system, _, _), words = _numbers(iter([line]), 4), next(lines, "").split()
        if len(words) != 3:
            raise InputError(f"node {label} does not have three coordinates")
        yield label, system, list(map(real, words))


def _elements(lines: Lines) -> Iterator[_Element]:
    for line in filter(str.strip, lines):
        label, kind, section, material, _, count = _numbers(iter([line]), 6)
        with concerning(f"element {label}"):
            if kind in _BEAMS:
                _numbers(lines, 3)
            yield _Element(label, kind, section, material, _numbers(lines, count))


def _groups(lines: Lines, width: int) -> Iterator[tuple[int, str, list[tuple[int, int]]]]:
    """Each group's number, name and entries."""
    for line in filter(str.strip, lines):
        header, name = list(map(whole, line.split())), next(lines, "").strip()
        with concerning(f"the group {name[:80]!r}"):
            entries = _numbers(lines, header[-1] * width)
        yield header[0], name, list(zip(entries[::width], entries[1::width], strict=True))


def _local_systems(lines: list[str]) -> Iterator[int]:
    """The labels of those that are not the global one. Each has a name and a 4 × 3 matrix."""
    for at in range(2, len(lines) - 5, 6):
        label, kind, _ = _numbers(iter(lines[at : at + 1]), 3)
        matrix = list(map(real, " ".join(lines[at + 2 : at + 6]).split()))
        if kind or matrix != np.eye(4, 3).ravel().tolist():
            yield label


def _shape(kind: int, count: int) -> tuple[int, int, list[int]]:
    """Dimension, corners and columns. Nodes are counted: Salome's quadratic edge has type 22."""
    dim = 1 if kind in _BEAMS else 2 if 40 < kind < 100 else 3 if kind > 100 else 0
    if kind == 0 and count in (2, 3, 4):  # no type is given: a simplex
        dim = count - 1
    if (kind, count) in _FULL:
        return _FULL[kind, count]
    if (dim, count) not in _SHAPES or kind in _CUBIC:
        raise InputError(f"its elements of type {kind} with {count} nodes are not supported")
    return dim, *_SHAPES[dim, count]


def _blocks(
    elements: list[_Element], groups: dict[int, list[_Group]], numbering: Numbering
) -> list[tuple[Block, int, tuple[_Group, ...]]]:
    """Each with its material and its groups. Checkpoints rest on this order, which is gmsh's."""
    parts: dict[tuple[int, int, tuple[_Group, ...]], dict[tuple[int, int], list[list[int]]]] = {}
    for label, kind, section, material, nodes in sorted(elements) if groups else elements:
        tables = parts.setdefault((section, material, tuple(groups.get(label, ()))), {})
        tables.setdefault((kind, len(nodes)), []).append(nodes)
    found = {}
    for rank, ((section, material, own), tables) in enumerate(parts.items()):
        for shape, table in tables.items():
            dim, corners, columns = _shape(*shape)
            rows = numbering.rows(np.array(table)[:, columns], "an element")
            place = dim, rank if groups else section, (2, 3, 4, 8, 6, 5).index(corners), rank, shape
            found[place] = Block(dim, corners, rows, {}), material, own
    return [found[place] for place in sorted(found)]


def _name(parts: list[tuple[Block, int, tuple[_Group, ...]]]) -> Names:
    """Fill in the blocks' groups. A number that several groups have means none of them."""
    known = sorted({(block.dim, *group) for block, _, own in parts for group in own})
    uses = Counter((dim, number) for dim, number, _ in known)
    names = Names({(dim, number): name for dim, number, name in known if uses[dim, number] == 1})
    top = max((block.dim for block, _, _ in parts), default=0)
    for block, material, own in parts:
        words = [
            word
            for number, name in own
            for word in (names.of(block.dim, number) if uses[block.dim, number] == 1 else [name])
        ]
        if not own and material > 0:  # it goes by its material, whose number must not be a group's
            taken = {number for dim, number in uses if (dim == top) == (block.dim == top)}
            words = [str(material + (max(taken) if material in taken else 0))]
        block.groups.update(dict.fromkeys(words, np.arange(len(block.nodes))))
    return names


def read(request: Request) -> Contents:
    """The elements with their groups, and the groups of nodes."""
    *parts, rest = re.split(
        r"^[ \t]*-1[ \t]*$", decode(request.path.read_bytes()), flags=re.MULTILINE
    )
    cut = re.match(r"\s*-(\s|$)|\s*[0-9]+\s*$", rest)  # any other text there is a remark
    nodes: list[tuple[int, int, list[float]]] = []
    elements: list[_Element] = []
    groups: list[tuple[int, str, list[tuple[int, int]]]] = []
    local: set[int] = set()
    for part in parts[1::2]:
        dataset, *lines = part.strip("\n").split("\n")
        with concerning(f"its dataset {(dataset := dataset.strip())[:20]}"):
            if dataset in ("2411", "781"):
                nodes += _nodes(iter(lines))
            elif dataset == "2412":
                elements += _elements(iter(lines))
            elif dataset in _GROUPS:
                groups += _groups(iter(lines), _GROUPS[dataset])
            elif dataset == "2420":
                local.update(_local_systems(lines))
            elif dataset in ("15", "71", "780"):
                raise InputError("this old kind is not supported; export 2411 and 2412 instead")
    if len(parts) % 2 or cut or not (nodes and elements):
        raise InputError("it is not a whole universal file, with the datasets 2411 and 2412")
    if used := local & {system for _, system, _ in nodes}:
        request.warn(
            f"its nodes name the local coordinate system {listed(sorted(used))}, but their "
            "coordinates are taken as global x, y and z."
        )
    kinds = Counter(element.type for element in elements)
    if passed := [f"{count} of type {kind}" for kind, count in kinds.items() if kind > _OTHERS]:
        request.warn(f"elements that are not solids are passed over: {listed(passed)}.")
    if kinds.keys() & _AXISYMMETRIC:
        request.warn(f"its elements are axisymmetric, but are solved in plane {request.plane}.")

    nodes.sort()
    numbering = Numbering([label for label, _, _ in nodes])
    labels = Numbering([element.label for element in elements], "element")
    membership: dict[int, list[_Group]] = {}
    sets = []
    for number, name, entries in groups:
        own = {k: [label for kind, label in entries if kind == k] for k in (_NODE, _ELEMENT)}
        user, name = f"the group {name!r}", name or str(number)
        if own[_NODE]:
            sets.append(Block.of(name, 0, numbering.rows(np.array(own[_NODE]), user)))
        elif not own[_ELEMENT]:
            request.warn(f"{user} has no nodes or elements.")
        labels.rows(np.array(own[_ELEMENT], int), user)
        for label in own[_ELEMENT]:
            membership.setdefault(label, []).append((number, name))
    solids = [element for element in elements if element.type <= _OTHERS]
    found = _blocks(solids, membership, numbering)
    tags, points = _name(found).tags, np.array([x for _, _, x in nodes])
    return Contents(points, [*(block for block, _, _ in found), *sets], tags=tags)
