"""One RVE on its own, driven along a path of strain or stress."""
