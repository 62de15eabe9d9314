import itertools
import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest
from matplotlib import pyplot
from support import ROOT, TWO_PHASES

import fe2frac
from fe2frac.views import report
from fe2frac.views.measured import read_measured

CURVE = [[0, 0], [0.5, 12], [1, 8]]
BAND = [[0, 0, 1], [0.5, 10, 14], [1, 6, 9]]
NAME = r"$\glass^$<b>"


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def history():
    """A beam that is pushed down. Its first row is from before gauges were recorded."""
    table = pandas.DataFrame(
        {
            "step": [1, 2, 3],
            "load_factor": [0.2, 0.6, 1.0],
            "support.uy": 0.0,
            "support.fy": [5.0, 11, 7],
            "top.uy": [-1.0, -3, -5],
            "top.fy": [-5.0, -11, -7],
            "crack_area": [np.nan, 2, 3],
            "cmod.dx": [np.nan, 0.5, 1],
        }
    )
    table.attrs["units"] = {"length": "mm", "force": "kN", "stress": None}
    return table


@pytest.fixture(scope="module")
def cell():
    case = fe2frac.Case(
        rve={"shape": "laminate", "cells": 4, "phases": {"inclusion": NAME}},
        materials={"matrix": TWO_PHASES["matrix"], NAME: TWO_PHASES["inclusion"]},
        output={"units": {"length": "µm", "force": "N"}},
    )
    rve = fe2frac.RVE(case)
    rve.load([[1.05, 0.02], [0, 1]], damage=0.2)
    return rve.mesh()


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def test_a_negative_load_curve_is_drawn_upwards_and_says_so(history):
    ax = fe2frac.plot_load(history)
    assert labels(ax) == ("Displacement −top.uy (mm)", "Force −top.fy (kN)")
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [1, 5], [3, 11], [5, 7]]
    assert fe2frac.plot_load(history, signed=True).lines[0].get_ydata().min() == -11
    history.loc[2, "top.fy"] = 4
    assert fe2frac.plot_load(history).get_ylabel() == "Force top.fy (kN)"


def test_any_columns_can_be_drawn(history):
    ax = fe2frac.plot_load(history, x="cmod.dx")
    assert labels(ax) == ("Relative displacement cmod.dx (mm)", "Force −top.fy (kN)")
    assert ax.lines[0].get_xydata()[2:].tolist() == [[0.5, 11], [1, 7]]
    ax = fe2frac.plot_load(history, y="crack_area")
    assert labels(ax) == ("Load factor", "Crack area (mm²)")
    assert len(ax.lines[0].get_xdata()) == 3
    assert fe2frac.plot_load(history, "support").get_xlabel() == "Load factor"
    with pytest.raises(fe2frac.InputError, match=r"Did you mean 'cmod.dx'"):
        fe2frac.plot_load(history, x="cmod.ux")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_measured_curve_or_band_lies_where_the_simulation_does(history, sign):
    ax = fe2frac.plot_load(history, measured=sign * np.array(CURVE))
    assert ax.lines[1].get_xydata().tolist() == CURVE
    assert [text.get_text() for text in ax.get_legend().texts] == ["Simulated", "Measured"]
    ax = fe2frac.plot_load(history, measured=sign * pandas.DataFrame(BAND))
    assert {(0.5, 10), (0.5, 14)} <= set(map(tuple, ax.collections[0].get_paths()[0].vertices))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0\n.5,12\n1,8",
        '# specimen 3\r\n"u, mid", F1\r\nµm, kN\r\n0, 0\r\n5e-1, 12\r\n\r\n1, 8\r\n',
        "u,F,\n0,0,\n,,\n0.5,12,\n1,8,\n,,\n",
        "u;F\n0;0\n0.5;12\n1;8\n",
        "mid span\tF\n0\t0\n0.5\t12\n1\t8\n",
        "u;F\n0;0\n0,5;12\n1;8\n",
        "Test 7\nWidth,12.5\nTime,Extension,Load\n(s),(mm),(N)\n0,0,0\n1,0.5,12\n2,1,8\n",
        "Standardkraft;Prüfzeit;Standardweg\nN;s;mm\n0;0;0\n12;3;0,5\n8;6;1\n",
        "# load [N] \t displacement [mm]\n0\t0\n12\t0.5\n8\t1\n",
        "Date,Strain,Stress,Load point displacement,Load\n"
        "1/2/26,0,0,0,0\n1/2/26,7,7,0.5,12\n1/2/26,9,9,1,8\n",
        "  0    0\n0.5   12\n  1    8\n",
    ],
)
def test_tables_as_laboratories_write_them(text, encoding, tmp_path):
    (tmp_path / "lab.csv").write_bytes(text.encode(encoding))
    assert read_measured(tmp_path / "lab.csv").tolist() == CURVE


