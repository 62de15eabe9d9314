import importlib
from concurrent.futures import ThreadPoolExecutor

import page
import pytest
from support import ROOT

TABLE = page.Table("Plates", "Part", "Error")
STAMP = "Last run: `python benchmarks/plates.py` on {}.\n"


def test_a_row_replaces_only_itself(tmp_path):
    text = (
        "# Page\n\n## Plates\n\nBefore.\n\n| Part | Error |\n|---|---|\n{}\n{}\nAfter.\n\n## Next\n"
    )
    rows = "| `small`: slit | {} |\n| `small`: hole | 2 % |\n"
    (path := tmp_path / "page.md").write_text(text.format(rows.format(1), STAMP.format("one")))
    page.write(TABLE.row("slit", "-1.5%, 1e-06"), "plates.py", "small", "another", path)
    assert path.read_text() == text.format(rows.format("−1.5 %, 1e-6"), STAMP.format("another"))


def test_new_columns_drop_the_old_rows(tmp_path):
    path, wider = tmp_path / "page.md", page.Table("Plates", "Part", "Error", "Time")
    page.write(TABLE.row("slit", 1), "plates.py", "small", "one", path)
    page.write(wider.row("hole", 2, 3), "plates.py", "small", "one", path)
    assert "slit" not in path.read_text()
    assert "| Part | Error | Time |\n|---|---|---|\n| `small`: hole | 2 | 3 |\n" in path.read_text()


def test_writers_side_by_side_lose_nothing(tmp_path):
    path, stored = tmp_path / "page.md", tmp_path / "references.json"

    def work(k):
        page.write(TABLE.row(f"part {k}", k), "plates.py", "small", "one", path)
        page.reference(f"twin {k}", lambda: k, stored)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(40)))
    assert path.read_text().count("## Plates") == path.read_text().count("Last run") == 1
    for k in range(40):
        assert f"| `small`: part {k} | {k} |\n" in path.read_text()
        assert page.reference(f"twin {k}", pytest.fail, stored) == k


def test_a_fresh_reference_replaces_the_stored_one(tmp_path, monkeypatch):
    path = tmp_path / "references.json"
    page.reference("twin", lambda: 1, path)
    monkeypatch.setenv("FE2FRAC_FRESH", "1")
    page.reference("twin", lambda: 2, path)
    monkeypatch.delenv("FE2FRAC_FRESH")
    assert page.reference("twin", pytest.fail, path) == 2


def test_every_table_on_the_page_has_a_benchmark():
    scripts = (path for path in ROOT.glob("benchmarks/*.py") if "= Table(" in path.read_text())
    values = [v for path in scripts for v in vars(importlib.import_module(path.stem)).values()]
    known = {table.name for table in values if isinstance(table, page.Table)}
    sections = page.PAGE.read_text().split("\n#")
    shown = {text.split("\n")[0].lstrip("# ") for text in sections if "\n|---" in text}
    assert shown
    assert shown <= known
