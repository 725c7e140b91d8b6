"""Arrays in, arrays out: least squares, demeaning, optimisers, filters and compiled kernels."""
