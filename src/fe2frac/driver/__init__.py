"""What takes the steps: a simulation of a model that is ready."""
