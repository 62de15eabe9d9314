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


def case_page():
    lines = [
        NOTE,
        "# Case reference\n",
        "A case is a TOML file. Paths are relative to it, and units are yours, used consistently.",
        "An unknown key is an error; a table or material that goes unused is not. Keys and names",
        "may be in any letter case, paths may have backslashes, and the file may be UTF-8, UTF-16",
        "or Windows-1252.",
    ]
    for name, field in fe2frac.Case.model_fields.items():
        if name == "rves":
            continue
        table = _table_of(field.annotation)
        title = (
            f"[[{name}]]"
            if field.default == ()
            else f"[{name}]".replace("materials", "materials.NAME")
        )
        lines += [
            f"\n## `{title}`\n",
            inspect.getdoc(table),
            "",
            "| Key | Default | Meaning |",
            "|---|---|---|",
        ]
        schema = table.model_json_schema()["properties"]
        for key, entry in table.model_fields.items():
            key = entry.alias or key
            default = (
                "required" if entry.is_required() else entry.get_default(call_default_factory=True)
            )
            shown = (
                ""
                if default in (None, (), {}) or isinstance(default, BaseModel)
                else default
                if entry.is_required()
                else f"`{json.dumps(default)}`"
            )
            values = [v for o in schema[key].get("anyOf", [schema[key]]) for v in o.get("enum", ())]
            meaning = " ".join(entry.description.split())
            meaning += f" One of {', '.join(f'`{v}`' for v in values)}." if values else ""
            lines.append(f"| `{key}` | {shown} | {meaning} |")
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
    "Results": ["history", "steps", "mesh", "rve", "rve_steps", "residuals"],
    "Simulation": ["steps", "fields", "snes", "close"],
}


def api_page():
    lines = [NOTE, "# Python API\n", "These names of `fe2frac` are public; its modules are not."]
    for name in fe2frac.__all__:
        item = getattr(fe2frac, name)
        error = inspect.isclass(item) and issubclass(item, Exception)
        call = name if error else _call(name, item.__init__ if inspect.isclass(item) else item)
        lines += [f"\n## {name}\n", *([] if error else [f"`{call}`\n"]), inspect.getdoc(item)]
        for member in METHODS.get(name, ()):
            value = getattr(item, member)
            label = member if isinstance(value, property) else _call(member, value)
            lines.append(f"\n- `{label}`: {' '.join(inspect.getdoc(value).split())}")
    records = {Response: "RVE.load", Responses: "RVEs.evaluate", Step: "Simulation.steps"}
    for record, source in records.items():
        fields = ", ".join(
            f"`{name}`"
            for name in record.__annotations__
            if name not in ("trial", "scene", "mesh") and name[0] != "_"
        )
        lines += [
            f"\n## What `{source}` gives\n",
            f"{inspect.getdoc(record)} Attributes: {fields}.",
        ]
    return "\n".join(lines) + "\n"


PAGES = {"case.md": case_page, "api.md": api_page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), encoding="utf-8")
