"""Quantile regression."""

from estimation.models.quantile.quantile import quantile

METHODS = (quantile,)
