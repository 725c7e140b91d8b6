"""Least squares with weights and absorbed fixed effects, as the families of models share it."""
