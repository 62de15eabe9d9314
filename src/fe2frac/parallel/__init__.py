"""Who solves which point."""
