"""Generalized linear models on plain arrays: families, links, Newton's method and the check for separation."""
