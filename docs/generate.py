"""Write case.md and api.md from the schema and the docstrings: python docs/generate.py"""

import inspect
import json
import re
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

import fe2frac
from fe2frac.driver.rves import Responses
from fe2frac.driver.simulation import Step
from fe2frac.micro.rig.rig import Response

NOTE = "<!-- Written by docs/generate.py; edit the source instead. -->\n"


def _table_of(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_of, get_args(annotation))), None)


def _describe(table):
    """For each key of a table: its values, its default and its meaning, as an item of a list."""
    schema, items = table.model_json_schema()["properties"], {}
    for key, entry in table.model_fields.items():
        key = entry.alias or key
        values = [v for o in schema[key].get("anyOf", [schema[key]]) for v in o.get("enum", ())]
        notes = [", ".join(f"`{v}`" for v in values)] if values else []
        if entry.is_required():
            notes.append("required")
        elif (default := entry.get_default(call_default_factory=True)) in values:
            notes[0] = notes[0].replace(f"`{default}`", f"**`{default}`**")
        elif default not in (None, (), {}) and not isinstance(default, BaseModel):
            notes.append(f"**`{json.dumps(default)}`**")
        note = f" ({'; '.join(notes)})" if notes else ""
        items[key] = f"- `{key}`{note}: {' '.join(entry.description.split())}"
    return items


def case_page():
    lines = [
        NOTE,
        "# Case reference\n",
        "A case is a TOML file. Paths are relative to it, and units are yours, used consistently.",
        "An unknown key is an error; a table or material that goes unused is not. Keys and names",
        "may be in any letter case, paths may have backslashes, and the file may be UTF-8, UTF-16",
        "or Windows-1252. The brackets after a key give its choices, with **the default** in bold.",
    ]
    fields = fe2frac.Case.model_fields
    of_part = _describe(_table_of(fields["macro"].annotation))
    for name, field in fields.items():
        if name == "rves":
            continue
        table = _table_of(field.annotation)
        title = (
            f"[[{name}]]"
            if field.default == ()
            else f"[{name}]".replace("materials", "materials.NAME")
        )
        items, text = _describe(table), inspect.getdoc(table)
        if name == "rve":
            shared = [key for key, item in items.items() if item == of_part.get(key)]
            items = {key: item for key, item in items.items() if key not in shared}
            text += f" The keys {', '.join(f'`{key}`' for key in shared)} are as in `[macro]`."
        lines += [f"\n## `{title}`\n", text, "", *items.values()]
    return "\n".join(lines) + "\n"


def _call(name, function):
    signature = inspect.signature(function)
    kept = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    text = str(signature.replace(parameters=kept, return_annotation=signature.empty))
    return name + re.sub(r"<mpi4py[^>]*>", "MPI.COMM_WORLD", text)


METHODS = {
    "Case": ["replace"],
    "RVE": ["load", "history", "stiffness", "expansion", "constants", "mesh"],
    "RVEs": ["evaluate", "commit", "revert"],
    "Results": ["history", "steps", "mesh", "rve", "rve_steps", "energy_release", "residuals"],
    "Simulation": ["steps", "fields", "snes", "close"],
}


def api_page():
    lines = [NOTE, "# Python API\n", "These names of `fe2frac` are public; its modules are not."]
    errors = []
    for name in fe2frac.__all__:
        item = getattr(fe2frac, name)
        if inspect.isclass(item) and issubclass(item, Exception):
            errors.append(f"- `{name}`: {inspect.getdoc(item)}")
            continue
        call = _call(name, item.__init__ if inspect.isclass(item) else item)
        lines += [f"\n## {name}\n", f"`{call}`\n", inspect.getdoc(item)]
        for member in METHODS.get(name, ()):
            value = getattr(item, member)
            label = member if isinstance(value, property) else _call(member, value)
            lines.append(f"\n- `{label}`: {' '.join(inspect.getdoc(value).split())}")
    lines += ["\n## Errors\n", *errors, "\n## What the methods return\n"]
    records = {Response: "RVE.load", Responses: "RVEs.evaluate", Step: "Simulation.steps"}
    for record, source in records.items():
        fields = ", ".join(
            f"`{name}`"
            for name in record.__annotations__
            if name not in ("trial", "scene", "mesh") and name[0] != "_"
        )
        lines.append(f"- `{source}`: {inspect.getdoc(record)} Attributes: {fields}.")
    return "\n".join(lines) + "\n"


PAGES = {"case.md": case_page, "api.md": api_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), encoding="utf-8")
