"""Readers of pictures and scans, which make one element of each pixel."""
