"""When two places or results are the same. Each is a share, such as of a mesh's size."""

NEGLIGIBLE = 1e-9
"""What a few operations on one element may leave between them."""

ROUND_OFF = 1e-7
"""What the making of a whole mesh may leave between them."""

CLOSE = 1e-3
"""What the digits of a case or a mesh file may leave between them, in an element."""

PERIODIC = 1e-5
"""The same, in a cell's period. Mesh files often hold only six or seven digits."""

MEANT = 0.02
"""Of an element: what is that near to a node or a facet is meant to be there."""

TOLERATED = 0.01
"""The error of a failure load that needs no word. That of an energy or a stiffness is twice it."""
