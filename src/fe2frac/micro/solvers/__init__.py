"""What brings an RVE to equilibrium: the C kernels, the FFT solver and the weak form."""
