"""Multigrid is the equal of the direct solver."""

import json

import laboratory
import numpy as np
import pytest
from common import gap, history
from plastic import ALUMINIUM
from support import block, plate, script
from test_generalised import pulled
from test_stability import COLUMN

import fe2frac
from fe2frac.macro import multigrid, options
from fe2frac.macro.factored import Factored

CLAMPED = [{"on": "left", "x": 0, "y": 0}, {"on": "right", "x": 0.06, "y": 0.1}]
PEAK = {"steps": {"count": 4, "until": "peak"}, "macro.adapt": True, "macro.cells": 4}
CASES = {
    "snap_back": lambda: laboratory.bar(
        1200.0, 20.0, "force", model="cohesive", length=100.0
    ).replace({"steps.until": 0.5}),
    "buckling": lambda: fe2frac.Case(**COLUMN),
    "yielding": lambda: block(ALUMINIUM, cells=6, displacement=CLAMPED, steps={"count": 3}),
    "one_stretch_across": pulled,
    "rves": lambda: plate("micro", steps__count=2, steps__path=[0.5]),
    "staggered": lambda: plate(
        macro__material="matrix", steps__count=2, steps__path=[0.3], solver__scheme="staggered"
    ),
    "adapted": lambda: plate(macro__material="matrix").replace(PEAK),
}


@pytest.fixture(autouse=True)
def _many_levels(monkeypatch):
    monkeypatch.setattr(multigrid, "COARSEST", 20)


def both(case):
    return (history(case.replace({"solver.linear": kind})) for kind in ("direct", "multigrid"))


@pytest.mark.parametrize("name", CASES)
def test_the_same_curves(name):
    direct, other = both(CASES[name]())
    assert len(other) == len(direct)
    for kind in (".f", ".u"):
        # The mean motion along a bar's side tells where it has broken, which nothing decides.
        columns = [column for column in direct if kind in column and column != "bottom.ux"]
        assert gap(other[columns].to_numpy(), direct[columns].to_numpy()) < 1e-3


def test_a_jump_comes_in_the_same_step():
    grips = [{"on": "bottom", "x": 0, "y": 0}, {"on": "top", "x": 0, "y": 0.01}]
    case = fe2frac.Case(
        macro={"shape": "notched_square", "size": 1.0, "cells": 30, "material": "a"},
        materials={"a": {"law": "neo_hooke", "E": 1000.0, "nu": 0.3}},
        fracture={"scale": "macro", "model": "AT1", "split": "none", "gc": 0.01, "length": 0.07},
        displacement=grips,
        steps={"count": 10, "until": 0.5},
    )
    direct, other = (table["top.fy"] for table in both(case))
    jump = int(direct.diff().argmin())
    assert direct[jump] < 0.5 * direct[jump - 1]
    assert other.diff().argmin() == jump
    assert gap(other[:jump], direct[:jump]) < 1e-6


SOLVE = """
import json, numpy as np, fe2frac
from fe2frac.macro import multigrid, options
from fe2frac.support.collective import total
multigrid.COARSEST = 20
case = fe2frac.Case(
    macro={"shape": "box", "size": 1.0, "cells": CELLS, "material": "a"},
    materials={"a": {"law": "neo_hooke", "E": 1.0, "nu": 0.3}},
    displacement=[{"on": "left", "x": 0, "y": 0, "z": 0}],
    solver={"linear": "multigrid"},
)
with fe2frac.Simulation(case) as simulation:
    linear, comm = simulation._solver._newton.linear, simulation.comm
    linear.prepare(simulation.problem.held)
    cycle, b = linear._level.cycle, ~linear.fixed * linear.noise
    found, c = linear.conjugate_gradients(b, cycle, 1e-8, 100), np.sin(1e3 * b)
    rest = linear.multiply(found.x) - b
    sums = total(comm, [rest @ rest, b @ b, c @ cycle(b), b @ cycle(c)])
    answer = [found.iterations, (sums[0] / sums[1]) ** 0.5, sums[2] / sums[3]]
if comm.rank == 0:
    print(json.dumps(answer))
"""


@pytest.mark.parametrize(("cells", "ranks"), [(6, 1), (16, 1), (12, 2)])
def test_a_cycle_is_symmetric_and_its_rate_does_not_depend_on_the_mesh(cells, ranks, capsys):
    code = SOLVE.replace("CELLS", str(cells))
    if ranks == 1:
        exec(code, {})
    output = capsys.readouterr().out if ranks == 1 else script(code, ranks).stdout
    iterations, residual, symmetry = json.loads(output)
    assert iterations <= 25
    assert residual < 1e-7
    assert symmetry == pytest.approx(1, abs=1e-5)  # in single precision


