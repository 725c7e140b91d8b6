"""Minimizing a smooth function within bounds, in any units, with proof that the end point is a minimum."""
