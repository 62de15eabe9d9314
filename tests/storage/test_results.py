import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
import pyvista
from common import gap
from PIL import Image
from support import cli, plate

import fe2frac


def test_paraviews_reader_sees_a_time_series(macro_run):
    reader = pyvista.get_reader(macro_run.path / "fields.xdmf")
    assert reader.time_values == list(range(1, 17))
    reader.set_active_time_value(9)
    theirs, ours = reader.read(), macro_run.mesh(9)
    for name in ("displacement", "phase_field", "von_mises", "driving_force"):
        assert np.array_equal(theirs[name], ours[name])
    assert np.abs(ours.compute_cell_sizes()["Area"]).sum() == pytest.approx(1e6)
    assert ours["phase_field"].max() == macro_run.history["max_damage"][8]


def test_zoom_below_and_above_the_voigt_threshold(macro_run):
    below, above = macro_run.rve(voigt=False), macro_run.rve(voigt=True)
    assert below["fluctuation"].any()
    assert not above["fluctuation"].any()
    again = fe2frac.RVE(plate())
    again.load(below.field_data["F"], below["phase_field"][0])
    assert gap(below["von_mises"], again.mesh()["von_mises"]) < 1e-3
    assert np.linalg.norm(macro_run.rve([300, 700], 3).field_data["position"] - [300, 700]) < 63
    with pytest.raises(fe2frac.InputError, match="no RVE is above"):
        macro_run.rve(step=1, voigt=True)


def test_zoom_after_a_reduced_run_with_micro_fracture(micro_run, tmp_path):
    assert micro_run.rve_steps([800, 800]) == micro_run.steps
    worst = micro_run.rve("damaged", 4)["phase_field"].max()
    assert worst == pytest.approx(micro_run.history["max_damage"][3], rel=1e-2)
    missing = min(set(micro_run.steps) - set(micro_run.rve_steps([100, 100])))
    with pytest.raises(fe2frac.InputError, match=r"output\.watch"):
        micro_run.rve([100, 100], missing)
    full = fe2frac.run(plate("micro"), tmp_path, quiet=True)
    for field in ("von_mises", "fluctuation"):
        assert gap(micro_run.rve([100, 100])[field], full.rve([100, 100])[field]) < 0.03


def test_plots_and_animations_need_no_screen(macro_run, tmp_path):
    solid = fe2frac.RVE(plate(rve__cells=4, rve__width=5.0), dim=3)
    solid.load(np.diag([1.1, 1, 1]))
    for mesh in (macro_run.mesh(), solid.mesh()):
        assert np.ptp(fe2frac.plot(mesh, "von_mises").screenshot(), axis=2).max() > 100
        assert (
            fe2frac.plot_flat(mesh, "von_mises").figure.axes[1].get_ylabel() == "von Mises stress"
        )
    path = fe2frac.animate(map(macro_run.mesh, (5, 10, 16)), tmp_path / "crack.gif")
    with Image.open(path) as film:
        assert film.n_frames == 3


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_in_a_browser_keeps_names_as_text(tmp_path):
    name = "=1+1<script>alert(1)</script>$_^$"
    case = plate(
        "micro", probe=[{"name": name, "at": [500, 1000]}], solver__rve="reduced", steps__count=3
    )
    results = fe2frac.run(case, tmp_path / "out", quiet=True)
    assert f",'{name}.ux" in results.folder.history.read_text()
    assert results.history[f"{name}.ux"].iloc[-1] == pytest.approx(50)
    fe2frac.write_report(results.path)

    browser = shutil.which("chromium")
    if browser is None:
        pytest.skip("chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (
        os.geteuid() == 0
    )
    words = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        (results.path / "report.html").as_uri(),
    ]
    page = Page(
        subprocess.run(words, capture_output=True, text=True, check=True, timeout=120).stdout
    )
    assert "script" not in page.tags
    assert all(
        words in page.text for words in (name, "dolfinx", "audit", "most damaged RVE", "per rank")
    )
    assert len(page.sources) >= 9
    assert all(source.startswith("data:image/png") for source in page.sources)


def test_the_report_of_a_job_that_has_only_begun(tmp_path):
    with pytest.raises(fe2frac.Stopped):
        fe2frac.run(plate(output__time_limit=1e-6), tmp_path, quiet=True)
    assert "No step has converged" in fe2frac.write_report(tmp_path).read_text()


def test_a_missing_folder_exits_2(tmp_path):
    assert str(tmp_path / "out") in cli("report", tmp_path / "out", status=2).stderr


@pytest.mark.parametrize(
    "victim", ["summary.json", "history.csv", "fields/step_000016.h5", "fields/model.h5"]
)
def test_a_damaged_folder_is_bad_input(victim, macro_run, tmp_path, monkeypatch):
    shutil.copytree(macro_run.path, tmp_path / "out")
    (tmp_path / "out" / victim).write_text("garbage\n")
    monkeypatch.setattr("fe2frac.views.pages._files", lambda name, figure: {f"{name}.png": b""})
    with pytest.raises(fe2frac.InputError, match=f"out/{victim}") as raised:
        fe2frac.write_report(tmp_path / "out")
    assert raised.value.status == 2
