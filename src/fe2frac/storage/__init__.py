"""The files of a result folder. Their layout is described in docs/outputs.md."""
