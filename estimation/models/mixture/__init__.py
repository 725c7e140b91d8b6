"""Finite mixtures of normal distributions."""

from estimation.models.mixture.mixture import mixture

METHODS = (mixture,)
