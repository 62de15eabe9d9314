"""The files that users bring: meshes and scans, read into plain arrays."""
