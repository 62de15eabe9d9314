"""A case as the file that a user would write."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, get_args, get_origin

import tomli_w
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from fe2frac.case.base import ONE_OR_MORE, Table
from fe2frac.case.schema import Case


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)


def _value(value: Any, field: FieldInfo, given: bool) -> Any:
    parts = [*_parts(field.annotation), *field.metadata]
    kind = next((p for p in parts if type(p) is type(Table) and issubclass(p, Table)), None)
    if kind is None:
        return value[0] if ONE_OR_MORE in parts and len(value) == 1 else value
    if get_origin(field.annotation) is dict:
        return {name: _table(own, kind, given) for name, own in value.items()}
    if isinstance(value, list):
        return [_table(own, kind, given) for own in value]
    return _table(value, kind, given)


def _acts_by_being_given(key: str, table: dict[str, Any]) -> bool:
    """A `path` caps the load under dissipation control, and a `size` overrides a scan's own."""
    return (key, table.get("control")) == ("path", "dissipation") or (
        key == "size" and bool(table.get("image"))
    )


def _table(table: dict[str, Any], kind: type[Table], given: bool) -> dict[str, Any]:
    fields, kept = {f.alias or name: f for name, f in kind.model_fields.items()}, {}
    for key, value in table.items():
        if value is None:
            continue
        if (field := fields.get(key)) is None:  # a law's parameter
            kept[key] = value
            continue
        own = _value(value, field, given)
        if field.is_required() or (given and _acts_by_being_given(key, table)):
            kept[key] = own
            continue
        default = field.get_default(call_default_factory=True)
        if own != {} if isinstance(default, Table) else value != to_jsonable_python(default):
            kept[key] = own
    return kept


def case_text(tables: dict[str, Any], given: bool = True) -> str:
    """TOML, from a case's tables in JSON's types, without the keys that are at their defaults.

    Unless they are only those that were `given`, they have all defaults filled in.
    """
    sections = []
    for name, table in _table(tables, Case, given).items():
        if isinstance(table, list):
            sections += [f"[[{name}]]\n{tomli_w.dumps(own)}" for own in table]
        else:
            sections.append(tomli_w.dumps({name: table}))
    # Each list goes on one line. Inside a string, a line break is always escaped.
    text = re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", "\n".join(sections))
    return re.sub(r",\n +", ", ", text)
