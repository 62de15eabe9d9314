"""Validated, immutable input. The TOML keys are the Python argument names."""

from fe2frac.case.reader import load_case
from fe2frac.case.schema import Case

__all__ = ["Case", "load_case"]
