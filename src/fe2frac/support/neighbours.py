"""Keep the HDF5 of DOLFINx's wheel away from packages that bring their own.

Where numba is installed, `dolfinx.fem.petsc` makes the symbols of PETSc and of its HDF5 global. A
module that is loaded after that would call this HDF5, and not the version that it was built for.
"""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGES = ("h5py", "netCDF4", "tables")


class _OwnLibrariesFirst(ExtensionFileLoader):
    """Loads a compiled module so that the libraries that it names precede the global ones."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
        try:
            return super().create_module(spec)
        finally:
            sys.setdlopenflags(flags)


class OwnHDF5:
    """An import hook, which acts only where two HDF5 libraries meet."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """A compiled module of a wheel with its own HDF5, once another HDF5 is global."""
        package = name.partition(".")[0]
        if not (path and package in _PACKAGES and hasattr(os, "RTLD_DEEPBIND")):
            return None
        site = Path(sys.modules[package].__path__[0]).parent
        bundled = any(site.glob(f"{package}.libs/libhdf5*", case_sensitive=False))
        if not (bundled and hasattr(ctypes.CDLL(None), "H5open")):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, ExtensionFileLoader):
            spec.loader = _OwnLibrariesFirst(name, spec.loader.path)
            return spec
        return None
