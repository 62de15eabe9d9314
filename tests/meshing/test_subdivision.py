"""`refine` halves any mesh."""

from dataclasses import replace

import numpy as np
import pytest

from fe2frac.case.meshed import Macro
from fe2frac.meshing.element import Element
from fe2frac.meshing.shapes import macro_shape
from fe2frac.meshing.subdivision import subdivided


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("size", [[2.0, 1.0], [2.0, 1.0, 3.0]])
def test_it_gives_the_nodes_and_boundaries_of_a_finer_shape(size, simplices):
    spec = Macro(shape="notched_square", size=size, cells=2, simplices=simplices)
    coarse = replace(macro_shape(spec), regions={"first": np.array([0])})
    found, finer = subdivided(coarse, 2), macro_shape(spec.model_copy(update={"refine": 2}))
    found.check_cells()
    assert sorted(found.points.round(9).tolist()) == sorted(finer.points.round(9).tolist())
    assert (len(found.cells), found.exterior.sum()) == (len(finer.cells), finer.exterior.sum())
    for name in finer.boundaries:
        (own, facets), (other, expected) = found.boundary(name), finer.boundary(name)
        assert sorted(found.points[own].round(9).tolist()) == sorted(
            finer.points[other].round(9).tolist()
        )
        assert facets.sum() == expected.sum()
    rule = coarse.element.quadrature(False)
    assert found.volumes(rule, found.regions["first"]).sum() == pytest.approx(
        coarse.volumes(rule)[0].sum()
    )


def test_new_nodes_lie_on_the_curves():
    def bent(x):
        return x + np.stack([0 * x[..., 0], x[..., 0] ** 2], axis=-1)

    grid = macro_shape(Macro(shape="rectangle", size=1.0, cells=2))
    curved = bent(grid.positions(Element("quadrilateral", 2).nodes))
    found = subdivided(replace(grid, points=bent(grid.points), curved=curved), 2)
    assert found.points == pytest.approx(bent(subdivided(grid, 2).points))
