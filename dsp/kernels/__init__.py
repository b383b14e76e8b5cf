"""What the Numba kernels are built from: the decorators, their cache, 16-lane vectors and an FFT."""
