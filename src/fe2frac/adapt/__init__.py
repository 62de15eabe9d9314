"""Meshes that adapt: where they must be finer, the next model, and the state carried over."""
