"""Loads, supports and regions are geometry: exact on every mesh that a run makes."""

import numpy as np
import pytest
from common import history

import fe2frac
from fe2frac.adapt.refined import refined_model
from fe2frac.meshing import measures
from fe2frac.meshing.refinement import around, widths
from fe2frac.problem.build import build_model

SOLID = {"law": "neo_hooke", "E": 30000.0, "nu": 0.2}
FRACTURE = {"scale": "macro", "split": "no_tension", "gc": 0.1, "length": 2.0}


def part(size, cells, held="left", **tables):
    macro = {"shape": "rectangle" if len(size) == 2 else "box", "size": size, "cells": cells}
    macro |= {"material": "m", "adapt": True} | tables.pop("macro", {})
    clamp = [{"on": held} | dict.fromkeys("xyz"[: len(size)], 0)]
    tables = {"materials": {"m": SOLID, "s": SOLID | {"E": 6e5}}, "displacement": clamp} | tables
    return fe2frac.Case(macro={k: v for k, v in macro.items() if v is not None}, **tables)


def finer(case, model, points, size):
    nest = model.nest.refined(around(np.array(points, float), size))
    return refined_model(case, model, nest, None)


def loaded(model, name):
    """The size and the centre of a boundary's outer facets."""
    own = measures.of_facets(model.part.grid, model.part.boundaries[name].facets, 4)
    return own.sizes.sum(), np.einsum("fp,fpi->i", own.sizes, own.points) / own.sizes.sum()


def volume(model, name):
    cells = next(zone.cells for zone in model.zones if zone.name == name)
    return model.part.grid.volumes(model.rule, cells).sum()


def nodes(model, name):
    return model.part.grid.points[model.part.boundaries[name].nodes]


def flattest(grid):
    """The least volume of an element, over that of the corner of a cube on its longest edge."""
    x = grid.points[grid.cells[:, : grid.dim + 1]]
    longest = np.linalg.norm(x[:, :, None] - x[:, None], axis=3).max(axis=(1, 2))
    return (np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / longest**grid.dim).min()


def random_case(seed, dim, folder=None):
    rng = np.random.default_rng(seed)
    size = rng.uniform(5, 12, dim)
    region, pad, line = (
        np.sort(rng.uniform(0.02, 0.98, (2, dim)), axis=0) * size for _ in range(3)
    )
    region[1] = np.minimum(np.maximum(region[1], region[0] + 0.4 * size), size)
    region[0] = np.minimum(region[0], 0.6 * size)
    pad[:, 1], line[1, 1:], point = size[1], line[0, 1:], rng.uniform(0.1, 1, dim) * size
    macro = {"degree": 1 + seed % 2}
    if folder:
        corner = ", ".join(map(str, size))
        body = f"{'Rectangle' if dim == 2 else 'Box'}(1) = {{0, 0, 0, {corner}}};"
        kinds = ("Curve", "Surface", "Volume")[dim - 2 :]
        (folder / "part.geo").write_text(
            f'SetFactory("OpenCASCADE");\n{body}\nPhysical {kinds[1]}("all") = {{1}};\n'
            f'Physical {kinds[0]}("left") = {kinds[0]} In BoundingBox{{-1, -1, -1, 0.1, 99, 99}};\n'
            "Mesh.MeshSizeMin = 3; Mesh.MeshSizeMax = 4;\n"
        )
        macro |= {"file": folder / "part.geo", "shape": None, "size": None, "cells": None}
    case = part(
        size.tolist(),
        rng.integers(1, 4, dim).tolist(),
        macro=macro,
        region=[{"box": region.tolist(), "material": "s"}],
        boundary=[
            {"name": "pad", "box": pad.tolist()},
            {"name": "line", "box": line.tolist()},
            {"name": "point", "at": point.tolist()},
        ],
        pressure=[{"on": "pad", "value": 1.0}],
        force=[{"on": name, "value": [1.0] * dim} for name in ("line", "point")],
    )
    return case, size, region, pad, line, point


