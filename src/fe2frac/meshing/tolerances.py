"""When two places are the same. Each is a share: of a mesh's size, or of an element's."""

ROUND_OFF = 1e-7
"""What arithmetic may leave between them."""

CLOSE = 1e-3
"""What the digits of a case or a mesh file may leave between them."""
