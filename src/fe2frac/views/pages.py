"""A self-contained HTML page, with its figures as files beside it."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from fe2frac.support.errors import InputError

Figures = Iterator[tuple[str, str, Any]]
"""File name, caption, and axes."""

FORMATS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 130},
    "pdf": {"dpi": 300, "metadata": {"CreationDate": None}},
    "svg": {"dpi": 300, "metadata": {"Date": None}},
}
"""Without dates, the same results give the same bytes. `dpi` is that of a field's colours."""

FOR_PRINT: Any = {
    "pdf.fonttype": 42,  # TrueType, which journals ask for
    "svg.fonttype": "none",  # text, and not its outlines
    "svg.hashsalt": "fe2frac",
    "text.usetex": False,
    "text.parse_math": True,
}


def axes(columns: int = 1) -> Any:
    """Of a new figure."""
    layout: Any = "compressed" if columns == 1 else "constrained"
    return Figure((5.6 * columns, 4.4), layout=layout).subplots(1, columns)


def _files(name: str, figure: Figure) -> dict[str, bytes]:
    files = {}
    for suffix, options in FORMATS.items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format=suffix, **options)
        figure.set_layout_engine("none")
        files[f"{name}.{suffix}"] = buffer.getvalue()
    return files


def write_page(folder: Path, drawn: Figures, **values: Any) -> Path:
    """`values` are those of `report.html`. A figure without a caption is only a file."""
    pictures: dict[str, bytes] = {}
    figures = []
    with matplotlib.rc_context(FOR_PRINT):
        for name, caption, ax in drawn:
            pictures |= _files(name, ax.figure)
            if caption:
                data = base64.b64encode(pictures[f"{name}.png"]).decode()
                figures.append({"name": name, "caption": caption, "data": data})
    text = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True).from_string(text)
    page = template.render(title=folder.resolve().name, figures=figures, **values)
    try:
        (folder / "figures").mkdir(exist_ok=True)
        for name, picture in pictures.items():
            (folder / "figures" / name).write_bytes(picture)
        (target := folder / "report.html").write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: the report cannot be written: {error.strerror}") from None
    return target
