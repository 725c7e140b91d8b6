"""Regressions whose outcome is censored, or observed only in a selected sample."""

from estimation.models.censored.heckman import heckman
from estimation.models.censored.tobit import tobit

METHODS = (tobit, heckman)
