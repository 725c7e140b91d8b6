"""`rd`: regression discontinuity."""
