"""Change one key of a case that is not yet validated."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from fe2frac.case.base import Bare
from fe2frac.support import limits
from fe2frac.support.errors import InputError, find_name

_GEOMETRIES = ("shape", "file", "image")


def parse_setting(setting: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML or else a bare string."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"--set {setting}: expected KEY=VALUE, such as rve.cells=32")
    if "\\" in text and text[0] not in "[{":
        return key, text.strip("\"'")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, Bare(text)


def parse_sweep(sweep: str, folder: Path = Path()) -> tuple[str, list[Any]]:
    """`KEY=V1,V2,...`. A comma within brackets or quotes separates nothing.

    Files are in the case's `folder`.
    """
    key, equals, text = (part.strip() for part in sweep.partition("="))
    if not (equals and key and text):
        raise InputError(f"--vary {sweep}: expected KEY=V1,V2,..., such as rve.fraction=0.3,0.4")
    values, piece = list[Any](), ""
    for word in text.split(","):
        piece += word
        opened = sum(map(piece.count, "([{")) > sum(map(piece.count, ")]}"))
        if opened or piece.count('"') % 2 or piece.count("'") % 2:
            piece += ","
        elif piece.strip():
            values, piece = [*values, parse_setting(f"{key}={piece}")[1]], ""
    if piece.strip():
        raise InputError(f"--vary {sweep}: a bracket or a quote is not closed")
    if key.lower().endswith((".file", "_file", ".image", ".law")):
        named = (
            isinstance(v, str) and (":" in v or not key.lower().endswith(".law")) for v in values
        )
        values = [str(folder / v) if file else v for v, file in zip(values, named, strict=True)]
    return key, values


def override(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. Lists are indexed from 0, and `None` removes a key."""
    parts = key.replace("[", ".").replace("]", "").split(".")
    if not all(parts) or len(parts) > limits.NESTING:
        raise InputError(f"{key:.80}: expected a dotted key, such as rve.cells")
    node: Any = tables
    for depth, part in enumerate(parts):
        parent, last = ".".join(parts[:depth]), depth == len(parts) - 1
        place: Any
        if isinstance(node, dict):
            place = find_name(part, map(str, node)) or part
        elif not isinstance(node, list):
            raise InputError(f"{key}: {parent} is a value, not a table")
        elif part.isdecimal() and len(part) < 9 and int(part) < len(node):
            place = int(part)
        else:
            raise InputError(f"{key}: {parent} is a list; give an index from 0 to {len(node) - 1}")
        if last:
            break
        child = node[place] if isinstance(node, list) else node.get(place)
        child = list(child) if isinstance(child, list | tuple) else child
        node[place] = {} if child is None else dict(child) if isinstance(child, dict) else child
        node = node[place]

    if isinstance(node, dict) and part.lower() in _GEOMETRIES:
        for other in [name for name in node if name.lower() in _GEOMETRIES]:
            del node[other]
    node[place] = value
    if value is None:
        del node[place]
