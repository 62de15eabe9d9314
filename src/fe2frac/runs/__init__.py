"""What a user starts: a simulation with its failure tests done, and a run with its files."""
