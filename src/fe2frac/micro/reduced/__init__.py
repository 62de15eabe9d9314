"""Reduced RVEs that learn during the run."""
