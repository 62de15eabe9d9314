import pytest
from common import gap, history
from support import cli, plate
from verification import small_plate

import fe2frac
from fe2frac.examples import file_of

EARLY = {"macro__material": "matrix", "steps__count": 2, "steps__path": [0.3]}


@pytest.mark.parametrize(
    "options",
    [
        {"snes_mf": True},
        {"snes_mf_operator": True},
        {"snes_fd_color": True},
        {"pc_type": "fieldsplit", "pc_fieldsplit_type": "schur"},
        {"pc_type": "none", "ksp_max_it": 1, "ksp_error_if_not_converged": True},
    ],
)
def test_options_that_break_a_solve_are_refused(options):
    with pytest.raises(fe2frac.InputError, match=r"solver\.petsc"):
        history(plate(solver__petsc=options, **EARLY))


@pytest.mark.parametrize("options", [{"snes_lag_jacobian": 2}, {"snes_mf": False}])
def test_others_give_the_result(options):
    plain = history(plate(**EARLY))["top.fx"]
    assert gap(history(plate(solver__petsc=options, **EARLY))["top.fx"], plain) < 1e-6


def test_a_refusal_in_a_solve_reaches_all_ranks(tmp_path):
    options = {"pc_type": "none", "ksp_max_it": 1, "ksp_error_if_not_converged": True}
    changes = small_plate("macro", **EARLY) | {"solver.petsc": options}
    done = cli("run", file_of("shear"), "--out", tmp_path, changes=changes, ranks=2, status=2)
    assert done.stderr.count("PETSc refuses") == 1
