"""A picture as the part, and the keys that parts and cells share."""

import json
import pickle

import nibabel
import numpy as np
import pytest

import fe2frac
from fe2frac.micro.rig.rig import rig_cell
from fe2frac.problem.build import build_model

MATERIALS = {
    "soft": {"law": "neo_hooke", "E": 1000.0, "nu": 0.0},
    "hard": {"law": "neo_hooke", "E": 3000.0, "nu": 0.0},
}
PHASES = {0: "void", 1: "soft", 2: "hard"}
STRAIN = 1e-6


def pulled(image, tables=None, **keys):
    """Along x, with voxels of the edge 1."""
    dim = np.ndim(image) or 3
    size = {"size": len(image)} if np.ndim(image) else {}
    held = [
        {"on": "left", **dict.fromkeys("xyz"[:dim], 0.0)},
        {"on": "right", "x": STRAIN},
    ]
    macro = {"image": image, "phases": PHASES, **size, **keys}
    return fe2frac.Case(
        macro=macro, **{"materials": MATERIALS, "displacement": held} | (tables or {})
    )


def stiffness(case, folder):
    return fe2frac.run(case, folder / "results").history["right.fx"].iloc[-1] / STRAIN


def box_of(case):
    points = build_model(case).part.grid.points
    return np.array([points.min(axis=0), points.max(axis=0)])


@pytest.mark.parametrize("keys", [{}, {"simplices": True}, {"degree": 2}, {"adapt": True}])
def test_two_phases_in_series(keys, tmp_path):
    bar = np.pad(np.repeat([[1, 1], [2, 2]], [4, 2], axis=0), [(2, 1), (1, 3)])
    found = stiffness(pulled(bar, size=[4.5, 12.0], **keys), tmp_path)
    assert found == pytest.approx(4 / (2 / 1000 + 1 / 3000), rel=1e-4)


def test_air_at_the_ends_does_no_harm(tmp_path):
    bar = np.pad(np.ones((5, 2, 2), bool), 2)
    bar[0, 0, 0] = True
    with pytest.raises(fe2frac.InputError, match=r"1 islands.*\(0.5, 0.5, 0.5\).*drop"):
        build_model(pulled(bar))
    assert stiffness(case := pulled(bar, islands="drop"), tmp_path) == pytest.approx(800, rel=1e-4)
    assert box_of(case).tolist() == [[2, 2, 2], [7, 4, 4]]


def test_it_is_the_twin_of_its_picture(tmp_path):
    image = np.random.default_rng(0).choice(3, (8, 6), p=[0.1, 0.5, 0.4])
    image[[0, -1]] = image[:, [0, -1]] = 1
    own = pulled(image)
    twin = own.replace(
        {
            "macro": {"shape": "rectangle", "size": [8, 6], "cells": 1, "resolved": True},
            "rve": {"image": image, "size": 8, "phases": PHASES},
        }
    )
    assert stiffness(own, tmp_path / "a") == pytest.approx(stiffness(twin, tmp_path / "b"))


def test_what_hangs_by_a_corner_or_an_edge_is_an_island(caplog):
    image = np.zeros((6, 5, 3), int)
    image[:, :2] = image[[0, 2], 2, 1] = 1
    image[1, 3, 1] = 1  # two edges hold it
    image[4, 2, 0] = image[5, 3, 0] = 1  # the second turns about an edge
    assert len(build_model(pulled(image, islands="drop")).part.grid.cells) == image.sum() - 1
    assert "(5.5, 3.5, 0.5)" in caplog.text


def test_separate_bodies_between_the_platens_all_carry_load(tmp_path, caplog):
    bars = np.tile([1, 1, 0, 2], (4, 1))
    assert stiffness(pulled(bars, islands="drop"), tmp_path) == pytest.approx(1250, rel=1e-4)
    assert "2 separate bodies" in caplog.text


