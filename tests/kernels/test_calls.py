"""C is never given an array that it would misread."""

from mpi4py import MPI

import numpy as np
import pytest
from support import plate, points

import fe2frac
from fe2frac import kernels
from fe2frac.materials.dilatation import chain, dilated
from fe2frac.materials.interface import response_type, undeformed
from fe2frac.micro.options import Options
from fe2frac.micro.solvers.rows import answer_unmoved, state_type, unsolved
from fe2frac.support.directory import collect

Z = np.tile(undeformed(2), (4, 1))


@pytest.mark.parametrize(
    ("array", "error"),
    [
        (np.zeros((4, 6), np.float32), "not of float32"),
        (np.zeros((4, 6), int), "not of int64"),
        (np.zeros((4, 6), np.dtype(float).newbyteorder()), "not of [<>]f8"),
        (np.zeros((3, 6)), "shape"),
        (np.zeros((6, 4)), "shape"),
        (np.zeros((6, 4)).T, "contiguous"),
        (np.zeros((4, 12))[:, ::2], "contiguous"),
        (np.zeros(193, "u1")[1:].view(float).reshape(4, 6), "aligned"),
    ],
)
def test_an_array_of_another_kind_is_refused(array, error):
    with pytest.raises((TypeError, ValueError), match=error):
        kernels.doubles(array, 4, 6)


def test_a_struct_converts_only_what_loses_nothing():
    table = kernels.Struct("Sparse", column=np.arange(6)[::2], value=np.arange(3))
    assert (table.pointer.column[2], table.pointer.value[2]) == (4, 2.0)
    for fields in ({"column": np.array([0.5])}, {"value": np.ones(2, np.float32)}):
        with pytest.raises(TypeError, match="needs an array of"):
            table.set(**fields)
    with pytest.raises(OverflowError):
        table.set(column=np.array([2**31]))
    with pytest.raises(TypeError):
        table.set(value=kernels.pointer(np.ones(2, np.float32), np.float32, 2))


def test_tables_of_points_must_fit_each_other():
    with pytest.raises(ValueError, match="shape"):
        dilated(Z, np.ones((2, 4)))
    with pytest.raises(ValueError, match="shape"):
        chain(Z, np.ones((1, 4)), np.zeros(3, response_type(5)))
    with pytest.raises(TypeError):
        chain(Z, np.ones((1, 4)), np.zeros(4, response_type(6)))


def test_rows_of_states_must_be_there_and_belong_to_the_cell():
    rows, index = unsolved(state_type(5, 3, False), np.arange(4)), np.arange(4)
    responses = np.zeros(4, response_type(5))
    assert len(answer_unmoved(Z, index, rows, 0.0, index, responses)) == 4
    for wrong in (index + 1, index - 1, index.astype(np.int32), index[:3]):
        for which, places in ((wrong, index), (index, wrong)):
            with pytest.raises((IndexError, TypeError, ValueError), match="a kernel"):
                answer_unmoved(Z, which, rows, 0.0, places, responses)
    with pytest.raises(TypeError, match="another cell"):
        points(plate()).solver.mesh.direct.solve(Z, index, rows, rows, Options())


@pytest.mark.parametrize("missing", [0, 2, 4, 9])
def test_a_missing_row_is_not_answered_by_its_neighbour(missing):
    rows = np.array([(3,), (1,)], [("id", int)])
    with pytest.raises(fe2frac.InputError, match=f"id {missing}"):
        collect(MPI.COMM_SELF, rows, np.array([1, missing]), 5)
