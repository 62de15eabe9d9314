"""Energies written in UFL, the kernels derived from them, and the call all materials answer."""