@pytest.mark.parametrize(
    ("cells", "solver", "kind"),
    [
        (4, {}, Factored),
        (16, {}, multigrid.Multigrid),
        (16, {"linear": "direct"}, Factored),
        (16, {"petsc": {"pc_type": "jacobi"}}, Factored),
    ],
)
def test_the_size_chooses(cells, solver, kind):
    with fe2frac.Simulation(block(size=(1.0,) * 3, cells=cells, solver=solver)) as simulation:
        assert type(simulation._solver._newton.linear) is kind


def test_a_mode_in_one_node_is_found():
    """Its share of the noise is the least that a mode can have."""
    with fe2frac.Simulation(block(cells=40, solver={"linear": "multigrid"})) as simulation:
        linear, held = simulation._solver._newton.linear, simulation.problem.held
        assert linear.lowest_mode(held) is None
        unit = 1.0 * (np.arange(len(held)) == np.flatnonzero(~held)[1500])
        compliance = unit @ linear.solve(unit, 1e-8)
        for share, stable in ((0.9, True), (1.1, False)):
            linear.assembled([(-1, (share / compliance) ** 0.5 * unit)])
            mode = linear.lowest_mode(held)
            assert (mode is None) == stable
        assert np.abs(mode).argmax() == unit.argmax()


def test_a_load_like_the_last_ones_takes_one_iteration():
    with fe2frac.Simulation(block(cells=20, solver={"linear": "multigrid"})) as simulation:
        linear = simulation._solver._newton.linear
        linear.prepare(simulation.problem.held)
        loads = ~linear.fixed * np.array([linear.noise, np.cos(1e3 * linear.noise)])
        answers, age = [linear.solve(b, 1e-8) for b in loads], linear._age
        found = linear.solve([2, -1] @ loads, 1e-6)
        assert linear._age - 1 == age > 10
        assert gap(found, [2, -1] @ np.array(answers)) < 1e-6


@pytest.mark.parametrize("share", [0.97, 0.8, 0.6])
def test_levels_of_an_indefinite_matrix_do_not_outlive_it(share):
    """Their norm would pass any answer. A foam's search then ended 5 % below its peak."""
    with fe2frac.Simulation(block(cells=40, solver={"linear": "multigrid"})) as simulation:
        linear, held = simulation._solver._newton.linear, simulation.problem.held
        diagonal, b = linear.matrix.diagonal(), ~held * np.cos(1e3 * linear.noise)
        linear.matrix.set_diagonal(share * diagonal)
        linear.prepare(held)
        linear.solve(b, 1e-3)
        assert linear.downward is not None
        linear.matrix.set_diagonal(diagonal)
        linear.assembled([])
        linear.prepare(held)
        assert gap(linear.multiply(linear.solve(b, 1e-3)), b) < 1e-2


@pytest.mark.parametrize(("size", "modulus"), [(1e-9, 1e11), (1e4, 1e11), (1e-6, 1e-3)])
def test_single_precision_serves_in_any_units(size, modulus):
    pulled = [{"on": "left", "x": 0, "y": 0, "z": 0}, {"on": "right", "y": 1e-6 * size}]
    solid = {"law": "neo_hooke", "E": modulus, "nu": 0.3}
    direct, other = both(block(solid, (size,) * 3, 6, displacement=pulled))
    assert gap(other["right.fy"], direct["right.fy"]) < 1e-6


def test_multigrid_takes_no_solver_of_petsc():
    with pytest.raises(fe2frac.InputError, match=r"solver\.linear"):
        history(block(solver={"linear": "multigrid", "petsc": {"pc_type": "lu"}}))


def test_a_factor_takes_over_where_multigrid_is_slow(monkeypatch):
    """Elements that are fifty times as long as they are high."""
    monkeypatch.setattr(options, "WIDEST_FRONT", 80)
    bent = [{"on": "left", "x": 0, "y": 0}, {"on": "right", "y": 1e-3}]
    rubber = {"law": "neo_hooke", "E": 1.0, "nu": 0.4999}
    case = block(rubber, (1.0, 0.02), 40, displacement=bent, steps={"count": 2})
    with fe2frac.Simulation(case) as simulation:
        newton = simulation._solver._newton
        assert isinstance(newton.linear, multigrid.Multigrid)
        force = [step.row["right.fy"] for step in simulation.steps()]
        assert isinstance(newton.linear, Factored)
    assert gap(force, history(case.replace({"solver.linear": "direct"}))["right.fy"]) < 1e-5
