import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"
os.environ["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"  # a rank that waits leaves its core to the others
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess compiles the package anew

from pathlib import Path

from mpi4py import MPI  # noqa: F401

import pytest
from verification import small_plate

import fe2frac
from fe2frac.views import pages


@pytest.fixture(autouse=True)
def _small_figures(request, monkeypatch):
    """Figures for print take seconds for each report, so only the test of them draws them."""
    if "vector_figures" not in request.node.name:
        monkeypatch.setattr(pages, "FORMATS", {"png": {"dpi": 40}})


@pytest.fixture(scope="session")
def data():
    """The folder of other people's meshes, which are not ours to ship."""
    folder = os.environ.get("FE2FRAC_REFERENCE_DATA")
    if not folder:
        pytest.skip("FE2FRAC_REFERENCE_DATA does not name the folder of third-party meshes")
    return Path(folder)


@pytest.fixture(scope="session")
def macro_run(tmp_path_factory):
    case = fe2frac.example("shear", small_plate("macro"))
    return fe2frac.run(case, tmp_path_factory.mktemp("macro"), quiet=True)


@pytest.fixture(scope="session")
def micro_run(tmp_path_factory):
    changes = small_plate("micro", output__watch=[[800.0, 800.0]], solver__rve="reduced")
    return fe2frac.run(
        fe2frac.example("shear", changes), tmp_path_factory.mktemp("micro"), quiet=True
    )
