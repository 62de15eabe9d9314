"""A microstructure: its mesh, its phases and its constraint, checked."""