@pytest.mark.parametrize(
    ("dim", "seed", "file"),
    [*((2, seed, seed > 3) for seed in range(6)), (3, 1, True)],
)
def test_random_boxes_and_points_are_exact(dim, seed, file, tmp_path, caplog):
    case, size, region, pad, line, point = random_case(seed, dim, tmp_path if file else None)
    first = build_model(case)
    assert flattest(first.part.grid) > (5e-2 if dim == 2 else 5e-3)
    for model in first, finer(case, first, [pad[0], line[0], point], 0.2 * dim):
        assert volume(model, "s") == pytest.approx(np.ptp(region, axis=0).prod())
        assert volume(model, "s") + volume(model, "m") == pytest.approx(size.prod())
        area, centre = loaded(model, "pad")
        assert area == pytest.approx(np.ptp(pad, axis=0)[::2].prod())
        assert centre == pytest.approx(pad.mean(axis=0))
        assert loaded(model, "left")[0] == pytest.approx(size[1:].prod())
        assert nodes(model, "point") == pytest.approx(point[None])
        load = next(load for load in model.part.loads if load.on == "line")
        shares = np.full(2, 0.5) if load.weights is None else load.weights[:, 0]
        assert shares.sum() == pytest.approx(1)
        assert shares @ nodes(model, "line") == pytest.approx(line.mean(axis=0))
    assert not caplog.text


def padded(width, **macro):
    pad = {"name": "pad", "box": [[50 - width / 2, 25], [50 + width / 2, 25]]}
    pressure = [{"on": "pad", "value": 1.0}]
    return part([100.0, 25.0], [8, 2], "bottom", boundary=[pad], pressure=pressure, macro=macro)


@pytest.mark.parametrize("width", [5.0, 6.0, 0.01])
def test_a_pressure_acts_on_all_of_its_box(width):
    assert history(padded(width))["pad.fy"][0] == pytest.approx(-width)


def test_a_mesh_that_is_fixed_says_what_it_has_of_a_box(caplog):
    build_model(padded(25.0, adapt=False))
    assert not caplog.text
    ply = [{"box": [[0, 0], [100, 10]], "material": "s"}]
    build_model(padded(30.0, adapt=False).replace({"region": ply}))
    assert "from (37.5, 25) to (62.5, 25), on a length of 25, where the box has 30" in caplog.text
    assert "an area of 1250, where the box has 1000" in caplog.text


def test_the_margin_of_a_box_is_not_held(caplog):
    boxes = {"end": [[-1, -1], [0.01, 26]], "pad": [[47.5, 24.8], [52.5, 25.2]]}
    case = part([100.0, 25.0], [8, 2], boundary=[{"name": k, "box": v} for k, v in boxes.items()])
    case = case.replace({"displacement": [{"on": name, "x": 0, "y": 0} for name in boxes]})
    model = finer(case, build_model(case), [[0, 0], [50, 25]], 0.005)
    assert not nodes(model, "end")[:, 0].any() and (nodes(model, "pad")[:, 1] == 25).all()
    assert loaded(model, "pad")[0] == pytest.approx(5) and not caplog.text


def test_a_line_through_one_element_is_held_all_along():
    case = part([4.0, 1.0], [4, 1], "cut", boundary=[{"name": "cut", "box": [[2, 0], [2, 1]]}])
    model = finer(case, build_model(case), [[2, 0.5]], 0.1)
    assert len(nodes(model, "cut")) == np.isclose(model.part.grid.points[:, 0], 2).sum() > 4


def test_a_slit_keeps_its_tip():
    near = [{"box": [[0, 0], [0.53, 0.7]], "material": "s"}]
    model = build_model(part([1.0, 1.0], 2, macro={"shape": "notched_square"}, region=near))
    grid = model.part.grid
    assert measures.of_facets(grid, np.argwhere(grid.exterior), 1).sizes.sum() == pytest.approx(5)
    assert volume(model, "s") == pytest.approx(0.53 * 0.7)


