"""`.ci/neighbours` does this with numba itself."""

import subprocess
import sys

SCRIPT = """
import ctypes
from mpi4py import MPI
from petsc4py import PETSc

ctypes.CDLL(PETSc.__file__, ctypes.RTLD_GLOBAL)  # as DOLFINx does where it finds numba
import fe2frac, h5py

assert h5py.version.hdf5_version_tuple == h5py.version.hdf5_built_version_tuple
with h5py.File("a.h5", "w") as file:
    assert file.create_dataset("x", data=[1.5])[0] == 1.5
"""


def test_h5py_keeps_its_own_hdf5_when_petscs_is_global(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)
