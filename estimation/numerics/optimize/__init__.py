"""Minimization of a smooth function under box constraints, with a check that the end point is a true minimum."""
