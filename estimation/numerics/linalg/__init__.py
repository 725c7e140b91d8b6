"""Dense and sparse linear algebra: Gram matrices, least squares, and semidefinite systems."""
