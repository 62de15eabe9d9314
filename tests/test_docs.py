import re
import runpy
import shlex
import subprocess
import sys
import tomllib

import nbformat
import pytest
from common import ENVIRONMENT
from nbclient import NotebookClient
from PIL import Image
from support import ROOT

import fe2frac
from fe2frac.cli import app
from fe2frac.examples import file_of


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/first-run.md", "docs/own-cell.md", "docs/cluster.md", "docs/own-solver.md"],
)
def test_snippets_run(page, tmp_path):
    """A block that starts with a file name is saved. `sh` blocks install, which CI does itself."""
    blocks = re.findall(r"```(bash|python|toml)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    for language, code in blocks:
        if name := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / name[1]).write_text(code)
        elif language != "toml":
            words = ["bash", "-ec", code] if language == "bash" else [sys.executable, "-c", code]
            done = subprocess.run(
                words, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stderr


def test_the_tutorial_runs_on_a_coarser_picture(tmp_path, monkeypatch, capsys):
    """Its commands run in this process, and its tables must be those of the example."""
    page = (ROOT / "docs/tutorial.md").read_text()
    blocks = re.findall(r"```(sh|python|toml)\n(.*?)```", page, re.DOTALL)
    example = tomllib.loads(file_of("concrete").read_text())
    monkeypatch.chdir(tmp_path)
    for language, code in blocks:
        if language == "toml":
            assert tomllib.loads(code).items() <= example.items()
        elif language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            assert program == "fe2frac"
            assert not app(words, standalone_mode=False)
            if words[0] == "example":
                Image.open("concrete.png").resize((4, 4), Image.NEAREST).save("concrete.png")
                case = tmp_path / "concrete.toml"
                case.write_text(case.read_text().replace("length = 1.5", "length = 9.0"))
    printed, promised = (
        float(re.search(r"Peak force: ([\d.]+) N \(punch.fy\)", text)[1])
        for text in (capsys.readouterr().out, page)
    )
    assert printed == pytest.approx(promised, rel=0.25)  # the picture has lost most of its detail
    force = fe2frac.Results("whole").history["punch.fy"].abs()
    assert force.iloc[-1] < 0.2 * printed
    assert (tmp_path / "concrete-results/report.html").exists()
    assert Image.open("crack.png").size > (100, 100)


def test_the_readme_example_is_short():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert len(code.splitlines()) <= 12


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2


def test_generated_pages_are_current():
    for name, page in runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"].items():
        assert (ROOT / "docs" / name).read_text() == page(), "run python docs/generate.py"
