"""The files that users bring: meshes and scans, read into plain arrays."""

SINGLE_ROUND_OFF = 1e-6
"""Numbers that differ by less than this share of their size are one, in single precision."""