def test_a_force_on_an_edge_is_shared_by_length():
    case = part(
        [20.0, 4.0, 12.0],
        [4, 1, 3],
        boundary=[{"name": "knife", "box": [[20, 4, 0], [20, 4, 12]]}],
        region=[{"box": [[17, 2, 0], [20, 4, 3]], "material": "m"}],
        force=[{"on": "knife", "value": [0, -1.0, 0]}],
    )
    assert history(case)["knife.mx"][0] == pytest.approx(6, rel=1e-5)


def test_a_ply_has_its_thickness():
    rollers = [{"on": "left", "x": 0}, {"on": "bottom", "y": 0}, {"on": "right", "x": 1e-3}]
    ply = [{"box": [[0, 4], [10, 6]], "material": "s"}]
    case = part([10.0, 10.0], 2, region=ply, displacement=rollers)
    assert history(case)["right.fx"][0] == pytest.approx(150, rel=2e-4)


BEAM = """Point(1) = {0, 0, 0, 12}; Point(2) = {60, 0, 0, 12}; Point(3) = {60, 10, 0, 12};
Point(4) = {35, 10, 0, 12}; Point(5) = {25, 10, 0, 12}; Point(6) = {0, 10, 0, 12};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
Physical Surface("body") = {1}; Physical Curve("left") = {6}; Physical Point("punches") = {4, 5};
"""


@pytest.mark.parametrize("macro", [{"adapt": True}, {"degree": 2}])
def test_a_group_of_points_stays_apart(macro, tmp_path):
    (tmp_path / "beam.geo").write_text(BEAM)
    case = fe2frac.Case(
        macro={"file": tmp_path / "beam.geo", "material": "m"} | macro,
        materials={"m": SOLID},
        displacement=[{"on": "left", "x": 0, "y": 0}, {"on": "punches", "y": -0.005}],
    )
    model = build_model(case)
    model = finer(case, model, [[30, 10]], 1.0) if model.nest else model
    assert sorted(nodes(model, "punches").round(9).tolist()) == [[25, 10], [35, 10]]


def test_two_punches_in_one_group_press_as_two_groups_do(tmp_path):
    groups = "".join(f'Physical Point("p{k}") = {{{k}}};\n' for k in (1, 2))
    (tmp_path / "beam.geo").write_text(BEAM + groups)
    held = [{"on": "p1", "x": 0, "y": 0}, {"on": "p2", "y": 0}, {"on": "punches", "y": -0.005}]
    case = fe2frac.Case(
        macro={"file": tmp_path / "beam.geo", "material": "m", "adapt": True},
        materials={"m": SOLID},
        fracture=FRACTURE,
        crack=[{"from": [30, 0], "to": [30, 4]}],
        displacement=held,
    )
    assert history(case)["p1.fy"][0] == pytest.approx(0.604, rel=0.02)


def test_a_set_of_two_nodes_says_that_it_becomes_an_edge(tmp_path, caplog):
    (tmp_path / "plate.inp").write_text(
        "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*ELEMENT, TYPE=CPE4, ELSET=all\n1, 1, 2, 3, 4\n"
        "*NSET, NSET=left\n1, 4\n"
    )
    macro = {"file": tmp_path / "plate.inp", "shape": None, "size": None, "cells": None}
    build_model(part([1, 1], 1, macro=macro))
    assert "the edge between two of them, at (0, 0.5)" in caplog.text


def test_a_twin_names_the_point_that_it_moves(tmp_path, caplog):
    (tmp_path / "beam.geo").write_text(BEAM)
    case = fe2frac.Case(
        macro={"file": tmp_path / "beam.geo", "resolved": True},
        rve={"shape": "laminate", "cells": 2, "size": 20 / 3},
        materials={"matrix": SOLID, "inclusion": SOLID},
        displacement=[{"on": "left", "x": 0, "y": 0}, {"on": "punches", "y": -0.005}],
    )
    assert len(nodes(build_model(case), "punches")) == 2
    assert "and not from (25, 10) to (35, 10)" in caplog.text and "'left'" not in caplog.text


