"""The micro problem as a UFL weak form, solved by DOLFINx and PETSc. Start with `form.py`."""
