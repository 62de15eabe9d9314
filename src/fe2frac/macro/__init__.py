"""The macro problem: its checked description, its UFL forms, and the SNES solve."""