def test_a_pressure_around_a_corner_keeps_both_faces():
    case = padded(1.0).replace({"boundary.0.box": [[0, 22], [20, 25]]})
    model = finer(case, build_model(case), [[0, 25], [15, 25]], 0.3)
    assert loaded(model, "pad")[0] == pytest.approx(23)


def test_a_box_ends_on_a_curve(tmp_path, caplog):
    (tmp_path / "disc.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 10}; Mesh.MeshSizeMin = 3;\n'
    )
    boxes = {"top": [[-3.3, 5], [3.3, 11]], "foot": [[-11, -11], [11, -7]]}
    case = fe2frac.Case(
        macro={"file": tmp_path / "disc.geo", "material": "m", "adapt": True, "degree": 2},
        materials={"m": SOLID, "s": SOLID},
        boundary=[{"name": name, "box": box} for name, box in boxes.items()],
        region=[{"box": [[4, -11], [11, 11]], "material": "s"}],
        displacement=[{"on": "foot", "x": 0, "y": 0}],
        pressure=[{"on": "top", "value": 1.0}],
    )
    model = finer(case, build_model(case), [[3.3, 9.4]], 0.2)
    assert np.ptp(nodes(model, "top")[:, 0]) == pytest.approx(6.6, rel=1e-3)
    assert loaded(model, "top")[0] == pytest.approx(20 * np.arcsin(0.33), rel=1e-4)
    assert volume(model, "s") == pytest.approx(100 * np.arccos(0.4) - 4 * 84**0.5, rel=2e-4)
    assert "does not fit" not in caplog.text


@pytest.mark.parametrize("dim", [2, 3])
def test_a_point_on_a_curve_gets_a_node_and_no_tiny_elements(dim, tmp_path, caplog):
    body = "Disk(1) = {0, 0, 0, 10}" if dim == 2 else "Cylinder(1) = {0, 0, 0, 0, 0, 6, 10}"
    (tmp_path / "disc.geo").write_text(
        f'SetFactory("OpenCASCADE"); {body}; Mesh.MeshSizeMin = 4;\n'
    )
    angles = np.array([1.0, 2.9, 4.4])
    points = np.column_stack([10 * np.cos(angles), 10 * np.sin(angles), [0, 2.2, 6]]).round(3)
    case = fe2frac.Case(
        macro={"file": tmp_path / "disc.geo", "material": "m", "adapt": True},
        materials={"m": SOLID},
        boundary=[{"name": f"p{k}", "at": at[:dim]} for k, at in enumerate(points.tolist())],
        displacement=[{"on": f"p{k}"} | dict.fromkeys("xyz"[:dim], 0) for k in range(3)],
    )
    model = build_model(case)
    for k, at in enumerate(points):
        assert nodes(model, f"p{k}")[0] == pytest.approx(at[:dim], abs=5e-3)
    assert widths(model.nest.vertices()).min() > 0.1 and "nearest" not in caplog.text


def pictured(folder, picture, size, cells, resolved, **tables):
    np.save(folder / "cell.npy", picture)
    phases = {k: ("void", "m", "s")[k] for k in np.unique(picture).tolist()}
    rve = {"image": folder / "cell.npy", "size": float(len(picture)), "phases": phases}
    macro = {"material": "rve", "resolved": resolved, "adapt": False}
    return part(size, cells, macro=macro, rve=rve, **tables)


