"""Arrays in, arrays out: least squares, demeaning, optimizers, filters and compiled kernels."""