def test_places_are_in_the_pictures_coordinates(caplog):
    image = np.pad(np.ones((8, 4), int), [(2, 2), (0, 0)])
    image[5:7] = 2
    tough = MATERIALS | {"hard": MATERIALS["hard"] | {"gc": 5.0}}
    tables = {
        "materials": tough,
        "fracture": {"scale": "macro", "gc": 1.0, "length": 2.0},
        "region": [{"box": [[8, 0], [12, 4]], "gc": 2.0}],
    }
    model = build_model(case := pulled(image, tables, crop=[[3, 1], [12, 4]]))
    assert box_of(case).tolist() == [[3, 1], [10, 4]]
    assert model.gc[::3].tolist() == [1, 1, 5, 5, 1, 2, 2]
    for word in ("hard", 2):
        uncracked = case.replace({"region": [{"on": word, "fracture": "none"}]})
        assert build_model(uncracked).gc[::3].tolist() == [1, 1, 0, 0, 1, 1, 1]
    in_air = {"boundary": [{"name": "grip", "box": [[11, 0], [12, 4]]}]}
    with pytest.raises(fe2frac.InputError, match=r"boundary\.0\.box"):
        build_model(case.replace(in_air))
    image[10, 0] = 1
    build_model(pulled(image))
    assert "'right' touches only 1 voxels" in caplog.text


def test_a_part_has_the_size_that_its_file_states(tmp_path, caplog):
    image = nibabel.Nifti1Image(np.ones((4, 2, 2), np.uint8), np.diag([0.5, 0.25, 2, 1]))
    nibabel.save(image, tmp_path / "a.nii")
    assert box_of(pulled(tmp_path / "a.nii"))[1].tolist() == [2, 0.5, 4]
    assert box_of(pulled(np.ones((4, 2)), size=None))[1].tolist() == [1, 0.5]
    assert "gets the width 1" in caplog.text


def cell_of(image, phases=PHASES, **keys):
    rve = {"image": image, "phases": phases, "size": len(image), **keys}
    return rig_cell(fe2frac.Case(rve=rve, materials=MATERIALS))


def test_crop_and_coarsen(caplog):
    small = np.random.default_rng(1).integers(1, 3, (3, 2, 2))
    large = np.pad(np.kron(small, np.ones((2, 2, 2))), 1, constant_values=0.5)
    cell = cell_of(large, crop=[[1, 1, 1], [7, 5, 5]], coarsen=2)
    assert cell.phase.tolist() == (small.ravel() - 1).tolist()
    assert np.diag(cell.lattice).tolist() == [6, 4, 4]
    assert not caplog.text
    # Ties keep the width of a layer, and three grains of one material outvote two of another.
    assert cell_of(np.tile([1, 2, 2, 2, 2, 1], (2, 1)), coarsen=2).phase.tolist() == [0, 1, 1]
    grains = np.array([[1, 1, 1], [1, 3, 4], [5, 6, 7]])
    assert cell_of(grains, {1: "soft", "*": "hard"}, coarsen=3).names == ("hard",)
    assert "the share of 'soft' goes from 0.4444 to 0" in caplog.text
    cell_of(np.ones((5, 4)), coarsen=2)
    assert "the last [1, 0] are cut off" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"crop": [[0, 0], [5, 2]]}, "crop: .* to \\[4, 2\\]"),
        ({"crop": [[0, 0, 0], [1, 1, 1]]}, "crop"),
        ({"coarsen": 3}, "leaves nothing"),
        ({"cells": 4}, "`cells` does not apply"),
        ({"resolved": True}, "macro.resolved"),
        ({"material": "soft"}, "macro.material"),
        ({"phases": {1: "void"}}, "void throughout"),
        ({"phases": {}}, "macro.phases: no material for the region '1'"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(fe2frac.InputError, match=words):
        build_model(pulled(np.ones((4, 2)), **keys))


def test_an_array_is_kept_by_its_content(tmp_path):
    image = np.array([[1, 2]] * 3)
    case, folder = pulled(image), tmp_path / "results"
    image[0, 0] = 2
    assert pickle.loads(pickle.dumps(case)) == case.replace({}) != pulled(image)
    fe2frac.run(case, folder)
    assert "3 × 2" in json.loads((folder / "summary.json").read_text())["case"]["macro"]["image"]
    np.save(tmp_path / "a.npy", case.macro.image)
    longer = {"steps.path": [1, 2]}
    with pytest.raises(fe2frac.InputError, match=r"macro\.image: it has changed"):
        fe2frac.run(pulled(image).replace(longer), folder, resume=True)
    moved = case.replace(longer | {"macro.image": tmp_path / "a.npy"})
    assert fe2frac.run(moved, folder, resume=True).history["load_factor"].iloc[-1] == 2