def test_supports_stay_under_meshed_cracks_and_halving_still_gives_pixels(tmp_path, caplog):
    places = {"pin": [15.0, 0.0], "roller": [85.0, 0.0], "punch": [50.3, 24.0]}
    case = pictured(
        tmp_path,
        1 + np.pad(np.ones((4, 4), int), 4),
        [96.0, 24.0],
        [12, 3],
        "cracks",
        fracture=FRACTURE | {"scale": "micro"},
        boundary=[{"name": name, "at": at} for name, at in places.items()],
        region=[{"box": [[0, 0], [22, 24]], "material": "m", "fracture": "none"}],
        displacement=[{"on": name, "x": 0, "y": 0} for name in places],
    )
    model = build_model(case)
    for name, at in places.items():
        assert nodes(model, name) == pytest.approx(np.array([at]))
    assert volume(model, "m") == pytest.approx(22 * 24) and "nearest" not in caplog.text
    x = model.nest.refined(lambda centres: np.full(len(centres), 1.1)).flat.points
    off = x[np.abs(x - x.round()).max(axis=1) > 1e-9]
    assert np.linalg.norm(off - places["punch"], axis=1).max() < 3


def test_a_twin_has_the_total_and_the_moment_of_a_box_between_its_pixels(tmp_path, caplog):
    pad = [{"name": "pad", "box": [[3.3, 4], [5.9, 4]]}]
    case = pictured(tmp_path, 1 + np.eye(2, dtype=int), [8.0, 4.0], 1, True, boundary=pad)
    found = history(case.replace({"pressure": [{"on": "pad", "value": 1e-3}]}))
    assert found["pad.fy"][0] == pytest.approx(-2.6e-3)
    assert found["pad.mz"][0] == pytest.approx(-2.6e-3 * 4.6, rel=1e-5) and not caplog.text
    build_model(case.replace({"displacement.0.on": "pad"}))
    assert "acts from (3, 4) to (6, 4), and not from (3.3, 4) to (5.9, 4)" in caplog.text


@pytest.mark.parametrize(("air", "warns"), [((2, 2), True), ((0, 2), True), ((0, 0), False)])
def test_a_face_in_the_air_of_a_scan_holds_the_material_behind_it(air, warns, tmp_path, caplog):
    picture = np.pad(np.ones((3, 3, 8), int), ((1, 2), (2, 1), air))
    ends = [{"on": on, "x": 0, "y": 0, "z": z} for on, z in (("back", 0), ("front", 1e-5))]
    case = pictured(tmp_path, picture, [*map(float, picture.shape)], [1, 1, 2], True)
    found = history(case.replace({"materials.m.nu": 0.0, "displacement": ends}))
    assert found["front.fz"][0] == pytest.approx(3e4 * 9 * 1e-5 / 8, rel=1e-5)
    assert ("'front'" in caplog.text) == warns


def test_a_scanned_beam_between_air_breaks_at_its_own_load(tmp_path):
    picture = np.pad(np.ones((80, 20), int), ((10, 10), (0, 0)))
    picture[49:51, :10] = 0
    places = {"pin": [20, 0], "roller": [80, 0], "punch": [50, 20]}
    held = [{"on": "pin", "x": 0, "y": 0}, {"on": "roller", "y": 0}, {"on": "punch", "y": -0.6}]
    case = pictured(
        tmp_path,
        picture,
        [100.0, 20.0],
        [10, 4],
        True,
        materials={"m": {"law": "neo_hooke", "E": 1000.0, "nu": 0.25}},
        fracture=FRACTURE | {"scale": "micro", "model": "cohesive", "gc": 0.05, "strength": 2.0},
        boundary=[{"name": name, "at": at} for name, at in places.items()],
        displacement=held,
        steps={"count": 10, "until": "peak"},
    )
    peak = fe2frac.run(case, tmp_path / "out", quiet=True).summary["peak"]
    assert peak["force"] == pytest.approx(3.169, rel=0.01)


def test_a_face_that_only_grazes_a_scan_says_so(tmp_path, caplog):
    picture = np.ones((6, 8), int)
    picture[-1, 1:] = 0
    case = pictured(tmp_path, picture, [6.0, 8.0], 1, True, held="right")
    build_model(case)
    assert "'right'" in caplog.text and "only 12 % of it" in caplog.text
