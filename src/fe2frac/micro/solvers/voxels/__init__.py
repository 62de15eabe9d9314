"""The solver for cells of equal voxels: no sparse matrix, and an FFT as the preconditioner."""
