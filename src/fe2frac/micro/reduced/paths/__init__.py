"""Reduced RVEs that yield. Each point keeps its path, from which any history can be replayed."""
