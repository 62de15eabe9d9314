"""The RVE as a material: its cell, its solver, and the states of its points."""