def test_the_choice_of_columns_is_stated(history, caplog):
    table = pandas.DataFrame([[7, *row] for row in CURVE], columns=["time", "u (mm)", "load (kN)"])
    history = history.copy()
    history.attrs["units"] = {"length": "mm", "force": "N"}
    assert fe2frac.plot_load(history, measured=table).lines[1].get_xydata().tolist() == CURVE
    assert caplog.messages == [
        "measured: 'load (kN)' is drawn against 'u (mm)'.",
        "measured: 'load (kN)' is not in N, as the case is, and is not converted.",
    ]
    read_measured(pandas.DataFrame(BAND, columns=["opening", "lower", "upper"]))
    assert len(caplog.messages) == 2
    read_measured(pandas.DataFrame(BAND, columns=["a", "b", "c"]))
    assert "the band between 'b' and 'c' is drawn against 'a'" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ("u,F\n", "two or more rows"),
        ("0;0\n1,500;12\n", "line 2: '1,500' is not a number. Write decimals with a point"),
        ("time,extension,load\n0,0,\n1,2,\n", "do not tell which columns"),
        ("0,0\n1,2\nEnd of test\n", "line 3 has 1 entries"),
        ("u,F1,F2,F3\n0,0,0,0\n1,2,3,4\n", "do not tell which columns"),
        ("0,0 0,0\n0,5 12,1\n", "line 1"),
        ("0,x\n1,2\n2,3\n", "line 1: 'x' is not a number"),
        ("0,0\n1,\n2,3\n", "line 2 has 1 entries"),
        ("0,0\n#DIV/0!,1\n2,3\n", "line 2: '#DIV/0!' is not a number"),
        ("0,0\n1,2,3\n", "line 2 has 3 entries"),
        ("0,0\n1,nan\n", "row 2"),
        (",u,F\n0,0,0\n1,0.5,12\n", "numbers the rows"),
        ("0,1,2\n1,3,2\n", "edges cross"),
        (np.ones((2, 9)), r"its shape is \(2, 9\)"),
        ({"u": [1, 2]}, "a table of numbers"),
    ],
)
def test_a_measurement_that_cannot_be_read_is_refused(content, message, tmp_path):
    path = tmp_path / "lab.csv"
    if isinstance(content, str):
        path.write_text(content)
    with pytest.raises(fe2frac.InputError, match=f"^measured: .*{message}"):
        read_measured(path if isinstance(content, str | None) else content)


def test_damage_is_drawn_from_0_to_1_unless_told_otherwise(cell):
    assert fe2frac.plot_flat(cell).collections[0].get_clim() == (0, 1)
    assert fe2frac.plot_flat(cell, vmax=0.5).collections[0].get_clim() == (0, 0.5)
    assert fe2frac.plot(cell).scalar_bar.GetLookupTable().GetRange() == (0, 1)


def test_one_component_of_a_tensor(cell):
    before, ax = cell.array_names, fe2frac.plot_flat(cell, "stress_xy")
    assert set(ax.collections[0].get_array()) == set(cell["stress"][:, 1])
    assert ax.figure.axes[1].get_ylabel() == "Cauchy stress xy (N/µm²)"
    assert labels(ax) == ("x (µm)", "y (µm)")
    assert cell.array_names == before


def test_outlines_follow_the_phases(cell):
    ends = fe2frac.plot_flat(cell, "von_mises", warp=0).lines[-1].get_xydata().reshape(-1, 3, 2)
    middles = ends[:, :2].mean(axis=1)
    inner = middles[((middles > 0) & (middles < 1)).all(axis=1)]
    assert sorted(inner.tolist()) == [[0.5, y] for y in (0.125, 0.375, 0.625, 0.875)]


def texts(path):
    return [node.text for node in ElementTree.parse(path).findall(".//{*}text")]


def test_materials_have_their_names_as_plain_text(cell, tmp_path):
    with pyplot.rc_context({"svg.fonttype": "none"}):
        fe2frac.plot_flat(cell, "material").figure.savefig(tmp_path / "cell.svg")
    assert {"matrix", NAME} <= set(texts(tmp_path / "cell.svg"))
    assert fe2frac.plot(cell, "material").scalar_bar.GetLookupTable().GetAnnotation(0) == "matrix"


def test_a_report_has_stable_vector_figures_even_of_format_1(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests/format_1/full", tmp_path / "old")
    summary = json.loads((folder / "summary.json").read_text())
    summary["case"]["output"]["units"] = {"length": NAME}
    (folder / "summary.json").write_text(json.dumps(summary | {"steps_planned": None}))
    fe2frac.write_report(folder, measured=BAND, x="load_factor")
    first = {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}
    stems = {name.split(".")[0] for name in first}
    assert stems >= {"load", "overview", "rve_phases"}
    assert set(first) == {f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf", "svg")}
    assert {"Measured", "Load factor"} <= set(texts(folder / "figures/load.svg"))
    assert f"x ({NAME})" in texts(folder / "figures/stress.svg")
    assert b"/FontFile2" in first["load.pdf"]
    page = (folder / "report.html").read_text()
    assert "<th>Steps</th><td>2</td>" in page
    assert "<b>" not in page

    every = report._figures
    monkeypatch.setattr(report, "_figures", lambda *given: itertools.islice(every(*given), 3))
    shutil.rmtree(folder / "figures")
    fe2frac.write_report(folder, measured=BAND, x="load_factor")
    again = {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}
    assert len(again) == 9
    assert again.items() <= first.items()
    with pytest.raises(fe2frac.InputError, match="format 1"):
        fe2frac.plot_flat(fe2frac.Results(folder).mesh(), "stress_xx")
