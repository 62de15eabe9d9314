"""Meshes of both scales as plain arrays: shapes, files, pictures, and periodic partners."""
