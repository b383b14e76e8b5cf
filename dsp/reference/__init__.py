"""Each fast stage in plain float64 NumPy, short enough to read as its definition. The tests hold the kernels to it."""
